"""The split-up algorithm for quadratic forms: two lists of partial totals, joined by k-d trees.

The split is that of van de Wiel (2001), Computational Statistics 16; the trees are those of
Bentley (1975), Communications of the ACM 18.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.compositions import first_of_each_size, place_values
from exactperm.engines.k_sample.split.states import (
    Pruner,
    Stage,
    StateBuilder,
    Weighted,
    WorkLimit,
    move_seconds,
    state_bytes,
)
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import JOINED_UNIT, LOG_CAPACITY, TailCounts, pieces_for
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.execution.runner import Runner

ENGINE = "k-sample-split"
MOST_STAGES = 2000
_VISIT_SECONDS = 2e-9
_SORT_SECONDS = 2e-7
_LIST_SECONDS = 2e-7
_STAGE_SECONDS = 2e-4
_STRIPS = 1024
_SPLIT_ROWS = 2**21


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each stage of one part, in its order: its moves, then the states and the log of the
    arrangements that there are once it is done."""

    moves: Floats
    states: Floats
    log_ways: Floats

    @classmethod
    def from_logs(cls, moves: Floats, states: Floats, ways: Floats) -> "Forecast":
        """The figures stop growing far beyond any allowance, and far within floats."""
        return cls(np.exp(np.clip(moves, 0, 100)), np.exp(np.clip(states, 0, 100)), ways)

    def seconds(self, groups: int) -> Floats:
        """The cost of the first 0, 1, 2, … stages."""
        before = np.concatenate([[1], self.states[:-1]])
        each = (
            self.moves * (before * move_seconds(groups) + groups * _LIST_SECONDS) + _STAGE_SECONDS
        )
        return np.concatenate([[0], each.cumsum()])


@dataclass(frozen=True, eq=False)
class StagePlan:
    """The stages whose moves add up to the totals, with the least score taken as 0.

    An entry of a move is `span` times the items that the group gains, plus their scores; the groups
    end with `caps` items. The left part takes stages from the front and the right part from the
    back. `classes[s]` is about the number of ways to have filled the groups after s + 1 stages.
    For blocks, `extents[s]` is about the range of the totals then, in steps of their grid.
    """

    stages: Sequence[Stage]
    caps: tuple[int, ...]
    span: int
    left: Forecast
    right: Forecast
    classes: Floats
    pruning: Pruner | None = None
    extents: Floats | None = None


def offer(squares: SumOfSquares, plan: StagePlan | None, request: Request) -> Offer[Tails] | None:
    """The price at the best place to cut the stages in two."""
    if plan is None or not is_decidable(squares):
        return None
    groups = len(squares.sizes)
    left, right = plan.left.states, np.append(plan.right.states[-2::-1], 1)
    forward, backward = plan.left.seconds(groups), plan.right.seconds(groups)
    seconds = forward[1:] + backward[-2::-1] + (left + right) * _SORT_SECONDS
    seconds += left * _query_seconds(np.maximum(right / plan.classes, 1), groups)
    ways = np.maximum(plan.left.log_ways, np.append(plan.right.log_ways[-2::-1], 0))
    if ways.min() > LOG_CAPACITY:
        return None
    best = int(np.where(ways > LOG_CAPACITY, np.inf, seconds).argmin())
    states = plan.left.states[: best + 1].max() + right[best:].max() + plan.left.moves.max()

    def run(runner: Runner) -> Tails:
        budget = WorkLimit(request.allowance(runner), runner.max_memory)
        limits = (np.array(plan.caps) + 1) * plan.span
        sorting = StateBuilder(limits, first_of_each_size(squares.sizes), budget, plan.pruning)
        front, back = plan.stages[: best + 1], plan.stages[:best:-1]
        first, settled = sorting.build(front, runner, np.diff(forward)[: len(front)])
        if not len(first[1]):
            return settled.tails(ENGINE)
        budget.memory -= len(first[1]) * state_bytes(groups)
        plain = StateBuilder(limits, np.arange(groups), budget)
        second, _ = plain.build(back, runner, np.diff(backward)[: len(back)])
        matched = _matched(first, second, plan.caps, plan.span)
        return (settled + _join(squares, matched, budget, runner)).tails(ENGINE)

    return Offer(ENGINE, "exact", float(seconds[best]), float(states) * state_bytes(groups), run)


def is_decidable(squares: SumOfSquares) -> bool:
    """Whether the kernel's 64 bits and a float together tell Q from the window's ends."""
    is_wide = squares.high - squares.low > squares.high >> 50
    return squares.weights[0] < 2**53 and (is_wide or squares.high < 2**108)


def _query_seconds(points: Floats, groups: int) -> Floats:
    # The factor is fitted to measurements.
    factor = 4 + 6 / (groups - 2) ** 2
    visits: Floats = np.minimum(points, factor * points ** (1 - 1 / (groups - 1)))
    return visits * groups * _VISIT_SECONDS


class _Matched(NamedTuple):
    """The left totals, the range of right totals that fills the groups with each, and those."""

    left: Weighted
    ranges: Ints
    right: Weighted


def joined(
    squares: SumOfSquares,
    left: Weighted,
    right: Weighted,
    span: int,
    budget: WorkLimit,
    runner: Runner,
) -> TailCounts:
    """The counts from two lists of k samples' partial totals that were made elsewhere."""
    return _join(squares, _matched(left, right, squares.sizes, span), budget, runner)


def _matched(left: Weighted, right: Weighted, caps: tuple[int, ...], span: int) -> _Matched:
    places = place_values(caps)
    wanted = np.array(caps) @ places - (left[0] // span) @ places
    keys = (right[0] // span) @ places
    kept = np.flatnonzero(np.isin(keys, wanted))
    kept = kept[keys[kept].argsort(kind="stable")]
    # Neighbouring queries take much the same path through their tree, which caches foresee.
    strips = left[0][:, 0] // (span // _STRIPS + 1)
    order = np.lexsort((left[0][:, 1], strips, wanted))
    ends = [np.searchsorted(keys[kept], wanted[order], side) for side in ("left", "right")]
    queries = left[0][order] % span, left[1][order]
    points = right[0][kept] % span, right[1][kept]
    return _Matched(queries, np.column_stack(ends), points)


def _join(
    squares: SumOfSquares, matched: _Matched, budget: WorkLimit, runner: Runner
) -> TailCounts:
    from exactperm.kernels.k_sample_split import count_pairs, room_for_pairs

    left, ranges, right = matched
    costs = _query_seconds(np.diff(ranges)[:, 0].astype(float), len(squares.sizes)).cumsum()
    seconds = float(costs[-1])
    budget.spend(seconds)
    totals = left[0] + np.array(squares.sizes) * int(squares.scores.min())
    # By their ends, since a query that nothing completes has the start of the next range.
    boxes = _build_trees(right, ranges[np.diff(ranges[:, 1], prepend=0) > 0], runner)
    form = np.array(squares.weights), np.array(squares.expected, dtype=float)
    window = _window(squares)

    def count_tails(piece: slice) -> Floats:
        queries = totals[piece], left[1][piece], ranges[piece]
        count_pairs(queries, right, boxes, form, window, room := room_for_pairs())
        return room[0]

    pieces = _even_slices(costs, pieces_for(seconds))
    return TailCounts.added(runner.spread(count_tails, pieces, seconds), JOINED_UNIT)


def _even_slices(running_costs: Floats, parts: int) -> list[slice]:
    cuts = np.searchsorted(running_costs, running_costs[-1] * np.arange(1, parts) / parts).tolist()
    return [slice(*ends) for ends in zip([0, *cuts], [*cuts, None], strict=True)]


def _build_trees(points: Weighted, ranges: Ints, runner: Runner) -> tuple[Ints, Ints, Floats]:
    """Turn each range of the points into a k-d tree, a level at a time."""
    from exactperm.kernels.k_sample_split import LEAF, NODE_GAP, split_nodes

    nodes, groups = len(points[1]) // NODE_GAP + 1, points[0].shape[1]
    least, most = np.empty((2, nodes, groups), dtype=np.int64)
    boxes = least, most, np.empty(nodes)
    while len(ranges := ranges[ranges[:, 1] - ranges[:, 0] > LEAF]):
        rows = np.diff(ranges)[:, 0].cumsum().astype(float)
        pieces = [ranges[piece] for piece in _even_slices(rows, int(rows[-1]) // _SPLIT_ROWS + 1)]
        runner.spread(partial(split_nodes, points, boxes), pieces, rows[-1] * move_seconds(groups))
        middles = ranges.sum(axis=1) // 2
        ranges = np.column_stack([ranges[:, 0], middles, middles, ranges[:, 1]]).reshape(-1, 2)
    return boxes


def _window(squares: SumOfSquares) -> tuple[Ints, Floats]:
    ends = squares.low, squares.high
    wrapped = np.array([end % 2**64 for end in ends], dtype=np.uint64).view(np.int64)
    return wrapped, np.array([*map(float, ends), *squares.margins])
