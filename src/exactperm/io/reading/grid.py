"""The cells of a file, of whatever format, before any is given a meaning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.io.reading.content import check_size
from exactperm.lazy import cached_property

# Arrays of this many items stay in the processor's cache from one call to the next.
BATCH = 2**16
# Python reads this many cells in less time than it takes to load a kernel.
FEW_CELLS = 10_000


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
    padded: "Grid | None" = None  # the same cells with the spaces around them, if any have some

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[object]], first_row: int = 1) -> "Grid":
        values = [*chain.from_iterable(rows), None]
        stored = np.array([value if type(value) is float else math.nan for value in values])
        texts = [b"" if type(value) is float else _encoded(value) for value in values]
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
    def as_text(self) -> "Grid":
        """Without the numbers that are stored as numbers."""
        return replace(self, stored=None)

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


def _encoded(value: object) -> bytes:
    if isinstance(value, bool):
        return b"TRUE" if value else b"FALSE"
    text = "" if value is None else str(value)
    return b"" if text.isspace() else text.encode(errors="replace")
