"""The tails of a sum of independent whole numbers, by convolution under an exponential tilt.

The tilt keeps a far tail's relative accuracy, as in Keich (2005), "sFFT: a faster accurate
computation of the p-value of the entropy score", Journal of Computational Biology 12.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.k_sample.tail_counts import Cut, TailCounts
from exactperm.engines.probability import COUNTABLE
from exactperm.execution.runner import Runner

# Each term brings a few roundings, which for this many could add up to `EXACT_ERROR`.
MOST_TERMS = 30_000
# Under the tilt, the cells that matter are near the peak; ends below this share of it are dropped.
_NEGLIGIBLE = 2.0**-110
# How many standard deviations that leaves, and the price of one product.
_KEPT_DEVIATIONS = 25
_PRODUCT_SECONDS = 1.2e-10
# A piece this long stays in the cache, and BLAS starts no threads for it.
_PIECE = 2048


@dataclass(frozen=True, eq=False)
class Term:
    """The value `low + i` has the weight `cells[i] * 2**exponent`. The end cells are positive."""

    low: int
    cells: Floats
    exponent: int = 0

    @property
    def high(self) -> int:
        return self.low + len(self.cells) - 1


# Each distinct term, whose weights are counts, with the number of times that it is added.
Terms = Sequence[tuple[Term, int]]


def seconds_for(terms: int, distinct: int, width: float, variance: float) -> float:
    """The cost of one cut, from the range and the variance of the whole sum."""
    kept = min(width, _KEPT_DEVIATIONS * math.sqrt(variance))
    return kept**2 * _PRODUCT_SECONDS * math.log2(2 * distinct) / 2 + terms * 2e-5


def count_tails(terms: Terms, cut: Cut, runner: Runner, seconds: float) -> TailCounts:
    """The weight of the sums below, at and above the cut.

    Weighting the value x by 2^(tilt·x) moves the peak of the sum to the cut, so that the tail
    beyond it keeps its relative accuracy however small it is. The side that holds the mean is what
    is left of the total, and is not small.
    """
    total = Fraction(math.prod(int(math.fsum(term.cells)) ** times for term, times in terms))
    least = sum(times * term.low for term, times in terms)
    most = sum(times * term.high for term, times in terms)
    if not least <= cut <= most:
        return TailCounts(below=total) if cut > most else TailCounts(above=total)
    mean, target = _tilted_mean(terms, 0.0), min(max(float(cut), least + 0.5), most - 0.5)
    tilt = 0.0 if total < COUNTABLE else _tilt_to(terms, target)
    tilted, centre = [], 0
    for term, times in terms:
        offsets = np.arange(len(term.cells))
        peak = int(_log_weights(term, tilt).argmax())
        cells = term.cells * np.exp2(tilt * (offsets - peak))
        tilted += [_trimmed(term.low, cells, 0)] * times
        centre += times * (term.low + peak)
    whole = _add_all(tilted, runner, seconds)

    anchor = math.floor(cut)
    offsets = np.arange(whole.low - anchor, whole.high - anchor + 1)
    at = (offsets == 0) & (anchor == cut)
    beyond = offsets > 0 if cut > mean else (offsets <= 0) & ~at
    power = Fraction(tilt) * (centre - anchor) + whole.exponent
    unit = Fraction(2) ** math.floor(power) * Fraction(2.0 ** float(power % 1))
    equal, far = (
        unit * Fraction(float((whole.cells[side] * np.exp2(-tilt * offsets[side])).sum()))
        for side in (at, beyond)
    )
    near = total - equal - far
    return TailCounts(near, equal, far) if cut > mean else TailCounts(far, equal, near)


def _log_weights(term: Term, tilt: float) -> Floats:
    with np.errstate(divide="ignore"):
        logs: Floats = np.log2(term.cells)
    return logs + tilt * np.arange(len(logs))


def _tilted_mean(terms: Terms, tilt: float) -> float:
    mean = 0.0
    for term, times in terms:
        logs = _log_weights(term, tilt)
        weights = np.exp2(logs - logs.max())
        mean += times * (term.low + float(weights @ np.arange(len(weights)) / weights.sum()))
    return mean


def _tilt_to(terms: Terms, target: float) -> float:
    """A tilt that puts the mean near the target. It has few bits, so its multiples are exact."""
    sign = 1 if target > _tilted_mean(terms, 0.0) else -1
    low, high = -30.0, 6.0
    for _ in range(16):
        middle = (low + high) / 2
        if sign * (_tilted_mean(terms, sign * 2**middle) - target) < 0:
            low = middle
        else:
            high = middle
    return float(np.float32(sign * 2**low))


def _trimmed(low: int, cells: Floats, exponent: int) -> Term:
    peak = float(cells.max())
    kept = np.flatnonzero(cells > peak * _NEGLIGIBLE)
    scale = math.frexp(peak)[1]
    return Term(
        low + int(kept[0]), np.ldexp(cells[kept[0] : kept[-1] + 1], -scale), exponent + scale
    )


def _add_all(terms: list[Term], runner: Runner, seconds: float) -> Term:
    """Add neighbours in rounds. Equal terms lie side by side, so most pairs repeat."""
    for _ in runner.steps(range((len(terms) - 1).bit_length()), seconds):
        add = cache(_add)
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [add(*pair) for pair in pairs] + terms[len(terms) // 2 * 2 :]
    return terms[0]


def _add(first: Term, second: Term) -> Term:
    cells = np.zeros(len(first.cells) + len(second.cells) - 1)
    for start in range(0, len(first.cells), _PIECE):
        part = np.convolve(first.cells[start : start + _PIECE], second.cells)
        cells[start : start + len(part)] += part
    return _trimmed(first.low + second.low, cells, first.exponent + second.exponent)
