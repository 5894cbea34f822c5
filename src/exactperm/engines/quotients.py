"""From whole numbers of any length to the nearest floats."""

import math
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats, Wholes


def affine(values: Wholes, unit: Fraction, origin: Fraction = Fraction(0)) -> Floats:
    """origin + unit * values, correctly rounded."""
    divisor = math.lcm(unit.denominator, origin.denominator)
    step, offset = int(unit * divisor), int(origin * divisor)
    largest = int(np.abs(values).max(initial=1)) * abs(step) + abs(offset)
    if max(largest, divisor) < 2**53:
        return (values.astype(np.float64) * step + offset) / divisor
    return np.array([quotient(value * step + offset, divisor) for value in values.tolist()])


def quotient(numerator: int, denominator: int) -> float:
    """A quotient with a positive denominator, infinite where floats end."""
    try:
        return numerator / denominator
    except OverflowError:
        return math.inf if numerator > 0 else -math.inf
