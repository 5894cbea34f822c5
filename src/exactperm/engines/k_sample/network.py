"""The network algorithm for a two-way table with fixed margins, and Kendall's S by it.

A node is a vector of column counts so far, and an arc is a row. Each node holds the distribution
of the statistic over the paths that reach it. The network is that of Mehta and Patel (1983),
Journal of the American Statistical Association 78.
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
    log_assignments,
    multinomials,
    place_values,
)
from exactperm.engines.k_sample.tail_counts import (
    JOINED_UNIT,
    LOG_CAPACITY,
    START_WEIGHT,
    Cut,
    TailCounts,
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
Slope: TypeAlias = Callable[[Ints], Ints]

_CELL_SECONDS = 3e-10
_FRESH_CELL_SECONDS = 3e-9
_MOVE_SECONDS = 3e-8
_ROW_SECONDS = 3e-4


def row_seconds(moves: Floats, vectors: Floats, cells: Floats) -> Floats:
    """Each row's cost, from its possible contents and the layers' distributions and cells."""
    each_move = vectors[1:] * _MOVE_SECONDS + cells[:-1] * _CELL_SECONDS
    return moves * each_move + cells[1:] * _FRESH_CELL_SECONDS + _ROW_SECONDS


def sweep(
    rows: Sequence[int], columns: Sequence[int], slope: Slope, runner: Runner, prices: Floats
) -> Layer:
    """The layer after rows with these totals, in columns that may hold at most those.

    A cell holds `START_WEIGHT` for each way to assign distinct items that gives its value.
    """
    from exactperm.kernels.network import add_row

    places = place_values(columns)
    zero = np.zeros(1, dtype=np.int64)
    old, assigned = (zero, zero, np.arange(2), np.array([START_WEIGHT])), 0
    contents = {total: compositions(total, columns) for total in set(rows)}
    moves_of = {total: (x, x @ places, slope(x), multinomials(x)) for total, x in contents.items()}
    for total in runner.steps(rows, prices.tolist()):
        assigned += total
        counts, moves = compositions(assigned, columns), moves_of[total]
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


ENGINE = "network"
_MOST_ITEMS = 100_000
_JOIN_SECONDS = 4e-9


def kendall_offer(rows: Ints, columns: Ints, cuts: Sequence[Cut]) -> Offer[Tails] | None:
    """Sweep the rows from both ends, and join the two parts where that is cheapest.

    The states are the columns' counts. S is the same for the transposed table, so ask for both.
    """
    caps = columns.tolist()
    if not has_keys(caps) or rows.sum() > _MOST_ITEMS:
        return None
    vectors = composition_counts(caps)
    top, bottom = _forecast(rows, columns, vectors), _forecast(rows[::-1], columns, vectors)
    seconds = top[0] + bottom[0][::-1] + (top[1] + bottom[1][::-1]) * _JOIN_SECONDS * len(cuts)
    best = int(seconds.argmin())
    assigned = int(rows[:best].sum())
    if log_assignments(max(assigned, int(rows.sum()) - assigned), caps) > LOG_CAPACITY:
        return None
    peaks = top[1][: best + 1].max(), bottom[1][: len(rows) - best + 1].max()
    memory = 8 * (sum(peaks) + max(peaks)) + 40 * len(caps) * vectors.max()

    def run(runner: Runner) -> Tails:
        first = sweep(rows[:best].tolist(), caps, _kendall_slope, runner, np.diff(top[0])[:best])
        # Seen from the bottom up, concordant pairs look discordant.
        rest = rows[best:][::-1].tolist()
        second = sweep(rest, caps, _reversed_slope, runner, np.diff(bottom[0])[: len(rest)])
        counts = compositions(assigned, caps)
        between = (_kendall_slope(columns - counts) * counts).sum(axis=1)
        return tails_at(ENGINE, cuts, [_join(first, second, between, cut, runner) for cut in cuts])

    return Offer(ENGINE, "exact", float(seconds[best]), float(memory), run)


def _kendall_slope(taken: Ints) -> Ints:
    """An earlier item is concordant with the row's items to its right, discordant with those left.

    The form is antisymmetric, so pairs within the row add nothing.
    """
    running = taken.cumsum(axis=1)
    slope: Ints = (running[:, -1:] - running) - (running - taken)
    return slope


def _reversed_slope(taken: Ints) -> Ints:
    return -_kendall_slope(taken)


def _forecast(rows: Ints, columns: Ints, vectors: Floats) -> tuple[Floats, Floats]:
    """The cost so far and the cells, after 0, 1, 2, … rows."""
    assigned = np.concatenate([[0], rows.cumsum()])
    untied = assigned**2 - np.concatenate([[0], (rows**2).cumsum()])
    apart = assigned**2 * (1 - ((columns / columns.sum()) ** 2).sum())
    cells = vectors[assigned] * (np.minimum(untied, apart) + 1)
    seconds = row_seconds(vectors[rows], vectors[assigned], cells)
    return np.concatenate([[0], seconds.cumsum()]), cells


def _join(first: Layer, second: Layer, between: Ints, cut: Cut, runner: Runner) -> TailCounts:
    from exactperm.kernels.network import count_sums

    seconds = (len(first[3]) + len(second[3])) * _JOIN_SECONDS
    count_tails = partial(count_sums, first, second, math.floor(cut) - between)
    parts = runner.spread(count_tails, even_spans(len(between), seconds), seconds)
    tallies = TailCounts.added([part.sum(axis=1) for part in parts], JOINED_UNIT)
    if cut.denominator == 1:
        return tallies
    return TailCounts(below=tallies.below + tallies.equal, above=tallies.above)
