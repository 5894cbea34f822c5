"""Columns of labels: groups, strata, blocks and event flags."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Ints
from exactperm.errors import suggestion
from exactperm.io.reading import vocabulary
from exactperm.io.reading.cells import distinct, scan_wholes
from exactperm.io.reading.spelling import (
    MISSING_LABELS,
    all_folded,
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
        return _decoded(self.table, cells, self.table.grid.texts(cells))


def read_labels(table: DataTable, cells: Ints, wanted: Sequence[str] = ()) -> Labels:
    """Spellings that differ only in case or spacing are one label, unless `wanted` has both."""
    codes, firsts = distinct(table.grid.padded or table.grid, cells.ravel())
    examples = cells.ravel()[firsts]
    labels = Labels(table, codes.reshape(cells.shape), examples)
    is_as_written = not (table.markers or table.codebook or table.grid.padded)
    if is_as_written and scan_wholes(table.grid, examples) is not None:
        return labels  # Many numbered subjects: there is nothing to merge.
    texts = labels.names
    asked = set(map(folded, wanted))
    missing = (MISSING_LABELS | table.markers) - asked
    keys = all_folded(texts)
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


def find_label(table: DataTable, column: int, labels: Labels, wanted: str, option: str) -> int:
    decoded = table.codebook.get(column, {}).get(tidied(wanted), wanted)
    for name in (wanted, decoded):
        for form in (tidied, folded):
            for code, label in enumerate(labels.names):
                if form(label) == form(name):
                    return code
    raise ValueError(
        f"{option}: {table.title(column)} has no {shown(wanted)}. It has "
        f"{quoted(labels.names) or 'no labels'}.{suggestion(wanted, labels.names[:1000])}"
    )


def read_events(table: DataTable, columns: Sequence[int], rows: Ints, value: str | None) -> Ints:
    """1 for an event, 0 for a censored time, or `MISSING`; a line for each column."""
    labels = read_labels(table, table.cells(columns, rows), () if value is None else [value])
    if value is None:
        flags = [_flag(table, labels, code) for code in range(len(labels.names))]
    else:
        event = find_label(table, columns[0], labels, value, "--event-value")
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
    texts = _decoded(table, cells, grid.spelt(cells))
    padded = grid.padded.spelt(cells) if grid.padded else [""] * len(texts)
    return [
        whole[: len(whole) - len(whole.lstrip(" \t"))] + text + whole[len(whole.rstrip(" \t")) :]
        for text, whole in zip(texts, padded, strict=True)
    ]


def _decoded(table: DataTable, cells: Ints, texts: list[str]) -> list[str]:
    """With SPSS's or Stata's label in place of each code."""
    if not table.codebook:
        return texts
    books = (table.codebook.get(table.locate(cell)[1], {}) for cell in cells)
    return [book.get(text.strip(), text) for book, text in zip(books, texts, strict=True)]
