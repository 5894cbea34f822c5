"""Independent random arrangements: uniform ones, and ones that lean towards a tail."""

import math

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.sampling import _GOLDEN, _below, _mixed

_u = np.uint64
_MOST_PICKS = 256


@kernel
def draw(places: Ints, ends: Ints, kept: Ints, seed: int, orders: Ints) -> None:
    """Fill `orders` with independent uniform arrangements, by Fisher and Yates's shuffle.

    Stratum s has `places[ends[s - 1]:ends[s]]`. Its last `kept[s]` are of one group, and take what
    is left. Cost: O(N) a row. Limit: N < 2²⁶.
    """
    stream = _mixed(_u(seed))
    for row in range(len(orders)):
        for place in range(len(places)):
            orders[row, place] = place
        start = 0
        for stratum in range(len(ends)):
            end = ends[stratum]
            for slot in range(start, end - kept[stratum]):
                stream += _GOLDEN
                a, b = _u(places[_u(slot)]), _u(places[_u(slot + _below(stream, end - slot))])
                orders[row, a], orders[row, b] = orders[row, b], orders[row, a]
            start = end


@draw.twin(
    lambda places, _, kept, __, orders: (len(places) - kept.sum()) * (len(orders) + 50) / 4e7
)
def _draw_twin(places: Ints, ends: Ints, kept: Ints, seed: int, orders: Ints) -> None:
    sizes, rows = np.diff(ends, prepend=0), np.arange(len(orders))
    slots = np.flatnonzero(np.arange(len(places)) < (ends - kept).repeat(sizes))
    left = (ends.repeat(sizes)[slots] - slots).astype(_u)
    turns = (np.arange(1, len(slots) + 1)[:, None] + rows * len(slots)).astype(_u)
    words = _mixed.py_func(_mixed.py_func(np.full(1, seed, _u)) + turns * _GOLDEN)  # type: ignore[arg-type]
    picks = (((words >> _u(26)) * left[:, None]) >> _u(38)).astype(np.int64)
    orders[:] = np.arange(len(places))
    flat, others = orders.reshape(-1), places[slots[:, None] + picks] + rows * len(places)
    for place, other in zip(places[slots].tolist(), others, strict=True):
        orders[:, place], flat[other] = flat[other], orders[:, place].copy()


@kernel
def draw_tilted(
    items: Ints,
    row_ends: Ints,
    places: Ints,
    column_ends: Ints,
    shuffles: bool,
    odds: Ints,
    seed: int,
    work: Ints,
    orders: Ints,
    tables: Ints,
    log_weights: Floats,
) -> None:
    """Give the `items` in turn to free places, each with a chance in proportion to its odds.

    The items come in rows and the `places` in columns, and `odds[draw, row, column]` is at least 1;
    one table of odds may serve all the draws. Unless it `shuffles`, a column fills from its end.
    `tables` gets each draw's counts, and its weight is its chance under the null over that here.

    Places are picked many at a time, and one that is no longer free is passed over. The rows of
    `work` hold the free places, each column's number of them, the running total of their odds, and
    the picks' columns and slots. Cost: O(columns) an item. Limit: N × the odds < 2⁵³.
    """
    stream, columns, size = _mixed(_u(seed)), _u(len(column_ends) - 1), len(items)
    for draw in range(len(orders)):
        own, turn, weight, log_weight = _u(draw % len(odds)), 0, 1.0, 0.0
        for slot in range(size):
            work[0, slot] = places[slot]
        for column in range(columns):
            work[1, column] = column_ends[column + _u(1)] - column_ends[column]
        for row in range(len(row_ends) - 1):
            for column in range(columns):
                tables[draw, row, column] = work[1, column]
            while turn < row_ends[row + 1]:
                picks, total = min(row_ends[row + 1] - turn, _MOST_PICKS), 0
                for column in range(columns):
                    total += odds[own, row, column] * work[1, column]
                    work[2, column] = total
                for pick in range(picks):
                    stream += _u(2) * _GOLDEN
                    target, passed = int(np.int64(_mixed(stream) >> _u(11)) * 2.0**-53 * total), 0
                    for column in range(columns):
                        passed += work[2, column] <= target
                    work[3, pick] = passed
                    work[4, pick] = _below(stream - _GOLDEN, work[1, _u(passed)])
                for pick in range(picks):
                    chosen, slot = _u(work[3, pick]), work[4, pick]
                    first, last = column_ends[chosen], work[1, chosen] - 1
                    if slot <= last:
                        at = _u(first + (slot if shuffles else last))
                        orders[draw, _u(work[0, at])] = items[_u(turn)]
                        work[0, at], work[1, chosen] = work[0, _u(first + last)], last
                        weight *= total / (odds[own, row, chosen] * (size - turn))
                        total, turn = total - odds[own, row, chosen], turn + 1
                        if not 1e-200 < weight < 1e200:
                            weight, log_weight = 1.0, log_weight + math.log(weight)
            for column in range(columns):
                tables[draw, row, column] -= work[1, column]
        log_weights[draw] = log_weight + math.log(weight)
