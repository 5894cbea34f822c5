"""The mean shift, with the interval of the shifts that the Fisher-Pitman test does not reject.

Shift x down by δ. An arrangement that exchanges k values then reaches the observed total from the
δ at which the two exchanged sets have equal means; for pairs, that at which the differences whose
signs are turned have mean δ. So the upper-tail p-value rises with δ, by steps at those crossings,
and the interval starts at the first crossing that lifts it above α/2.

Finds the step at which a rising p-value passes a level, in few evaluations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from statistics import NormalDist

import numpy as np

from exactperm.arrays import Wholes, fitted
from exactperm.engines.layout import Layout
from exactperm.engines.linear import cdf
from exactperm.engines.linear.question import reduce_scores
from exactperm.engines.planner import Request
from exactperm.engines.probability import Probability
from exactperm.execution.runner import Runner
from exactperm.inference.estimator import Estimator, Interval, Misses
from exactperm.samples.fixed_point import to_float
from exactperm.statistics.differences import differences
from exactperm.statistics.pool import Pool

_LISTED = 300_000


@dataclass(frozen=True, eq=False)
class _Data:
    """Whole numbers, in `unit`s. For pairs, x holds the differences and there is no y."""

    x: Wholes
    y: Wholes | None
    unit: Fraction
    layout: Layout

    @classmethod
    def of(cls, pool: Pool, is_paired: bool) -> "_Data":
        pool = pool.as_observed
        if is_paired:
            gaps = differences(pool)
            return cls(gaps.values, None, gaps.unit, pool.layout)
        x, y = np.split(pool.fixed.values, pool.layout.sizes[:1])
        return cls(x, y, pool.fixed.unit, pool.layout)

    @property
    def shift(self) -> Fraction:
        """That at which the total of x is its null mean. Strata count by m n / (m + n)."""
        if self.y is not None and self.layout.strata is not None:
            sizes = self.layout.table.sum(axis=1).astype(object)
            picks, totals = self.layout.table[:, 0].astype(object), np.zeros_like(sizes)
            np.add.at(totals, self.layout.strata, np.concatenate([self.x, self.y]).astype(object))
            lead = int(self.x.sum()) - sum(map(Fraction, picks * totals, sizes))
            return Fraction(lead / sum(map(Fraction, picks * (sizes - picks), sizes)))
        means = [Fraction(int(part.sum()), len(part)) for part in self._samples]
        return means[0] - sum(means[1:])

    @property
    def _samples(self) -> tuple[Wholes, ...]:
        return (self.x,) if self.y is None else (self.x, self.y)

    def negated(self) -> "_Data":
        return replace(self, x=-self.x, y=None if self.y is None else -self.y)

    def lower_end(self, miss: Fraction, request: Request, runner: Runner) -> tuple[Fraction, bool]:
        """The interval's lower end in units, and whether it is exact."""
        if self.layout.has_fewer_than(_LISTED) and (self.y is None or self.layout.strata is None):
            return self._crossing(math.floor(miss * self.layout.total) - 1), True
        other = np.zeros(1, dtype=np.int64) if self.y is None else self.y
        least, most = int(self.x.min()) - int(other.max()), int(self.x.max()) - int(other.min())
        if least == most:
            return Fraction(least), True
        span = most - least
        variances = (
            ((part - part[0]) / span).astype(float).var() / len(part) for part in self._samples
        )
        error = Fraction(math.sqrt(sum(variances))) * span
        guess = self.shift + Fraction(NormalDist().inv_cdf(float(miss))) * error
        return first_above(
            lambda shift: self._upper_tail(shift, request, runner),
            miss,
            (Fraction(least - 1), guess, Fraction(most)),
            error,
            min(self.layout.sizes),
        )

    def _upper_tail(self, shift: Fraction, request: Request, runner: Runner) -> Probability:
        x = self.x.astype(object) * shift.denominator - shift.numerator
        y = -x if self.y is None else self.y.astype(object) * shift.denominator
        reduction = reduce_scores(fitted(-np.concatenate([x, y])), self.layout)
        cut = reduction.window(0, -x.sum())[1]
        return cdf.cumulative(reduction.sum, [cut], request, runner)[1][0]

    def _crossing(self, place: int) -> Fraction:
        """The crossing with `place` others before it, from a list of them all."""
        most = min(self.layout.sizes)
        common = math.lcm(*range(1, most + 1))
        crossings = _subset_sums(self.x, most, common)
        if self.y is not None:
            incoming = _subset_sums(self.y, most, common)
            crossings = [
                np.subtract.outer(*sums).ravel() for sums in zip(crossings, incoming, strict=True)
            ]
        means = np.concatenate([sums // k for k, sums in enumerate(crossings, 1)])
        return Fraction(int(np.partition(means, place)[place]), common)


def estimate(is_paired: bool, pool: Pool) -> float:
    data = _Data.of(pool, is_paired)
    return to_float(data.shift * data.unit)


def interval(
    is_paired: bool, pool: Pool, misses: Misses, request: Request, runner: Runner
) -> Interval:
    data, ends, all_exact = _Data.of(pool, is_paired), [], True
    attained = list(misses)
    if pool.layout.has_fewer_than(2**128):
        total = pool.layout.total
        attained = [Fraction(math.floor(miss * total), total) for miss in misses]
    for sign, miss, share in zip((1, -1), misses, attained, strict=True):
        if not share:
            ends.append(-sign * math.inf)
            continue
        end, is_exact = (data if sign > 0 else data.negated()).lower_end(miss, request, runner)
        ends.append(to_float(sign * end * data.unit))
        all_exact &= is_exact
    return Interval(ends[0], ends[1], float(1 - sum(attained)), "exact" if all_exact else "bounded")


def _subset_sums(values: Wholes, most: int, factor: int) -> list[Wholes]:
    """For each size from 1 to `most`, `factor` times the sums of the subsets of that size."""
    values = fitted(values.astype(object) * factor)
    # Listed by last member, so that the subsets which a value can extend are a prefix.
    sums, prefixes = [values], np.arange(len(values))
    for _ in range(most - 1):
        sums.append(
            np.concatenate([sums[-1][:n] + v for n, v in zip(prefixes, values, strict=True)])
        )
        prefixes = prefixes.cumsum() - prefixes
    return sums


# Shares of a standard error within which an end counts as found. An outlier inflates that error,
# so an exact end must be as close for its own size too.
_EXACT_WIDTH = Fraction(1, 10**11)
_BOUNDED_WIDTH = Fraction(1, 10**3)


def first_above(
    pvalue: Callable[[Fraction], Probability],
    level: Fraction,
    bracket: tuple[Fraction, Fraction, Fraction],
    scale: Fraction,
    denominators: int,
) -> tuple[Fraction, bool]:
    """The least point with `pvalue(point) > level`, and whether it is exact or only a lower bound.

    `bracket` holds a point before it, a guess, and a point at or after it. The p-value is about
    normal in the point, with standard deviation `scale`, and steps only at fractions whose
    denominators are at most `denominators`. Simple fractions are tried, since they keep the
    engines' grids coarse.
    """
    low, guess, high = bracket
    is_exact, stride, side = True, None, 0
    while high - low > (
        min(scale, abs(high)) * _EXACT_WIDTH if is_exact else scale * _BOUNDED_WIDTH
    ):
        point = _simplest_between(low, high)
        if point.denominator > denominators:
            break
        if not low < guess < high:
            guess = (low + high) / 2
        room = min(guess - low, high - guess, scale) / 4
        near = _simplest_between(guess - room, guess + room)
        point = near if near.denominator <= denominators else point
        found = pvalue(point)
        is_exact &= found.low > level or found.high <= level
        turn = -1 if found.high > level else 1
        low, high = (low, point) if turn < 0 else (point, high)
        # A Newton step on the normal scale, a little long so that the bracket closes from both
        # sides. It doubles along a flat stretch, and gives way to halving in a narrow bracket
        # or where the p-value is the level itself.
        newton = Fraction(1.1 * abs(_probit(level) - _probit(found.value))) * scale
        stride = max(newton, 2 * stride) if stride and turn == side else newton
        stride = min(max(stride, (high - low) / 256), (high - low) / 2) if newton else high - low
        guess, side = point + turn * stride, turn
    return (high, True) if is_exact else (low, False)


def _probit(chance: Fraction) -> float:
    return NormalDist().inv_cdf(min(max(float(chance), 1e-300), 1 - 1e-15))


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """A fraction of least denominator strictly between the two; the middle one if it is whole."""
    first, last = math.floor(low) + 1, math.ceil(high) - 1
    if first <= last:
        return Fraction((first + last) // 2)
    return _least_fraction(low, high)


def _least_fraction(low: Fraction, high: Fraction) -> Fraction:
    """By continued fractions."""
    whole = math.floor(low)
    if whole + 1 < high:
        return Fraction(whole + 1)
    if low == whole:
        return whole + Fraction(1, math.floor(1 / (high - whole)) + 1)
    return whole + 1 / _least_fraction(1 / (high - whole), 1 / (low - whole))


def _estimator(name: str, is_paired: bool) -> Estimator:
    return Estimator(name, partial(estimate, is_paired), partial(interval, is_paired), 1000)


DIFFERENCE_IN_MEANS = _estimator("difference in means", is_paired=False)
WEIGHTED_DIFFERENCE = _estimator("stratified difference in means", is_paired=False)
MEAN_DIFFERENCE = _estimator("mean difference", is_paired=True)
