"""Which variable gives the network its states, in what order the rows come, and the price."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.correlation.margins import Margin
from exactperm.engines.k_sample.compositions import log_assignments
from exactperm.engines.k_sample.tail_counts import LOG_CAPACITY
from exactperm.lazy import cached_property

MOVE_SECONDS = 8e-9
STORING_SECONDS = 8e-9
ENTRY_BYTES = 12
KEY_BYTES = 24
MOST_SPAN = 2**26
_ADDING_SECONDS = 9e-10
_SCANNING_SECONDS = 1e-9
_MERGING_SECONDS = 1.5e-9
_KEY_SECONDS = 2e-8
_ROW_SECONDS = 2e-4
_MOST_KEYS = 2**24
_MOST_PAIRS = 1500
# With so few rows, and dearer work than this, it pays to price other orders of the rows.
_FEW_ROWS, _WORTH_REORDERING = 6, 0.2


@dataclass(frozen=True, eq=False)
class NetworkPlan:
    """The rows that each side takes, in order, and each one's price."""

    rows: Margin
    columns: Margin
    front: list[int]
    back: list[int]
    front_prices: Floats
    back_prices: Floats
    seconds: float
    memory: float


def row_seconds(moves: int | Array, lengths: Array, spans: Array) -> Floats:
    """The price of one state's list, from its sources' total length and its span."""
    return np.asarray(moves * MOVE_SECONDS + lengths * _ADDING_SECONDS + spans * _SCANNING_SECONDS)


def join_seconds(left: Array, right: Array, windows: int) -> Floats:
    """The price of joining two lists of these lengths. Branches are dear where they interleave."""
    return np.asarray(
        windows * _MERGING_SECONDS * (left / 2 + 3 * right + 3 * np.minimum(left, right))
    )


def cheapest(rows: Margin, columns: Margin, windows: int) -> NetworkPlan | None:
    pairs = (rows, columns), (columns, rows)
    forecasts = [_Forecast(*pair, windows) for pair in pairs if _is_in_range(*pair)]

    def best(reordered: bool) -> NetworkPlan | None:
        plans = (each.plan(order) for each in forecasts for order in each.orders(reordered))
        return min(filter(None, plans), key=lambda plan: plan.seconds, default=None)

    plan = best(reordered=False)
    return best(reordered=True) if plan and plan.seconds > _WORTH_REORDERING else plan


def whole_sweep(rows: Margin, columns: Margin) -> tuple[Floats, float] | None:
    """Each row's price and the peak memory, where one side takes all the rows."""
    if not _is_in_range(rows, columns):
        return None
    side = _Forecast(rows, columns, 0).side(np.arange(len(rows.totals)))
    stored, keys = side.states * side.room, float((columns.totals + 1).prod())
    return side.prices + stored * STORING_SECONDS, 2 * ENTRY_BYTES * stored.max() + keys * KEY_BYTES


def _is_in_range(rows: Margin, columns: Margin) -> bool:
    """Whether the sums fit int64, and the columns' states an index."""
    if rows.size > _MOST_PAIRS or rows.size * rows.largest * columns.largest > 2**58:
        return False
    return bool(np.log2(columns.totals + 1).sum() <= np.log2(_MOST_KEYS))


class _SideCosts(NamedTuple):
    """After each row of a side: its price, the states, and a typical list's length and room."""

    prices: Floats
    states: Floats
    lengths: Floats
    room: Floats


@dataclass(frozen=True, eq=False)
class _Forecast:
    rows: Margin
    columns: Margin
    windows: int

    def orders(self, reordered: bool) -> Iterator[Ints]:
        """By score, which keeps the sums close together; or with one row out of its place."""
        count = len(self.rows.totals)
        moved = range(count) if reordered and count <= _FEW_ROWS else range(1)
        for order in (np.arange(count), np.arange(count)[::-1]):
            for row in moved:
                for place in {row, *moved[1:-1]}:
                    yield np.insert(np.delete(order, row), place, order[row])

    def plan(self, order: Ints) -> NetworkPlan | None:
        """The front takes the first rows of the order, and the back the rest from its far end."""
        front, back = self.side(order[:-1]), self.side(order[:0:-1])
        right = back.lengths[::-1]
        seconds = front.prices.cumsum() + back.prices.cumsum()[::-1]
        stored = front.states * front.room, back.states * back.room
        seconds += STORING_SECONDS * (stored[0].cumsum() - stored[0] + stored[1].cumsum()[::-1])
        seconds += front.states * join_seconds(front.room, right, self.windows)
        dealt = self.rows.totals[order[:-1]].cumsum()
        seconds[np.maximum(dealt, self.rows.size - dealt) > self._capacity] = np.inf
        cut = int(seconds.argmin()) + 1
        if seconds[cut - 1] == np.inf:
            return None
        rest = len(order) - cut
        before, after = stored[0][: cut - 1], stored[1][:rest]
        entries = max(after[-1] + before[-2:].sum(), after[-2:].sum())
        keys = float((self.columns.totals + 1).prod())
        return NetworkPlan(
            self.rows,
            self.columns,
            order[:cut].tolist(),
            order[::-1][:rest].tolist(),
            front.prices[:cut],
            back.prices[:rest],
            float(seconds[cut - 1]) + keys * _KEY_SECONDS,
            float(entries) * ENTRY_BYTES + keys * KEY_BYTES,
        )

    def side(self, order: Ints) -> _SideCosts:
        totals, scores = (
            self.rows.totals[order],
            self.rows.scores[order] - self.rows.scores[order[0]],
        )
        dealt = totals.cumsum()
        states, pairs = self._pairs[dealt, 0], self._pairs[dealt - totals, totals]
        # The sums run from the opposite pairing to the sorted one: nearly ± √(Σu² Σv²), centred.
        grid = scores.astype(float)
        squares = (totals * grid**2).cumsum() - (totals * grid).cumsum() ** 2 / dealt
        variance = float(self.columns.spread) / self.rows.size
        spans = 1.7 * np.sqrt(np.maximum(squares, 0) * (dealt - 1) * variance)
        spans = 1 + spans / np.maximum(np.gcd.accumulate(scores), 1)
        length, sources, lengths = 1.0, [], []
        for moves, span in zip((pairs / states).tolist(), spans.tolist(), strict=True):
            sources.append(length * moves)
            # Sums collide, and long before they fill their span.
            length = 1 / (1 / sources[-1] + 1 / span) if span > 1 else 1.0
            lengths.append(length)
        each = row_seconds(self._pairs[totals, 0], np.array(sources), spans)
        return _SideCosts(
            states * each + _ROW_SECONDS, states, np.array(lengths), np.minimum(sources, spans)
        )

    @cached_property
    def _pairs(self) -> Floats:
        """At [a, b]: the ways to take a vector of a observations from the columns, and then b."""
        size, most = self.rows.size, int(self.rows.totals.max())
        pairs = np.zeros((size + 1, most + 1))
        pairs[0, 0] = 1
        for total in self.columns.totals.tolist():
            running, pairs = pairs.cumsum(axis=0), np.zeros_like(pairs)
            for second in range(min(total, most) + 1):
                sums, reach = running[:, : most + 1 - second], total - second + 1
                pairs[:, second:] += sums
                pairs[reach:, second:] -= sums[:-reach]
        return np.maximum(pairs, 1)

    @cached_property
    def _capacity(self) -> int:
        """The most observations whose arrangements the weights of one side can hold."""
        caps = self.columns.totals.tolist()
        sizes = range(1, self.rows.size + 1)
        return bisect_right(sizes, LOG_CAPACITY, key=lambda size: log_assignments(size, caps))
