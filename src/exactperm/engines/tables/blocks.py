"""Blocks of a table's columns, the bounds on their keys, and the lists of those keys.

A block with given row totals is a node of the network, and taking one column from it leads to a
node of the next block. Windows go down from the largest block, and lists come back up.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines import planner
from exactperm.engines.planner import Offer
from exactperm.engines.tables.listing import Margins
from exactperm.engines.tables.measure import CellTotal
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.kernels import table_network as kernels
from exactperm.lazy import cached_property

Part = TypeVar("Part", "Edges", "Lists")

# No call of a kernel may be longer, so that Ctrl-C is not kept waiting.
_MOST_NANOSECONDS = 3e9
PIECE_SECONDS = 0.005
# For each edge or key that a kernel has room for, with its scratch space.
ROOM_BYTES = 48


class Edges(NamedTuple):
    """Those of node i are from starts[i] to starts[i + 1]. See `kernels.table_network`."""

    starts: Ints
    pairs: Ints
    chances: Floats
    outside: Floats


class Lists(NamedTuple):
    """That of node i is from starts[i] to starts[i + 1]. See `kernels.table_network`."""

    starts: Ints
    keys: Ints
    chances: Floats
    outside: Floats

    @classmethod
    def certain(cls, keys: Ints) -> "Lists":
        count = len(keys)
        return cls(np.arange(count + 1), keys, np.ones((2, count)), np.zeros((count, 2)))


def size_of(part: Edges | Lists) -> int:
    return sum(array.nbytes for array in part)


@dataclass(eq=False)
class Meter:
    """Counts the work done and the bytes held, and gives up once either is set to run out."""

    runner: Runner
    allowance: float
    spent: float = 0.0
    held: float = 0.0

    def expect(self, seconds: float, memory: float = 0.0) -> None:
        seconds, memory = self.spent + seconds, self.held + memory
        if seconds > self.allowance or memory > self.runner.max_memory:
            offer: Offer[None] = Offer("", "exact", seconds, memory, lambda _: None)
            cost = planner.cost_in_words(offer, self.runner)
            raise TooLargeError(f"An exact answer would take {cost}, or more.")

    def probe(self, work: Callable[[Ints], tuple[Part, float]], count: int) -> tuple[float, float]:
        """The seconds and the bytes of `work` on so many nodes, from a few of them."""
        tried = min(count, max(3, min(count // 24, 40)))
        # Steps of the golden ratio keep clear of the period of any digit in the nodes' codes.
        spots = (np.arange(tried) + np.arange(1, tried + 1) * 0.618034 % 1) * count / tried
        seconds = size = 0.0
        for some in np.array_split(spots.astype(np.int64), min(tried, 3)):
            part, cost = work(some)
            seconds, size = seconds + cost, size + size_of(part)
            self.spent += cost
            self.expect(seconds * count / tried)
        return seconds * count / tried, size * count / tried

    def whole(self, work: Callable[[Ints], tuple[Part, float]], count: int, seconds: float) -> Part:
        """`work` on all the nodes, in pieces over the threads."""
        pieces = np.array_split(np.arange(count), min(count, 1 + int(seconds / PIECE_SECONDS)))
        found = self.runner.spread(work, pieces, seconds)
        self.spent += sum(cost for _, cost in found)
        parts: list[Part] = [part for part, _ in found]
        self.expect(0, 2 * sum(map(size_of, parts)))
        self.held += sum(map(size_of, parts))
        return _joined(parts)


def _joined(parts: Sequence[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    starts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)]).cumsum()
    items: Ints = np.concatenate([part[1] for part in parts], axis=-1)
    chances = np.concatenate([part.chances for part in parts], axis=-1)
    return type(parts[0])(starts, items, chances, np.concatenate([part.outside for part in parts]))


@dataclass(frozen=True, eq=False)
class Network:
    """What all the blocks of one table share. Less likely ways than `floor` are dropped."""

    total: CellTotal
    margins: Margins
    floor: float
    most_room: int
    most_seconds: float

    @cached_property
    def digits(self) -> Ints:
        return np.array([self.margins.places, self.margins.kinds, self.margins.rows])

    @cached_property
    def width(self) -> int:
        return int(self.margins.rows[-1]) + 1

    @cached_property
    def slack(self) -> float:
        """More than rounding can put between a key and a bound on it."""
        terms = self.total.terms
        error = np.abs(terms - self._smooth_logs).max() if self.total.has_logs else 1.0
        return 2.0**31 + 2 * self.total.table.size * float(error)

    @cached_property
    def _smooth_logs(self) -> Floats:
        """The terms without the rounding of the primes' logarithms, which could spoil convexity."""
        counts = np.arange(len(self.total.terms))
        logs = np.log(np.maximum(counts, 1)) * float(self.total.scale)
        return np.asarray(logs.cumsum() if self.total.criterion == "fisher" else logs * counts)

    def totals(self, nodes: Ints) -> Ints:
        """A row of row totals for each code."""
        return nodes[:, None] // self.margins.places % (self.margins.rows + 1)

    def terms(self, column: int) -> Ints:
        """For each row and count; meaningless for a count that the cell cannot hold."""
        places = self.margins.starts[:, column, None] + np.arange(self.width)
        return self.total.terms.take(places, mode="clip")

    def bounds(self, columns: Sequence[int]) -> Floats:
        """Two tables by row and row total, whose sums over the rows bound the key of a block.

        Each row is filled as cheaply, or as dearly, as it could be if it were alone. For the lower
        bound, Lagrange multipliers stand in for the columns' totals.
        """
        rows, sizes = self.margins.rows, self.margins.columns[columns]
        found = np.zeros((2, len(rows), self.width))
        counts = np.arange(self.width)
        if not self.total.has_logs:
            for row, size in enumerate(rows.tolist()):
                caps, scale = np.minimum(sizes, size), self.total.scale / size
                rises = [(2 * counts[:cap] + 1) / n for cap, n in zip(caps, sizes, strict=True)]
                # A square lies under its chord.
                chords = np.repeat(caps / sizes, caps) if len(columns) > 1 else rises[0]
                dearest = np.sort(chords)[::-1] if len(columns) > 1 else chords
                _accumulate(np.sort(np.concatenate(rises)) * scale, found[0, row])
                _accumulate(dearest * scale, found[1, row])
            return found
        steps = np.diff(self._smooth_logs)
        prices = np.log(sizes + len(rows) / 2 * (self.total.criterion == "fisher"))
        prices = (prices - prices[0]) * float(self.total.scale)
        rises = [steps[:size] - price for size, price in zip(sizes, prices, strict=True)]
        _accumulate(np.sort(np.concatenate(rises)), found[0])
        found[0, 0] += float(prices @ sizes)
        _accumulate(np.concatenate([steps[:size] for size in np.sort(sizes)[::-1]]), found[1])
        return found

    def branching(
        self, taken: Sequence[int], rest: Sequence[int], mode: int
    ) -> Callable[[Ints, Floats], tuple[Edges, float]]:
        bounds = np.stack([self.bounds(taken), self.bounds(rest)], axis=1)
        terms = np.zeros((2, len(self.margins.rows), self.width), dtype=np.int64)
        if mode != kernels.SPLIT:
            terms[0] = self.terms(taken[0])
        if mode == kernels.LAST:
            terms[1] = self.terms(rest[0])
        drawn = int(self.margins.columns[taken].sum())
        return _Branching(self, drawn, bounds.reshape(4, *terms.shape[1:]), terms, mode)

    def with_room(self, fill: Callable[[int, float], Any], room: int) -> Any:
        """What `fill(room, most)` makes, and its seconds, once it has been given room enough."""
        most = min(1e9 * self.most_seconds, _MOST_NANOSECONDS)
        while True:
            room = min(room, self.most_room)
            *found, cost = fill(room, most)
            if 0 <= cost <= most:
                return *found, cost * 1e-9
            if cost > most:
                raise TooLargeError("The tables with these margins are too many to add up.")
            if room == self.most_room:
                raise TooLargeError("An exact answer would take more than max_memory.")
            room *= 8


def _accumulate(rises: Floats, sums: Floats) -> None:
    rises = rises[: sums.shape[-1] - 1]
    sums[..., 1 : len(rises) + 1] = rises.cumsum()


@dataclass(frozen=True, eq=False)
class _Branching:
    network: Network
    drawn: int
    bounds: Floats
    terms: Ints
    mode: int

    def __call__(self, nodes: Ints, windows: Floats) -> tuple[Edges, float]:
        network = self.network
        given = network.digits, self.drawn, self.bounds, self.terms, self.mode, network.floor

        def fill(room: int, most: float) -> tuple[Edges, float]:
            starts, outside = np.empty(len(nodes) + 1, np.int64), np.empty((len(nodes), 2))
            edges = Edges(starts, np.empty((2, room), np.int64), np.empty(room), outside)
            return edges, kernels.branches(nodes, windows, *given, most, *edges)

        (starts, pairs, chances, outside), cost = network.with_room(fill, _FIRST_ROOM)
        end = starts[-1]
        return Edges(starts, pairs[:, :end].copy(), chances[:end].copy(), outside), cost


_FIRST_ROOM = 2**18


def numbered_nodes(codes: Ints, windows: tuple[Floats, Floats]) -> tuple[Ints, Ints, Floats]:
    """The distinct codes, each code's place among them, and the hull of each one's windows."""
    if len(codes) and (span := int(codes.max()) + 1) < 8 * len(codes):
        numbers = np.zeros(span, dtype=np.int64)
        numbers[codes] = 1
        nodes = np.flatnonzero(numbers)
        numbers[nodes] = np.arange(len(nodes))
        places = numbers[codes]
    else:
        nodes, places = np.unique(codes, return_inverse=True)
    bottoms, tops = np.full(len(nodes), math.inf), np.full(len(nodes), -math.inf)
    np.minimum.at(bottoms, places, windows[0])
    np.maximum.at(tops, places, windows[1])
    return nodes, places, np.column_stack([bottoms, tops])


@dataclass(eq=False)
class ColumnBlock:
    """The `nodes` of a block of `columns`, ascending, and for each the window of keys that matter.

    Once it rests on the next block, if it has one, `lists` gives the lists of any of the nodes.
    """

    network: Network
    columns: list[int]
    nodes: Ints
    windows: Floats
    _edges: Edges | None = field(default=None, init=False)
    _below: Lists | None = field(default=None, init=False)

    @cached_property
    def _branching(self) -> Callable[[Ints, Floats], tuple[Edges, float]]:
        mode = kernels.COLUMN if len(self.columns) > 2 else kernels.LAST
        return self.network.branching(self.columns[-1:], self.columns[:-1], mode)

    def descend(self, meter: Meter) -> list["ColumnBlock"]:
        """This block and the smaller ones that it rests on, down to that of two columns."""
        blocks = [self]
        while len(blocks[-1].columns) > 2 and len(blocks[-1].nodes):
            blocks.append(blocks[-1]._next(meter))
        return blocks

    def _branches(self, chosen: Ints) -> tuple[Edges, float]:
        return self._branching(self.nodes[chosen], self.windows[chosen])

    def _next(self, meter: Meter) -> "ColumnBlock":
        count = len(self.nodes)
        ways = float(np.prod(self.network.totals(self.nodes)[:, :-1] + 1.0, axis=1).sum())
        seconds = 1e-7 * ways
        if seconds > 2 * PIECE_SECONDS:
            seconds, size = meter.probe(self._branches, count)
            meter.expect(seconds, 3 * size)
        edges = self._edges = meter.whole(self._branches, count, seconds)
        del self._branching
        codes, keys = edges.pairs
        bottoms, tops = (ends.repeat(np.diff(edges.starts)) - keys for ends in self.windows.T)
        nodes, edges.pairs[0], windows = numbered_nodes(codes, (bottoms, tops))
        return ColumnBlock(self.network, self.columns[:-1], nodes, windows)

    def rest_on(self, below: "ColumnBlock", meter: Meter) -> None:
        """Make all the lists of the next smaller block, which is then of no more use."""
        self._below = below.all_lists(meter, below.price(meter))
        for used in (below._edges, below._below):
            meter.held -= size_of(used) if used else 0
        below._edges = below._below = None

    def price(self, meter: Meter) -> tuple[float, float]:
        """The seconds and the bytes of all the lists."""
        if len(self.columns) == 1 or not len(self.nodes):
            return 3e-8 * len(self.nodes), 48.0 * len(self.nodes)
        if self._edges and self._below:
            keys = float(np.diff(self._below.starts)[self._edges.pairs[0]].sum())
            if 2e-8 * keys < PIECE_SECONDS:
                return 2e-8 * keys, 24 * keys
        return meter.probe(self.lists, len(self.nodes))

    def all_lists(self, meter: Meter, price: tuple[float, float]) -> Lists:
        if not len(self.nodes):
            return Lists.certain(self.nodes)
        meter.expect(price[0], 2 * price[1])
        return meter.whole(self.lists, len(self.nodes), price[0])

    def lists(self, chosen: Ints) -> tuple[Lists, float]:
        """Of the nodes at these places, with the seconds that they cost."""
        if len(self.columns) == 1:
            totals = self.network.totals(self.nodes[chosen])
            places = self.network.margins.starts[:, self.columns[0]] + totals
            return Lists.certain(self.network.total.terms[places].sum(axis=1)), 3e-8 * len(chosen)
        if self._edges and self._below:
            edges, below, windows, seconds = self._edges, self._below, self.windows, 0.0
            room = _FIRST_ROOM
        else:
            edges, seconds = self._branches(chosen)
            below, windows = Lists.certain(np.zeros(1, np.int64)), self.windows[chosen]
            chosen, room = np.arange(len(chosen)), len(edges.chances) + 1

        def fill(room: int, most: float) -> tuple[Lists, float]:
            starts, keys = np.empty(len(chosen) + 1, np.int64), np.empty(room, np.int64)
            made = Lists(starts, keys, np.empty((2, room)), edges.outside[chosen])
            given = chosen, windows, edges.starts, edges.pairs, edges.chances, *below, most
            return made, kernels.merge_lists(*given, *made)

        (starts, keys, chances, outside), cost = self.network.with_room(fill, room)
        end = starts[-1]
        return Lists(starts, keys[:end].copy(), chances[:, :end].copy(), outside), seconds + cost
