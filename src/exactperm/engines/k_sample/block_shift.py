"""The shift algorithm for blocks: a dense table of the treatments' sorted totals.

Treatments are interchangeable, so a state is a partition of the grand total into k ascending
parts, as in Kendall and Babington Smith (1939), Annals of Mathematical Statistics 10. States are
numbered without gaps, which spares the hashing that a list of them needs.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise, product

import numpy as np

from exactperm.arrays import Array, Floats, Ints, ragged_ranges, run_starts
from exactperm.engines.k_sample.split import StagePlan
from exactperm.engines.k_sample.split.states import Pruner, Weighted, WorkLimit
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import LOG_CAPACITY, START_WEIGHT, TailCounts
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.errors import TooLargeError
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner
from exactperm.kernels.block_shift import TREATMENTS, add_block

ENGINE = "block-shift"
# Three totals add up in int16, and float32 holds whole numbers up to the second.
_MOST_SPAN, _EXACT_IN_FLOAT32 = 10_000, 2**24
_MOVE_SECONDS, _LAST_SECONDS = 2.5e-9, 6e-10
_STATE_SECONDS, _NUMBER_SECONDS, _STAGE_SECONDS = 6e-8, 1.5e-8, 5e-4
# The states are dealt to so many tables at most, whatever the threads, so that sums round alike.
_TABLES, _MOVES_A_TABLE = 4, 2**24
_NUMBER_BYTES, _STATE_BYTES = 8 * _TABLES + 8, 64
# What is worked on at once stays in the cache.
_CACHED_STATES, _CACHED_MOVES, _PRUNED_STATES = 1200, 2**20, 2**14
_LAST_MOVES = 2**25
# The forecast knows nothing of the states that are settled from within.
_SHARE_KEPT = 0.9


def offer(squares: SumOfSquares, plan: StagePlan | None, request: Request) -> Offer[Tails] | None:
    groups = len(squares.sizes)
    if plan is None or plan.extents is None or not 3 <= groups <= TREATMENTS:
        return None
    # A partition into k parts is one of k! orders of a point of the cube's middle section.
    numbers = 0.5 * (plan.extents + groups) ** (groups - 1) / math.factorial(groups)
    numbers[-1] = 0
    if plan.span > _MOST_SPAN or plan.left.log_ways[-1] > LOG_CAPACITY or numbers.max() >= 2**31:
        return None
    states = np.append(1, np.maximum(plan.left.states * _SHARE_KEPT, 1))
    prices = states[:-1] * plan.left.moves * _MOVE_SECONDS + states[1:] * _STATE_SECONDS
    prices += numbers * _NUMBER_SECONDS + _STAGE_SECONDS
    prices[-1] = states[-2] * plan.left.moves[-1] * _LAST_SECONDS
    memory = numbers.max() * _NUMBER_BYTES + states[:-1].max() * _STATE_BYTES

    def run(runner: Runner) -> Tails:
        budget = WorkLimit(request.allowance(runner), runner.max_memory)
        states: tuple[Array, Floats] = np.zeros((1, groups), np.int16), np.array([START_WEIGHT])
        settled = TailCounts()
        assert plan.pruning
        for number, stage in enumerate(runner.steps(plan.stages, prices.tolist())):
            orders = stage()[0].astype(np.int16)
            if number + 1 == len(plan.stages):
                settled += _with_last_block(squares, states, orders, budget, runner)
                break
            states, pruned = _pruned(
                _added(states, orders, budget, runner), plan.pruning, number, budget, runner
            )
            settled += pruned
            if not len(states[1]):
                break
        return settled.tails(ENGINE)

    return Offer(ENGINE, "exact", float(prices.sum()), float(memory) + 2**24, run)


@dataclass(frozen=True, eq=False)
class _Numbering:
    """Numbers the ascending rows of totals that have one sum, in lexicographic order.

    A run is the rows that share all but their two highest totals: `prefixes` has those, a run a
    column, and run i ends before `stops[i]`. A row's head is all but its three highest totals.
    Counting back from the last row with its head, a row's place depends on those three alone.
    """

    total: int
    most: int
    prefixes: Array
    stops: Ints

    @classmethod
    def of(cls, groups: int, total: int, most: int, budget: WorkLimit) -> "_Numbering":
        prefixes, rest, last = np.zeros((0, 1), np.int16), np.array([total]), np.zeros(1, np.int64)
        for left in range(groups, 1, -1):
            starts, stops = np.maximum(last, rest - (left - 1) * most), rest // left + 1
            budget.take(int((stops - starts).sum()) * (_NUMBER_BYTES if left == 2 else 200))
            if left > 2:
                owners, last = ragged_ranges(starts, stops)
                prefixes = np.vstack([prefixes[:, owners], last.astype(np.int16)])
                rest = rest[owners] - last
        return cls(total, most, prefixes, (stops - starts).cumsum())

    def lookups(self) -> tuple[Array, Array, Array]:
        """The strides of a head's five totals and of the others' sum, and a table for each.

        One table has the last number of each head, and the other how far before it a run ends.
        """
        padded = np.pad(self.prefixes, ((TREATMENTS - 2 - len(self.prefixes), 0), (0, 0)))
        spans = padded.max(axis=1).astype(np.int64) + 1
        strides = np.append(spans[4:0:-1].cumprod()[::-1], [1, spans[5]])
        heads, head_sums = strides[:5] @ padded[:5], padded[:5].sum(axis=0)
        tails = (self.total - head_sums) * strides[5] + padded[5]
        if max(heads.max(), tails.max()) >= _EXACT_IN_FLOAT32:
            raise TooLargeError("An exact answer has too many partial totals.")
        firsts = run_starts(heads[1:] != heads[:-1])
        lengths = np.diff(firsts, append=len(heads))
        ends = self.stops[firsts + lengths - 1].repeat(lengths)
        lasts, gaps = (np.zeros(keys.max() + 1, np.uint32) for keys in (heads, tails))
        lasts[heads], gaps[tails] = ends - 1, ends - self.stops
        return strides.astype(np.float32), lasts, gaps

    def columns(self, numbers: Ints) -> Array:
        """The totals of these ascending numbers, a number a column."""
        counts = np.diff(numbers.searchsorted(self.stops), prepend=0)
        rests = (self.total - self.prefixes.sum(axis=0)).astype(np.int16).repeat(counts)
        lower = rests // 2 - (self.stops.repeat(counts) - 1 - numbers).astype(np.int16)
        return np.vstack([self.prefixes.repeat(counts, axis=1), lower, rests - lower])


def _added(states: Weighted, orders: Array, budget: WorkLimit, runner: Runner) -> Weighted:
    """The states after one more block. The table counts from their least total, on their grid."""
    columns, weights = states[0].T, states[1]
    least, padding = int(columns[0].min()), TREATMENTS - len(columns)
    step = int(np.gcd.reduce(orders[0] - orders.min())) or 1
    if step > 1 and ((columns - least) % step).any():
        step = 1
    columns, least = (columns - least) // step, least + int(orders.min())
    orders = (orders - orders.min()) // step
    total, most = int(columns[:, 0].sum() + orders[0].sum()), int(columns.max() + orders.max())
    seconds = len(weights) * len(orders) * _MOVE_SECONDS
    budget.spend(seconds)
    numbering = _Numbering.of(len(columns), total, most, budget)
    budget.spend(numbering.stops[-1] * _NUMBER_SECONDS)
    lookups, orders = numbering.lookups(), np.pad(orders, ((0, 0), (padding, 0)))

    def table_for(part: range) -> Floats:
        table, room = np.zeros(numbering.stops[-1]), np.empty((3, _CACHED_STATES), np.uint32)
        for start in part[::_CACHED_STATES]:
            leave_if_abandoned()
            some = slice(start, min(start + _CACHED_STATES, part.stop))
            padded = np.zeros((TREATMENTS, some.stop - start), np.int16)
            padded[padding:] = columns[:, some]
            for first in range(0, len(orders), _CACHED_MOVES // _CACHED_STATES):
                moves = orders[first : first + _CACHED_MOVES // _CACHED_STATES]
                add_block(padded, weights[some], moves, lookups, room, table)
        return table

    parts = min(len(weights) * len(orders) // _MOVES_A_TABLE + 1, _TABLES)
    ends = pairwise(len(weights) * part // parts for part in range(parts + 1))
    table, *others = runner.spread(table_for, [range(*end) for end in ends], seconds)
    while others:
        table += others.pop()
    numbers = np.flatnonzero(table > 0)
    budget.take(len(numbers) * _STATE_BYTES + table.nbytes)
    return (numbering.columns(numbers) * step + least).T, table[numbers]


def _slices(count: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]


def _pruned(
    states: Weighted, pruning: Pruner, stage: int, budget: WorkLimit, runner: Runner
) -> tuple[Weighted, TailCounts]:
    rows, weights = states
    budget.spend(seconds := len(weights) * _STATE_SECONDS)
    pieces = [(rows[some], weights[some]) for some in _slices(len(rows), _PRUNED_STATES)]
    kept, settled = zip(*runner.spread(partial(pruning, stage), pieces, seconds), strict=True)
    rows, weights = np.hstack([part[0].T for part in kept]).T, np.hstack([part[1] for part in kept])
    return (rows, weights), sum(settled, TailCounts())


def _with_last_block(
    squares: SumOfSquares, states: Weighted, orders: Array, budget: WorkLimit, runner: Runner
) -> TailCounts:
    """Q is a state's own, plus the block's, plus twice their product, which is exact in float32."""
    budget.spend(seconds := len(states[1]) * len(orders) * _LAST_SECONDS)
    least, doubled = len(squares.scores) * int(squares.scores.min()), 2 * orders.astype(np.float32)
    own = int((orders[0].astype(np.int64) ** 2).sum())
    if squares.spread * 2 * len(squares.sizes) * _MOST_SPAN >= _EXACT_IN_FLOAT32:
        doubled = doubled.astype(np.float64)

    def tally(piece: slice) -> list[float]:
        totals, weights = states[0][piece].T.astype(np.int64) + least, states[1][piece]
        forms = (totals * totals).sum(axis=0) + own
        low, high = ((end - forms).astype(doubled.dtype) for end in (squares.low, squares.high))
        columns, (below, above) = totals.astype(doubled.dtype), np.zeros((2, len(weights)))
        for some, moves in product(_slices(len(weights), 2048), _slices(len(orders), 120)):
            products = doubled[moves] @ columns[:, some]
            # So few orders at a time can be counted in bytes.
            below[some] += (products < low[some]).view(np.uint8).sum(axis=0, dtype=np.uint8)
            above[some] += (products > high[some]).view(np.uint8).sum(axis=0, dtype=np.uint8)
        return [float((weights * n).sum()) for n in (below, len(orders) - below - above, above)]

    pieces = _slices(len(states[1]), min(_LAST_MOVES // len(orders), 2**16))
    return TailCounts.added(runner.spread(tally, pieces, seconds), Fraction(START_WEIGHT))
