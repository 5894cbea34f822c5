"""Totals and means under the data, which must not be tested as if they were observations."""

import math
import re

import numpy as np

from exactperm.arrays import Array
from exactperm.io.reading import vocabulary
from exactperm.io.reading.spelling import Kind, folded, kind
from exactperm.io.reading.table import Table
from exactperm.io.reading.wording import shown

_LAST_ROWS = 500
_LAST_CELLS = 20_000
_MOST_COLUMNS = 200
_ANY_SUMMARY = vocabulary.SUMMARIES | vocabulary.DOUBTFUL_SUMMARIES


def refuse_labelled_summaries(table: Table) -> None:
    if table.source.skip_footer == 0:
        return
    columns = range(min(len(table.names), _MOST_COLUMNS))
    rows = table.rows[-min(_LAST_ROWS, _LAST_CELLS // len(columns)) :]
    texts = [table.grid.texts(cells) for cells in table.cells(columns, rows)]
    labels = {text for column in texts for text in column if not text[-1:].isdigit() or "=" in text}
    spoken = {text: set(vocabulary.words(re.sub(r"\(.*\)", "", text[:80]))) for text in labels}
    # "Mean A" sums up group A, but "total knee" is a diagnosis.
    known = _ANY_SUMMARY | vocabulary.SUMMARY_COMPANIONS | set(map(folded, labels))
    summaries = {text for text, words in spoken.items() if words & _ANY_SUMMARY and words <= known}
    for column, cells in zip(columns, texts, strict=True):
        found = [i for i, text in enumerate(cells) if text in summaries]
        sure = any(spoken[cells[i]] & vocabulary.SUMMARIES for i in found)
        several = len(found) > 1 and found[0] == len(cells) - len(found)
        if (sure or several) and (suspects := _out_of_place(cells, found)):
            at = suspects[0]
            raise ValueError(
                f"{table.place(rows[at], column)}: {shown(cells[at])} looks like a summary of the "
                f"rows above, not an observation. {_remedy(table, len(rows) - at)}"
            )


def check_unlabelled_summary(table: Table, values: Array) -> None:
    """Mind a last row that is the sum or the mean of the others in each line of `values`."""
    if table.source.skip_footer == 0 or values.dtype != np.float64 or values.shape[1] < 4:
        return
    last, above = values[:, -1], values[:, :-1]
    if not np.isfinite(last).all() or not last.all():
        return
    set_apart = table.rows[-1] > table.rows[-2] + 1
    with np.errstate(all="ignore"):
        present = ~np.isnan(above)
        sums = above.sum(axis=1, where=present)
        means = sums / present.sum(axis=1)
    row = table.rows[-1] + table.grid.first_row
    for name, summary, tolerance in (
        ("sum", sums, 1e-9),
        ("mean", means, 1e-3 if set_apart else 1e-9),
    ):
        if all(math.isclose(a, b, rel_tol=tolerance) for a, b in zip(last, summary, strict=True)):
            finding = f"Row {row} is the {name} of the rows above it."
            if set_apart:
                raise ValueError(f"{finding} {_remedy(table, 1)}")
            if len(values) > 1 and np.any(above != last[:, None]):
                table.notes.append(f"{finding} It was used; --skip-footer 1 leaves it out.")
            return


def _out_of_place(cells: list[str], found: list[int]) -> list[int]:
    """Those of `found` that are not one level among others, as in poor, average, good."""
    summaries = {cells[i] for i in found}
    others = [text for text in cells if text not in summaries and kind(text) is Kind.TEXT]
    if others and 2 * len(set(others)) <= len(others) + 1:
        return [i for i in found if cells.count(cells[i]) == 1]
    return found if others or len(found) < len(cells) else []


def _remedy(table: Table, count: int) -> str:
    count += table.source.skip_footer or 0
    return (
        f"Use --skip-footer {count} to leave out that row and any below it, "
        "or --skip-footer 0 if it is data."
    )
