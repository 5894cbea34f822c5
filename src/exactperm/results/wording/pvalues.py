"""Probabilities, written with no more digits than their guarantee supports."""

import math
from decimal import Decimal
from fractions import Fraction

from exactperm.engines.probability import Probability, log_fraction
from exactperm.io.writing import numbers

_JUST_UNDER_ONE = math.nextafter(1, 0)
# More than the error of a logarithm as a float, relative to its size.
_LOG_SLACK = 1e-14
_SAMPLED_DIGITS = 3


def figure(chance: Probability) -> str:
    """Such as "0.0312", "> 0.9999" or "between 0.02 and 0.04"."""
    value = _decimal(chance.value)
    if chance.guarantee in ("exact", "asymptotic") or chance.low == chance.high:
        return numbers.probability(value)
    if chance.guarantee == "sampled":
        digits = _SAMPLED_DIGITS if chance.value < 1 else 0
    else:
        digits = numbers.shared_digits(*_ends(chance))
    if digits:
        return numbers.probability(value, digits)
    low, high = bounds(chance)
    return f"between {low} and {high}"


def bounds(chance: Probability) -> tuple[str, str]:
    """The bounds, rounded outward, with a digit or two more than `figure` has."""
    low, high = _ends(chance)
    if chance.guarantee == "sampled":
        return numbers.outward(low, high, _SAMPLED_DIGITS)
    return numbers.outward(low, high, min(max(numbers.shared_digits(low, high), 1) + 2, 5))


def from_log(log: float, may_be_one: bool) -> str:
    """A p-value at any size. One that is just under 1 can have a log that was rounded to 0."""
    value = numbers.from_log(log)
    return numbers.probability(_JUST_UNDER_ONE if value == 1 and not may_be_one else value)


def stated(text: str) -> str:
    """A figure as a statement about p."""
    return f"p = {text}" if text[0].isdigit() else f"p {text}"


def _ends(chance: Probability) -> tuple[Decimal, Decimal]:
    return _decimal(chance.low, -1), _decimal(chance.high, +1)


def _decimal(value: Fraction, side: int = 0) -> Decimal:
    """`value` to a float's precision at any size; `side` says which way any error must lie."""
    near = float(value)
    if value and near < 1e-300:
        return numbers.from_log(log_fraction(value) * (1 - side * _LOG_SLACK))
    if not side:
        return Decimal(repr(min(near, _JUST_UNDER_ONE) if value < 1 else near))
    is_inside = near > value if side < 0 else near < value
    return Decimal(math.nextafter(near, side * math.inf) if is_inside else near)
