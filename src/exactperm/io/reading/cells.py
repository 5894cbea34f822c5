"""The cells of a file, of whatever format, and passes over many of them at once.

The passes are only short cuts: what `scan` is not sure of, it leaves to `spelling.number`.
"""

import datetime
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.execution.backends import in_background, usable_cores
from exactperm.io.reading.content import check_size
from exactperm.io.reading.sheet_marks import SheetMarks
from exactperm.lazy import cached_property

# Arrays of this many items stay in the processor's cache from one call to the next.
BATCH = 2**16
# Python reads this many cells in less time than it takes to load a kernel.
FEW_CELLS = 10_000
_MOST_SHAPES = 2**13
_CELLS_FOR_A_THREAD, _MOST_THREADS = 2**18, 4
# The kernel knows these minus signs, and is right to pass over the rest.
_UNDERSTOOD = str.maketrans(dict.fromkeys("−–\u00a0\u2009\u202f’€£¥₹"))


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Cell i is `data[starts[i]:ends[i]]`, and row r has the cells `firsts[r]:firsts[r + 1]`.

    One more cell, the last, is empty: -1 stands for any cell past the end of its row. No Python
    object is made for a cell until its text is asked for.
    """

    data: bytes  # UTF-8
    starts: Array
    ends: Array
    firsts: Ints
    stored: Floats | None = None  # numbers that the file holds as numbers; NaN elsewhere
    delimiter: str | None = None
    first_row: int = 1  # what the user calls row 0
    padded: "CellGrid | None" = None  # the same cells with the spaces around them, if any have some
    sheet: SheetMarks | None = None

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[object]], first_row: int = 1) -> "CellGrid":
        values = [*chain.from_iterable(rows), None]
        stored = np.array([value if type(value) is float else math.nan for value in values])
        texts = [b"" if type(value) is float else cell_text(value) for value in values]
        lengths = np.fromiter(map(len, texts), np.int32, len(texts))
        check_size(int(lengths.sum()))
        ends = lengths.cumsum(dtype=np.int32)
        firsts = np.cumsum([0, *map(len, rows)])
        return cls(b"".join(texts) + b"\n", ends - lengths, ends, firsts, stored, None, first_row)

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.firsts)

    @cached_property
    def octets(self) -> Array:
        return np.frombuffer(self.data, np.uint8)

    @property
    def as_text(self) -> "CellGrid":
        """Without the numbers that are stored as numbers."""
        return replace(self, stored=None)

    def rewritten(self, cells: Sequence[Ints], texts: Sequence[str]) -> "CellGrid":
        """A copy in which each group of cells has the text given for it."""
        starts, ends = self.starts.copy(), self.ends.copy()
        stored = None if self.stored is None else self.stored.copy()
        added, at = [text.encode() for text in texts], len(self.data)
        for group, text in zip(cells, added, strict=True):
            starts[group], ends[group] = at, (at := at + len(text))
            if stored is not None:
                stored[group] = math.nan
        data = b"".join([self.data, *added, b"\n"])
        return replace(self, data=data, starts=starts, ends=ends, stored=stored, padded=None)

    def cells_at(self, places: Iterable[tuple[int, int]]) -> Ints:
        """The cells at these rows and columns, less any that the grid does not have."""
        rows, columns = np.array(list(places), np.int64).reshape(-1, 2).T
        within = rows < len(self.widths)
        within[within] = columns[within] < self.widths[rows[within]]
        cells: Ints = self.firsts[rows[within]] + columns[within]
        return cells

    def spans(self, cells: Ints) -> tuple[Array, Array, Array]:
        """The cells as the kernels take them."""
        return self.octets, self.starts.take(cells), self.ends.take(cells)

    def spelt(self, cells: Ints) -> list[str]:
        """The cells' texts, with any spaces that they start or end with."""
        data, spans = (
            self.data,
            zip(self.starts[cells].tolist(), self.ends[cells].tolist(), strict=True),
        )
        texts = [data[start:end].decode(errors="replace") for start, end in spans]
        if self.stored is not None:
            stored = self.stored[cells]
            for at in np.flatnonzero(~np.isnan(stored)).tolist():
                texts[at] = repr(stored.item(at)).removesuffix(".0")
        return texts

    def texts(self, cells: Ints) -> list[str]:
        texts = list(map(str.strip, self.spelt(cells)))
        is_escaped = self.delimiter and '""' in "".join(texts)
        return [text.replace('""', '"') for text in texts] if is_escaped else texts

    def text(self, cell: int) -> str:
        return self.texts(np.array([cell]))[0]

    def row(self, row: int) -> list[str]:
        return self.texts(np.arange(self.firsts[row], self.firsts[row + 1]))

    def locate(self, cell: int) -> tuple[int, int]:
        row = int(np.searchsorted(self.firsts, cell, "right")) - 1
        return row, int(cell - self.firsts[row])

    def before(self, row: int, column: int) -> bytes:
        """The byte before a cell's text, which tells if it was quoted or followed a space."""
        start = self.starts[self.firsts[row] + column]
        return self.data[start - 1 : start] if self.delimiter else b""

    def blank(self, cells: Ints | slice) -> Bools:
        empty: Bools = self.starts[cells] == self.ends[cells]
        return empty if self.stored is None else empty & np.isnan(self.stored[cells])

    def filled_rows(self) -> Ints:
        blank = self.blank(slice(-1))
        if not blank.any():
            return np.arange(len(self.widths))
        return np.flatnonzero(~np.logical_and.reduceat(blank, self.firsts[:-1]))


def cell_text(value: object) -> bytes:
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(abs(value), datetime.timedelta(minutes=1))
        seconds = f"{rest.total_seconds():09.6f}".rstrip("0").rstrip(".")
        value = f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{seconds}"
    if isinstance(value, bool):
        return b"TRUE" if value else b"FALSE"
    text = "" if value is None else str(value)
    return b"" if text.isspace() else text.encode(errors="replace")


def distinct(grid: CellGrid, cells: Ints) -> tuple[Ints, Ints]:
    """A code for each cell, counting texts as they first appear, and where each first appears."""
    count = len(cells)
    if count > FEW_CELLS and (grid.stored is None or np.isnan(grid.stored[cells]).all()):
        from exactperm.kernels.cells import find_firsts

        octets, starts, ends = grid.spans(cells)
        slots, alike = np.zeros(2 << count.bit_length(), np.int32), np.empty(count, np.int64)
        for start in range(0, count, BATCH):
            stop = start + BATCH
            find_firsts((octets, starts[:stop], ends[:stop]), slots, alike, start)
    elif count > FEW_CELLS and grid.stored is not None and grid.as_text.blank(cells).all():
        _, firsts, codes = np.unique(grid.stored[cells], return_index=True, return_inverse=True)
        alike = firsts[codes]
    else:
        seen: dict[str, int] = {}
        alike = np.array([seen.setdefault(t, i) for i, t in enumerate(grid.spelt(cells))], np.int64)
    firsts = np.flatnonzero(alike == np.arange(count))
    codes = np.empty(count, np.int64)
    codes[firsts] = np.arange(len(firsts))
    return codes.take(alike), firsts


def scan(
    grid: CellGrid, cells: Ints, mark: str, is_number: Callable[[str], bool]
) -> tuple[Floats, Array]:
    """Each cell's nearest float, or NaN if it was not read; and its `numbers.surplus`.

    Of cells that differ only in their digits, the first is left unread, so that the caller's checks
    on marks and units see it. The others are read if that one `is_number`.
    """
    count = len(cells)
    values, surplus = np.empty(count), np.zeros(count, np.int8)
    if grid.stored is not None:
        values = grid.stored[cells]
        written = np.flatnonzero(np.isnan(values))
        values[written], surplus[written] = scan(grid.as_text, cells[written], mark, is_number)
    elif count <= FEW_CELLS:
        values[:] = np.nan
    else:
        threads = min(count // _CELLS_FOR_A_THREAD + 1, usable_cores(), _MOST_THREADS)
        shares = zip(*(np.array_split(a, threads) for a in (cells, values, surplus)), strict=True)
        in_background(*(partial(_scan_share, grid, share, mark, is_number) for share in shares))
    return values, surplus


def _scan_share(
    grid: CellGrid, share: tuple[Array, ...], mark: str, is_number: Callable[[str], bool]
) -> None:
    """Fill in the values and the surplus for one thread's share of the cells."""
    from exactperm.kernels.cells import LETTERS, read_numerals

    cells, values, surplus = share
    tree = np.zeros((LETTERS, _MOST_SHAPES), np.uint16), np.ones(1, np.int64)
    trusted = np.zeros(_MOST_SHAPES, bool)
    seen = np.arange(_MOST_SHAPES) == 0
    for start in range(0, len(cells), BATCH):
        part = slice(start, start + BATCH)
        shapes = np.empty(len(cells[part]), np.int64)
        found = values[part], surplus[part], shapes
        read_numerals(grid.spans(cells[part]), ord(mark), tree, found)
        doubtful = np.flatnonzero(~trusted.take(shapes))
        fresh = doubtful[~seen[shapes[doubtful]]]
        new, at = np.unique(shapes[fresh], return_index=True)
        seen[new] = True
        trusted[new] = [_is_plain(t) and is_number(t) for t in grid.texts(cells[part][fresh[at]])]
        unread = start + np.concatenate([fresh[at], doubtful[~trusted[shapes[doubtful]]]])
        values[unread], surplus[unread] = np.nan, 0


def scan_wholes(grid: CellGrid, cells: Ints) -> Ints | None:
    """The cells as int64, if there are many and every one is a plain integer that fits."""
    if len(cells) <= FEW_CELLS:
        return None
    from exactperm.kernels.cells import read_wholes

    wholes = np.empty(len(cells), np.int64)
    parts = (slice(start, start + BATCH) for start in range(0, len(cells), BATCH))
    return wholes if all(read_wholes(grid.spans(cells[p]), wholes[p]) for p in parts) else None


def _is_plain(text: str) -> bool:
    return text.translate(_UNDERSTOOD).isascii() and any(map(str.isdecimal, text))
