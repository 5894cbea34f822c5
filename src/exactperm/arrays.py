"""Names for the array types in use, and exact arithmetic on arrays of whole numbers."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
# int64 where that is safe, else Python integers in an object array.
Wholes: TypeAlias = NDArray[Any]

# Under this, a sum can be doubled or subtracted from another without leaving int64.
SAFE_SUM = 2**61


def fitted(values: Wholes, counts: Ints | None = None) -> Wholes:
    """As int64 if the magnitudes, each taken `counts` times, add up to under `SAFE_SUM`."""
    if values.dtype == np.int64 and len(values):
        ends = int(values[values.argmin()]), int(values[values.argmax()])
        most = 1 if counts is None else int(counts[counts.argmax()])
        if 2 * max(-ends[0], ends[1]) * len(values) * most < SAFE_SUM:
            return values
    sizes = np.abs(values if values.dtype == object else values.astype(np.float64))
    weight = sizes.sum() if counts is None else (sizes * counts).sum()
    return values.astype(np.int64 if weight < SAFE_SUM else object, copy=False)


def ragged_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every i and v with starts[i] ≤ v < stops[i], in order."""
    lengths = stops - starts
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (stops - lengths.cumsum())[owners]


def run_starts(is_step: Bools) -> Ints:
    """Where each run starts, from whether each item but the first differs from the one before."""
    return np.flatnonzero(np.concatenate([[True], is_step]))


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


def log_factorials(numbers: Array) -> Floats:
    """For a short array, without the wait for SciPy."""
    return np.array(list(map(math.lgamma, (numbers + 1).tolist())))
