"""Columns of labels (groups, strata, blocks and event flags), and the cells that are missing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Bools, Ints
from exactperm.errors import suggestion
from exactperm.io.reading import vocabulary
from exactperm.io.reading.cells import distinct, scan_wholes
from exactperm.io.reading.spelling import (
    MISSING_LABELS,
    all_folded,
    counted,
    folded,
    listed,
    quoted,
    shown,
    tidied,
)
from exactperm.io.reading.table import DataTable
from exactperm.lazy import cached_property

MISSING = -1


@dataclass(frozen=True, eq=False)
class Labels:
    """A code for each cell, or `MISSING`; and for each code, its first cell."""

    table: DataTable
    codes: Ints
    examples: Ints

    @cached_property
    def names(self) -> list[str]:
        return self.names_of(slice(None))

    def names_of(self, codes: Ints | slice) -> list[str]:
        cells = self.examples[codes]
        return self.table.decoded(cells, self.table.grid.texts(cells))


def read_labels(table: DataTable, cells: Ints, wanted: Sequence[str] = ()) -> Labels:
    """Spellings that differ only in case or spacing are one label, unless `wanted` has both."""
    codes, firsts = distinct(table.grid.padded or table.grid, cells.ravel())
    examples = cells.ravel()[firsts]
    labels = Labels(table, codes.reshape(cells.shape), examples)
    if table.is_frame:
        return _as_they_are(labels)
    is_as_written = not (table.markers or table.codebook or table.grid.padded)
    if is_as_written and scan_wholes(table.grid, examples) is not None:
        return labels  # Many numbered subjects: there is nothing to merge.
    texts = labels.names
    asked = set(map(folded, wanted))
    missing = (MISSING_LABELS | table.markers) - asked
    keys = all_folded(texts)
    if table.codebook:  # A code that has a label is no missing value, though the label be "NA".
        raw = table.grid.texts(examples)
        missing -= {
            key for key, a, b in zip(keys, raw, texts, strict=True) if a != b
        } - table.markers
        missing |= {key for key, a in zip(keys, raw, strict=True) if folded(a) in table.markers}
    if len(unique := set(keys)) == len(keys) and unique.isdisjoint(missing):
        return labels
    spellings: dict[str, list[int]] = {}
    is_case_kept = len(asked) < len(set(map(tidied, wanted)))
    for i, key in enumerate(keys):
        if key not in missing:
            spellings.setdefault(tidied(texts[i]) if is_case_kept else key, []).append(i)
    leaders = [members[0] for members in spellings.values()]
    recoded = np.full(len(texts), MISSING)
    for code, members in enumerate(spellings.values()):
        for member in members:
            recoded[member] = code
    _note_merged(table, [examples[members] for members in spellings.values() if members[1:]])
    return Labels(table, recoded.take(labels.codes), examples[leaders])


def _as_they_are(labels: Labels) -> Labels:
    table, examples = labels.table, labels.examples
    absent = table.grid.blank(examples)
    if table.markers:
        absent |= [key in table.markers for key in all_folded(labels.names)]
    recoded = np.where(absent, MISSING, np.cumsum(~absent) - 1)
    return Labels(table, recoded.take(labels.codes), examples[~absent])


def read_column(table: DataTable, column: int, wanted: Sequence[str] = ()) -> Labels:
    """A column's labels, where one written on the first of its rows alone counts for them all."""
    cells = table.cells([column])[0]
    labels, blank = read_labels(table, cells, wanted), table.grid.blank(cells)
    if not blank.any() or not is_written_once(table, column):
        return labels
    if (apart := blank[1:] & (np.diff(table.rows) > 1)).any():
        raise ValueError(
            f"{table.place(table.rows[1:][apart][0], column)} has no label, and follows an empty "
            "row. Write the label on every row, or if it is no observation, delete it."
        )
    table.notes.append(f"Took each label in {table.title(column)} for the rows under it too.")
    heads = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    return Labels(table, labels.codes[heads], labels.examples)


def is_written_once(table: DataTable, column: int) -> bool:
    """Whether a column's blanks are a way of writing, as opposed to labels that are not known."""
    cells = table.cells([column])[0]
    blank = table.grid.blank(cells)
    count = len(cells) - int(blank.sum())
    if not table.is_laid_out or blank[0] or not 2 <= count <= len(cells) // 2:
        return False
    codes, firsts = distinct(table.grid, cells[~blank])
    if not MISSING_LABELS.isdisjoint(all_folded(table.grid.texts(cells[~blank][firsts]))):
        return False
    # Labels may come round again, as groups do within sites, if each then heads several rows.
    are_apart = (blank[1:] | blank[:-1]).all()
    return len(firsts) == count or bool(are_apart and np.diff(codes).all())


def find_label(
    table: DataTable, column: int | None, names: list[str], wanted: str, option: str
) -> int:
    book = {} if column is None else table.codebook.get(column, {})
    for name in (wanted, book.get(tidied(wanted), wanted)):
        for form in (str, tidied, folded):
            for code, label in enumerate(names):
                if form(label) == form(name):
                    return code
    raise ValueError(
        f"{option}: {'the table' if column is None else table.title(column)} has no "
        f"{shown(wanted)}. It has {quoted(names) or 'no labels'}.{suggestion(wanted, names[:1000])}"
    )


def read_events(table: DataTable, columns: Sequence[int], rows: Ints, value: str | None) -> Ints:
    """1 for an event, 0 for a censored time, or `MISSING`; a line for each column."""
    labels = read_labels(table, table.cells(columns, rows), () if value is None else [value])
    if value is None:
        flags = [_flag(table, labels, code) for code in range(len(labels.names))]
    else:
        event = find_label(table, columns[0], labels.names, value, "--event-value")
        flags = [int(code == event) for code in range(len(labels.names))]
    meanings = [
        f"{quoted(names)} for {meaning}"
        for flag, meaning in ((1, "an event"), (0, "a censored time"))
        if (names := [name for name, f in zip(labels.names, flags, strict=True) if f == flag])
    ]
    table.notes.append(f"Events are from {table.titles(columns)}: {'; '.join(meanings)}.")
    return np.array([*flags, MISSING]).take(labels.codes)


def _flag(table: DataTable, labels: Labels, code: int) -> int:
    cell = labels.examples[code]
    name = table.names[table.locate(cell)[1]]
    for key in (folded(labels.names[code]), folded(table.grid.text(cell).replace(",", "."))):
        if key in vocabulary.EVENTS or key in vocabulary.NON_EVENTS:
            is_plain_yes_or_no = len(key) < 4 or key in ("true", "false")
            if is_plain_yes_or_no and vocabulary.OPPOSITES_OF_EVENTS & set(vocabulary.words(name)):
                raise ValueError(
                    f"{table.cite(cell)} could mean an event or its absence, given the column's "
                    "name. Name the flag that marks an event with --event-value."
                )
            return int(key in vocabulary.EVENTS)
    raise ValueError(
        f"{table.cite(cell)} is not an event flag such as 1 or 0, yes or no, TRUE or FALSE. The "
        f"column has {quoted(labels.names)}. Name the one that marks an event with --event-value."
    )


def _note_merged(table: DataTable, merged: list[Ints]) -> None:
    spellings = (list(dict.fromkeys(_spellings(table, cells))) for cells in merged)
    unlike = [names for names in spellings if names[1:]]
    if unlike:
        parts = [f"{quoted(names[1:])} into {shown(names[0])}" for names in unlike[:20]]
        table.notes.append(f"Merged the labels {listed(parts, len(unlike))}.")


def _spellings(table: DataTable, cells: Ints) -> list[str]:
    """Labels with their stray spaces, but not the quotes that may enclose them."""
    grid = table.grid
    texts = table.decoded(cells, grid.spelt(cells))
    padded = grid.padded.spelt(cells) if grid.padded else [""] * len(texts)
    return [
        whole[: len(whole) - len(whole.lstrip(" \t"))] + text + whole[len(whole.rstrip(" \t")) :]
        for text, whole in zip(texts, padded, strict=True)
    ]


class MissingCells:
    def __init__(self, table: DataTable) -> None:
        self._table = table
        self._counts: dict[int, int] = {}
        self.any = False

    def record(self, missing: Bools, columns: Sequence[int], rows: Ints) -> None:
        """`missing` has a line for each of `columns`, and an item in it for each of `rows`."""
        table = self._table
        for line in np.flatnonzero(missing.any(axis=1)).tolist():
            column = columns[line]
            if table.source.refuse_missing:
                at = rows[missing[line]][:1]
                text = table.grid.text(table.cells([column], at).item())
                raise ValueError(
                    f"{table.place(at.item(), column)}: {shown(text) if text else 'the cell'} is "
                    "missing. Use --nan-policy omit to leave out missing values."
                )
            self._counts[column] = self._counts.get(column, 0) + int(missing[line].sum())

    def report(self, incomplete: str = "") -> None:
        """`incomplete` counts the pairs or blocks that were left out whole, if any were."""
        parts = [f"{count:,} in {self._table.title(c)}" for c, count in self._counts.items()]
        cells = f"{counted(sum(self._counts.values()), 'missing cell')} ({listed(parts)})"
        self.any = bool(parts or incomplete)
        if incomplete:
            self._table.notes.append(f"Left out {incomplete}{f', with {cells}' if parts else ''}.")
        else:
            self._table.notes.append(f"Left out {cells}." if parts else "No cells are missing.")
