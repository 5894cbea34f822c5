"""Shifts that are a median (Hodges and Lehmann 1963), with intervals between order statistics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Bools, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.linear import quantiles
from exactperm.engines.linear.question import Reduction, reduce_scores
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from exactperm.inference.estimator import Estimator, Interval
from exactperm.samples.decimals import is_infinite, to_fixed
from exactperm.samples.fixed_point import Fixed, to_float
from exactperm.statistics.differences import finite_differences, signs_of
from exactperm.statistics.pool import Pool

_SORTED = 2_000
_LISTED = 50_000
_PIVOT_SAMPLE = 4096
# Four standard errors of a sample quantile's place, so that two pivots nearly always enclose it.
_PIVOT_MARGIN = 128


@dataclass(frozen=True, eq=False)
class PairSums:
    """The sums `rows[i] + columns[j]` for j from `starts[i]` on; `columns` is ascending."""

    rows: Wholes
    columns: Wholes
    starts: Ints

    @property
    def size(self) -> int:
        return int((len(self.columns) - self.starts).sum())

    def select_all(self, places: Sequence[int]) -> list[int]:
        """The sums with these numbers of others before them."""
        if len(self.rows) * len(self.columns) > _SORTED:
            return [self.select(place) for place in places]
        is_candidate = np.arange(len(self.columns)) >= self.starts[:, None]
        ordered = np.sort((self.rows[:, None] + self.columns)[is_candidate])
        return [int(ordered[place]) for place in places]

    def select(self, k: int) -> int:
        """The sum with k others before it. Each round of pivots leaves about 1/16 of the rest."""
        low, high = self.starts, np.full(len(self.rows), len(self.columns))
        while (live := int((high - low).sum())) > _LISTED:
            places = np.random.default_rng(0).integers(live, size=_PIVOT_SAMPLE)
            sample = np.sort(self._live(low, high, places))
            guess = (k - int((low - self.starts).sum())) * _PIVOT_SAMPLE // live
            for pivot in sample.take([guess - _PIVOT_MARGIN, guess + _PIVOT_MARGIN], mode="clip"):
                below, through = (
                    np.maximum(self.columns.searchsorted(pivot - self.rows, side), self.starts)
                    for side in ("left", "right")
                )
                if k < (below - self.starts).sum():
                    high = np.minimum(high, below)
                elif k >= (through - self.starts).sum():
                    low = np.maximum(low, through)
                else:
                    return int(pivot)
        place = k - int((low - self.starts).sum())
        return int(np.partition(self._live(low, high, np.arange(live)), place)[place])

    def _live(self, low: Ints, high: Ints, places: Ints) -> Wholes:
        """The sums at these places among the candidates, taken row by row."""
        ends = (high - low).cumsum()
        row = ends.searchsorted(places, "right")
        sums: Wholes = self.rows[row] + self.columns[high[row] - (ends[row] - places)]
        return sums


# Beyond this many inexact floats, 60 bits of the largest are kept, so that int64 can hold them.
_MOST_WIDE = 10_000


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Candidate shifts, in `unit`s. Those beyond ±`finite` stand for infinities."""

    sums: PairSums
    unit: Fraction
    finite: int

    def mean_of(self, *places: int) -> float:
        chosen = self.sums.select_all(list(set(places)))
        if max(map(abs, chosen)) > self.finite:
            return sum(math.inf if s > 0 else -math.inf for s in chosen if abs(s) > self.finite)
        return to_float(self.unit * Fraction(sum(chosen), len(chosen)))


@dataclass(frozen=True)
class Median:
    """`null` is the distribution of twice the number of candidates above the true shift."""

    candidates: Callable[[Pool], _Candidates]
    null: Callable[[Pool], Reduction]

    def estimate(self, pool: Pool) -> float:
        shifts = self.candidates(pool)
        count = shifts.sums.size
        return shifts.mean_of((count - 1) // 2, count // 2)

    def interval(self, pool: Pool, miss: Fraction, request: Request, runner: Runner) -> Interval:
        shifts, null = self.candidates(pool), self.null(pool)
        count, low, high, level = shifts.sums.size, -math.inf, math.inf, Fraction(1)
        turned = null.sum if null.sum.symmetric else null.sum.mirrored
        lower = quantiles.crossing(null.sum, miss, request, runner)
        upper = lower if turned is null.sum else quantiles.crossing(turned, miss, request, runner)
        if lower.below is not None:
            high = shifts.mean_of(count - 1 - (null.offset + null.step * lower.below) // 2)
            level -= lower.level.value
        if upper.below is not None:
            doubled = null.offset + null.step * (null.sum.most - (upper.below - turned.least))
            low = shifts.mean_of(count - (doubled + 1) // 2)
            level -= upper.level.value
        is_exact = lower.guarantee == upper.guarantee == "exact"
        return Interval(low, high, float(level), "exact" if is_exact else "bounded")


def _with_infinities(fixed: Fixed, endless: Bools, signs: Wholes) -> tuple[Wholes, Fraction, int]:
    """The whole numbers with stand-ins for infinities, their unit, and the most that two add to."""
    values, unit = fixed.values, fixed.unit
    largest = int(np.abs(values).max())
    if fixed.errors is not None and len(values) > _MOST_WIDE and largest >> 58:
        dropped = largest.bit_length() - 58
        values, unit, largest = values >> dropped, unit * 2**dropped, (largest >> dropped) + 1
    values = values.astype(np.int64 if largest <= 2**58 else object)
    if endless.any():
        values[endless] = signs[endless].astype(values.dtype) * (4 * largest + 1)
    return values, unit, 2 * largest


def _differences(pool: Pool) -> _Candidates:
    endless = is_infinite(pool.values)
    fixed = to_fixed(np.where(endless, 0, pool.values)) if endless.any() else pool.fixed
    values, unit, finite = _with_infinities(fixed, endless, np.where(pool.values > 0, 1, -1))
    x, y = values[: pool.layout.sizes[0]], values[pool.layout.sizes[0] :]
    starts = np.zeros(len(x), dtype=np.int64)
    return _Candidates(PairSums(np.sort(x), np.sort(-y), starts), unit, finite)


def _pair_differences(pool: Pool) -> _Candidates:
    values, unit, finite = _with_infinities(*finite_differences(pool), signs_of(pool))
    zero = np.zeros(1, dtype=np.int64)
    return _Candidates(PairSums(zero.astype(values.dtype), np.sort(values), zero), unit, finite)


def _walsh_averages(pool: Pool) -> _Candidates:
    single = _pair_differences(pool)
    values = single.sums.columns
    return replace(
        single, sums=PairSums(values, values, np.arange(len(values))), unit=single.unit / 2
    )


def _mann_whitney_null(pool: Pool) -> Reduction:
    ranking, m = pool.ranking, pool.layout.sizes[0]
    null = reduce_scores(ranking.doubled_midranks[ranking.levels], pool.layout)
    return replace(null, offset=null.offset - m * (m + 1))


def _coin_null(scores: Wholes) -> Reduction:
    layout = Layout.of_blocks(len(scores), 2)
    return reduce_scores(np.concatenate([2 * scores, 0 * scores]), layout)


# For pairs, the ties and zeros at the true shift are not the observed ones. The null without ties
# serves them all: a closed interval's coverage can only grow with ties.
def _signed_rank_null(pool: Pool) -> Reduction:
    return _coin_null(np.arange(1, pool.layout.sizes[0] + 1))


def _sign_null(pool: Pool) -> Reduction:
    return _coin_null(np.ones(pool.layout.sizes[0], dtype=np.int64))


def _estimator(name: str, median: Median) -> Estimator:
    return Estimator(name, median.estimate, median.interval)


DIFFERENCES = _estimator("Hodges-Lehmann shift", Median(_differences, _mann_whitney_null))
WALSH_AVERAGES = _estimator("Hodges-Lehmann shift", Median(_walsh_averages, _signed_rank_null))
PAIR_DIFFERENCES = _estimator("median difference", Median(_pair_differences, _sign_null))
