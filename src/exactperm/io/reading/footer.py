"""Totals and means under the data, which must not be tested as if they were observations."""

import re
from decimal import Decimal

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.io.reading import vocabulary
from exactperm.io.reading.spelling import Kind, folded, kind, shown
from exactperm.io.reading.table import DataTable

_LAST_ROWS = 500
_LAST_CELLS = 20_000
_FOOTER_ROWS = 8
_FOOTER_COLUMNS = 200
_ANY_SUMMARY = vocabulary.SUMMARIES | vocabulary.DOUBTFUL_SUMMARIES


def refuse_labelled_summaries(table: DataTable) -> None:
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
                f"rows above, not an observation. {_remedy(table, rows[at])}"
            )


def check_unlabelled_summary(table: DataTable, values: Array) -> None:
    """Mind a late row that is the sum or the mean of those above it, in each line of `values`."""
    if not table.is_laid_out:
        return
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
                raise ValueError(f"{finding} {_remedy(table, rows[at])}")
            if len(values) > 1 and np.any(above != row[:, None]):
                count = table.footer_count(rows[at])
                table.caution(f"{finding} It was used; --skip-footer {count} leaves it out.")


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


def _remedy(table: DataTable, row: int) -> str:
    count = table.footer_count(row)
    return (
        f"Use --skip-footer {count} to leave out that row and any below it, "
        "or --skip-footer 0 if it is data."
    )
