"""Where a distribution function passes a given level."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

from exactperm.engines.probability import (
    Guarantee,
    Probability,
    rounding,
    weakest,
)

Point = TypeVar("Point", int, float)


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


def at_most(chance: Probability, level: Fraction) -> bool:
    """Whether the chance is known not to pass `level`. One within its rounding of it is equal."""
    return chance.high - rounding(chance) <= level


def alike(first: Probability, second: Probability) -> bool:
    return abs(first.value - second.value) <= rounding(first) + rounding(second)
