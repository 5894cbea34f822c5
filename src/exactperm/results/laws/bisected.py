"""Critical values of a statistic that is no sum and cannot be listed, by bisection."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.crossing import Crossing, alike, at_most
from exactperm.engines.probability import Tail, rounding
from exactperm.errors import TooLargeError
from exactperm.results.laws.asked import Asked
from exactperm.results.laws.listed import Listed

# Enough to pin a float down, and to reach far outside the sample first.
_MOST_QUESTIONS = 120
_QUESTION_SECONDS = 0.5


@dataclass(eq=False)
class Bisected(Asked):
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
