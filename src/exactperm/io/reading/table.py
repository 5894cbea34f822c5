"""A grid whose header and rows of data are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Ints
from exactperm.errors import suggestion, warn
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.spelling import folded, listed, shown
from exactperm.lazy import cached_property
from exactperm.samples.intake import Sample

_GLANCE_CELLS = 20_000
_GLANCE_ROWS = 400
_FEWEST_GLANCE_ROWS = 8


class Bands(NamedTuple):
    """The columns under each name that stands over several, and whether they are replicates."""

    columns: dict[str, list[int]]
    are_replicates: bool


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
    weights: int | None = None  # the column by which an SPSS file is weighted
    bands: Bands | None = None
    # Where the table runs across the grid, `rows` are the grid's columns and these are its rows.
    across: Ints | None = None
    is_laid_out: bool = True  # by a person, who may have put a title above it and totals below
    # A frame's labels are taken as they are, and only its nulls are missing.
    is_frame: bool = False
    orders: dict[int, dict[str, int]] = field(default_factory=dict)  # column -> category -> rank
    typed: dict[int, Sample] = field(default_factory=dict)  # a frame's columns that are no floats

    def cells(self, columns: Sequence[int], rows: Ints | None = None) -> Ints:
        """The grid's cells, with one line for each column."""
        rows = self.rows if rows is None else rows
        offsets = np.array(columns, np.int64)[:, None]
        if self.across is not None:
            rows, offsets = self.across[offsets], rows[None]
        cells: Ints = self.grid.firsts.take(rows) + offsets
        if offsets.max(initial=0) >= self._narrowest:
            cells[offsets >= self.grid.widths.take(rows)] = -1
        return cells

    def observations(self, columns: Sequence[int], rows: Ints) -> Ints:
        """As `cells`, but a value that is merged down several rows counts once."""
        cells = self.cells(columns, rows)
        if self.grid.sheet and self.grid.sheet.echoes:
            cells[np.isin(cells, self.grid.cells_at(self.grid.sheet.echoes))] = -1
        return cells

    def decoded(self, cells: Ints, texts: list[str]) -> list[str]:
        """With SPSS's or Stata's label in place of each code."""
        if not self.codebook:
            return texts
        books = (self.codebook.get(self.locate(cell)[1], {}) for cell in cells)
        return [book.get(text.strip(), text) for book, text in zip(books, texts, strict=True)]

    def caution(self, message: str) -> None:
        """A note for the report that is a warning too."""
        self.notes.append(message)
        warn(message)

    def footer_count(self, row: int) -> int:
        """The --skip-footer that leaves out this row and all below it."""
        rows = set(self.grid.filled_rows().tolist())
        rows.update(row for row, _ in (self.grid.sheet.summaries if self.grid.sheet else ()))
        return sum(other >= row for other in rows)

    def glance(self, column: int) -> list[str]:
        """Enough of a column to tell what it holds: all of it, in a small table."""
        cells = self._glanced[column]
        if len(cells) < len(self.rows) and self.grid.blank(cells).all():
            cells = self.cells([column])[0]
            cells = cells[~self.grid.blank(cells)][:_GLANCE_ROWS]
        return self.grid.texts(cells)

    def find(self, wanted: str, option: str) -> int:
        """The column with this name, or failing that, at this position."""
        found = self._by_name.get(wanted.strip()) or self._by_key.get(name_key(wanted))
        if found and len(found) > 1:
            positions = listed([str(column + 1) for column in found])
            raise ValueError(
                f"{option} {shown(wanted)} could be any of columns {positions}. "
                "Give its position instead."
            )
        if found:
            return found[0]
        is_position = wanted.isdecimal() and len(wanted) < 10 and bool(self.source.path)
        if is_position and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise ValueError(
            f"{option}: there is no {self._noun} {shown(wanted)}. The table has "
            f"{self.titles(range(len(self.names)))}.{suggestion(wanted, self.names[:1000])}"
        )

    def label(self, column: int) -> str:
        """A name that no other column has."""
        name, position = self.names[column], f"{self._noun} {self._number(column)}"
        if name and len(self._by_name[name]) > 1:
            return f"{name} ({position})"
        return name or position

    def title(self, column: int) -> str:
        return f"{self._noun} {self._mention(column)}"

    def titles(self, columns: Sequence[int]) -> str:
        mentions = listed([self._mention(column) for column in columns[:20]], len(columns))
        return f"{self._noun}{'' if len(columns) == 1 else 's'} {mentions}"

    def place(self, row: int, column: int) -> str:
        return f"{self.row_name(row).capitalize()}, {self.title(column)}"

    def row_name(self, row: int) -> str:
        return f"row {row + self.grid.first_row}" if self.across is None else f"column {row + 1}"

    def locate(self, cell: int) -> tuple[int, int]:
        row, column = self.grid.locate(cell)
        return (
            (row, column) if self.across is None else (column, int(self.across.searchsorted(row)))
        )

    def cite(self, cell: int) -> str:
        """The start of a message about a cell: its row, its column and its text."""
        return f"{self.place(*self.locate(cell))}: {shown(self.grid.text(cell))}"

    @cached_property
    def markers(self) -> frozenset[str]:
        """The user's own spellings of a missing value."""
        return frozenset(map(folded, self.source.missing))

    def _mention(self, column: int) -> str:
        return shown(self.names[column]) if self.names[column] else str(self._number(column))

    def _number(self, column: int) -> int:
        return column + 1 if self.across is None else int(self.across[column]) + self.grid.first_row

    @property
    def _noun(self) -> str:
        return "column" if self.across is None else "row"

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
        return _positions([name_key(name) for name in self.names])


def name_key(name: str) -> str:
    return folded(name.replace("_", " "))


def _positions(names: list[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name:
            positions.setdefault(name, []).append(column)
    return positions
