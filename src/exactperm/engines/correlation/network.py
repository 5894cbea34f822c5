"""Σ uᵢvⱼnᵢⱼ over the tables with given margins, built up one row at a time from both ends.

A state is the vector of column counts so far, and holds a list of the sums that lead to it: the
network of Agresti, Mehta and Patel (1990), Journal of the American Statistical Association 85,
453-458. One side's last row is never stored; its lists are joined to the other side's as they come.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.correlation import network_plan as plans
from exactperm.engines.correlation.listing import Tabled
from exactperm.engines.correlation.margins import Margin, Window
from exactperm.engines.k_sample.compositions import multinomials
from exactperm.engines.k_sample.tail_counts import (
    JOINED_UNIT,
    PIECE_SECONDS,
    START_WEIGHT,
    TailCounts,
)
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import COUNTABLE
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

if TYPE_CHECKING:
    from exactperm.kernels.linear_by_linear import Lists

ENGINE = "pairing-network"
# The lists that are joined at once stay in the cache.
_PIECE_ENTRIES = 2**19
# Past 2⁵³ arrangements, a running total of more weights could round by more than `EXACT_ERROR`.
_MOST_ENTRIES = 150_000


def offer(
    rows: Margin, columns: Margin, windows: Sequence[Window], request: Request
) -> Offer[list[TailCounts]] | None:
    plan = plans.cheapest(rows, columns, len(windows))
    if plan is None:
        return None

    def run(runner: Runner) -> list[TailCounts]:
        network = _Network(plan.rows, plan.columns, runner, request.allowance(runner))
        back = network.sweep(plan.back, plan.back_prices)
        network.held += back.bytes
        front = network.sweep(plan.front[:-1], plan.front_prices[:-1], plan.front[0])
        return network.join(front, plan.front[-1], back, windows)

    return Offer(ENGINE, "exact", plan.seconds, plan.memory, run)


def tabling_offer(rows: Margin, columns: Margin, request: Request) -> Offer[Tabled] | None:
    """The whole distribution, where floats can hold its counts."""
    if not _is_counted(columns) or not (cost := plans.whole_sweep(rows, columns)):
        return None
    prices, memory = cost

    def run(runner: Runner) -> Tabled:
        network = _Network(rows, columns, runner, request.allowance(runner))
        last = network.sweep(range(len(rows.totals)), prices)
        (low,), _, (stop,), offsets, weights = last.lists
        values = last.step * (low + offsets[:stop].astype(np.int64)) + last.origin * columns.sum
        return values, (weights[:stop] / START_WEIGHT).astype(np.int64)

    return Offer(ENGINE, "exact", float(prices.sum()), memory, run)


def _is_counted(columns: Margin) -> bool:
    return Layout(tuple(columns.totals.tolist())).has_fewer_than(COUNTABLE)


@dataclass(frozen=True, eq=False)
class _Layer:
    """The lists after rows that hold `dealt` observations.

    A value t stands for the sum `step` × t + `origin` × the state's total of the column scores.
    With the first row's score as the origin, two rows need no wider a grid than the columns do.
    """

    lists: "Lists"
    dealt: int
    origin: int
    step: int

    @property
    def bytes(self) -> int:
        return sum(part.nbytes for part in self.lists)


@dataclass(frozen=True, eq=False)
class _Row:
    """A measured row: the new lists' keys, least values, spans, most entries and prices."""

    old: _Layer
    index: Array
    moves: tuple[Ints, Ints, Floats, int]
    step: int
    keys: Ints
    lows: Ints
    spans: Ints
    room: Ints
    prices: Floats

    def empty(self, states: slice) -> "Lists":
        stops = self.room[states].cumsum()
        entries = np.empty(stops[-1], dtype=np.int32), np.empty(stops[-1])
        return self.lows[states], stops - self.room[states], stops, *entries

    def fill(self, states: slice, lists: "Lists") -> None:
        from exactperm.kernels.linear_by_linear import add_row

        scratch = np.zeros(self.spans[states].max())
        add_row(self.old.lists, self.index, self.moves, self.keys[states], lists, scratch)


class _Network:
    """The states of all the layers, and the work and memory that are left."""

    def __init__(self, rows: Margin, columns: Margin, runner: Runner, seconds: float) -> None:
        self.rows, self.runner, self.seconds = rows, runner, seconds
        self.shape = (columns.totals + 1).tolist()
        counts = [np.arange(length, dtype=np.int16) for length in self.shape]
        sizes = reduce(np.add.outer, counts).ravel()
        self.keys = np.split(sizes.argsort(kind="stable"), np.bincount(sizes).cumsum()[:-1])
        scores = (count * score for count, score in zip(counts, columns.scores, strict=True))
        self.sums = reduce(np.add.outer, scores).ravel()
        self.index = np.full(len(sizes), -1, dtype=np.int32)
        self.held = plans.KEY_BYTES * len(sizes)
        self.is_counted = _is_counted(columns)
        self._ways: dict[int, Floats] = {}

    def sweep(self, rows: Sequence[int], prices: Floats, first: int | None = None) -> _Layer:
        """A weight is `START_WEIGHT` for each way to give the rows' items their columns."""
        zero = np.zeros(1, dtype=np.int64)
        lists = zero, zero, zero + 1, zero.astype(np.int32), np.array([START_WEIGHT])
        layer = _Layer(lists, 0, int(self.rows.scores[rows[0] if first is None else first]), 0)
        for number in self.runner.steps(rows, prices.tolist()):
            row = self._measured(layer, number)
            self._hold(layer.bytes + plans.ENTRY_BYTES * int(row.room.sum()), row)
            self._spend(plans.STORING_SECONDS * int(row.room.sum()))
            lists = row.empty(slice(None))

            def fill(states: slice, row: _Row = row, lists: "Lists" = lists) -> None:
                row.fill(states, _part(lists, states))

            self._spread(fill, row.prices / PIECE_SECONDS, row.prices, 8 * row.spans.max())
            self.index[self.keys[layer.dealt]] = -1
            dealt = layer.dealt + int(self.rows.totals[number])
            layer = _Layer(lists, dealt, layer.origin, row.step)
            del row, fill
        return layer

    def join(
        self, front: _Layer, number: int, back: _Layer, windows: Sequence[Window]
    ) -> list[TailCounts]:
        from exactperm.kernels.linear_by_linear import count_pairs

        row = self._measured(front, number)
        # The states that fill the columns with these come in the opposite order.
        lows, starts, stops = (part[::-1].copy() for part in back.lists[:3])
        right = lows, starts, stops, *back.lists[3:]
        sums = self.sums[row.keys]
        bases = front.origin * sums + back.origin * (self.sums[-1] - sums)
        bases += row.step * row.lows + back.step * lows
        merging = plans.join_seconds(row.room, stops - starts, len(windows))
        self._spend(float(merging.sum()))
        if not self.is_counted and max(row.room.max(), (stops - starts).max()) > _MOST_ENTRIES:
            raise TooLargeError("The lists of partial sums are too long to add up exactly.")
        factors = np.array([row.step, back.step])

        def count(states: slice) -> Floats:
            left = row.empty(states)
            row.fill(states, left)
            counts = np.empty((len(windows), 3, len(left[0])))
            for window, out in zip(windows, counts, strict=True):
                ends = np.array(window)[:, None] - bases[states]
                count_pairs(left, _part(right, states), factors, ends, out)
            return np.asarray(counts.sum(axis=2))

        prices = row.prices + merging
        loads = prices / PIECE_SECONDS + row.room / _PIECE_ENTRIES
        piece = 8 * row.spans.max() + plans.ENTRY_BYTES * (row.room.max() + _PIECE_ENTRIES)
        self._hold(front.bytes + int(min(piece, plans.ENTRY_BYTES * row.room.sum())), row)
        parts = np.array(self._spread(count, loads, prices, piece))
        return [TailCounts.added(each.tolist(), JOINED_UNIT) for each in parts.swapaxes(0, 1)]

    def _measured(self, old: _Layer, number: int) -> _Row:
        from exactperm.kernels.linear_by_linear import add_row

        total, score = int(self.rows.totals[number]), int(self.rows.scores[number]) - old.origin
        step, taken, keys = (
            math.gcd(old.step, score),
            self.keys[total],
            self.keys[old.dealt + total],
        )
        if total not in self._ways:
            self._ways[total] = multinomials(np.column_stack(np.unravel_index(taken, self.shape)))
        shifts = score // (step or 1) * self.sums[taken]
        moves = taken, shifts, self._ways[total], old.step // (step or 1)
        self.index[self.keys[old.dealt]] = np.arange(len(old.lists[0]))
        lows, spans, lengths = np.empty((3, len(keys)), dtype=np.int64)
        found = lows, spans, lengths, np.empty(0, dtype=np.int32), np.empty(0)

        def measure(states: slice) -> None:
            add_row(old.lists, self.index, moves, keys[states], _part(found, states), np.empty(0))

        prices = np.full(len(keys), len(taken) * plans.MOVE_SECONDS / 2)
        self._spread(measure, prices / PIECE_SECONDS, prices, 0)
        prices = plans.row_seconds(len(taken), lengths, spans)
        self._spend(float(prices.sum()))
        if spans.max() > plans.MOST_SPAN:
            raise TooLargeError("The scores have too many digits for an exact answer at this size.")
        room = np.minimum(spans, lengths)
        return _Row(old, self.index, moves, step, keys, lows, spans, room, prices)

    def _spread(
        self, work: Callable[[slice], Any], loads: Floats, prices: Floats, memory: float
    ) -> list[Any]:
        """`work` on runs of states whose loads add up to about 1."""
        marks = np.flatnonzero(np.diff(loads.cumsum() // 1)) + 1
        pieces = [slice(*ends) for ends in pairwise([0, *marks.tolist(), len(loads)])]
        return self.runner.spread(work, pieces, float(prices.sum()), memory)

    def _spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.seconds < 0:
            raise TooLargeError("An exact answer has too many partial sums for the time allowed.")

    def _hold(self, memory: int, row: _Row) -> None:
        if self.held + memory + 8 * row.spans.max() > self.runner.max_memory:
            raise TooLargeError("An exact answer has too many partial sums for max_memory.")


def _part(lists: "Lists", states: slice) -> "Lists":
    return lists[0][states], lists[1][states], lists[2][states], lists[3], lists[4]
