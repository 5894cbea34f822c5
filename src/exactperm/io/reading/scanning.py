"""The numbers in many cells at once.

This is only a short cut: whatever it is not sure of, it leaves to `spelling.number`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.execution.aside import aside
from exactperm.execution.cores import usable_cores
from exactperm.io.reading.grid import BATCH, FEW_CELLS, Grid

_MOST_SHAPES = 2**13
_CELLS_FOR_A_THREAD, _MOST_THREADS = 2**18, 4
# The kernel knows these minus signs, and is right to pass over the rest.
_UNDERSTOOD = str.maketrans(dict.fromkeys("−–\u00a0\u2009\u202f’€£¥₹"))


def scan(
    grid: Grid, cells: Ints, mark: str, is_number: Callable[[str], bool]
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
        aside(*(partial(_scan_share, grid, share, mark, is_number) for share in shares))
    return values, surplus


def _scan_share(
    grid: Grid, share: tuple[Array, ...], mark: str, is_number: Callable[[str], bool]
) -> None:
    """Fill in the values and the surplus for one thread's share of the cells."""
    from exactperm.engines.kernels.cells import LETTERS, read_numerals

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


def scan_wholes(grid: Grid, cells: Ints) -> Ints | None:
    """The cells as int64, if there are many and every one is a plain integer that fits."""
    if len(cells) <= FEW_CELLS:
        return None
    from exactperm.engines.kernels.cells import read_wholes

    wholes = np.empty(len(cells), np.int64)
    parts = (slice(start, start + BATCH) for start in range(0, len(cells), BATCH))
    return wholes if all(read_wholes(grid.spans(cells[p]), wholes[p]) for p in parts) else None


def _is_plain(text: str) -> bool:
    return text.translate(_UNDERSTOOD).isascii() and any(map(str.isdecimal, text))
