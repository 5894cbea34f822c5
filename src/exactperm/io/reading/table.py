"""A grid whose header and rows of data are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from exactperm.arrays import Ints
from exactperm.errors import suggestion
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.spelling import folded, listed, shown
from exactperm.lazy import cached_property

_GLANCE_CELLS = 20_000
_GLANCE_ROWS = 400
_FEWEST_GLANCE_ROWS = 8


@dataclass(frozen=True, eq=False)
class DataTable:
    """`rows` are the grid's rows of data. `notes` gathers sentences for the report."""

    grid: CellGrid
    rows: Ints
    names: list[str]  # one for each column; empty where a column has none
    source: DataFile
    notes: list[str]
    # SPSS and Stata files store codes, and a label for each: column -> code -> label.
    codebook: dict[int, dict[str, str]] = field(default_factory=dict)

    def cells(self, columns: Sequence[int], rows: Ints | None = None) -> Ints:
        """The grid's cells, with one line for each column."""
        rows = self.rows if rows is None else rows
        offsets = np.array(columns, np.int64)[:, None]
        cells: Ints = self.grid.firsts.take(rows) + offsets
        if offsets.max(initial=0) >= self._narrowest:
            cells[offsets >= self.grid.widths.take(rows)] = -1
        return cells

    def glance(self, column: int) -> list[str]:
        """Enough of a column to tell what it holds: all of it, in a small table."""
        cells = self._glanced[column]
        if len(cells) < len(self.rows) and self.grid.blank(cells).all():
            cells = self.cells([column])[0]
            cells = cells[~self.grid.blank(cells)][:_GLANCE_ROWS]
        return self.grid.texts(cells)

    def find(self, wanted: str, option: str) -> int:
        """The column with this name, or failing that, at this position."""
        found = self._by_name.get(wanted.strip()) or self._by_key.get(_key(wanted))
        if found and len(found) > 1:
            positions = listed([str(column + 1) for column in found])
            raise ValueError(
                f"{option} {shown(wanted)} could be any of columns {positions}. "
                "Give its position instead."
            )
        if found:
            return found[0]
        if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise ValueError(
            f"{option}: there is no column {shown(wanted)}. The file has "
            f"{self.titles(range(len(self.names)))}.{suggestion(wanted, self.names[:1000])}"
        )

    def label(self, column: int) -> str:
        """A name that no other column has."""
        name, position = self.names[column], f"column {column + 1}"
        if name and len(self._by_name[name]) > 1:
            return f"{name} ({position})"
        return name or position

    def title(self, column: int) -> str:
        return f"column {self._mention(column)}"

    def titles(self, columns: Sequence[int]) -> str:
        mentions = listed([self._mention(column) for column in columns[:20]], len(columns))
        return f"column{'' if len(columns) == 1 else 's'} {mentions}"

    def place(self, row: int, column: int) -> str:
        return f"Row {row + self.grid.first_row}, {self.title(column)}"

    def locate(self, cell: int) -> tuple[int, int]:
        row = int(np.searchsorted(self.grid.firsts, cell, "right")) - 1
        return row, int(cell - self.grid.firsts[row])

    def cite(self, cell: int) -> str:
        """The start of a message about a cell: its row, its column and its text."""
        return f"{self.place(*self.locate(cell))}: {shown(self.grid.text(cell))}"

    @cached_property
    def markers(self) -> frozenset[str]:
        """The user's own spellings of a missing value."""
        return frozenset(map(folded, self.source.missing))

    def _mention(self, column: int) -> str:
        return shown(self.names[column]) if self.names[column] else str(column + 1)

    @cached_property
    def _narrowest(self) -> int:
        return int(self.grid.widths.min())

    @cached_property
    def _glanced(self) -> Ints:
        count = min(max(_GLANCE_CELLS // len(self.names), _FEWEST_GLANCE_ROWS), _GLANCE_ROWS)
        rows = self.rows
        if len(rows) > count:  # the first rows, then others from all the way down
            spread = np.linspace(count // 2, len(rows) - 1, count // 2).astype(np.int64)
            rows = np.concatenate([rows[: count // 2], rows[spread]])
        return self.cells(range(len(self.names)), rows)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return _positions(self.names)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        return _positions([_key(name) for name in self.names])


def _key(name: str) -> str:
    return folded(name.replace("_", " "))


def _positions(names: list[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name:
            positions.setdefault(name, []).append(column)
    return positions
