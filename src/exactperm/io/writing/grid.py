"""A view as rows of escaped, padded text: what the formats for people have in common."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from exactperm.io.writing.characters import visible, width
from exactperm.io.writing.views import Cell, Column, Report, Shown, View

# Widths and alignment come from this many cells of a lazy table, so that the rest can stream.
_LOOK_AHEAD = 20_000


class Cells:
    """`headings` is `None` for a report. `right` marks the columns of numbers."""

    def __init__(self, view: View, escape: Callable[[str], str] = str) -> None:
        self._escape = escape
        rows: Iterable[Sequence[Cell]]
        if isinstance(view, Report):
            self._columns: Sequence[Column] = (Column(""), Column(""))
            rows, headings = view.lines, []
        else:
            self._columns, rows, headings = view.columns, view.rows, view.headings
        self._rest = iter(rows)
        ahead = None if isinstance(rows, Sequence) else _LOOK_AHEAD // len(self._columns) + 1
        first = list(islice(self._rest, ahead))
        self._first = [self._texts(row) for row in first]
        self.title = self._safe(view.title)
        self.notes = [self._safe(note) for note in view.notes]
        self.headings = [self._safe(heading) for heading in headings] or None
        measured = [self.headings, *self._first] if self.headings else self._first
        self.widths = [
            max([column.width, *(width(row[at]) for row in measured)])
            for at, column in enumerate(self._columns)
        ]
        self.right = [any(_is_number(row[at]) for row in first) for at in range(len(self.widths))]
        self._pads = [
            (str.rjust if right else str.ljust, room)
            for right, room in zip(self.right, self.widths, strict=True)
        ]

    def rows(self) -> Iterator[list[str]]:
        return chain(self._first, map(self._texts, self._rest))

    def padded(self, row: Sequence[str]) -> list[str]:
        if "".join(row).isascii():
            return [pad(text, room) for text, (pad, room) in zip(row, self._pads, strict=True)]
        return [
            " " * (room - width(text)) + text if right else text + " " * (room - width(text))
            for text, room, right in zip(row, self.widths, self.right, strict=True)
        ]

    def _texts(self, row: Sequence[Cell]) -> list[str]:
        texts = [column.text(cell) for column, cell in zip(self._columns, row, strict=True)]
        return list(map(self._escape if "".join(texts).isprintable() else self._safe, texts))

    def _safe(self, text: str) -> str:
        return self._escape(visible(text))


def _is_number(cell: Cell) -> bool:
    return isinstance(cell.value if isinstance(cell, Shown) else cell, int | float)
