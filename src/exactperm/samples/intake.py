"""From whatever holds a user's numbers to one array that loses none of them."""

import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.quick import quick_dataclass
from exactperm.samples.decimals import WHOLE_FLOATS, as_fractions, exact_number, is_short
from exactperm.sorting import numbered

# A column's items, where they are missing, and the categories whose codes they are, if any.
_Unpacked = tuple[Any, Bools | None, tuple[Any, ...] | None]


@quick_dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
class SampleTable:
    """Columns of an array, with a name for each, and its categories if its values are codes."""

    values: Array
    names: Sequence[Any]
    categories: Sequence[tuple[Any, ...] | None] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


def is_table(data: Any) -> bool:
    """Whether `data` has more than one dimension."""
    if hasattr(data, "shape"):
        return len(data.shape) > 1
    return isinstance(data, list | tuple) and bool(data) and np.ndim(data[0]) > 0


def as_sample(data: Any, name: str) -> Sample:
    """Check one sample. `name` is how errors refer to it."""
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype == np.float64:
        limits.check_observations(len(data))
        return Sample(name, data, _if_any(np.isnan(data)))
    if isinstance(data, Sample):
        return replace(data, name=name)
    label, masked = getattr(data, "name", None), None
    data, missing, categories = _unpacked(data, name)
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


def ordered_sample(codes: Array, categories: tuple[Any, ...]) -> Sample:
    """From places among the categories, with NaN or `None` for a missing value."""
    floats = np.array(codes, np.float64)
    missing = np.isnan(floats)
    places = np.where(missing, 0, floats).astype(np.int64)
    return Sample("x", places, _if_any(missing), None, categories)


def as_labels(column: Any) -> list[Any]:
    """As Python's objects: the same from any container, at any precision of a float or date."""
    items, missing, categories = _unpacked(column, "labels")
    if isinstance(items, np.ndarray) and items.dtype.kind in "mM":
        items = items.astype(f"{items.dtype.kind}8[us]")
    if np.ma.isMaskedArray(items):
        items, missing = items.data, np.ma.getmaskarray(items)
    if isinstance(items, np.ndarray):
        items = (_widened(items) if items.dtype.kind == "f" else items).tolist()
    if categories is not None:
        items = [categories[code] for code in items] if categories else items
    elif not set(map(type, items)) <= {str, int, float, bool, type(None)}:
        items = [float(str(i)) if isinstance(i, np.floating) else i for i in items]
    labels = list(items)
    for place in () if missing is None else np.flatnonzero(missing).tolist():
        labels[place] = None
    return labels


def frame_columns(data: Any) -> list[tuple[Any, Any]] | None:
    """The name and the column, in its own library's type, of each of a frame's columns."""
    if isinstance(data, SampleTable):
        orders = data.categories or [None] * len(data.names)
        return [
            (name, column if order is None else ordered_sample(column, order))
            for name, column, order in zip(data.names, data.values.T, orders, strict=True)
        ]
    if hasattr(data, "iloc"):  # Narwhals refuses the repeated names that pandas allows.
        return list(data.items()) if data.ndim == 2 else None
    if not hasattr(type(data), "schema"):
        return None
    import narwhals

    if type(data).__name__ == "RecordBatch":
        data = sys.modules["pyarrow"].table(data)
    frame = narwhals.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    if not isinstance(frame, narwhals.DataFrame):
        return None
    return [(column.name, column.to_native()) for column in frame.iter_columns()]


def frame_samples(
    data: Any, name: str, axis: int = 0
) -> tuple[tuple[Any, ...] | None, list[Sample]] | None:
    """The names and the samples of a frame's columns, or of its rows if `axis` is 1.

    Each column is read in its own type first, so that a row loses nothing either.
    """
    if (columns := frame_columns(data)) is None:
        return None
    samples = []
    for key, column in columns:
        try:
            samples.append(replace(as_sample(column, name), label=None))
        except (TypeError, ValueError) as error:
            raise type(error)(f"In column {key!r}: {error}") from None
    if not axis or not samples:
        return tuple(key for key, _ in columns), samples
    if len({sample.categories for sample in samples}) > 1:
        raise ValueError(
            f"The rows of {name} are the samples, so its columns must all be numbers, or all have "
            "the same ordered categories."
        )
    values = joined([sample.values for sample in samples]).reshape(len(samples), -1).T
    nothing = np.zeros(len(values), bool)
    gaps = np.array([nothing if s.missing is None else s.missing for s in samples]).T
    rows = [
        Sample(name, row.copy(), _if_any(missing), None, samples[0].categories)
        for row, missing in zip(values, gaps, strict=True)
    ]
    return (tuple(data.index.tolist()) if hasattr(data, "iloc") else None), rows


def joined(arrays: Sequence[Array]) -> Array:
    """The samples' values end to end, in a dtype that holds them all."""
    if len({array.dtype for array in arrays}) == 1:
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
    return marks if marks is not None and np.count_nonzero(marks) else None


def _unpacked(data: Any, name: str) -> _Unpacked:
    if type(data) is np.ndarray and data.ndim:
        return data, None, None
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "null_count"):
        return _from_arrow(data)
    if type(data) not in (np.ndarray, list) and len(getattr(data, "shape", ())) == 1:
        if hasattr(data, "isna") and hasattr(data, "to_numpy"):
            return _from_pandas(data)
        if hasattr(data, "to_physical"):
            return _from_polars(data)
        if hasattr(data, "to_native"):  # Narwhals
            return _unpacked(data.to_native(), name)
        if hasattr(data, "toarray"):  # SciPy's sparse vector
            return data.toarray(), None, None
    return _as_sequence(data, name), None, None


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


def _from_pandas(column: Any) -> _Unpacked:
    missing, dtype, array = (
        np.asarray(column.isna()),
        column.dtype,
        getattr(column, "array", column),
    )
    if hasattr(dtype, "pyarrow_dtype"):
        return _from_arrow(array.__arrow_array__())
    if hasattr(dtype, "categories"):
        return _from_codes(np.maximum(array.codes, 0), missing, dtype.categories, dtype.ordered)
    if hasattr(array, "sp_values"):
        dense = np.zeros(len(array), dtype.subtype)
        dense[~missing] = 0 if is_missing(dtype.fill_value) else dtype.fill_value
        dense[array.sp_index.indices] = array.sp_values
        return dense, missing, None
    plain = getattr(dtype, "numpy_dtype", None)
    if plain is not None and plain.kind in "biuf":
        return column.to_numpy(dtype=plain, na_value=plain.type(0)), missing, None
    return column.to_numpy(), missing, None


def _from_arrow(column: Any) -> _Unpacked:
    types, kind = sys.modules["pyarrow"].types, column.type
    column = column.combine_chunks() if hasattr(column, "combine_chunks") else column
    missing = column.is_null().to_numpy(zero_copy_only=False)
    if types.is_dictionary(kind):
        codes = column.indices.fill_null(0).to_numpy()
        return _from_codes(codes, missing, column.dictionary, kind.ordered)
    if types.is_integer(kind) or types.is_boolean(kind):
        column = column.fill_null(False if types.is_boolean(kind) else 0)
    elif not types.is_floating(kind):
        return column.to_pylist(), missing, None
    return column.to_numpy(zero_copy_only=False), missing, None


def _from_codes(codes: Array, missing: Bools, categories: Any, is_ordered: bool) -> _Unpacked:
    """Categories without an order stand for their own values."""
    if is_ordered or not len(categories):
        return codes, missing, tuple(as_labels(categories)) if is_ordered else None
    items, absent, _ = _unpacked(categories, "categories")
    missing = missing if absent is None else missing | absent[codes]
    if isinstance(items, np.ndarray) and items.dtype != object:
        return items[codes], missing, None
    places = zip(codes.tolist(), missing.tolist(), strict=True)
    return [None if gone else items[code] for code, gone in places], missing, None


def _from_polars(column: Any) -> _Unpacked:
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
        return _widened(array).astype(np.float64, copy=False), np.isnan(array)
    if kind in "mM":
        raise TypeError(f"{name} holds dates or durations; convert them to numbers, such as days.")
    return _from_items(list(array), name)


def _widened(floats: Array) -> Array:
    """Through text, so that a float32 0.1 is 0.1."""
    if floats.dtype.itemsize >= 8:
        return floats
    distinct, places = numbered(floats)
    widened: Array = distinct.astype(str).astype(np.float64)[places]
    return widened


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
