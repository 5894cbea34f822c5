"""Probabilities and tails, each together with what is known about it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Generic, Literal, TypeAlias, TypeVar

Guarantee: TypeAlias = Literal["exact", "bounded", "sampled", "asymptotic"]
Side: TypeAlias = Literal["lower", "upper", "doubled", "distance"]
STRONGEST_FIRST: tuple[Guarantee, ...] = ("exact", "bounded", "sampled", "asymptotic")

# The relative error that an engine may leave in an answer that it calls exact. Users are promised
# 1e-10; the rest is room for taking a complement.
EXACT_ERROR = 2e-11
# What users are promised of an exact answer; nothing may be subtracted from one that needs it all.
PROMISED_ERROR = 1e-10
# Below this many arrangements an exact answer comes with its count.
COUNTABLE = 2**53

_ZERO, _ONE = Fraction(0), Fraction(1)
_ERROR = Fraction(EXACT_ERROR)


def exp_fraction(log: float, power_of_two: int = 0) -> Fraction:
    """e^log · 2^power_of_two, also far outside the range of floats."""
    if log == -math.inf:
        return _ZERO
    twos = round(log / math.log(2)) if abs(log) > 700 else 0
    return Fraction(math.exp(log - twos * math.log(2))) * Fraction(2) ** (twos + power_of_two)


def log_fraction(value: Fraction) -> float:
    """The natural logarithm, also of a value far below the smallest float or very near 1."""
    top, bottom = value.as_integer_ratio()
    if not top:
        return -math.inf
    rounded = top / bottom
    if rounded > 0.5:
        return math.log1p((top - bottom) / bottom)
    if rounded > 1e-300:
        return math.log(rounded)
    return math.log(top) - math.log(bottom)


def weakest(guarantees: Iterable[Guarantee]) -> Guarantee:
    return max(guarantees, key=STRONGEST_FIRST.index, default="exact")


@dataclass(frozen=True, slots=True)
class Probability:
    """A value with bounds that mean what `guarantee` says. Fractions neither underflow nor round.

    `counted` says that `value` is the true fraction of the arrangements, with no error at all.
    """

    value: Fraction
    low: Fraction
    high: Fraction
    guarantee: Guarantee
    counted: bool = False

    @classmethod
    def of(cls, count: int, total: int) -> "Probability":
        value = Fraction(count, total)
        return cls(value, value, value, "exact", counted=True)

    @classmethod
    def exact(cls, value: Fraction | float) -> "Probability":
        """A value within `EXACT_ERROR`, relative, of the truth."""
        value = _clipped(value)
        return cls(value, value, value, "exact")

    @classmethod
    def between(
        cls,
        low: Fraction | float,
        value: Fraction | float,
        high: Fraction | float,
        guarantee: Guarantee = "bounded",
    ) -> "Probability":
        low, high = _clipped(low), _clipped(high)
        return cls(min(max(Fraction(value), low), high), low, high, guarantee)

    @property
    def width(self) -> float:
        """(high − low) / high."""
        return float(1 - self.low / self.high) if self.low != self.high else 0.0

    def complement(self) -> "Probability":
        top, bottom = self.value.as_integer_ratio()
        value = Fraction(bottom - top, bottom)
        if self.low is self.high or self.low == self.high:
            return Probability(value, value, value, self.guarantee, self.counted)
        return Probability(value, 1 - self.high, 1 - self.low, self.guarantee)

    def __lt__(self, other: "Probability") -> bool:
        (a, b), (c, d) = self.value.as_integer_ratio(), other.value.as_integer_ratio()
        return a * d < c * b

    def __add__(self, other: "Probability") -> "Probability":
        """The sum, held to at most 1, under the weaker guarantee."""
        (a, b), (c, d) = self.value.as_integer_ratio(), other.value.as_integer_ratio()
        top, bottom = (a + c, b) if b == d else (a * d + c * b, b * d)
        value = Fraction(top, bottom) if top < bottom else _ONE
        if self.guarantee == other.guarantee == "exact":
            return Probability(value, value, value, "exact", self.counted and other.counted)
        guarantee = weakest((self.guarantee, other.guarantee))
        # An exact term may be a complement, whose rounding is up to five times its share.
        doubt = 5 * (rounding(self) + rounding(other))
        low, high = self.low + other.low - doubt, self.high + other.high + doubt
        return Probability.between(low, value, high, guarantee)


def rounding(chance: Probability) -> Fraction:
    """The most that rounding can have moved a chance that is exact, but not counted."""
    return Fraction(0) if chance.counted or chance.guarantee != "exact" else chance.value * _ERROR


def _clipped(value: Fraction | float) -> Fraction:
    exact = value if type(value) is Fraction else Fraction(value)
    top, bottom = exact.as_integer_ratio()
    return _ZERO if top < 0 else _ONE if top > bottom else exact


NEVER = Probability.of(0, 1)
ALWAYS = Probability.of(1, 1)


@dataclass(frozen=True, slots=True)
class Tail:
    """The chance of a value as extreme as the observed one, and of one strictly more extreme."""

    inclusive: Probability
    strict: Probability

    def opposite(self) -> "Tail":
        return Tail(self.strict.complement(), self.inclusive.complement())


@dataclass(frozen=True, slots=True)
class Tails:
    """An engine's whole answer. `distant` is the tail of |T − E T|, where it was asked for.

    `derived` keeps what is worked out from these alone, since a loop meets the same tails again.
    """

    engine: str
    lower: Tail
    upper: Tail
    distant: Tail | None = None
    draws: int | None = None
    derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)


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
