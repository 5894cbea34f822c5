"""The cells of a file, of whatever format, before any is given a meaning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints

# Arrays of this many items stay in the processor's cache from one NumPy call to the next.
BATCH = 2**14
MOST_WORDS = 8
# _KEEP[k][n]: the bytes of the k-th word from a cell's end that belong to a cell of n bytes.
_KEEP = np.array(
    [
        [2**64 - 2 ** (64 - 8 * min(max(n - 8 * k, 0), 8)) for n in range(8 * MOST_WORDS + 1)]
        for k in range(MOST_WORDS)
    ],
    dtype=np.uint64,
)


@dataclass(frozen=True, eq=False)
class Grid:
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

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[object]], first_row: int = 1) -> "Grid":
        values = [*chain.from_iterable(rows), None]
        stored = np.array([value if type(value) is float else math.nan for value in values])
        texts = [b"" if type(value) is float else _encoded(value) for value in values]
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        ends = lengths.cumsum()
        firsts = np.cumsum([0, *map(len, rows)])
        return cls(b"".join(texts) + b"\n", ends - lengths, ends, firsts, stored, None, first_row)

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.firsts)

    @cached_property
    def octets(self) -> Array:
        return np.frombuffer(self.data, np.uint8)

    def words(self, ends: Ints, lengths: Ints, count: int, flip: int = 0) -> Array:
        """Line k has the k-th eight bytes from each cell's end, xor `flip`; 0 before its start."""
        size = 8 * count
        data = self.data.ljust(size)
        windows = np.ndarray(len(data) - size + 1, f"V{size}", data, strides=(1,))
        starts = ends - size
        early = np.flatnonzero(starts < 0)
        starts[early] = 0
        found = windows[starts]
        if len(early):  # cells so near the start of the file that their windows begin before it
            front = np.ndarray(size, f"V{size}", bytes(size) + data[:size], strides=(1,))
            found[early] = front[ends[early]]
        lines = found.view("<u8").reshape(-1, count).T[::-1]
        words: Array = np.bitwise_xor(lines, np.uint64(flip), order="C")
        shortest = lengths.min(initial=size)
        for k in range(shortest // 8, count):
            words[k] &= _KEEP[k].take(lengths, mode="clip")
        return words

    def text(self, cell: int) -> str:
        if self.stored is not None and not math.isnan(value := float(self.stored[cell])):
            return repr(value).removesuffix(".0")
        return self._decoded(self.starts[cell], self.ends[cell])

    def texts(self, cells: Ints) -> list[str]:
        if self.stored is not None:
            return [self.text(cell) for cell in cells.tolist()]
        return list(map(self._decoded, self.starts[cells].tolist(), self.ends[cells].tolist()))

    def row(self, row: int) -> list[str]:
        return self.texts(np.arange(self.firsts[row], self.firsts[row + 1]))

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

    def _decoded(self, start: int, end: int) -> str:
        text = self.data[start:end].decode(errors="replace").strip()
        return text.replace('""', '"') if self.delimiter else text


def _encoded(value: object) -> bytes:
    if isinstance(value, bool):
        return b"TRUE" if value else b"FALSE"
    return b"" if value is None else str(value).strip().encode(errors="replace")
