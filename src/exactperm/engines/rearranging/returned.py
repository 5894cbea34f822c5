"""Checks on what a user's function gives back."""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array


def as_numbers(results: Any, count: int) -> Array:
    """One real number for each arrangement, as floats, int64, or exact Python numbers."""
    try:
        array = np.ma.filled(results, np.nan) if np.ma.is_masked(results) else np.asarray(results)
    except ValueError:  # The results are of several shapes.
        array = np.empty(())
    if array.shape != (count,):
        raise TypeError(
            "The statistic must return one number for each arrangement, not an array or a tuple. "
            "A function with an axis parameter gets a batch, and must reduce along that axis."
        )
    if array.dtype.kind == "f":
        return array
    if np.can_cast(array.dtype, np.int64):
        return array.astype(np.int64, copy=False)
    exact = array.tolist()
    for result in exact:
        if not isinstance(result, numbers.Real | Decimal):
            raise TypeError(
                f"The statistic must return a real number, not {type(result).__name__}."
            )
    return np.array([_exact(result) for result in exact], dtype=object)


def _exact(number: Any) -> Any:
    if isinstance(number, Decimal):
        return Fraction(number) if number.is_finite() else float(number)
    return number.item() if isinstance(number, np.generic) else number
