"""Tables whose columns have names and types: frames, mappings, Parquet files and JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import zip_longest
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Floats, Ints
from exactperm.errors import TooLargeError, require
from exactperm.io.reading import vocabulary
from exactperm.io.reading.cells import CellGrid, cell_text
from exactperm.io.reading.content import check_size
from exactperm.io.reading.request import DataFile, Selection
from exactperm.io.reading.spelling import shown
from exactperm.io.reading.table import DataTable, name_key
from exactperm.io.reading.unpacking import SHEET_CELLS, damaged, too_wide
from exactperm.samples.decimals import WHOLE_FLOATS
from exactperm.samples.intake import Sample, as_labels, as_sample, frame_columns, is_missing

_SMALL_TABLE = 100_000
_RECORDS = 'It should hold a list of records, such as [{"group": "A", "value": 1.5}, ...].'


def frame_table(data: Any, source: DataFile, selection: Selection, first_row: int = 0) -> DataTable:
    """The rows of a frame are numbered as Python counts them."""
    named = _named_columns(data, selection)
    names = [name for name, _ in named]
    lengths = [len(column) for _, column in named]
    if not any(lengths):
        raise ValueError("The table has no rows.")
    if len(set(lengths)) > 1 and not selection.columns:
        short, long = (names[lengths.index(pick(lengths))] for pick in (min, max))
        raise ValueError(
            f"The columns differ in length: {shown(short)} has {min(lengths):,} values, and "
            f"{shown(long)} has {max(lengths):,}."
        )
    height, width = max(lengths), len(names)
    needed = _needed(names, height, selection)
    if height * len(needed) > limits.TABLE_CELLS:
        raise TooLargeError(f"The table has more than the limit of {limits.TABLE_CELLS:,} cells.")
    # The columns that are needed come first, so that the rows can end there.
    order = [*needed, *sorted(set(range(width)) - set(needed))]
    if source.path and any(name.isdecimal() for name in selection.named):
        order = needed = list(range(width))
    starts, ends = np.zeros((2, height * len(needed) + 1), np.int32)
    stored = np.full(len(starts), math.nan)
    texts: list[bytes] = []
    typed: dict[int, Sample] = {}
    size = 0
    for column, place in enumerate(needed):
        name, content = named[place]
        cells = slice(column, lengths[place] * len(needed), len(needed))
        sample = _as_numbers(content, name)
        is_truth = sample is not None and sample.values.dtype == np.int64 and _is_truth(content)
        if sample is not None and not is_truth and (floats := _as_floats(sample)) is not None:
            stored[cells] = floats
            continue
        if sample is not None and lengths[place] == height:
            typed[column] = sample
        codes, labels = _factorised(as_labels(content))
        edges = size + np.cumsum([0, *map(len, labels)])
        check_size(size := int(edges[-1]))
        starts[cells], ends[cells] = edges[codes], edges[codes + 1]
        texts += labels
    firsts = np.arange(height + 1) * len(needed)
    grid = CellGrid(b"".join(texts) + b"\n", starts, ends, firsts, stored, None, first_row)
    orders = {
        column: {_spelt(label): rank for rank, label in enumerate(sample.categories)}
        for column, sample in typed.items()
        if sample.categories is not None
    }
    return DataTable(
        grid,
        np.arange(height),
        [names[place] for place in order],
        source,
        [],
        is_laid_out=False,
        is_frame=True,
        orders=orders,
        typed=typed,
    )


def parquet_table(data: bytes, source: DataFile, selection: Selection) -> DataTable:
    arrow = require("pyarrow", "parquet", "Reading Parquet files")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet files")

    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        names, height = file.schema_arrow.names, file.metadata.num_rows
        is_positional = any(name.isdecimal() for name in selection.named)
        needed = range(len(names)) if is_positional else _needed(names, height, selection)
        if height * len(needed) > limits.TABLE_CELLS:
            raise TooLargeError(
                f"The file has more than the limit of {limits.TABLE_CELLS:,} cells."
            )
        found = file.read([names[place] for place in needed])
    except (arrow.ArrowException, OSError) as error:
        raise damaged(str(error)) from None
    unread = arrow.nulls(height)
    columns = {
        name: found[name] if name in found.column_names else unread
        for name in names
        if not name.startswith("__index_level_")  # pandas's row numbers
    }
    return frame_table(columns, source, selection, first_row=1)


def json_table(text: bytes, source: DataFile, notes: list[str]) -> DataTable:
    """A list of records, one record a line, or a list for each column."""
    options: dict[str, Any] = {"parse_float": _number, "parse_int": _number}
    try:
        try:
            document = json.loads(text, **options)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = []
            for number, line in enumerate(text.split(b"\n")):
                if line.strip():  # With its line's number, for the message.
                    document.append(_record(line, number, options))
    except json.JSONDecodeError as error:
        raise ValueError(f"Line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError(f"The JSON is nested too deeply. {_RECORDS}") from None
    names, rows = _json_rows(document)
    grid = CellGrid.of_rows(rows)
    return DataTable(grid, np.arange(len(rows)), names, source, notes, is_laid_out=False)


def _record(line: bytes, number: int, options: dict[str, Any]) -> Any:
    try:
        return json.loads(line, **options)
    except json.JSONDecodeError as error:
        error.lineno += number
        raise


def _json_rows(document: Any) -> tuple[list[str], list[Sequence[Any]]]:
    def holds(items: Any, kind: type) -> bool:
        return isinstance(items, list) and bool(items) and all(type(i) is kind for i in items)

    if isinstance(document, dict):
        parts = list(document.values())
        if isinstance(document.get("columns"), list) and holds(document.get("data"), list):
            names = [_spelt(name) for name in document["columns"]]
            document = [dict(zip(names, row, strict=False)) for row in document["data"]]
        elif len(lists := [part for part in parts if holds(part, dict)]) == 1:
            document = lists[0]
        elif holds(parts, list) and any(parts):
            _check_extent(max(map(len, parts)), len(parts))
            return list(document), list(zip_longest(*parts))
        elif holds(parts, dict):
            keys = dict.fromkeys(key for part in parts for key in part)
            _check_extent(len(keys), len(parts))
            # pandas writes {column: {row: value}}, or on request {row: {column: value}}.
            is_by_row = all(map(str.isdecimal, document)) and not all(map(str.isdecimal, keys))
            by_row = [{name: part.get(key) for name, part in document.items()} for key in keys]
            document = parts if is_by_row else by_row
    if not holds(document, dict) or not any(document):
        raise ValueError(f"The JSON holds no table. {_RECORDS}")
    names = list(dict.fromkeys(name for record in document for name in record))
    _check_extent(len(document), len(names))
    return names, [[record.get(name) for name in names] for record in document]


def _check_extent(rows: int, columns: int) -> None:
    if rows * columns > SHEET_CELLS:
        raise too_wide(rows, columns)


def _number(numeral: str) -> float | str:
    """A float if that loses nothing; the rest is read, and checked, as a CSV's numerals are."""
    if len(numeral) < 16 and "e" not in numeral.lower():
        return float(numeral)
    is_shortest = len(numeral) < 30 and repr(float(numeral)) == numeral
    return float(numeral) if is_shortest else numeral


def _named_columns(data: Any, selection: Selection) -> list[tuple[str, Any]]:
    columns = list(data.items()) if isinstance(data, Mapping) else frame_columns(data)
    if columns is None:
        raise TypeError(
            "data must be a pandas, Polars or Arrow table, a mapping of columns or a file's path, "
            f"not {type(data).__name__}."
        )
    named = [(str(name), column) for name, column in columns]
    for name, column in named:
        is_sized = hasattr(column, "__len__") and len(getattr(column, "shape", [0])) == 1
        if not is_sized or isinstance(column, str | bytes | Mapping | set):
            raise TypeError(f"data[{name!r}] must be a column, not {type(column).__name__}.")
    for level in getattr(getattr(data, "index", None), "names", ()):  # pandas may hold labels there
        if str(level) in selection.named and str(level) not in dict(named):
            named.append((str(level), data.index.get_level_values(level)))
    return named


def _needed(names: Sequence[str], height: int, selection: Selection) -> list[int]:
    """The columns that are asked for, or all if some part is left to be found among them."""
    is_told = selection.columns or (selection.values and selection.group is not None)
    if not is_told or height * len(names) <= _SMALL_TABLE:
        return list(range(len(names)))
    keys = set(map(name_key, selection.named))
    found = [at for at, n in enumerate(names) if name_key(n) in keys or vocabulary.names_counts(n)]
    return found or [0]


def _as_numbers(column: Any, name: str) -> Sample | None:
    try:
        return as_sample(column, f"data[{name!r}]")
    except TooLargeError:
        raise
    except (TypeError, ValueError):
        return None


def _is_truth(column: Any) -> bool:
    """Whether its labels should read True and False, and not 1 and 0."""
    kind = getattr(column, "dtype", getattr(column, "type", None))
    return "bool" in str(type(next(iter(column), None)) if kind is None else kind).lower()


def _as_floats(sample: Sample) -> Floats | None:
    values: Array = sample.values
    if sample.categories is not None or values.dtype == object:
        return None
    floats = values.astype(np.float64)
    if values.dtype == np.int64 and (np.abs(floats) >= WHOLE_FLOATS).any():
        return None
    for marks in (sample.missing, sample.masked):
        floats[False if marks is None else marks] = math.nan
    return floats


def _factorised(labels: list[Any]) -> tuple[Ints, list[bytes]]:
    seen: dict[Any, int] = {}
    try:
        codes = [seen.setdefault(label, len(seen)) for label in labels]
    except TypeError:  # lists, say, in a column that is probably not wanted
        return _factorised(list(map(str, labels)))
    texts = [b"" if is_missing(label) else _spelt(label).encode(errors="replace") for label in seen]
    return np.array(codes, np.int64), texts


def _spelt(label: Any) -> str:
    if isinstance(label, bool):
        return str(label)
    text = cell_text(label).decode().strip()
    return text.removesuffix(".0") if isinstance(label, float | Decimal) else text
