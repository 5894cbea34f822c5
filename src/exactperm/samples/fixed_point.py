"""Numbers in fixed point, in which sums and differences are exact."""

import math
import sys
from fractions import Fraction

import numpy as np

from exactperm.arrays import SAFE_SUM, Floats, Ints, Wholes, fitted
from exactperm.quick import quick_dataclass


@quick_dataclass(frozen=True, eq=False)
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


def less_shift(numbers: Fixed, shift: Fraction, signs: Ints) -> Fixed:
    """`numbers − signs · shift`, for numbers that are rounded or on a lattice that was inferred."""
    steps, values, errors = shift / numbers.unit, numbers.values.astype(object), numbers.errors
    if errors is not None:
        moved = fitted(values - signs.astype(object) * round(steps))
        return Fixed(moved, numbers.unit, numbers.origin, errors + np.abs(signs))
    # The lattice's own step is known only to within the rounding of its ends.
    span = max(int(np.ptp(values)), 1)
    noise = 8 * sys.float_info.epsilon * (abs(numbers.origin / numbers.unit) + span)
    simple = steps.limit_denominator(1000)
    is_simple = abs(steps - simple) <= noise * (1 + abs(steps) / span)
    top, bottom = (simple if is_simple else steps.limit_denominator(10**9)).as_integer_ratio()
    moved = fitted(values * bottom - signs.astype(object) * top)
    return Fixed(moved, numbers.unit / bottom, numbers.origin)


def common_multiple(numbers: Wholes, limit: int) -> int | None:
    """The least common multiple, unless it is above `limit`."""
    common = 1
    for number in set(numbers.tolist()):
        common = math.lcm(common, number)
        if common > limit:
            return None
    return common


_MOST_STEPS = 10**7
# The most that unrelated floats may be likely to fit a lattice by accident.
_ACCIDENT = 1e-9


def on_lattice(values: Floats) -> Fixed | None:
    """The values as whole steps from the lowest, if each is within rounding error of one."""
    distinct = np.unique(values)
    largest = max(-distinct[0], distinct[-1])
    if not 1e-290 < largest < 1e290:
        return None
    noise = 4 * sys.float_info.epsilon * largest
    offsets = distinct - distinct[0]
    gaps = np.diff(distinct)
    # Small values may be closer than the noise of the large ones, and yet clearly apart.
    own_noise = 64 * sys.float_info.epsilon * np.abs(distinct[1:])
    if not (gaps > noise).any() or ((gaps <= noise) & (gaps > own_noise)).any():
        return None
    gaps = np.sort(gaps[gaps > noise])
    step = _common_step(gaps, noise, offsets[-1])
    if step is None:
        return None
    steps = round(offsets[-1] / step)
    step = offsets[-1] / steps
    accident = steps * (2 * noise / step) ** (len(gaps) - 1) if len(gaps) > 1 else 0
    if accident > _ACCIDENT or (np.abs(offsets - np.rint(offsets / step) * step) > noise).any():
        return None
    unit = (Fraction(distinct[-1]) - Fraction(distinct[0])) / steps
    return Fixed(
        np.rint((values - distinct[0]) / step).astype(np.int64), unit, Fraction(distinct[0])
    )


def _common_step(gaps: Floats, noise: float, span: float) -> float | None:
    """Euclid's algorithm on the ascending gaps, with remainders within their noise taken as 0."""
    step, doubt = float(gaps[0]), noise
    for gap in gaps[np.diff(gaps, prepend=0) > noise].tolist():
        larger, larger_doubt, known = gap, noise, step
        while True:
            if step * _MOST_STEPS < span or step < 8 * doubt:
                return None
            times = round(larger / step)
            rest, rest_doubt = abs(larger - times * step), larger_doubt + times * doubt
            if rest <= rest_doubt:
                break
            larger, larger_doubt, step, doubt = step, doubt, rest, rest_doubt
        # The gap spans many steps, so it measures the step more finely than a remainder does.
        step = known / round(known / step)
        times = round(gap / step)
        step, doubt = gap / times, noise / times
    return step
