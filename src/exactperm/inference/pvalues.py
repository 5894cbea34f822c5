"""How a statistic's tails become p-values, for one test and for arrays of tests alike."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

from exactperm.engines.probability import Probability, Side

SMALLEST = math.ulp(0.0)
# A `Probability`, a float, or an array of floats or of counts.
Chance = TypeVar("Chance")


def from_tails(
    side: Side,
    lower: Chance,
    upper: Chance,
    distant: Chance | None,
    whole: Any = 1.0,
    minimum: Callable[[Any, Any], Any] = min,
) -> Chance:
    """The p-value, out of `whole`. `distant` is the tail of |T − E T|.

    A symmetric law needs none, as its distance tail is twice the smaller one.
    """
    if side in ("lower", "upper"):
        return lower if side == "lower" else upper
    if side == "distance" and distant is not None:
        return distant
    smaller = minimum(lower, upper)
    doubled: Chance = minimum(smaller + smaller, whole)
    return doubled


def log_from_tails(side: Side, log_lower: float, log_upper: float) -> float:
    """The log of the p-value, under a symmetric law or for one tail."""
    if side in ("lower", "upper"):
        return log_lower if side == "lower" else log_upper
    return min(min(log_lower, log_upper) + math.log(2), 0.0)


def directed(lower: Chance, upper: Chance, flipped: bool) -> tuple[Chance, Chance]:
    """The tails for "less" and for "greater"."""
    return (upper, lower) if flipped else (lower, upper)


def as_float(value: Fraction | float) -> float:
    """No p-value is 0, or above 1."""
    rounded = value.numerator / value.denominator if type(value) is Fraction else float(value)
    return SMALLEST if rounded < SMALLEST else 1.0 if rounded > 1 else rounded


def float_bounds(chance: Probability) -> tuple[float, float]:
    """Rounded outward, unless the answer is exact."""
    if chance.guarantee == "exact":
        return (as_float(chance.value),) * 2
    low, high = float(chance.low), float(chance.high)
    return (
        math.nextafter(low, 0) if low > chance.low else low,
        math.nextafter(high, 1) if high < chance.high else high,
    )
