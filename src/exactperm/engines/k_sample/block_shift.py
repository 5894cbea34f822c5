"""The shift algorithm for blocks of many treatments: a dense table of the sorted totals.

Treatments are interchangeable, so a state is a partition of the grand total into k ascending
parts, as in Kendall and Babington Smith (1939), Annals of Mathematical Statistics 10. States are
numbered without gaps, which spares the hashing that a list of them needs.
"""

import math
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.k_sample.split import StagePlan
from exactperm.engines.k_sample.split.states import Weighted, WorkLimit
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import (
    LOG_CAPACITY,
    PIECE_SECONDS,
    START_WEIGHT,
    TailCounts,
)
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.execution.progress import Report
from exactperm.execution.runner import Runner

ENGINE = "block-shift"
_TREATMENTS = range(5, 9)
_MOST_SPAN = 600
_MOVE_SECONDS = 1.2e-9
_LAST_SECONDS = 8e-10
_LAST_CELLS = 2**16
_STATE_SECONDS = 2e-7
_NUMBER_SECONDS = 2e-9
# The forecast knows nothing of the states that are settled from within.
_SHARE_KEPT = 0.45


def offer(squares: SumOfSquares, plan: StagePlan | None, request: Request) -> Offer[Tails] | None:
    groups = len(squares.sizes)
    if plan is None or groups not in _TREATMENTS or plan.span > _MOST_SPAN:
        return None
    # A partition into k parts is one of k! orders of a point of the cube's middle section.
    numbers = 0.7 * (plan.span + groups) ** (groups - 1) / math.factorial(groups)
    if plan.left.log_ways[-1] > LOG_CAPACITY or numbers >= 2**31:
        return None
    states = np.append(1, np.maximum(plan.left.states * _SHARE_KEPT, 1))
    prices = states[:-1] * plan.left.moves * groups * _MOVE_SECONDS + states[1:] * _STATE_SECONDS
    prices[-1] = states[-2] * plan.left.moves[-1] * _LAST_SECONDS
    prices += numbers * _NUMBER_SECONDS / 2 + plan.span**2 * groups**2 * 1e-8 + 1e-3
    memory = numbers * (12 + 2 * groups) + float(states.max()) * 32 * groups

    def run(runner: Runner) -> Tails:
        budget = WorkLimit(request.allowance(runner), runner.max_memory - numbers * 12)
        found, settled = (np.zeros((1, groups), np.int64), np.array([START_WEIGHT])), TailCounts()
        assert plan.pruning
        for number, (stage, tell) in enumerate(runner.long_steps(plan.stages, prices.tolist())):
            orders = stage()[0]
            if number + 1 == len(plan.stages):
                budget.spend(len(found[1]) * len(orders) * _LAST_SECONDS)
                settled += _with_last_block(squares, found, orders, tell)
                break
            budget.spend(len(found[1]) * orders.size * _MOVE_SECONDS)
            found = _add(found, orders, tell)
            budget.spend(len(found[1]) * _STATE_SECONDS)
            budget.hold(len(found[1]), groups)
            found, pruned = plan.pruning(number, found)
            settled += pruned
            if not len(found[1]):
                break
        return settled.tails(ENGINE)

    return Offer(ENGINE, "exact", float(prices.sum()), memory, run)


def _add(states: Weighted, orders: Ints, tell: Report) -> Weighted:
    from exactperm.kernels.k_sample_small import add_block

    rows, weights = states[0].astype(np.int16), states[1]
    total, most = int(rows[0].sum() + orders[0].sum()), int(rows.max() + orders.max())
    ranks, count = _ranks(rows.shape[1], total, most)
    room = min(count, len(rows) * len(orders))
    out = np.empty((room, rows.shape[1]), np.int16), np.empty(room, np.uint32), np.zeros(count)
    columns, size = np.ascontiguousarray(orders.T, dtype=np.int16), 0
    batch = int(PIECE_SECONDS / _MOVE_SECONDS / orders.size) + 1
    for start in range(0, len(rows), batch):
        tell(start, len(rows))
        some = rows[start : start + batch], weights[start : start + batch]
        size = add_block(some, columns, ranks, out, size)
    # In this order, neighbouring states reach neighbouring cells.
    order = out[1][:size].argsort()
    return out[0][order].astype(np.int64), out[2][out[1][order]]


def _ranks(groups: int, total: int, most: int) -> tuple[Array, int]:
    """The kernel's table, and how many ascending rows up to `most` add up to `total`."""
    # ways[i, r, x]: the totals from the i-th on ascend from x or more, and add up to r.
    ways = np.zeros((groups + 1, total + 1, most + 2), dtype=np.int64)
    ways[groups, 0] = 1
    for group in range(groups - 1, -1, -1):
        for least in range(min(most, total) + 1):
            ways[group, least:, least] = ways[group + 1, : total + 1 - least, least]
        ways[group] = ways[group, :, ::-1].cumsum(axis=1)[:, ::-1]
    return np.ascontiguousarray(ways[:-1, :, 1:], dtype=np.uint32), int(ways[0, total, 0])


def _with_last_block(
    squares: SumOfSquares, states: Weighted, orders: Ints, tell: Report
) -> TailCounts:
    """Q is a state's own, plus the block's, plus twice their product; all are exact in float32."""
    totals, weights = states[0] + len(squares.scores) * int(squares.scores.min()), states[1]
    forms = (totals * totals).sum(axis=1) + int(orders[0] @ orders[0])
    rows, doubled = totals.astype(np.float32), 2 * orders.astype(np.float32)
    ends = [
        np.clip(end - forms, -(2**24), 2**24).astype(np.float32)
        for end in (squares.low, squares.high)
    ]
    below, above = np.empty((2, len(rows)), dtype=np.int64)
    batch = _LAST_CELLS // len(orders) + 1
    for start in range(0, len(rows), batch):
        tell(start, len(rows))
        some = slice(start, start + batch)
        products = doubled @ rows[some].T
        below[some] = (products < ends[0][some]).sum(axis=0, dtype=np.uint16)
        above[some] = (products > ends[1][some]).sum(axis=0, dtype=np.uint16)
    sides = below, len(orders) - below - above, above
    return TailCounts(
        *(Fraction(float((weights * n).sum())) / Fraction(START_WEIGHT) for n in sides)
    )
