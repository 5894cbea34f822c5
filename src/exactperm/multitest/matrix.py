"""A table of samples, each of which is what it would have been if passed alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.errors import TooLargeError
from exactperm.samples.decimals import WHOLE_FLOATS
from exactperm.samples.intake import Sample, as_sample, frame_samples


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


class Entries(NamedTuple):
    """The values of some samples that are not 0, by sample, and their places within it.

    The rest is as in `Block`.
    """

    values: Floats
    samples: Ints
    places: Ints
    plain: Bools
    missing: Bools


@dataclass(frozen=True, eq=False)
class Matrix:
    """`count` samples of `length` values: a list, or one `Sample` whose arrays have a row each.

    That one keeps the dtype that it came in, and a row is converted when it is taken out. If the
    table is sparse it has one dimension: sample j holds the values from `starts[j]` to
    `starts[j + 1]`, at those `places`, and zeros elsewhere.

    `groups` numbers the groups of the places, with −1 for none. The matrix is then only the places
    of `group`, or if it `is_rest`, those of all the others.
    """

    argument: str
    names: tuple[Any, ...] | None
    count: int
    length: int
    samples: Sample | list[Sample]
    starts: Array | None = None
    places: Array | None = None
    groups: Ints | None = None
    group: int = 0
    is_rest: bool = False
    label: str | None = None

    @property
    def dtype(self) -> "np.dtype[Any] | None":
        return None if isinstance(self.samples, list) else self.samples.values.dtype

    @property
    def stored(self) -> Ints:
        """How many values are held for each sample."""
        if self.starts is None:
            return np.full(self.count, self._whole_length)
        return np.diff(self.starts).astype(np.int64)

    def part(self, argument: str, label: str, groups: Ints, group: int, is_rest: bool) -> "Matrix":
        """It shares the values of the whole."""
        part = replace(self, groups=groups, group=group, is_rest=is_rest)
        return replace(part, argument=argument, label=label, length=len(groups[part._kept]))

    def sample(self, column: int) -> Sample:
        rows = self._rows(column, column + 1)
        missing, masked = (
            marks[0] if marks is not None and marks.any() else None
            for marks in (rows.missing, rows.masked)
        )
        return Sample(self.argument, rows.values[0], missing, masked, rows.categories, self.label)

    def block(self, start: int, stop: int) -> Block:
        if isinstance(self.samples, list):
            rows = (_as_block(self._rows(at, at + 1)) for at in range(start, stop))
            return Block(*map(np.concatenate, zip(*rows, strict=True)))
        return _as_block(self._rows(start, stop))

    def entries(self, start: int, stop: int, in_decimals: bool) -> Entries:
        """Of a matrix that is no `part`. A float32 keeps its order even if not `in_decimals`."""
        count = stop - start
        if isinstance(self.samples, list):
            values, plain, missing = self.block(start, stop)
            samples, places = np.nonzero(values)
            return Entries(values[samples, places], samples, places, plain, missing)
        values, masked = self.samples.values, self.samples.masked
        if self.starts is None or self.places is None:
            values, masked = values[start:stop], None if masked is None else masked[start:stop]
            flat = np.flatnonzero(values != 0 if masked is None else (values != 0) | masked)
            values, masked = values.ravel()[flat], None if masked is None else masked.ravel()[flat]
            samples = flat // self.length
            places = flat - samples * self.length
        else:
            held = slice(self.starts[start], self.starts[stop])
            samples = np.repeat(np.arange(count), np.diff(self.starts[start : stop + 1]))
            values, places = values[held], self.places[held].astype(np.int64)
        floats = (_converted(values) if in_decimals else values).astype(np.float64)
        plain, missing = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        if values.dtype.kind == "f":
            missing[samples[np.isnan(floats)]] = True
        else:
            plain[samples[np.abs(floats) >= WHOLE_FLOATS]] = False
        if masked is not None:
            floats[masked] = np.nan
        return Entries(floats, samples, places, plain, missing)

    def identity(self) -> tuple[Any, ...]:
        if isinstance(self.samples, list):
            samples = self.samples
        elif self.count * self._whole_length > limits.TABLE_CELLS:
            return self.samples.values, self.starts, self.places, self.length
        else:  # Also if it is sparse, as that is how the first release knew it.
            samples = [self._rows(0, self.count)]
        return tuple((sample.values, sample.missing, sample.masked) for sample in samples)

    @property
    def _whole_length(self) -> int:
        return self.length if self.groups is None else len(self.groups)

    @property
    def _kept(self) -> Bools | slice:
        if self.groups is None:
            return slice(None)
        is_own: Bools = self.groups == self.group
        return ~is_own & (self.groups >= 0) if self.is_rest else is_own

    def _rows(self, start: int, stop: int) -> Sample:
        """These samples as rows, dense and converted. Of a list, one at a time."""
        kept = self._kept
        if isinstance(self.samples, list):
            one = self.samples[start]
            missing, masked = (m if m is None else m[None, kept] for m in (one.missing, one.masked))
            return replace(one, values=one.values[None, kept], missing=missing, masked=masked)
        values, masked = self.samples.values, self.samples.masked
        if self.starts is None or self.places is None:
            values = _converted(values[start:stop][:, kept])
        else:
            held = slice(self.starts[start], self.starts[stop])
            samples = np.repeat(np.arange(stop - start), np.diff(self.starts[start : stop + 1]))
            stored = _converted(values[held])
            values = np.zeros((stop - start, self._whole_length), stored.dtype)
            values[samples, self.places[held]] = stored
            values = values[:, kept]
        gaps = np.isnan(values) if values.dtype.kind == "f" else None
        masked = None if masked is None else masked[start:stop][:, kept]
        return Sample(
            self.argument, values, gaps if gaps is not None and gaps.any() else None, masked
        )


def as_matrix(data: Any, argument: str, axis: int) -> Matrix:
    """Check and copy a table whose samples lie along `axis`, which is 0 or 1."""
    if hasattr(data, "tocsc") and data.dtype.kind in "biuf":
        length, count = _checked_shape(data.shape, argument, axis, is_sparse=True)
        own = data.tocsr(copy=True) if axis else data.tocsc(copy=True)
        own.sum_duplicates()
        if not _is_wide(own.data):
            stored = Sample(argument, own.data)
            return Matrix(argument, None, count, length, stored, own.indptr, own.indices)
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
    masked = np.ma.getmaskarray(columns).copy() if np.ma.is_masked(columns) else None
    values = np.array(np.ma.filled(columns, 0), columns.dtype.newbyteorder("="), order="C")
    return Matrix(argument, names, count, length, Sample(argument, values, None, masked))


def _checked_shape(
    shape: tuple[int, ...], argument: str, axis: int, is_sparse: bool = False
) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"{argument} has {len(shape)} dimensions; reshape it to one or two.")
    length, count = shape[::-1] if axis else shape
    if not length or not count:
        raise ValueError(f"{argument} is empty: its shape is {tuple(shape)}.")
    limits.check_observations(length)
    if (count if is_sparse else length * count) > limits.TABLE_CELLS:
        raise TooLargeError(
            f"{argument} has {length * count:,} cells, more than the limit of "
            f"{limits.TABLE_CELLS:,}. Test its columns in several calls, or make it sparse."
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
    return array.itemsize > 8 or (array.dtype == np.uint64 and array.max(initial=0) >= 2**63)


def _checked(column: Any, key: Any, argument: str) -> Sample:
    try:
        sample = as_sample(column, argument)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In column {key!r}: {error}") from None
    return replace(sample, values=sample.values.copy(), label=None)


def _converted(array: Array) -> Array:
    """As the numbers of a single sample are: int64, or float64 with the same shortest decimals."""
    if array.dtype in (np.int64, np.float64):
        return array
    flat, step = array.ravel(), limits.OBSERVATIONS
    parts = [as_sample(flat[at : at + step], "x").values for at in range(0, len(flat) or 1, step)]
    return np.concatenate(parts).reshape(array.shape)


def _as_block(sample: Sample) -> Block:
    values = sample.values
    missing, masked = (
        np.zeros(values.shape, dtype=bool) if marks is None else marks
        for marks in (sample.missing, sample.masked)
    )
    is_plain = values.dtype != object and sample.categories is None
    floats = values.astype(np.float64) if is_plain else np.zeros(values.shape)
    plain = np.full(len(values), is_plain)
    if values.dtype == np.int64:
        plain &= (np.abs(floats) < WHOLE_FLOATS).all(axis=1)
    floats[missing | masked] = np.nan
    return Block(floats, plain, np.asarray(missing.any(axis=1)))
