"""From a file of any format to its table."""

from collections.abc import Sequence

import numpy as np

from exactperm import limits
from exactperm.arrays import Ints
from exactperm.errors import TooLargeError
from exactperm.io.reading import content, footer, stats_files, workbooks
from exactperm.io.reading.delimiters import SPACE
from exactperm.io.reading.grid import Grid
from exactperm.io.reading.header import find_header
from exactperm.io.reading.request import Source
from exactperm.io.reading.table import Table
from exactperm.io.reading.text_files import read_text
from exactperm.io.reading.wording import counted, shown

_MOST_COLUMNS = 1_000_000


def open_table(source: Source, wanted: Sequence[str] = ()) -> Table:
    """The format is told from the content, since names mislead and standard input has none."""
    data = content.load(source.path)
    notes: list[str] = []
    if workbooks.is_workbook(data):
        return _laid_out(workbooks.read_sheet(data, source, notes), source, wanted, notes)
    if source.sheet is not None:
        raise ValueError("--sheet is for workbooks, and this file is not one.")
    if form := stats_files.format_of(data):
        grid, names, codebook = stats_files.read_variables(data, form, source)
        rows = _without_ends(grid, np.arange(len(grid.widths)), source, notes)
        return Table(grid, rows, names, source, notes, codebook)
    return _laid_out(read_text(data, source, notes), source, wanted, notes)


def _laid_out(grid: Grid, source: Source, wanted: Sequence[str], notes: list[str]) -> Table:
    rows = _without_ends(grid, grid.filled_rows(), source, notes)
    if (widest := int(grid.widths.take(rows).max())) > _MOST_COLUMNS:
        raise TooLargeError(
            f"A row has {widest:,} cells, which is more than the limit of {_MOST_COLUMNS:,} "
            "columns. Samples must run down the file, not across it."
        )
    header = find_header(grid, rows, source, wanted)
    if header.start == len(rows):
        raise ValueError(
            f"The file has no data under its header, {shown(', '.join(header.names or []))}. "
            "If that row is data, use --no-header."
        )
    rows = rows[header.start :]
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
    table = Table(grid, rows, names + [""] * (width - len(names)), source, notes + header.notes)
    footer.refuse_labelled_summaries(table)
    if width > len(names):
        _refuse_overflow(table, len(names))
    if grid.delimiter == SPACE:
        _refuse_holes(table)
    return table


def _without_ends(grid: Grid, rows: Ints, source: Source, notes: list[str]) -> Ints:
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


def _refuse_overflow(table: Table, width: int) -> None:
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


def _refuse_holes(table: Table) -> None:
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
