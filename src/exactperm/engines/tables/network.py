"""The network algorithm (Mehta and Patel 1983), run from both ends to meet in the middle.

The columns are dealt into two blocks. Given how each row's total is split between them, the blocks
are independent, and a tail is one pass over their two sorted lists of keys.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.question import log_choose
from exactperm.engines.tables.blocks import (
    PIECE_SECONDS,
    ROOM_BYTES,
    ColumnBlock,
    Lists,
    Meter,
    Network,
    numbered_nodes,
)
from exactperm.engines.tables.listing import Margins
from exactperm.engines.tables.measure import CellTotal
from exactperm.execution.runner import Runner
from exactperm.kernels import table_network as kernels

_JOIN_SECONDS = 4e-9
_SPLIT_BYTES = 100


def masses(
    total: CellTotal, cuts: tuple[int, ...], floor: float, seconds: float, runner: Runner
) -> list[float]:
    """The chances of the five stretches of keys that four ascending `cuts` make.

    Raises `TooLargeError` as soon as its counts show that `seconds` or the memory will not do.
    """
    margins = Margins.of(total)
    network = Network(
        total, margins, floor, min(runner.max_memory // (4 * ROOM_BYTES), 2**30), seconds
    )
    meter, halves = Meter(runner, seconds), _halves(margins)
    meter.expect(0, 80 * len(margins.rows) * network.width)
    window = np.array([[cuts[0] - network.slack, cuts[-1] + network.slack]])
    root = np.array([margins.rows @ margins.places])
    splits, meter.spent = network.branching(halves[1], halves[0], kernels.SPLIT)(root, window)
    under, over = splits.outside[0].tolist()
    if not len(splits.chances):
        return [under, 0.0, 0.0, 0.0, over]
    meter.held += _SPLIT_BYTES * len(splits.chances)
    meter.expect(0)
    blocks, places = _middle(network, halves, splits.pairs, window[0])
    for chain in [block.descend(meter) for block in blocks]:
        for below, above in pairwise(reversed(chain)):
            above.rest_on(below, meter)
    job = _meeting(blocks, places, splits.chances, cuts, meter)
    found = [[under, 0.0, 0.0, 0.0, over], *runner.gather(job)]
    return [math.fsum(parts) for parts in zip(*found, strict=True)]


def _halves(margins: Margins) -> list[list[int]]:
    """Two blocks that can each be filled in about as many ways, with their columns ascending.

    A block's largest column is fixed by the others, so it adds none.
    """
    height, sizes = len(margins.rows), margins.columns.tolist()
    halves, logs = [[len(sizes) - 1], [len(sizes) - 2]], [0.0, 0.0]
    for column in reversed(range(len(sizes) - 2)):
        side = int(logs[1] <= logs[0])
        halves[side].insert(0, column)
        logs[side] += log_choose(sizes[column] + height - 1, height - 1)
    return halves


def _middle(
    network: Network, halves: list[list[int]], codes: Ints, window: Floats
) -> tuple[list[ColumnBlock], list[Ints]]:
    """The blocks, and each split's node in each. A key matters if the other block may tip it."""
    bounds, rows = [], np.arange(len(network.margins.rows))
    for columns, own in zip(halves, codes, strict=True):
        nodes, places = np.unique(own, return_inverse=True)
        ends = network.bounds(columns)[:, rows, network.totals(nodes)].sum(axis=2)
        bounds.append(ends[:, places])
    blocks, all_places = [], []
    for columns, own, (least, greatest) in zip(halves, codes, bounds[::-1], strict=True):
        nodes, places, windows = numbered_nodes(own, (window[0] - greatest, window[1] - least))
        blocks.append(ColumnBlock(network, columns, nodes, windows))
        all_places.append(places)
    return blocks, all_places


def _meeting(
    blocks: list[ColumnBlock],
    places: list[Ints],
    weights: Floats,
    cuts: tuple[int, ...],
    meter: Meter,
) -> "Meeting":
    """The dearer block's lists are made as they are needed. The other's are kept if they fit."""
    prices = [block.price(meter) for block in blocks]
    if prices[0] < prices[1]:
        blocks, places, prices = blocks[::-1], places[::-1], prices[::-1]
    counts = [len(block.nodes) for block in blocks]
    lengths = [size / 24 / count for (_, size), count in zip(prices, counts, strict=True)]
    seconds = prices[0][0] + _JOIN_SECONDS * len(weights) * sum(lengths)
    kept = None
    if len(weights) > 1.2 * counts[1] and meter.held + 3 * prices[1][1] < meter.runner.max_memory:
        meter.expect(seconds + prices[1][0])
        kept = blocks[1].all_lists(meter, prices[1])
    else:
        seconds += prices[1][0] * len(weights) / counts[1]
        meter.expect(seconds)
    order = places[0].argsort(kind="stable")
    step = math.ceil(counts[0] / min(1 + seconds / PIECE_SECONDS, counts[0]))
    firsts = places[0][order].searchsorted(np.arange(0, counts[0] + step, step))
    memory = ROOM_BYTES * max(2**18, int(4 * step * sum(lengths)))
    memory = min(memory, meter.runner.max_memory // 2)
    ones, others = (own[order] for own in places)
    return Meeting(blocks, kept, ones, others, weights[order], firsts, cuts, seconds, memory)


@dataclass(frozen=True, eq=False)
class Meeting:
    """A job whose units are runs of splits. Each gives its share of the five chances."""

    kind = "table-network"

    blocks: list[ColumnBlock]
    kept: Lists | None
    ones: Ints
    others: Ints
    weights: Floats
    firsts: Ints
    cuts: tuple[int, ...]
    seconds: float
    memory: int

    @property
    def size(self) -> int:
        return len(self.firsts) - 1

    def identity(self) -> tuple[Any, ...]:
        block = self.blocks[0]
        return (block.network.total.identity(), self.cuts, tuple(block.columns), self.firsts)

    def __call__(self, start: int, stop: int) -> list[list[float]]:
        return [self._unit(slice(*self.firsts[unit : unit + 2])) for unit in range(start, stop)]

    def _unit(self, splits: slice) -> list[float]:
        ones, others, kept = self.ones[splits], self.others[splits], self.kept
        lists = self.blocks[0].lists(np.arange(ones[0], ones[-1] + 1))[0]
        if kept is None:
            needed, others = np.unique(others, return_inverse=True)
            kept = self.blocks[1].lists(needed)[0]
        found, cuts = np.zeros(5), np.array(self.cuts)
        kernels.join_lists(ones - ones[0], others, self.weights[splits], *lists, *kept, cuts, found)
        return [float(mass) for mass in found]
