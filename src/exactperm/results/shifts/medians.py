"""Shifts that are a median, with intervals that run between two order statistics."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Bools, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.offer import Request
from exactperm.engines.sums import quantiles
from exactperm.engines.sums.urns import Reduction, reduce_to_urns
from exactperm.execution.runner import Runner
from exactperm.results.interval import Interval
from exactperm.results.shifts.selection import PairSums
from exactperm.samples.decimals import is_infinite, to_fixed
from exactperm.samples.fixed import Fixed, to_float
from exactperm.statistics.pairs import finite_differences, signs_of
from exactperm.statistics.pool import Pool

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
    null = reduce_to_urns(ranking.doubled_midranks[ranking.levels], pool.layout)
    return replace(null, offset=null.offset - m * (m + 1))


def _coin_null(scores: Wholes) -> Reduction:
    layout = Layout.of_blocks(len(scores), 2)
    return reduce_to_urns(np.concatenate([2 * scores, 0 * scores]), layout)


# For pairs, the ties and zeros at the true shift are not the observed ones. The null without ties
# serves them all: a closed interval's coverage can only grow with ties.
def _signed_rank_null(pool: Pool) -> Reduction:
    return _coin_null(np.arange(1, pool.layout.sizes[0] + 1))


def _sign_null(pool: Pool) -> Reduction:
    return _coin_null(np.ones(pool.layout.sizes[0], dtype=np.int64))


DIFFERENCES = Median(_differences, _mann_whitney_null)
WALSH_AVERAGES = Median(_walsh_averages, _signed_rank_null)
PAIR_DIFFERENCES = Median(_pair_differences, _sign_null)
