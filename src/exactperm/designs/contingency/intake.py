"""A table of counts as users give it: nested lists, an array, or a cross-tabulated frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Ints
from exactperm.errors import TooLargeError
from exactperm.samples.intake import as_sample

# Only a 2 × 2 table may hold more than the limit of observations.
MOST_IN_FOURFOLD = 10**10
_SHAPE = "nested lists, an array or a frame of counts, with a row for each category"
_TOTALS = ("all", "total", "totals", "sum")


@dataclass(frozen=True, eq=False)
class Crosstab:
    """`counts` is strata × rows × columns. `notes` are sentences on what was done to it."""

    counts: Ints
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    is_stratified: bool = False
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> str:
        return " × ".join(map(str, self.counts.shape[not self.is_stratified :]))

    def keeping(self, rows: Bools, columns: Bools) -> "Crosstab":
        return replace(
            self,
            counts=self.counts[:, rows][:, :, columns],
            rows=tuple(self.rows[at] for at in np.flatnonzero(rows)),
            columns=tuple(self.columns[at] for at in np.flatnonzero(columns)),
        )

    def noting(self, note: str) -> "Crosstab":
        return replace(self, notes=(*self.notes, note))


def _numbered_labels(noun: str, count: int) -> tuple[str, ...]:
    return tuple(f"{noun} {at + 1}" for at in range(count))


def as_crosstab(table: Any, rows: Sequence[Any] = (), columns: Sequence[Any] = ()) -> Crosstab:
    """The checked counts, which are a copy, with the labels given or else the table's own."""
    if _is_frame(table):
        table, rows, columns = _from_frame(table)
        return _without_totals(as_crosstab(table, rows, columns))
    if isinstance(table, list | tuple) and table and all(map(_is_frame, table)):
        return _stacked([as_crosstab(stratum) for stratum in table])
    counts = _counts(table)
    height, width = counts.shape[-2:]
    return Crosstab(
        counts.reshape(-1, height, width),
        tuple(map(str, rows)) or _numbered_labels("row", height),
        tuple(map(str, columns)) or _numbered_labels("column", width),
        counts.ndim == 3,
    )


def _is_frame(table: Any) -> bool:
    return hasattr(table, "columns") and len(getattr(table, "shape", ())) == 2


def _from_frame(frame: Any) -> tuple[Array, list[Any], list[Any]]:
    """A first column of text holds the rows' labels, as in a pivoted Polars frame."""
    columns = list(getattr(frame, "column_names", frame.columns))
    index = getattr(frame, "index", None)
    if index is None:
        cells = np.array([np.asarray(frame[name]).tolist() for name in columns], dtype=object).T
    else:
        cells = frame.to_numpy(dtype=object)
    if cells.size and all(isinstance(label, str) for label in cells[:, 0]):
        return cells[:, 1:], list(cells[:, 0]), columns[1:]

    def own(labels: Any) -> list[Any]:
        if labels is None or type(labels).__name__ == "RangeIndex":
            return []
        parts = (label if isinstance(label, tuple) else (label,) for label in labels)
        return [", ".join(filter(None, map(str, part))) for part in parts]

    return cells, own(index), columns if index is None else own(frame.columns)


def _without_totals(table: Crosstab) -> Crosstab:
    """A last row or column that is named as a total, and is one, as from `margins=True`."""
    counts, kept = table.counts[0], []
    for labels, lines, noun in ((table.rows, counts, "row"), (table.columns, counts.T, "column")):
        kept.append(np.ones(len(labels), dtype=bool))
        is_named = len(labels) > 2 and labels[-1].strip().lower() in _TOTALS
        if is_named and (lines[:-1].sum(axis=0) == lines[-1]).all():
            kept[-1][-1] = False
            table = table.noting(f"The {noun} {labels[-1]!r} holds the totals, and was left out.")
    return table.keeping(*kept)


def _stacked(strata: list[Crosstab]) -> Crosstab:
    first = strata[0]
    for at, other in enumerate(strata):
        if (other.rows, other.columns) != (first.rows, first.columns):
            raise ValueError(
                f"table[{at}] does not have the rows and columns of table[0], in their order; "
                "reindex each stratum to the same labels, with fill_value=0."
            )
    counts = np.concatenate([stratum.counts for stratum in strata])
    return replace(first, counts=counts, is_stratified=True)


def _counts(table: Any) -> Ints:
    if isinstance(table, str | bytes | Mapping):
        raise TypeError(f"table must be {_SHAPE}, not {type(table).__name__}.")
    if isinstance(table, np.ma.MaskedArray) and np.ma.is_masked(table):
        table = table.tolist()
    table = table.toarray() if hasattr(table, "toarray") else table
    try:
        cells = np.asarray(table, dtype=None if hasattr(table, "dtype") else object)
    except ValueError:
        cells = None
    if cells is None or any(np.ndim(cell) for cell in cells.flat if cells.dtype == object):
        raise ValueError("table is ragged: give every row the same number of counts.")
    if cells.ndim not in (2, 3):
        problem = ValueError if cells.ndim else TypeError
        raise problem(
            f"table must be {_SHAPE}. To count two columns of categories, use pandas.crosstab."
        )
    checked = [as_sample(cells[at], _named(at)) for at in np.ndindex(cells.shape[:-1])]
    for at, row in zip(np.ndindex(cells.shape[:-1]), checked, strict=True):
        _check_row(row.values, row.missing, at)
    size = sum(int(count) for row in checked for count in row.values.tolist())
    if not size:
        raise ValueError("table holds no observations: all its counts are 0.")
    if size > MOST_IN_FOURFOLD:
        raise TooLargeError(
            f"table holds more than the limit of {MOST_IN_FOURFOLD:,} observations for a 2 × 2 "
            f"table, or {limits.OBSERVATIONS:,} for any other."
        )
    return np.array([row.values for row in checked]).astype(np.int64).reshape(cells.shape)


def _named(at: tuple[int, ...]) -> str:
    return "table" + "".join(f"[{place}]" for place in at)


def _check_row(values: Array, missing: Bools | None, at: tuple[int, ...]) -> None:
    if missing is not None:
        where = _named((*at, int(missing.argmax())))
        raise ValueError(f"{where} is missing. If no observation fell in that cell, put 0 there.")
    for place, count in enumerate(values.tolist()):
        if count < 0 or count == math.inf or count % 1:
            raise ValueError(
                f"{_named((*at, place))} is {count if count % 1 == 0 else float(count)}, but a "
                "count is a whole number, 0 or more. Give the counts themselves, not percentages "
                "or weights."
            )
