"""From a file of any format to its table, without the titles above it or the totals below."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Floats, Ints
from exactperm.errors import TooLargeError
from exactperm.io.reading import content, stats_files, vocabulary, workbooks
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.header import find_header
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.spelling import Kind, counted, folded, kind, shown
from exactperm.io.reading.table import DataTable
from exactperm.io.reading.text_files import SPACE, read_text

_MOST_COLUMNS = 1_000_000
_LAST_ROWS = 500
_LAST_CELLS = 20_000
_FOOTER_ROWS = 8
_FOOTER_COLUMNS = 200
_ANY_SUMMARY = vocabulary.SUMMARIES | vocabulary.DOUBTFUL_SUMMARIES


def open_table(source: DataFile, wanted: Sequence[str] = ()) -> DataTable:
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
        return DataTable(grid, rows, names, source, notes, codebook)
    return _laid_out(read_text(data, source, notes), source, wanted, notes)


def _laid_out(
    grid: CellGrid, source: DataFile, wanted: Sequence[str], notes: list[str]
) -> DataTable:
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
    table = DataTable(grid, rows, names + [""] * (width - len(names)), source, notes + header.notes)
    _refuse_labelled_summaries(table)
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


def _refuse_labelled_summaries(table: DataTable) -> None:
    if table.source.skip_footer == 0:
        return
    columns = range(min(len(table.names), _FOOTER_COLUMNS))
    rows = table.rows[-min(_LAST_ROWS, _LAST_CELLS // len(columns)) :]
    texts = [table.grid.texts(cells) for cells in table.cells(columns, rows)]
    labels = {text for column in texts for text in column if not text[-1:].isdigit() or "=" in text}
    spoken = {text: set(vocabulary.words(re.sub(r"\(.*\)", "", text[:80]))) for text in labels}
    # "Mean A" sums up group A, but "total knee" is a diagnosis.
    known = _ANY_SUMMARY | vocabulary.SUMMARY_COMPANIONS | set(map(folded, labels))
    hints = {text for text, words in spoken.items() if words & _ANY_SUMMARY}
    summaries = {text for text in hints if spoken[text] <= known}
    for column, cells in zip(columns, texts, strict=True):
        found = [i for i, text in enumerate(cells) if text in summaries]
        sure = any(spoken[cells[i]] & vocabulary.SUMMARIES for i in found)
        several = len(found) > 1 and found[0] == len(cells) - len(found)
        suspects = _out_of_place(cells, found) if sure or several else []
        if suspects := suspects or _ending_a_series(cells, hints, column):
            at = suspects[0]
            raise ValueError(
                f"{table.place(rows[at], column)}: {shown(cells[at])} looks like a summary of the "
                f"rows above, not an observation. {_remedy(table, len(rows) - at)}"
            )


def check_unlabelled_summary(table: DataTable, values: Array) -> None:
    """Mind a late row that is the sum or the mean of those above it, in each line of `values`."""
    if table.source.skip_footer == 0 or values.dtype != np.float64 or values.shape[1] < 4:
        return
    rows = table.rows
    apart = [
        at for at in range(max(len(rows) - _FOOTER_ROWS, 3), len(rows)) if _is_apart(table, at)
    ]
    for at in [*apart, len(rows) - 1]:
        row, above = values[:, at], values[:, :at]
        if name := _summary_name(row, above, at in apart):
            finding = f"Row {rows[at] + table.grid.first_row} is the {name} of the rows above it."
            if at in apart:
                raise ValueError(f"{finding} {_remedy(table, len(rows) - at)}")
            if len(values) > 1 and np.any(above != row[:, None]):
                table.notes.append(f"{finding} It was used; --skip-footer 1 leaves it out.")


def _is_apart(table: DataTable, at: int) -> bool:
    """Whether a row follows an empty one, or is the first without a name or number of its own."""
    rows = table.rows
    blank = table.grid.blank(table.cells([0], rows[max(at - _LAST_ROWS, 0) : at + 1])[0])
    return bool(rows[at] > rows[at - 1] + 1 or (blank[-1] and not blank[:-1].any()))


def _summary_name(row: Floats, above: Floats, is_apart: bool) -> str | None:
    if not np.isfinite(row).all() or not row.all():
        return None
    # A mean is shown rounded, though data too match it by chance where that is to a whole number.
    places = np.array(
        [-int(Decimal(repr(v)).normalize().as_tuple().exponent) for v in row.tolist()]
    )
    with np.errstate(all="ignore"):
        rounding = 0.5 * 10.0 ** -max(places.max(), 0) if is_apart or places.max() > 1 else 0
        present = ~np.isnan(above)
        sums = above.sum(axis=1, where=present)
        if np.allclose(row, sums, rtol=1e-9, atol=0):
            return "sum"
        means = sums / present.sum(axis=1)
        return "mean" if np.allclose(row, means, rtol=1e-9, atol=rounding) else None


def _ending_a_series(cells: list[str], hints: set[str], column: int) -> list[int]:
    """Last rows such as "SD" or "Mean weight", under s1, s2, s3 or an empty first column."""
    start = len(cells)
    while start and cells[start - 1] in hints and not cells[start - 1][-1].isdigit():
        start -= 1
    above = cells[:start]
    if not 1 < start < len(cells):
        return []
    is_numbered = len(set(above)) == start and all(text[-1:].isdigit() for text in above)
    return [start] if column == 0 and (is_numbered or not any(above)) else []


def _out_of_place(cells: list[str], found: list[int]) -> list[int]:
    """Those of `found` that are not one level among others, as in poor, average, good."""
    summaries = {cells[i] for i in found}
    others = [text for text in cells if text not in summaries and kind(text) is Kind.TEXT]
    if others and 2 * len(set(others)) <= len(others) + 1:
        return [i for i in found if cells.count(cells[i]) == 1]
    return found if others or len(found) < len(cells) else []


def _remedy(table: DataTable, count: int) -> str:
    count += table.source.skip_footer or 0
    return (
        f"Use --skip-footer {count} to leave out that row and any below it, "
        "or --skip-footer 0 if it is data."
    )
