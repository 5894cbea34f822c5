"""From a file of any format to its table, without the titles above it or the totals below."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Ints
from exactperm.errors import TooLargeError, warn
from exactperm.io.reading import content, vocabulary
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.footer import refuse_labelled_summaries
from exactperm.io.reading.header import NO_HEADER, are_replicate_names, find_header
from exactperm.io.reading.notations import is_measurement
from exactperm.io.reading.request import DataFile, Selection, Study
from exactperm.io.reading.spelling import Kind, counted, folded, kind, listed, shown
from exactperm.io.reading.table import Bands, DataTable
from exactperm.io.reading.text_files import SPACE, read_text

_MOST_COLUMNS = 1_000_000
_MOST_ROWS_ACROSS, _GLANCE_COLUMNS = 500, 200
_PRESENT = (Kind.NUMBER, Kind.TEXT)
_SAYS_SAMPLES = vocabulary.GROUPINGS | {"treatment", "rep", "replicate"}


@contextmanager
def fitting_in_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise TooLargeError(
            "The file does not fit in memory. Save only the columns that the test needs."
        ) from None


def open_table(data: Any, source: DataFile, selection: Selection, study: Study | None) -> DataTable:
    """The table in `data`, a frame; or if that is `None`, in the file.

    The format is told from the content, since names mislead and standard input has none. Without
    a `study`, the table may be one of counts, whose totals the caller deals with.
    """
    # Each format's reader is imported when it is needed, as a small CSV should not wait for them.
    if data is not None:
        from exactperm.io.reading.frames import frame_table

        return frame_table(data, source, selection)
    data = content.load(source.path)
    notes: list[str] = []
    if (form := content.binary_format(data)) == "workbook":
        from exactperm.io.reading.workbooks import read_sheet

        return _laid_out(read_sheet(data, source, notes), source, selection, study, notes)
    if source.sheet is not None:
        raise ValueError("--sheet is for workbooks, and this file is not one.")
    if form is None:
        data = content.as_utf8(data, source.encoding, notes)
        if not content.JSON.match(data):
            return _laid_out(read_text(data, source), source, selection, study, notes)
    if form in (None, "parquet"):
        from exactperm.io.reading.frames import json_table, parquet_table

        table = parquet_table(data, source, selection) if form else json_table(data, source, notes)
    else:
        from exactperm.io.reading.stats_files import read_variables

        table = read_variables(data, str(form), source)
    if source.transpose:
        raise ValueError("--transpose is for text files and workbooks.")
    return replace(table, rows=_without_ends(table.grid, table.rows, source, table.notes))


def _laid_out(
    grid: CellGrid, source: DataFile, selection: Selection, study: Study | None, notes: list[str]
) -> DataTable:
    rows = _without_ends(grid, grid.filled_rows(), source, notes)
    if grid.sheet and grid.sheet.summaries and source.skip_footer != 0 and study:
        grid, rows = _without_summaries(grid, grid.sheet.summaries, rows, notes)
    if (widest := int(grid.widths.take(rows).max())) > _MOST_COLUMNS:
        raise TooLargeError(
            f"A row has {widest:,} cells, which is more than the limit of {_MOST_COLUMNS:,} "
            "columns. Samples so long must run down the file."
        )
    header = find_header(grid, rows, source, selection)
    if header.start == len(rows):
        raise ValueError(
            f"The file has no data under its header, {shown(', '.join(header.names or []))}. "
            "If that row is data, use --no-header."
        )
    above, rows = rows[: header.start], rows[header.start :]
    _note_hidden(grid, rows, notes)
    widths = grid.widths.take(rows)
    width = max(int(widths.max()), len(header.names or []))
    if len(rows) * width > limits.TABLE_CELLS:
        raise TooLargeError(
            f"The table has {len(rows):,} rows and {width:,} columns, which is more than the "
            f"limit of {limits.TABLE_CELLS:,} cells."
        )
    names = header.names or [""] * int(widths[0])
    if width == 1 and rows[-1] - rows[0] >= len(rows):
        # In a single column, an empty row is how a missing value is written.
        rows = np.arange(rows[0], rows[-1] + 1)
    table = DataTable(grid, rows, names + [""] * (width - len(names)), source, notes + header.notes)
    table = replace(table, bands=header.bands)
    if not study and header.names and not source.transpose:
        table, names = _with_corner(table, names)
    if study:
        refuse_labelled_summaries(table)
    if source.transpose or (source.transpose is None and _runs_across(table, selection, study)):
        return _transposed(table, above[-1:] if header.names else above[:0])
    if width > len(names):
        _refuse_overflow(table, len(names))
    if grid.delimiter == SPACE:
        _refuse_holes(table)
    return table


def _without_ends(grid: CellGrid, rows: Ints, source: DataFile, notes: list[str]) -> Ints:
    """Less the rows that the user asked to skip."""
    if source.skip_rows:
        rows = rows[np.searchsorted(rows, min(source.skip_rows + 1 - grid.first_row, 2**62)) :]
        notes.append(f"Skipped the first {counted(source.skip_rows, 'row')}, as asked.")
    if source.skip_footer:
        rows = rows[: max(len(rows) - source.skip_footer, 0)]
        notes.append(f"Skipped the last {counted(source.skip_footer, 'row')}, as asked.")
    if not len(rows):
        skipping = source.skip_rows or source.skip_footer
        raise ValueError(
            "--skip-rows and --skip-footer leave no rows." if skipping else "The file is empty."
        )
    return rows


def _without_summaries(
    grid: CellGrid, summaries: dict[tuple[int, int], int], rows: Ints, notes: list[str]
) -> tuple[CellGrid, Ints]:
    """Less the formulas that sum up these rows, and less any row that then has no value."""
    kept = set(rows.tolist())
    places = [
        place for place, lowest in summaries.items() if place[0] in kept and lowest >= rows[0]
    ]
    if not places:
        return grid, rows
    grid = grid.rewritten([grid.cells_at(places)], [""])
    touched = sorted({row for row, _ in places})
    emptied = [row for row in touched if not any(map(is_measurement, grid.row(row)))]
    where = listed([str(row + grid.first_row) for row in touched])
    notes.append(
        f"Left out {counted(len(places), 'formula')} in row{'s' * (len(touched) > 1)} {where}, "
        "for summing up the cells above; --skip-footer 0 takes such cells as data."
    )
    if len(emptied) == len(rows):
        raise ValueError(f"The sheet has no data. {notes[-1]}")
    return grid, np.setdiff1d(rows, emptied)


def _note_hidden(grid: CellGrid, rows: Ints, notes: list[str]) -> None:
    spans = grid.sheet.hidden if grid.sheet else []
    edges = np.searchsorted(rows, [(span.start, span.stop) for span in spans]).tolist()
    hidden = [str(row + grid.first_row) for start, stop in edges for row in rows[start:stop]]
    if hidden:
        notes.append(
            f"Read {counted(len(hidden), 'hidden or filtered row')} like any other "
            f"({listed(hidden)}). To leave rows out, delete them."
        )
        warn(notes[-1])


def _with_corner(table: DataTable, names: list[str]) -> tuple[DataTable, list[str]]:
    """A table of counts may be typed with nothing over its rows' labels, not even a delimiter."""
    widths = table.grid.widths[table.rows]
    if (widths == len(names) + 1).all() and not any(map(is_measurement, table.glance(0))):
        return replace(table, names=["", *names]), ["", *names]
    return table, names


def _runs_across(table: DataTable, selection: Selection, study: Study | None) -> bool:
    """Whether each row is evidently a sample: a label, and more values than there are rows."""
    count, names = len(table.rows), table.names
    if study is None or study is Study.BLOCKS or not 1 < count <= _MOST_ROWS_ACROSS or table.bands:
        return False
    if len(selection.named) > len(selection.columns) or selection.all_values:
        return False
    first = _first_column(table)
    labels = [folded(text) for text in table.grid.texts(table.cells([first])[0])]
    if len(set(labels)) < count or any(kind(label) is not Kind.TEXT for label in labels):
        return False
    if not set(map(folded, selection.columns)) <= set(labels):
        return False
    cells = table.cells(range(first + 1, min(len(names), _GLANCE_COLUMNS)))
    lines = [[t for t in table.grid.texts(line) if kind(t) in _PRESENT] for line in cells]
    lines = [line for line in lines if line]
    if not all(any(map(is_measurement, line)) for line in lines) or len(lines) < 2:
        return False
    if names[first] and vocabulary.names_an_identifier(names[first]):
        return False
    rest = [name for name in names[first + 1 :] if name]
    are_replicates = bool(rest) and are_replicate_names(rest) and not rest[0].isalpha()
    if not study.takes(len(lines)):
        return (are_replicates or not rest) and len(lines) > count
    if rest:
        is_said = set(vocabulary.words(f"{names[first]} {rest[0]}")) & _SAYS_SAMPLES
        return are_replicates and bool(is_said) and (len(lines) > count or study.most is None)
    return len(lines) > count


def _first_column(table: DataTable) -> int:
    columns = range(min(len(table.names), _GLANCE_COLUMNS))
    return next((column for column in columns if any(table.glance(column))), 0)


def _transposed(table: DataTable, header: Ints) -> DataTable:
    """With each row as a column, named by its first cell unless that is a value."""
    grid, first, lines = table.grid, _first_column(table), table.rows
    rest = [name for name in table.names[first + 1 :] if name]
    if len(header) and len(set(rest)) < len(rest):  # Labels that repeat are a variable.
        lines = np.concatenate([header, lines])
    labels = grid.texts(table.cells([first], lines)[0])
    is_named = bool(len(header)) or any(kind(label) is Kind.TEXT for label in labels)
    rows = np.arange(first + is_named, len(table.names))
    if not len(rows):
        raise ValueError("--transpose leaves no values, as the table has one column.")
    names = labels if is_named else [""] * len(lines)
    spans: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        spans.setdefault(name, []).append(column)
    bands = Bands(spans, True) if 1 < len(spans) < len(names) and all(spans) else None
    notes = [note for note in table.notes if note != NO_HEADER]
    notes.append("Read the table across: each row is a sample or a variable.")
    return replace(
        table, rows=rows, names=names, across=lines, bands=bands, notes=notes, is_laid_out=False
    )


def _refuse_overflow(table: DataTable, width: int) -> None:
    """A row with too many cells has a delimiter inside one of them, which shifts the others."""
    rows = table.rows[table.grid.widths[table.rows] > width]
    cells = table.cells(range(width, len(table.names)), rows).T.ravel()
    filled = cells[~table.grid.blank(cells)]
    if len(filled):
        raise ValueError(
            f"{table.cite(filled[0])} is beyond the {counted(width, 'column')} that the table "
            "starts with. Put quotes around a cell that holds the delimiter, name another with "
            "--delimiter, or pass over a title with --skip-rows."
        )


def _refuse_holes(table: DataTable) -> None:
    """Spaces cannot show which cell of a short row is empty, unless its column has ended."""
    widths = table.grid.widths[table.rows]
    rises = np.flatnonzero(np.diff(widths) > 0)
    short = table.rows[widths < len(table.names)]
    starts = table.grid.starts[table.grid.firsts[short]]
    indented = short[table.grid.octets[starts - 1] == ord(SPACE)]
    if len(doubtful := np.concatenate([table.rows[rises], indented])):
        row = int(doubtful.min())
        raise ValueError(
            f"Row {row + table.grid.first_row} ({shown(' '.join(table.grid.row(row)))}) has too "
            "few cells, and spaces do not show which is empty. Write NA in the empty one."
        )
