"""A distribution that is too large to list, and is put to the engines one question at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.linear import quantiles
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.methods import solve
from exactperm.engines.planner import Request
from exactperm.engines.probability import (
    Crossing,
    Guarantee,
    Tail,
    Tails,
    alike,
    at_most,
    rounding,
    weakest,
)
from exactperm.engines.problem import Constant
from exactperm.errors import TooLargeError, warn
from exactperm.execution.runner import Runner
from exactperm.results.null.listed import Kind, Listed
from exactperm.statistics.entry import Evaluated


@dataclass(eq=False)
class OnDemand(ABC):
    evaluated: Evaluated
    request: Request
    runner: Runner

    @abstractmethod
    def crossing(self, alpha: Fraction, upper: bool) -> Crossing[float]: ...

    @property
    def guarantee(self) -> Guarantee:
        moments = self.evaluated.moments
        return self.tails(moments[0] if moments else self.evaluated.value).lower.inclusive.guarantee

    def tails(self, point: float) -> Tails:
        """Take a small tail as it comes: 1 minus the other one may be all rounding error."""
        if math.isinf(point) and isinstance(self.evaluated.problem.shortcut, LinearStatistic):
            return Constant(0.0)(self.request, self.runner, point)  # Any finite value would do.
        return solve(self.evaluated.problem, self.request, self.runner, point)

    def chances(self, kind: Kind, points: Floats) -> tuple[Floats, Guarantee]:
        return _each(points, lambda point: self._chance(kind, point))

    def quantiles(self, shares: Floats) -> tuple[Floats, Guarantee]:
        return _each(shares, self._quantile)

    def _chance(self, kind: Kind, point: float) -> tuple[float, Guarantee]:
        tails = self.tails(point)
        if kind == "pmf":
            return self._mass(tails.lower if tails.lower.strict.value < 0.5 else tails.upper)
        chance = tails.upper.strict if kind == "sf" else tails.lower.inclusive
        if chance.width > self.request.rtol:
            warn(
                f"The proven bounds on {kind} have a relative width of {chance.width:.2g}; "
                f"rtol={self.request.rtol:g} is beyond a few seconds' work."
            )
        return float(chance.value), chance.guarantee

    def _mass(self, tail: Tail) -> tuple[float, Guarantee]:
        """The difference of two tails, whose errors may be more than it is."""
        ends = tail.inclusive, tail.strict
        if tail.inclusive == tail.strict and tail.strict.guarantee == "exact":
            return 0.0, "exact"
        mass = max(ends[0].value - ends[1].value, Fraction(0))
        doubt = sum((end.high - end.low + rounding(end) for end in ends), Fraction(0))
        if doubt > mass * Fraction(self.request.rtol):
            warn(
                f"This support is too fine for pmf, which is known only to within "
                f"{float(doubt):.1g}. Take the difference of cdf over a range instead."
            )
        return float(mass), weakest(end.guarantee for end in ends)

    def _quantile(self, share: float) -> tuple[float, Guarantee]:
        # The share stands for every chance that rounds to it.
        margin = Fraction(math.ulp(share)) / 2 if 0 < share < 1 else 0
        upper = share > 0.5
        level = 1 - Fraction(share) + margin if upper else Fraction(share) - margin
        found = self.crossing(level, upper)
        if found.guarantee == "bounded":  # Only its `below` has been brought near the level.
            is_below = True
        else:
            is_below = not upper and found.level.value + rounding(found.level) >= level
        value = found.below if is_below and found.below is not None else found.above
        return value, found.guarantee


@dataclass(eq=False)
class OnDemandLinear(OnDemand):
    total: LinearStatistic
    # A table asks for both tails in turn, and those of a symmetric sum are one search.
    _latest: tuple[tuple[Fraction, bool], Crossing[int]] | None = None

    def crossing(self, alpha: Fraction, upper: bool) -> Crossing[float]:
        total, reduction = self.total, self.total.reduction
        key, latest = (alpha, upper and not reduction.sum.symmetric), self._latest
        null = reduction.sum.mirrored if key[1] else reduction.sum
        if latest is None or latest[0] != key:
            tolerance = total.tolerance // reduction.step
            found = quantiles.crossing(null, alpha, self.request, self.runner, tolerance)
            latest = self._latest = key, found
        found = latest[1]

        def reported(value: int) -> float:
            value = reduction.sum.most - (value - null.least) if upper else value
            return total.reported(reduction.offset + reduction.step * value)

        below = None if found.below is None else reported(found.below)
        return Crossing(below, found.level, reported(found.above), found.next_level)


def _each(
    numbers: Floats, answer: Callable[[float], tuple[float, Guarantee]]
) -> tuple[Floats, Guarantee]:
    distinct, places = np.unique(numbers, return_inverse=True)
    answers = [answer(number) for number in distinct.tolist()]
    values = np.array([value for value, _ in answers], dtype=np.float64)
    return values[places], weakest(guarantee for _, guarantee in answers)


# Enough to pin a float down, and to reach far outside the sample first.
_MOST_QUESTIONS = 120
_QUESTION_SECONDS = 0.5


@dataclass(eq=False)
class Bisected(OnDemand):
    """The values in a `sample` are attainable and the likeliest, so they are tried first."""

    sample: Callable[[], Listed]

    def crossing(self, alpha: Fraction, upper: bool) -> Crossing[float]:
        sign, sample = (-1 if upper else 1), self.sample()
        seen = np.sort(sign * sample.support[np.isfinite(sample.support)])
        known: dict[float, Tail] = {}
        rationed = replace(self, request=replace(self.request, seconds=_QUESTION_SECONDS))

        def tail_at(point: float) -> Tail:
            tails = rationed.tails(sign * point)
            tail = tails.upper if upper else tails.lower
            if not tail.inclusive.guarantee == tail.strict.guarantee == "exact":
                raise TooLargeError("No exact engine reaches this critical value.")
            return tail

        above = _holding(alpha, tail_at, seen, known)
        level, below = known[above].strict, None
        if level.value:
            less = 3 * rounding(level) or Fraction(1, 2 * self.evaluated.problem.layout.total)
            below = sign * _holding(level.value - less, tail_at, seen, known)
        return Crossing(below, level, sign * above, known[above].inclusive)


def _holding(
    level: Fraction, tail_at: Callable[[float], Tail], seen: Floats, known: dict[float, Tail]
) -> float:
    """The value t with P(T < t) ≤ level < P(T ≤ t)."""
    for _ in range(_MOST_QUESTIONS):
        low, high = -math.inf, math.inf
        for point, tail in known.items():
            if at_most(tail.inclusive, level):
                low = max(low, point)
            elif at_most(tail.strict, level) and not alike(tail.strict, tail.inclusive):
                return point
            else:
                high = min(high, point)
        point = _between(low, high, seen)
        if not low < point < high:
            break
        known[point] = tail_at(point)
    raise TooLargeError("The attainable values lie too close together to be told apart.")


def _between(low: float, high: float, seen: Floats) -> float:
    inside = seen[(low < seen) & (seen < high)]
    if len(inside):
        return float(inside[len(inside) // 2])
    if math.isinf(low) or math.isinf(high):
        span = float(np.ptp(seen)) if len(seen) > 1 else 1.0
        end = high if math.isinf(low) else low
        step = span + abs(end - float(seen[0])) if len(seen) else span
        return end - step if math.isinf(low) else end + step
    # A statistic of ranks takes simple fractions, and the middle would only creep up on them.
    middle, quarter = (Fraction(low) + Fraction(high)) / 2, (Fraction(high) - Fraction(low)) / 4
    simple = middle.limit_denominator(max(math.isqrt(int(1 / quarter)), 1))
    return float(simple if abs(simple - middle) < 1.5 * quarter else middle)
