"""Shifts that are a median (Hodges and Lehmann 1963), with intervals between order statistics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Bools, Ints, Wholes, ragged_ranges
from exactperm.engines.layout import Layout
from exactperm.engines.linear.question import Reduction, reduce_scores
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from exactperm.inference.acceptance import acceptance
from exactperm.inference.estimator import Estimator, Interval, Misses
from exactperm.samples.decimals import is_infinite, to_fixed
from exactperm.samples.fixed_point import Fixed, common_multiple, to_float
from exactperm.sorting import grouped, numbered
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
# The least weight of a stratum, where the weights are rounded.
_FINEST_WEIGHT = 16


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Candidate shifts, in `unit`s. Those beyond ±`finite` stand for infinities."""

    sums: "PairSums | _WeightedDifferences"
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
        shifts = self.candidates(pool.as_observed)
        count = shifts.sums.size
        return shifts.mean_of((count - 1) // 2, count // 2)

    def interval(self, pool: Pool, misses: Misses, request: Request, runner: Runner) -> Interval:
        shifts = self.candidates(pool.as_observed)
        region = acceptance(self.null(pool.as_observed), misses, request, runner)
        count, low, high = shifts.sums.size, -math.inf, math.inf
        if region.too_low is not None:
            high = shifts.mean_of(count - 1 - region.too_low // 2)
        if region.too_high is not None:
            low = shifts.mean_of(count - (region.too_high + 1) // 2)
        return Interval(low, high, region.level, region.guarantee)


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


def _two_samples(pool: Pool) -> tuple[Wholes, Wholes, Fraction, int]:
    endless = is_infinite(pool.values)
    fixed = to_fixed(np.where(endless, 0, pool.values)) if endless.any() else pool.fixed
    values, unit, finite = _with_infinities(fixed, endless, np.where(pool.values > 0, 1, -1))
    x, y = values[: pool.layout.sizes[0]], values[pool.layout.sizes[0] :]
    return x, y, unit, finite


def _differences(pool: Pool) -> _Candidates:
    x, y, unit, finite = _two_samples(pool)
    starts = np.zeros(len(x), dtype=np.int64)
    return _Candidates(PairSums(np.sort(x), np.sort(-y), starts), unit, finite)


def _pair_differences(pool: Pool) -> _Candidates:
    values, unit, finite = _with_infinities(*finite_differences(pool), signs_of(pool))
    zero = np.zeros(1, dtype=np.int64)
    return _Candidates(PairSums(zero.astype(values.dtype), np.sort(values), zero), unit, finite)


def _walsh_averages(pool: Pool) -> _Candidates:
    single = _pair_differences(pool)
    assert isinstance(single.sums, PairSums)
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


def _weights(layout: Layout) -> Ints:
    """Whole numbers in proportion to 1 / (size + 1), or nearly: any give a valid interval."""
    sizes = layout.table.sum(axis=1) + 1
    finest = _FINEST_WEIGHT * int(sizes.max())
    weights: Ints = np.rint((common_multiple(sizes, finest) or finest) / sizes).astype(np.int64)
    return weights


class _WeightedDifferences:
    """The differences x − y within strata, each counted as often as its stratum's weight."""

    def __init__(self, x: Wholes, y: Wholes, layout: Layout) -> None:
        assert layout.strata is not None
        own, other = np.split(layout.strata, [len(x)])
        self._x, (self._y, levels) = x, numbered(y)
        self._keys = np.sort(other * len(self._y) + levels)
        self._firsts, self._stops = own * len(self._y), layout.table[:, 1].cumsum()[own]
        self._weights = _weights(layout)[own]
        self.size = int(self._weights @ layout.table[own, 1])

    def select_all(self, places: Sequence[int]) -> list[int]:
        return [self._select(place) for place in places]

    def _select(self, place: int) -> int:
        low, high = int(self._x.min()) - int(self._y[-1]), int(self._x.max()) - int(self._y[0])
        while low < high:
            middle = (low + high) // 2
            levels = self._y.searchsorted(self._x - middle)
            at_most = self._stops - self._keys.searchsorted(self._firsts + levels)
            low, high = (low, middle) if self._weights @ at_most > place else (middle + 1, high)
        return low


def _stratified_differences(pool: Pool) -> _Candidates:
    x, y, unit, finite = _two_samples(pool)
    return _Candidates(_WeightedDifferences(x, y, pool.layout), unit, finite)


def _van_elteren_null(pool: Pool) -> Reduction:
    """Without ties, as for pairs."""
    layout, weights = pool.layout, _weights(pool.layout)
    assert layout.strata is not None
    picks, sizes = layout.table[:, 0], layout.table.sum(axis=1)
    ranks = np.empty(layout.size, dtype=np.int64)
    ranks[grouped(layout.strata)] = ragged_ranges(0 * sizes, sizes)[1]
    null = reduce_scores(2 * weights[layout.strata] * ranks, layout)
    return replace(null, offset=null.offset - int(weights @ (picks * (picks - 1))))


def _estimator(name: str, median: Median) -> Estimator:
    return Estimator(name, median.estimate, median.interval)


DIFFERENCES = _estimator("Hodges-Lehmann shift", Median(_differences, _mann_whitney_null))
WALSH_AVERAGES = _estimator("Hodges-Lehmann shift", Median(_walsh_averages, _signed_rank_null))
PAIR_DIFFERENCES = _estimator("median difference", Median(_pair_differences, _sign_null))


STRATIFIED_DIFFERENCES = _estimator(
    "stratified Hodges-Lehmann shift", Median(_stratified_differences, _van_elteren_null)
)
