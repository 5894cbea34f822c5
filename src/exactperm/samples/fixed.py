"""Numbers in fixed point, in which sums and differences are exact."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import SAFE_SUM, Floats, Ints, Wholes, fitted


@dataclass(frozen=True, eq=False)
class Fixed:
    """The numbers `origin + unit * values`, with unit > 0.

    `errors` bounds each number's own rounding error, in units; it is `None` for exact numbers.
    """

    values: Wholes
    unit: Fraction = Fraction(1)
    origin: Fraction = Fraction(0)
    errors: Wholes | None = None

    def floats(self) -> Floats:
        """The numbers as floats; decimals of up to 15 digits come out correctly rounded."""
        numerator, denominator = self.unit.as_integer_ratio()
        if self.values.dtype == object or max(numerator, denominator) > 10**300:
            exact = (self.origin + self.unit * value for value in self.values.tolist())
            return np.array([to_float(value) for value in exact])
        return self.values * float(numerator) / float(denominator) + float(self.origin)

    def take(self, places: Ints | slice) -> "Fixed":
        errors = None if self.errors is None else self.errors[places]
        return Fixed(self.values[places], self.unit, self.origin, errors)


def to_float(value: Fraction) -> float:
    """The nearest float, or an infinity past the largest."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def finest_scale(count: int, largest: float) -> int:
    """The largest power of two by which so many numbers, up to ±`largest`, can be multiplied.

    Their sum then fits int64 even when they are measured from the lowest or the highest of them.
    """
    return max(SAFE_SUM >> math.ceil(2 * count * largest).bit_length(), 1)


def rounded(values: Wholes, scale: int, unit: Fraction = Fraction(1)) -> Fixed:
    """`values / scale` in `unit`s, each within one step of the number that it stands for."""
    return Fixed(values, unit / scale, errors=np.ones(len(values), dtype=np.int64))


def from_irrationals(scores: Floats, counts: Ints) -> Fixed:
    """Scores of order 1, each to be used `counts` times. Opposite scores stay opposite."""
    scale = finest_scale(int(counts.sum()), float(np.abs(scores).max()))
    return rounded(np.rint(scores * scale).astype(np.int64), scale)


def from_ratios(numerators: Fixed, denominators: Ints, counts: Ints) -> Fixed:
    """Quotients, each to be used `counts` times; exact if a common denominator fits."""
    tops, bottoms = numerators.values.astype(object), denominators.astype(object)
    room = finest_scale(int(counts.sum()), (np.abs(tops) // bottoms).max() + 1)
    if numerators.errors is None:
        common = common_multiple(bottoms // np.gcd(tops, bottoms), room)
        if common:
            return Fixed(fitted(tops * common // bottoms), numerators.unit / common)
    else:
        room = 1  # Finer steps would only hold the numerators' errors.
    nearest = np.sign(tops) * ((2 * room * np.abs(tops) + bottoms) // (2 * bottoms))
    return rounded(fitted(nearest), room, numerators.unit)


def common_multiple(numbers: Wholes, limit: int) -> int | None:
    """The least common multiple, unless it is above `limit`."""
    common = 1
    for number in set(numbers.tolist()):
        common = math.lcm(common, number)
        if common > limit:
            return None
    return common
