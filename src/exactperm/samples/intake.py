"""From whatever holds a user's numbers to one array that loses none of them."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.samples.decimals import WHOLE_FLOATS, as_fractions, exact_number, is_short
from exactperm.sorting import numbered


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` is float64, int64 or an object array of Fractions and infinities.

    Entries that are `missing` or `masked` hold no meaning; either mark is `None` if it marks none.
    An ordered categorical has its codes as values, and `categories`.
    """

    name: str
    values: Array
    missing: Bools | None = None
    masked: Bools | None = None
    categories: tuple[Any, ...] | None = None
    label: str | None = None

    def __len__(self) -> int:
        return len(self.values)


def is_table(data: Any) -> bool:
    """Whether `data` has more than one dimension."""
    if hasattr(data, "shape"):
        return len(data.shape) > 1
    return isinstance(data, list | tuple) and bool(data) and np.ndim(data[0]) > 0


def as_sample(data: Any, name: str) -> Sample:
    """Check one sample. `name` is how errors refer to it."""
    label = getattr(data, "name", None)
    categories = masked = None
    if library := _library_of(data):
        data, missing, categories = (_from_pandas if library == "pandas" else _from_polars)(data)
    else:
        data, missing = _as_sequence(data, name), None
    if is_table(data):
        raise ValueError(f"{name} must have one dimension, but it is a table; pass one column.")
    limits.check_observations(len(data))
    if type(data) is not np.ndarray and isinstance(data, np.ma.MaskedArray):
        masked = np.ma.getmaskarray(data)
        data = data.filled(0)
    values, absent = (
        _from_array(data, name) if isinstance(data, np.ndarray) else _from_items(data, name)
    )
    if missing is None or absent is None:
        missing = absent if missing is None else missing
    else:
        missing = missing | absent
    label = label if isinstance(label, str) and label else None
    return Sample(name, values, _if_any(missing), _if_any(masked), categories, label)


def joined(arrays: Sequence[Array]) -> Array:
    """The samples' values end to end, in a dtype that holds them all."""
    if all(array.dtype == arrays[0].dtype for array in arrays):
        return np.concatenate(arrays)
    if all(array.dtype == np.float64 or _fits_floats(array) for array in arrays):
        return np.concatenate(arrays, dtype=np.float64)
    return np.concatenate([as_fractions(array) for array in arrays])


def is_missing(item: Any) -> bool:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return item.is_nan() if isinstance(item, Decimal) else bool(item != item)


def _fits_floats(array: Array) -> bool:
    return array.dtype == np.int64 and bool((np.abs(array.astype(float)) < WHOLE_FLOATS).all())


def _if_any(marks: Bools | None) -> Bools | None:
    return marks if marks is not None and marks.any() else None


def _library_of(data: Any) -> str | None:
    if type(data) in (np.ndarray, list) or len(getattr(data, "shape", ())) != 1:
        return None
    if hasattr(data, "isna") and hasattr(data, "to_numpy"):
        return "pandas"
    return "polars" if hasattr(data, "to_physical") else None


def _as_sequence(data: Any, name: str) -> Any:
    if isinstance(data, list | tuple | range):
        return data
    if hasattr(data, "__array__") and np.ndim(data) > 0:
        return np.asanyarray(data)
    unordered = isinstance(data, Mapping | Set)
    if unordered or isinstance(data, str | bytes | np.ndarray) or not isinstance(data, Iterable):
        raise TypeError(
            f"{name} must be a list, array or column of numbers, not {type(data).__name__}."
        )
    return list(data)


def _from_pandas(column: Any) -> tuple[Array, Bools, tuple[Any, ...] | None]:
    missing, dtype = np.asarray(column.isna()), column.dtype
    if getattr(dtype, "ordered", False):
        codes = getattr(column, "array", column).codes
        return np.asarray(codes), missing, tuple(dtype.categories)
    plain = getattr(dtype, "numpy_dtype", None)
    if plain is not None and plain.kind in "biuf":
        return column.to_numpy(dtype=plain, na_value=plain.type(0)), missing, None
    return column.to_numpy(), missing, None


def _from_polars(column: Any) -> tuple[Array | list[Any], Bools, tuple[Any, ...] | None]:
    missing, kind = column.is_null().to_numpy(), type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().fill_null(0).to_numpy()
        return codes, missing, tuple(column.dtype.categories)
    if column.dtype.is_float() or (column.dtype.is_integer() and "128" not in kind):
        return column.fill_null(0).to_numpy(), missing, None
    return column.to_list(), missing, None


def _from_array(array: Array, name: str) -> tuple[Array, Bools | None]:
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind in "bi" or (kind == "u" and array.max(initial=0) < 2**63):
        return array.astype(np.int64, copy=False), None
    if kind == "f" and size <= 8:
        if size < 8:  # Through text, so that a float32 0.1 is 0.1.
            distinct, places = numbered(array)
            array = distinct.astype(str).astype(np.float64)[places]
        return array.astype(np.float64, copy=False), np.isnan(array)
    if kind in "mM":
        raise TypeError(f"{name} holds dates or durations; convert them to numbers, such as days.")
    return _from_items(list(array), name)


def _from_items(items: Sequence[Any], name: str) -> tuple[Array, Bools | None]:
    kinds = set(map(type, items))
    if kinds <= {int, bool} and -(2**63) <= min(items, default=0) <= max(items, default=0) < 2**63:
        return np.array(items, dtype=np.int64), None
    if kinds <= {float, np.float64}:
        return _from_array(np.array(items, dtype=np.float64), name)
    if kinds in ({np.int64}, {np.float32}):
        return _from_array(np.array(items), name)
    missing = np.zeros(len(items), dtype=bool)
    checked: list[Any] = [0.0] * len(items)
    for place, item in enumerate(items):
        if np.ndim(item) == 0 and is_missing(item):
            missing[place] = True
        else:
            checked[place] = _number(item, name, place)
    if all(isinstance(number, float) for number in checked):
        return np.array(checked, dtype=np.float64), missing
    return np.array([exact_number(number) for number in checked], dtype=object), missing


def _number(item: Any, name: str, place: int) -> float | Fraction:
    """A float where that stands for the item, or else its exact value."""
    if isinstance(item, float):
        return float(item)
    if isinstance(item, np.floating):
        item = Decimal(str(item))
    elif isinstance(item, np.integer | np.bool_) and not isinstance(item, np.timedelta64):
        item = int(item)
    if isinstance(item, np.timedelta64) or not isinstance(item, numbers.Rational | Decimal):
        remedy = "convert text to numbers, or to an ordered categorical for a rank test"
        remedy = remedy if isinstance(item, str) else "pass real numbers"
        shown = repr(str(item) if isinstance(item, str) else item)[:60]
        raise TypeError(f"{name}[{place}] is {shown}, which is not a real number; {remedy}.")
    if isinstance(item, Decimal) and item.is_infinite():
        return math.copysign(math.inf, item)
    exact = limits.checked_fraction(item, f"{name}[{place}]")
    return float(exact) if is_short(exact) else exact
