"""The distinct texts among many cells, found without making a string of each."""

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.io.reading.grid import MOST_WORDS, Grid

_FEW_CELLS = 100
_FEW_KEYS = 4096
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct(grid: Grid, cells: Ints) -> tuple[Ints, Ints]:
    """A code for each cell, counting texts as they first appear, and where each first appears."""
    ends = grid.ends.take(cells).astype(np.int64)
    lengths = ends - grid.starts.take(cells)
    longest = int(lengths.max(initial=0))
    if len(cells) > _FEW_CELLS and longest <= 8 * MOST_WORDS:
        words = list(grid.words(ends, lengths, max((longest + 7) // 8, 1)))
        if grid.stored is not None:
            words.append(grid.stored[cells].view(np.uint64))
        keys = words[0]
        for word in words[1:]:
            keys = (keys ^ keys >> 29) * _MIXER + word
        codes, firsts = coded(keys)
        # Two texts could share a key, though hardly ever.
        if len(words) == 1 or all(np.array_equal(w, w[firsts].take(codes)) for w in words):
            return codes, firsts
    seen: dict[str, int] = {}
    return coded(np.array([seen.setdefault(text, len(seen)) for text in grid.texts(cells)], int))


def coded(keys: Array) -> tuple[Ints, Ints]:
    """As `distinct`, for integers."""
    ordered = np.sort(keys)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    levels = ordered[is_new]
    if len(levels) <= _FEW_KEYS:
        ranks = np.searchsorted(levels, keys)
    else:
        ranks = np.empty(len(keys), np.int64)
        ranks[np.argsort(keys)] = is_new.cumsum() - 1
    firsts = np.full(len(levels), len(keys))
    np.minimum.at(firsts, ranks, np.arange(len(keys)))
    order = np.argsort(firsts)
    return np.argsort(order).take(ranks), firsts[order]
