"""Strata that share a few scores: bounds from the joint law of how many of each are picked.

The sum depends on those counts alone, so its atoms are too heavy for `fourier` and `grid` to bound.
Each stratum's counts are multivariate hypergeometric. Their laws are tilted towards the cut and
convolved by FFT in a box, round whose edges a known mass wraps. docs/algorithms/split.md has the
error bound.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np

from exactperm.arrays import SAFE_SUM, Floats, Ints
from exactperm.engines.linear.question import Question
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Probability, exp_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.sorting import numbered

_MOST_LEVELS, _MOST_STRATA, _MOST_TABLES = 8, 2000, 2e7
_ROUNDING = 2.0**-53
# The mass that may wrap, as a share of rtol, and the standard deviations that this takes as a rule.
_WRAPPED, _DEVIATIONS = 1e-3, 10.5
_TILT_STEPS = 8
_TABLE_SECONDS, _CELL_SECONDS, _STRATUM_SECONDS = 1.5e-7, 2e-8, 1e-3


@dataclass(frozen=True, eq=False)
class _LevelLaw:
    """Its possible tables: the counts at every level but the last, their sums and log chances."""

    counts: Ints
    sums: Floats
    logs: Floats

    @classmethod
    def of(cls, sizes: Ints, picks: int, scores: Floats) -> "_LevelLaw":
        from scipy.special import gammaln

        def log_choose(size: int, taken: Ints) -> Floats:
            logs: Floats = gammaln(size + 1) - gammaln(taken + 1) - gammaln(size - taken + 1)
            return logs

        axes = np.ix_(*(np.arange(min(size, picks) + 1) for size in sizes[:-1]))
        rest = picks - reduce(np.add, axes)
        counts = np.array(np.nonzero((rest >= 0) & (rest <= sizes[-1])))
        logs = -log_choose(int(sizes.sum()), np.array(picks))
        for size, taken in zip(sizes, [*counts, picks - counts.sum(axis=0)], strict=True):
            logs = logs + log_choose(size, np.arange(size + 1))[taken]
        return cls(counts, scores @ counts, logs)

    def tilted(self, rate: float) -> tuple[Floats, float]:
        """The chances under the tilt, and log E e^(−rate · sum)."""
        logs = self.logs - rate * self.sums
        weights = np.exp(logs - (top := logs.max()))
        return weights / (total := weights.sum()), top + math.log(total)


def offer(question: Question) -> Offer[list[Probability]] | None:
    pooled = question.sum.pooled
    if pooled is None or pooled.scores.dtype == object or len(pooled.layout.table) > _MOST_STRATA:
        return None
    values, levels = numbered(pooled.scores)
    if len(values) > _MOST_LEVELS or int(np.ptp(values)) * len(levels) >= 4 * SAFE_SUM:
        return None
    picks = pooled.layout.table[:, 0]
    assert pooled.layout.strata is not None
    places = pooled.layout.strata * len(values) + levels
    sizes = np.bincount(places, minlength=len(picks) * len(values)).reshape(len(picks), -1)
    least = np.clip(picks[:, None] - (sizes.cumsum(axis=1) - sizes), 0, sizes).sum(axis=0)
    # The commonest level goes last, as its count follows from the others.
    order = sizes.sum(axis=0).argsort(kind="stable")
    sizes, scores = sizes[:, order], (values[order] - values[order[-1]])[:-1]
    origin = int(scores @ least[order[:-1]]) - pooled.step * question.sum.least
    cuts = [origin + pooled.step * cut for cut in question.cuts]

    tables = (np.minimum(sizes[:, :-1], picks[:, None]) + 1).prod(axis=1, dtype=float).sum()
    if tables > _MOST_TABLES:
        return None
    totals = sizes.sum(axis=1, keepdims=True)
    shares = picks[:, None] / totals
    variances = (sizes * (1 - sizes / totals) * shares * (1 - shares)).sum(axis=0)[:-1]
    cells = float((_DEVIATIONS * np.sqrt(variances) + 2).prod())
    seconds = tables * _TABLE_SECONDS + (len(picks) + 4) * (
        cells * _CELL_SECONDS + _STRATUM_SECONDS
    )

    def run(runner: Runner) -> list[Probability]:
        return _bounds(sizes, picks, scores, cuts, question.rtol, 4 * cells, runner)

    return Offer("level-counts", "bounded", seconds, 8 * len(values) * tables + 200 * cells, run)


def _bounds(
    sizes: Ints,
    picks: Ints,
    scores: Ints,
    cuts: list[int],
    rtol: float,
    most_cells: float,
    runner: Runner,
) -> list[Probability]:
    """P(Σ scores · counts ≤ cut) for each of the ascending cuts."""
    from scipy import fft

    unit = float(np.abs(scores).max())
    strata = [
        _LevelLaw.of(*pair, scores / unit) for pair in zip(sizes, picks.tolist(), strict=True)
    ]
    rate = _tilt(strata, cuts[-1] / unit)
    chances, log_norms = zip(*(stratum.tilted(rate) for stratum in strata), strict=True)
    lows, shape, wrapped = _box(strata, chances, _WRAPPED * rtol)
    if (cells := math.prod(shape)) > most_cells:
        raise TooLargeError("The tilt spreads the levels' counts too far.")
    transform = np.ones((*shape[:-1], shape[-1] // 2 + 1), dtype=complex)
    for at in runner.steps(range(len(strata)), len(strata) * cells * _CELL_SECONDS):
        places = np.ravel_multi_index(tuple(strata[at].counts), shape, mode="wrap")
        transform *= fft.rfftn(np.bincount(places, chances[at], cells).reshape(shape))
    law = fft.irfftn(transform, shape)
    axes = (
        low + (np.arange(length) - low) % length for low, length in zip(lows, shape, strict=True)
    )
    sums = reduce(np.add, np.ix_(*(axis * score for axis, score in zip(axes, scores, strict=True))))

    size = int(sizes.sum())
    error = wrapped + 16 * (len(strata) + 1) * math.log2(2 * cells) * math.sqrt(cells) * _ROUNDING
    # A log chance adds up terms as large as these, each within a few roundings.
    slack = 256 * _ROUNDING * size * (math.log(size) + len(scores) * rate)
    slack += 2 * _ROUNDING * sum(len(stratum.logs) for stratum in strata)
    found = []
    for cut in cuts:
        inside = sums <= cut
        value = float((law[inside] * np.exp(rate * ((sums[inside] - cut) / unit))).sum())
        scale = exp_fraction(math.fsum(log_norms) + rate * (cut / unit))
        ends = (value - error) * (1 - slack), value, (value + error) * (1 + slack)
        low, middle, high = (scale * Fraction(end) for end in ends)
        found.append(Probability.between(low, middle, high))
    return found


def _tilt(strata: list[_LevelLaw], target: float) -> float:
    """By Newton's method, the rate that brings the mean down to the target. Any rate is valid."""
    rate = 0.0
    for _ in range(_TILT_STEPS):
        mean = variance = 0.0
        for stratum in strata:
            chances = stratum.tilted(rate)[0]
            mean += (centre := float((chances * stratum.sums).sum()))
            variance += float((chances * (stratum.sums - centre) ** 2).sum())
        if mean - target < 0.3 * math.sqrt(variance) or variance < 1e-12:
            break
        rate += min((mean - target) / variance, 2 + rate)
    return rate


def _box(
    strata: list[_LevelLaw], chances: tuple[Floats, ...], allowed: float
) -> tuple[list[int], list[int], float]:
    """Each count's least value and its range, and a bound on the tilted mass outside them."""
    from scipy.fft import next_fast_len

    lows, shape, outside, axes = [], [], 0.0, len(strata[0].counts)
    for axis in range(axes):
        each = (np.bincount(s.counts[axis], p) for s, p in zip(strata, chances, strict=True))
        law, share = reduce(np.convolve, each), allowed / (2 * axes)
        low = int(law.cumsum().searchsorted(share))
        stop = len(law) - int(law[::-1].cumsum().searchsorted(share))
        length = min(next_fast_len(stop - low), len(law) - low)
        outside += float(law[:low].sum() + law[low + length :].sum())
        lows.append(low)
        shape.append(length)
    return lows, shape, 1.01 * outside + 1e-300
