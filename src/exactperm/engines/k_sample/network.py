"""Statistics of a two-way table with fixed margins, built up one row at a time.

Kendall's S, concordant less discordant pairs, of a two-way table with fixed margins.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.compositions import (
    composition_counts,
    compositions,
    has_keys,
    log_deals,
    multinomials,
    place_values,
)
from exactperm.engines.k_sample.masses import (
    JOINED_UNIT,
    LOG_CAPACITY,
    START_WEIGHT,
    Cut,
    Masses,
    pieces_for,
    tails_at,
)
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Tails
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
    from exactperm.kernels.network import add_row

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


ENGINE = "margins"
_MOST_ITEMS = 100_000
_JOIN_SECONDS = 4e-9


def kendall_offer(rows: Ints, columns: Ints, cuts: Sequence[Cut]) -> Offer[Tails] | None:
    """Sweep the rows from both ends, and join the halves where that is cheapest.

    The states are the columns' counts. S is the same for the transposed table, so ask for both.
    """
    caps = columns.tolist()
    if not has_keys(caps) or rows.sum() > _MOST_ITEMS:
        return None
    vectors = composition_counts(caps)
    top, bottom = _forecast(rows, columns, vectors), _forecast(rows[::-1], columns, vectors)
    seconds = top[0] + bottom[0][::-1] + (top[1] + bottom[1][::-1]) * _JOIN_SECONDS * len(cuts)
    best = int(seconds.argmin())
    dealt = int(rows[:best].sum())
    if log_deals(max(dealt, int(rows.sum()) - dealt), caps) > LOG_CAPACITY:
        return None
    halves = top[1][: best + 1].max(), bottom[1][: len(rows) - best + 1].max()
    memory = 8 * (sum(halves) + max(halves)) + 40 * len(caps) * vectors.max()

    def run(runner: Runner) -> Tails:
        first = sweep(rows[:best].tolist(), caps, _lean, runner, np.diff(top[0])[:best])
        # Seen from the bottom up, concordant pairs look discordant.
        rest = rows[best:][::-1].tolist()
        second = sweep(rest, caps, _opposite_lean, runner, np.diff(bottom[0])[: len(rest)])
        counts = compositions(dealt, caps)
        between = (_lean(columns - counts) * counts).sum(axis=1)
        return tails_at(ENGINE, cuts, [_join(first, second, between, cut, runner) for cut in cuts])

    return Offer(ENGINE, "exact", float(seconds[best]), float(memory), run)


def _lean(taken: Ints) -> Ints:
    """An earlier item is concordant with the row's items to its right, discordant with those left.

    The form is antisymmetric, so pairs within the row add nothing.
    """
    running = taken.cumsum(axis=1)
    lean: Ints = (running[:, -1:] - running) - (running - taken)
    return lean


def _opposite_lean(taken: Ints) -> Ints:
    return -_lean(taken)


def _forecast(rows: Ints, columns: Ints, vectors: Floats) -> tuple[Floats, Floats]:
    """The cost so far and the cells, after 0, 1, 2, … rows."""
    dealt = np.concatenate([[0], rows.cumsum()])
    untied = dealt**2 - np.concatenate([[0], (rows**2).cumsum()])
    apart = dealt**2 * (1 - ((columns / columns.sum()) ** 2).sum())
    cells = vectors[dealt] * (np.minimum(untied, apart) + 1)
    seconds = row_seconds(vectors[rows], vectors[dealt], cells)
    return np.concatenate([[0], seconds.cumsum()]), cells


def _join(first: Layer, second: Layer, between: Ints, cut: Cut, runner: Runner) -> Masses:
    from exactperm.kernels.network import weigh_sums

    seconds = (len(first[3]) + len(second[3])) * _JOIN_SECONDS
    weigh = partial(weigh_sums, first, second, math.floor(cut) - between)
    parts = runner.spread(weigh, even_spans(len(between), seconds), seconds)
    masses = Masses.added([part.sum(axis=1) for part in parts], JOINED_UNIT)
    if cut.denominator == 1:
        return masses
    return Masses(below=masses.below + masses.equal, above=masses.above)
