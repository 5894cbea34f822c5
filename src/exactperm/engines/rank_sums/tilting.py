"""The exponential tilt of many urns at once, and its moments."""

from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints, log_factorials
from exactperm.kernels import rank_sum_fourier as kernels
from exactperm.kernels.rank_sum_counts import ROUNDING
from exactperm.kernels.rank_sum_fourier import BINS, COUNT, LEFT, SCORE, TAKEN, TILT


@dataclass(frozen=True, eq=False)
class Tilted:
    """An entry for each question: its `row` among those asked, and its record for the kernels.

    The tail is e^`log_scale` × E[g(T − t); size = m], to a relative `scale_error`. Given the size,
    T − t is `drift` plus independent terms, each within `jump`, with at most this `variance`.
    `aside` is the weight of a level that the mesh leaves out, and `curvature` is at least
    Σw(a − ā)² over the others.
    """

    row: Ints
    records: Array
    span: Floats
    log_scale: Floats
    scale_error: Floats
    drift: Floats
    jump: Floats
    variance: Floats
    aside: Floats
    curvature: Floats

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, name: str) -> Array:
        return self.records[name]

    def at(self, places: Ints) -> "Tilted":
        return Tilted(*(array.take(places) for array in vars(self).values()))


def tilted(levels: Ints, questions: Ints) -> tuple[Floats, Tilted]:
    """The urns, and the questions that have a tilt fit for inversion."""
    urns, own, bins = _gathered(levels, questions)
    rows = np.flatnonzero(
        (own["stop"] - own["start"] > 1) & (own["picks"] > 0) & (own["cut"] >= own["least"])
    )
    own, bins = own.take(rows), bins[:, rows]
    picks, size, span = own["picks"], own["size"], urns[SCORE, own["stop"] - 1]
    mean, centre = own["total"] / size, (own["cut"] + 0.5) / picks
    variance = (own["powers"] / size - mean * mean) * picks * (size - picks) / (size - 1)
    own["centre"], own["slowest"] = centre, np.minimum(1 / np.sqrt(variance), 1)
    rate = np.maximum(own["slowest"], np.minimum(picks * (mean - centre) / variance, 4 / span))
    own["rate"], own["odds"] = rate, np.log(picks / (size - picks)) + rate * (mean - centre)
    is_long = own["stop"] - own["start"] > 2 * BINS
    _bring_near(urns, own, bins, is_long & (own["cut"] - own["least"] > picks * span / (2 * BINS)))
    kernels.tilt(urns, own)
    found = _with_moments(urns, own, rows, span)
    is_fit = (own["weight"] - found.aside > 1e-3) & (own["rate"] > 0) & (own["rate"] < 30)
    return urns, found.at(np.flatnonzero(is_fit & (found.scale_error < 1e-2)))


def _gathered(levels: Ints, questions: Ints) -> tuple[Floats, Array, Ints]:
    """The urns, their records, and where each one's coarse copy starts and stops."""
    kept = questions[:, 1] - questions[:, 0] - (questions[:, 2] >= 0)
    own, stops = np.zeros(len(kept), TILT), kept.cumsum()
    own["start"], own["stop"], own["picks"] = stops - kept, stops, questions[:, 4]
    own["heaviest"] = own["start"]
    bins = np.tile(stops[-1] + (BINS + 3) * np.arange(len(kept)), (2, 1))
    urns, whole = np.empty((4, bins[0, -1] + BINS + 3)), np.empty((2, kept.max()), np.int64)
    kernels.gather(levels, questions, whole, urns, own, bins[1])
    return urns, own, bins


def _bring_near(urns: Floats, own: Array, bins: Ints, is_chosen: Bools) -> None:
    """Start from the tilt of the coarse copy, so that the levels themselves need one pass."""
    coarse = own[is_chosen]
    coarse["start"], coarse["stop"] = bins[:, is_chosen]
    kernels.tilt(urns, coarse)
    own["odds"][is_chosen], own["rate"][is_chosen] = coarse["odds"], coarse["rate"]


def _with_moments(urns: Floats, own: Array, rows: Ints, span: Floats) -> Tilted:
    picks, size, rate, odds = own["picks"], own["size"], own["rate"], np.abs(own["odds"])
    log_all = log_factorials(size)
    log_draws = log_all - log_factorials(picks) - log_factorials(size - picks)
    roundings = (own["stop"] - own["start"] + 16) * (np.abs(own["value"]) + picks * odds)
    roundings += 64 * log_all + 8 * picks * (odds + rate * span) + 8 * size

    weight, first, second = own["weight"], own["first"], own["second"]
    heaviest = urns[:, own["heaviest"]]
    aside, x = heaviest[COUNT] * heaviest[TAKEN] * heaviest[LEFT], heaviest[SCORE] - own["centre"]
    aside[aside <= 0.3 * weight] = 0

    def spread(about: Floats) -> Floats:
        """Σw(x − about)², raised past its rounding."""
        return np.asarray((second + about * about * weight) * (1 + 1e-9) - 2 * about * first)

    mean, others = first / weight, (first - aside * x) / (weight - aside)
    return Tilted(
        rows,
        own,
        span,
        log_scale=own["value"] - rate / 2 - log_draws,
        scale_error=2 * ROUNDING * roundings,
        drift=own["moment"] + (picks - own["expected"]) * mean + 0.5,
        jump=np.maximum(own["centre"] + mean, span - own["centre"] - mean),
        variance=spread(mean),
        aside=aside,
        curvature=spread(others) - aside * (x - others) ** 2,
    )
