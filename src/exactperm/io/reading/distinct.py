"""The distinct texts among many cells, found without making a string of each."""

import numpy as np

from exactperm.arrays import Ints
from exactperm.io.reading.grid import BATCH, FEW_CELLS, Grid


def distinct(grid: Grid, cells: Ints) -> tuple[Ints, Ints]:
    """A code for each cell, counting texts as they first appear, and where each first appears."""
    count = len(cells)
    if count > FEW_CELLS and (grid.stored is None or np.isnan(grid.stored[cells]).all()):
        from exactperm.engines.kernels.cells import find_firsts

        octets, starts, ends = grid.spans(cells)
        slots, alike = np.zeros(2 << count.bit_length(), np.int32), np.empty(count, np.int64)
        for start in range(0, count, BATCH):
            stop = start + BATCH
            find_firsts((octets, starts[:stop], ends[:stop]), slots, alike, start)
    else:
        seen: dict[str, int] = {}
        alike = np.array([seen.setdefault(t, i) for i, t in enumerate(grid.spelt(cells))], np.int64)
    firsts = np.flatnonzero(alike == np.arange(count))
    codes = np.empty(count, np.int64)
    codes[firsts] = np.arange(len(firsts))
    return codes.take(alike), firsts
