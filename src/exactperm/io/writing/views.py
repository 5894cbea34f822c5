"""What there is to show, apart from the format that it is shown in."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from exactperm.io.writing.numbers import plain

Value: TypeAlias = str | int | float | None


@dataclass(frozen=True, slots=True)
class Shown:
    """A value for programs (CSV, a DataFrame) with its own text for people."""

    value: Value
    text: str


Cell: TypeAlias = Value | Shown


@dataclass(frozen=True, slots=True)
class Column:
    """`style` writes the column's floats for people; programs get every digit.

    `width` keeps room for cells that come late in a lazy table.
    """

    heading: str
    style: Callable[[float], str] = plain
    width: int = 0

    def text(self, cell: Cell) -> str:
        if isinstance(cell, Shown):
            return cell.text
        if cell is None:
            return "-"
        return self.style(cell) if isinstance(cell, float) else str(cell)


@dataclass(frozen=True)
class Table:
    """Cells under headings. `rows` is read once for each rendering, so a long one may be lazy.

    Every string is plain text, which each format escapes. `None` is an empty cell.
    """

    title: str
    columns: Sequence[Column]
    rows: Iterable[Sequence[Cell]]
    notes: Sequence[str] = ()

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    def values(self) -> Iterator[list[Value]]:
        for row in self.rows:
            yield [cell.value if isinstance(cell, Shown) else cell for cell in row]


@dataclass(frozen=True)
class Report:
    """Lines of (label, text). An empty label continues the line above."""

    title: str
    lines: Sequence[tuple[str, str]]
    notes: Sequence[str] = ()


View: TypeAlias = Table | Report
