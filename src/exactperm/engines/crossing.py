"""Where a distribution function passes a given level."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

from exactperm.engines.probability import (
    EXACT_ERROR,
    Guarantee,
    Probability,
    weakest,
)

Point = TypeVar("Point", int, float)

# What users are promised of an exact answer; nothing may be subtracted from one that needs it all.
PROMISED_ERROR = 1e-10
_ERROR = Fraction(EXACT_ERROR)


@dataclass(frozen=True)
class Crossing(Generic[Point]):
    """Adjacent attainable values, with P(T ≤ below) = `level` ≤ α < `next_level` = P(T ≤ above).

    `below` is `None` where even the least value is too likely. In a "bounded" crossing the values
    need be neither attainable nor adjacent, but P(T ≤ below) is proven to be at most α.
    """

    below: Point | None
    level: Probability
    above: Point
    next_level: Probability

    @property
    def guarantee(self) -> Guarantee:
        return weakest((self.level.guarantee, self.next_level.guarantee))


def rounding(chance: Probability) -> Fraction:
    """The most that rounding can have moved a chance that is exact, but not counted."""
    return Fraction(0) if chance.counted or chance.guarantee != "exact" else chance.value * _ERROR


def at_most(chance: Probability, level: Fraction) -> bool:
    """Whether the chance is known not to pass `level`. One within its rounding of it is equal."""
    return chance.high - rounding(chance) <= level


def alike(first: Probability, second: Probability) -> bool:
    return abs(first.value - second.value) <= rounding(first) + rounding(second)
