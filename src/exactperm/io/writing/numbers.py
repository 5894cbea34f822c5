"""Numbers written for people."""

import math
from collections.abc import Sequence
from decimal import (
    MAX_EMAX,
    MIN_EMIN,
    ROUND_CEILING,
    ROUND_FLOOR,
    ROUND_HALF_EVEN,
    Context,
    Decimal,
)
from functools import lru_cache

DIGITS = 4
_MOST_NINES = 6
# Every operation names its context, so that the caller's decimal settings change nothing.
_WIDE = Context(prec=40, Emin=MIN_EMIN, Emax=MAX_EMAX)


def plain(value: float, digits: int = 7) -> str:
    """`digits` significant digits, or the whole part if that is longer and floats hold it."""
    if not math.isfinite(value):
        return str(value)
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:.1f}".removesuffix(".0")
    return f"{value + 0.0:.{digits}g}"


def probability(value: float | Decimal, digits: int = DIGITS) -> str:
    """`digits` significant digits; it reads 0 or 1 only where it is 0 or 1."""
    # Long tables wait for this. Floats round as decimals do unless a short form ends at a half.
    if type(value) is float and 1e-300 < value < 0.99 and 1 < digits < len(repr(value)) - 7:
        return f"{value:#.{digits}g}".replace("e-0", "e-")
    number = _decimal(value)
    if not number.is_finite():
        return str(float(value))
    for places in range(digits, max(digits, _MOST_NINES) + 1):
        rounded = _rounded(number, places)
        if rounded != 1 or number == 1:
            return _written(rounded)
    return "> 0." + "9" * _MOST_NINES


def from_log(log: float) -> Decimal:
    """e^log, also where that is below the smallest float."""
    return _WIDE.exp(_decimal(log))


def outward(low: float | Decimal, high: float | Decimal, digits: int = DIGITS) -> tuple[str, str]:
    """The ends of an interval of probabilities, rounded so that they still enclose it."""
    return (
        _written(_rounded(_decimal(low), digits, ROUND_FLOOR)),
        _written(_rounded(_decimal(high), digits, ROUND_CEILING)),
    )


def shared_digits(low: float | Decimal, high: float | Decimal) -> int:
    """The most digits, up to `DIGITS`, to which all of an interval rounds alike; 0 if none."""
    for digits in range(DIGITS, 0, -1):
        rounded = _rounded(_decimal(low), digits)
        if rounded == _rounded(_decimal(high), digits) and rounded != 1:
            return digits
    return 0


def percent(level: float) -> str:
    """A confidence level, rounded down so that it claims no more than is attained."""
    # Twelve digits first, or a level of 0.95 that was computed as 0.94999… would lose one.
    hundredths = _WIDE.multiply(_rounded(_decimal(level), 12), 100)
    digits = DIGITS if hundredths < Decimal("99.99") else 12
    return f"{_rounded(hundredths, digits, ROUND_FLOOR).normalize(_WIDE):f}%"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 pair" and "1,200 pairs"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _decimal(value: float | Decimal) -> Decimal:
    return value if isinstance(value, Decimal) else Decimal(repr(float(value)))


def _rounded(number: Decimal, digits: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return _context(digits, rounding).plus(number)


@lru_cache(maxsize=64)
def _context(digits: int, rounding: str) -> Context:
    return Context(prec=digits, rounding=rounding, Emin=MIN_EMIN, Emax=MAX_EMAX)


def _written(number: Decimal) -> str:
    if number in (0, 1):
        return str(int(number))
    return f"{number:f}" if number.adjusted() >= -4 else f"{number:e}"


_MOST_LISTED = 8


def listed(items: Sequence[str]) -> str:
    """Such as "A, B and C"; a long list is cut short."""
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
