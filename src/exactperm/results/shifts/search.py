"""Finds the step at which a rising p-value passes a level, in few evaluations."""

import math
from collections.abc import Callable
from fractions import Fraction
from statistics import NormalDist

from exactperm.engines.probability import Probability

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
