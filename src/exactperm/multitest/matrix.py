"""A table of samples, each of which is what it would have been if passed alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Floats
from exactperm.errors import TooLargeError
from exactperm.samples.decimals import WHOLE_FLOATS
from exactperm.samples.intake import Sample, as_sample, frame_samples, is_table


@dataclass(frozen=True, eq=False)
class Named:
    """An array with a name for each test, as a DataFrame has."""

    array: Array
    names: Sequence[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape


class Block(NamedTuple):
    """Some samples as rows of floats, with NaN where a value is missing or masked.

    `plain` marks the rows that floats hold without loss, and `missing` those with a missing value.
    """

    values: Floats
    plain: Bools
    missing: Bools


@dataclass(frozen=True, eq=False)
class Matrix:
    """`count` samples of `length` values: a list, or one `Sample` whose arrays have a row each."""

    argument: str
    names: tuple[Any, ...] | None
    count: int
    length: int
    samples: Sample | list[Sample]

    def sample(self, column: int) -> Sample:
        if isinstance(self.samples, list):
            return self.samples[column]
        rows = self.samples
        missing, masked = (
            marks[column] if marks is not None and marks[column].any() else None
            for marks in (rows.missing, rows.masked)
        )
        return Sample(self.argument, rows.values[column], missing, masked)

    def block(self, start: int, stop: int) -> Block:
        if isinstance(self.samples, list):
            rows = (_as_block(sample, np.newaxis) for sample in self.samples[start:stop])
            return Block(*map(np.concatenate, zip(*rows, strict=True)))
        return _as_block(self.samples, slice(start, stop))

    def identity(self) -> tuple[Any, ...]:
        samples = self.samples if isinstance(self.samples, list) else [self.samples]
        return tuple((sample.values, sample.missing, sample.masked) for sample in samples)


def as_matrix(data: Any, argument: str, axis: int) -> Matrix:
    """Check and copy a table whose samples lie along `axis`, which is 0 or 1."""
    if not is_table(data):
        raise ValueError(f"x and y must both be tables, or neither; {argument} is not one.")
    names = None
    is_array = isinstance(data, Named) or _shares_a_dtype(data)
    if not is_array and (found := frame_samples(data, argument, axis)):
        length, count = _checked_shape(data.shape, argument, axis)
        copies = [replace(sample, values=sample.values.copy()) for sample in found[1]]
        return Matrix(argument, found[0], count, length, copies)
    if isinstance(data, Named):
        data, names = data.array, tuple(data.names)
    elif hasattr(data, "iloc"):
        names = tuple((data.index if axis else data.columns).tolist())
    elif hasattr(data, "get_columns") and not axis:
        names = tuple(data.columns)
    if isinstance(data, list | tuple):
        data = _from_nested(data, argument)
    length, count = _checked_shape(data.shape, argument, axis)
    columns = _columns(data, axis)
    if not isinstance(columns, np.ndarray) or columns.dtype.kind not in "biuf" or _is_wide(columns):
        keys = range(count) if names is None else names
        samples = [_checked(*pair, argument) for pair in zip(columns, keys, strict=True)]
        return Matrix(argument, names, count, length, samples)
    return Matrix(argument, names, count, length, _rows(columns, argument))


def _checked_shape(shape: tuple[int, ...], argument: str, axis: int) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"{argument} has {len(shape)} dimensions; reshape it to one or two.")
    length, count = shape[::-1] if axis else shape
    if not length or not count:
        raise ValueError(f"{argument} is empty: its shape is {tuple(shape)}.")
    limits.check_observations(length)
    if length * count > limits.TABLE_CELLS:
        raise TooLargeError(
            f"{argument} has {length * count:,} cells, more than the limit of "
            f"{limits.TABLE_CELLS:,}. Test its columns in several calls."
        )
    return length, count


def _from_nested(rows: Sequence[Any], argument: str) -> Array:
    if len({len(row) if np.ndim(row) else None for row in rows}) > 1:
        raise ValueError(
            f"The rows of {argument} differ in length; fill the short ones with NaN, and pass "
            "nan_policy='omit'."
        )
    if all(isinstance(row, np.ndarray) and row.dtype == rows[0].dtype for row in rows):
        return np.ma.stack(rows)
    # Item by item, so that each keeps its own type.
    return np.array([list(row) for row in rows], dtype=object)


def _shares_a_dtype(frame: Any) -> bool:
    """Whether a frame becomes one array of numbers with nothing lost."""
    if hasattr(frame, "iloc"):
        kinds = set(frame.dtypes)
        return len(kinds) == 1 and isinstance(kinds.pop(), np.dtype)
    if not hasattr(frame, "get_columns") or len(kinds := set(map(str, frame.dtypes))) > 1:
        return False
    # A null would turn whole numbers into floats.
    is_whole = kinds <= {"Int32", "Int64"} and not any(frame.null_count().row(0))
    return is_whole or kinds <= {"Float32", "Float64"}


def _columns(data: Any, axis: int) -> Any:
    """The samples, as the rows of an array."""
    if hasattr(data, "get_columns"):
        data = data.to_numpy()
    elif hasattr(data, "toarray"):
        data = data.toarray()
    array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    return array if axis else array.T


def _is_wide(array: Array) -> bool:
    """Whether some columns may need more than int64 or float64."""
    return array.itemsize > 8 or (array.dtype == np.uint64 and array.max() >= 2**63)


def _checked(column: Any, key: Any, argument: str) -> Sample:
    try:
        sample = as_sample(column, argument)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In column {key!r}: {error}") from None
    return replace(sample, values=sample.values.copy(), label=None)


def _rows(array: Array, argument: str) -> Sample:
    step = limits.OBSERVATIONS // array.shape[1]
    parts = [
        as_sample(array[at : at + step].ravel(), argument) for at in range(0, len(array), step)
    ]
    values = np.concatenate([part.values for part in parts]).reshape(array.shape)
    missing = np.isnan(values) if any(part.missing is not None for part in parts) else None
    masked = np.ma.getmaskarray(array).copy() if np.ma.is_masked(array) else None
    return Sample(argument, values, missing, masked)


def _as_block(sample: Sample, rows: slice | None) -> Block:
    values = sample.values[rows]
    missing, masked = (
        np.zeros(values.shape, dtype=bool) if marks is None else marks[rows]
        for marks in (sample.missing, sample.masked)
    )
    is_plain = values.dtype != object and sample.categories is None
    floats = values.astype(np.float64) if is_plain else np.zeros(values.shape)
    plain = np.full(len(values), is_plain)
    if values.dtype == np.int64:
        plain &= (np.abs(floats) < WHOLE_FLOATS).all(axis=1)
    floats[missing | masked] = np.nan
    return Block(floats, plain, np.asarray(missing.any(axis=1)))
