"""A float stands for its shortest decimal form: this module holds data to that."""

import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, fitted
from exactperm.errors import warn
from exactperm.samples.fixed_point import Fixed, finest_scale, on_lattice, to_float
from exactperm.samples.ranking import NOISE
from exactperm.sorting import numbered

WHOLE_FLOATS = 2**53
# Every decimal of up to 15 digits survives a float, and powers of ten are exact up to 10²².
SHORT_DECIMALS = 10**15
EXACT_POWERS = 22
# Fixed point keeps at least this many bits of the smallest number, or goes to Python integers.
_LEAST_BITS = 30
_LONG_SUM = 1000
# Among so few numbers that answers are exact, the middling ones keep more, whatever the outliers.
_FEW, _MIDDLING_BITS = 64, 44
# The most that floats which use every digit may be likely to pass for 16-digit decimals.
_ACCIDENT = 1e-6
_FIRST_FEW = 8


def exact_number(number: Any) -> Any:
    """A Fraction, but for an infinity, which stays a float."""
    if isinstance(number, float):
        return Fraction(repr(float(number))) if math.isfinite(number) else float(number)
    return Fraction(number)


def as_fractions(values: Array) -> Array:
    return np.array([exact_number(value) for value in values.tolist()], dtype=object)


def is_short(number: Fraction) -> bool:
    """Whether the number is a decimal that a float holds with digits to spare."""
    if number.denominator == 1 and abs(number.numerator) < WHOLE_FLOATS:
        return True
    return 1e-300 < abs(number) < 1e300 and Fraction(f"{float(number):.15g}") == number


def is_infinite(values: Array) -> Array:
    if values.dtype == np.float64:
        return np.isinf(values)
    return np.asarray((values == math.inf) | (values == -math.inf), dtype=bool)


def is_crowded(values: Floats) -> bool:
    """Whether all the values share 13 digits, yet spread further than a rounding or two."""
    low, high = float(values.min()), float(values.max())
    return 4 * sys.float_info.epsilon * abs(high) < high - low < NOISE * abs(high)


def to_fixed(values: Array, terms: int = 1) -> Fixed:
    """The values in fixed point: exactly, unless they are floats that use every digit.

    `terms` is the least number of them that will be added up.
    """
    if values.dtype == np.int64:
        return Fixed(fitted(values))
    if np.count_nonzero(is_infinite(values)):
        raise ValueError(
            "The data hold an infinity, and this statistic adds up the values. "
            "Remove it, or use a rank statistic such as 'wilcoxon'."
        )
    if values.dtype == object:
        return _from_fractions(values)
    return _from_decimals(values) or on_lattice(values) or _from_binary(values, terms)


def round_to(values: Array, digits: int) -> Array:
    """Round the decimal forms to `digits` places, with halves going to the even digit."""
    if values.dtype == np.int64 and digits >= 0:
        return values
    if values.dtype != np.float64:
        return np.array([_round(value, digits) for value in as_fractions(values)], dtype=object)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled, result = np.abs(values) * np.float64(10) ** digits, values.round(digits)
        # Binary rounding is right except near a half, which these bounds leave out.
        sure = (np.abs(scaled % 1 - 0.5) > 1e-15 * scaled) & (abs(digits) <= EXACT_POWERS)
    result[~sure] = [to_float(_round(value, digits)) for value in as_fractions(values[~sure])]
    return result


def _round(number: Any, digits: int) -> Any:
    return round(number, digits) if isinstance(number, Fraction) else number


def _from_fractions(values: Array) -> Fixed:
    common = math.lcm(*{value.denominator for value in values})
    wholes = [value.numerator * (common // value.denominator) for value in values]
    step = math.gcd(*wholes) or 1
    return Fixed(fitted(np.array(wholes, dtype=object) // step), Fraction(step, common))


def short_decimals(values: Floats, limit: int = WHOLE_FLOATS) -> Fixed | None:
    """The values in their last decimal place, if they are then whole numbers under the limit."""
    largest, first = float(np.abs(values).max(initial=0)), values[:_FIRST_FEW].tolist()
    for places in range(EXACT_POWERS + 1):
        scale = float(10**places)
        if largest * scale >= (min(limit, SHORT_DECIMALS) if places else limit):
            break
        # The first few values rule out most scales at little cost.
        if all(round(value * scale) / scale == value for value in first):
            wholes = np.rint(values * scale)
            if not np.count_nonzero(wholes / scale != values):
                return Fixed(fitted(wholes.astype(np.int64)), Fraction(1, 10**places))
    return None


def _from_decimals(values: Floats) -> Fixed | None:
    if short := short_decimals(values):
        return short
    largest = float(np.abs(values).max(initial=0))
    is_brief = all(float(f"{value:.15g}") == value or _is_whole(value) for value in values)
    if is_brief or _needs_last_digits(values, largest):
        distinct, inverse = numbered(values)
        exact = _from_fractions(as_fractions(distinct))
        return Fixed(fitted(exact.values[inverse]), exact.unit)
    return None


def _needs_last_digits(values: Floats, largest: float) -> bool:
    """Whether the digits past the 15th are data, as in times to the microsecond, and not noise.

    They are if the values differ in nothing else, or if too many stop at the 16th for chance.
    """
    if is_crowded(values):
        return True
    places = 15 - math.floor(math.log10(largest))
    if not 0 <= places <= EXACT_POWERS or any(round(float(v), places) != v for v in values):
        return False
    long = np.array([v for v in np.unique(values).tolist() if float(f"{v:.15g}") != v])
    return bool(np.minimum(np.spacing(np.abs(long)) * 10.0**places, 1).prod() < _ACCIDENT)


def _is_whole(value: float) -> bool:
    return abs(value) < WHOLE_FLOATS and value == int(value)


def _from_binary(values: Floats, terms: int) -> Fixed:
    """Floats that use every digit, each taken to be off by up to two roundings."""
    sizes = np.abs(values)
    top, bottom = math.frexp(sizes.max())[1], math.frexp(sizes[sizes > 0].min())[1]
    power = top + 1 - finest_scale(len(values), 1).bit_length()
    # A long sum carries the rounding errors of its middling terms, and they hide the smallest.
    middling = math.frexp(np.quantile(sizes[sizes > 0], 0.5, method="lower"))[1]
    finest = middling if terms > _LONG_SUM else bottom
    if finest - power >= _LEAST_BITS and (len(values) > _FEW or middling - power >= _MIDDLING_BITS):
        wholes = np.rint(np.ldexp(values, -power)).astype(np.int64)
    else:
        power = bottom - sys.float_info.mant_dig
        mantissas, exponents = np.frexp(values)
        bits = np.ldexp(mantissas, sys.float_info.mant_dig).astype(np.int64).astype(object)
        wholes = bits << np.maximum(exponents - bottom, 0).astype(object)
    errors = (np.abs(wholes) >> (sys.float_info.mant_dig - 1)) + (values != 0)
    return Fixed(wholes, Fraction(2) ** power, errors=errors)


# Differences of measurements: a few digits, and noise that is small beside the largest of them.
_DIGITS = 5
_MOST_NOISE = 1e-12


def warn_of_inexact_decimals(values: Array) -> None:
    """Warn if all the values are nearly short decimals, and some miss by more than is forgiven."""
    if values.dtype != np.float64:
        return
    largest = float(np.abs(values).max())
    if not 1e-15 < largest < 1e15:
        return
    places = _DIGITS - 1 - math.floor(math.log10(largest))
    noise = _MOST_NOISE * largest
    if any(abs(value - round(value, places)) > 2 * noise for value in values[:2].tolist()):
        return
    nearest = values.round(places)
    misses = np.abs(values - nearest)
    if not 0 < misses[misses.argmax()] <= noise:
        return
    # A tiny value beside large ones may be meant, and so may any that is a short decimal itself.
    is_off = (misses > sys.float_info.epsilon * np.abs(values)) & (nearest != 0)
    blurred = next((v for v in values[is_off].tolist() if float(f"{v:.15g}") != v), None)
    if blurred and (is_crowded(values) or on_lattice(values) is None):
        warn(
            f"{blurred!r} looks like {round(blurred, places)!r} with rounding noise, which can "
            "break ties between sums. If so, round with the option digits."
        )
