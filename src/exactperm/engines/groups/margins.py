"""Statistics of a two-way table with fixed margins, built up one row at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.groups.dealing import compositions, multinomials, place_values
from exactperm.engines.groups.masses import START_WEIGHT, pieces_for
from exactperm.execution.runner import Runner

# For each vector of column counts so far, the distribution of the statistic: the vectors' keys in
# ascending order, each distribution's least value, where each starts and ends, and their cells.
Layer: TypeAlias = tuple[Ints, Ints, Ints, Floats]
# From a row's possible contents x, the vectors λ(x): the row adds λ(x) · c to the statistic, where
# c holds the column counts with the row included.
Lean: TypeAlias = Callable[[Ints], Ints]

_CELL_SECONDS = 3e-10
_FRESH_CELL_SECONDS = 3e-9
_MOVE_SECONDS = 3e-8
_ROW_SECONDS = 3e-4


def row_seconds(moves: Floats, vectors: Floats, cells: Floats) -> Floats:
    """Each row's cost, from its possible contents and the layers' distributions and cells."""
    each_move = vectors[1:] * _MOVE_SECONDS + cells[:-1] * _CELL_SECONDS
    return moves * each_move + cells[1:] * _FRESH_CELL_SECONDS + _ROW_SECONDS


def sweep(
    rows: Sequence[int], columns: Sequence[int], lean: Lean, runner: Runner, prices: Floats
) -> Layer:
    """The layer after rows with these totals, in columns that may hold at most those.

    A cell holds `START_WEIGHT` for each way to deal distinct items that gives its value.
    """
    from exactperm.engines.kernels.group_margins import add_row

    places = place_values(columns)
    zero = np.zeros(1, dtype=np.int64)
    old, dealt = (zero, zero, np.arange(2), np.array([START_WEIGHT])), 0
    contents = {total: compositions(total, columns) for total in set(rows)}
    moves_of = {total: (x, x @ places, lean(x), multinomials(x)) for total, x in contents.items()}
    for total in runner.steps(rows, prices.tolist()):
        dealt += total
        counts, moves = compositions(dealt, columns), moves_of[total]
        keys, starts = counts @ places, np.zeros(len(counts) + 1, dtype=np.int64)
        new = keys, np.empty_like(keys), starts, np.empty(0)
        for measuring in (True, False):
            cells = 0 if measuring else len(old[3])
            cost = len(moves[0]) * (len(counts) * _MOVE_SECONDS + cells * _CELL_SECONDS)
            cost += len(new[3]) * _FRESH_CELL_SECONDS
            spans = [(*ends, measuring) for ends in even_spans(len(counts), cost)]
            runner.spread(partial(add_row, old, new, counts, moves), spans, cost)
            if measuring:
                new = (*new[:3], np.zeros(starts.cumsum(out=starts)[-1]))
        old = new
    return old


def even_spans(length: int, seconds: float) -> list[tuple[int, int]]:
    parts = min(pieces_for(seconds), length)
    return list(pairwise(length * part // parts for part in range(parts + 1)))
