"""The window of costs that each node has to tell apart, by longest and shortest paths.

Costs at or under a node's window end alike however the path goes on, and so do those at or over it.
So they share the window's end cells: this is Mehta and Patel's (1983) pruning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes
from exactperm.engines.network.graph import EdgeLayer, HalfNetwork, Junction, PathNetwork
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

# Costs and their sums stay under half of this, so it serves as infinity.
FAR = 2**61
PAIR_SECONDS, PLAN_EDGE_SECONDS = 3e-9, 50e-9
_PAIRS_A_CALL = 2**25
T = TypeVar("T")


class Window(NamedTuple):
    """A layer's nodes keep `widths` cells, from the costs `lows`. Edges shift them by `shifts`."""

    lows: Ints
    widths: Ints
    shifts: Ints

    @property
    def starts(self) -> Ints:
        return np.concatenate([[0], self.widths.cumsum()])


class Undecided(NamedTuple):
    """Pairs of last nodes: those looked at, and of those left open, their cells and entries."""

    seen: float
    pairs: float
    cells: float
    entries: float


@dataclass(frozen=True, eq=False)
class RoundedCosts:
    """The network with its costs rounded to whole `unit`s.

    Entries, which matter only to lists, are counted if it `is_for_lists`.
    """

    network: PathNetwork
    unit: int
    runner: Runner
    is_for_lists: bool = True

    def by_half(self, work: Callable[[int], T]) -> list[T]:
        """A pass over the edges of each half, both at once."""
        return self.runner.spread(work, (0, 1), self.network.edges * PLAN_EDGE_SECONDS / 4)

    @cached_property
    def costs(self) -> list[list[Ints]]:
        return [
            [self._rounded(layer.steps.costs).astype(np.int64) for layer in half.layers]
            for half in self.network.halves
        ]

    @cached_property
    def ranges(self) -> list[list[tuple[Ints, Ints]]]:
        """For each half and layer, the root too, the least and greatest cost of each node."""
        halves, costs = self.network.halves, self.costs
        return self.by_half(lambda side: extremes(halves[side].layers, costs[side]))

    @cached_property
    def step(self) -> int:
        """The costs of the paths to a node differ by multiples of this."""
        common = 0
        for half, costs, ranges in zip(self.network.halves, self.costs, self.ranges, strict=True):
            for at, layer in enumerate(half.layers):
                if common != 1:
                    reached = ranges[at][0][layer.parents] + costs[at][layer.kinds]
                    excess = reached - ranges[at + 1][0][layer.children]
                    common = math.gcd(common, int(np.gcd.reduce(excess)))
        return common or 1

    @cached_property
    def cuts(self) -> list[Ints]:
        """For each region and score, an inner and an outer cut on the signed, rounded cost.

        Paths at or under the first are in the strict tail, and those over the second in no tail.
        """
        found = []
        for region in self.network.regions:
            least, most = sorted(region.sign * error for error in self._errors)
            cuts = np.column_stack([region.strict - most, region.inclusive - least]) // self.unit
            found.append(np.clip(cuts, -FAR, FAR).astype(np.int64))
        return found

    def rows(self, junction: Junction) -> list[Ints]:
        """Each half's last nodes as rows for the kernels, before any pruning."""
        return [
            np.column_stack([numbers, ranges[-1][0][nodes], ranges[-1][1][nodes], paths[nodes]])
            for numbers, nodes, ranges, paths in zip(
                junction.numbers, junction.nodes, self.ranges, self._distinct_costs, strict=True
            )
        ]

    @cached_property
    def pairs_seen(self) -> float:
        total = 0.0
        for junction in self.network.junctions:
            rows = self.rows(junction)
            for region, cuts in zip(self.network.regions, self.cuts, strict=True):
                left, right = (signed(half, region.sign) for half in rows)
                total += float(np.diff(bands_of(left, right, cuts[junction.span])).sum())
        return total

    def _rounded(self, costs: Wholes) -> Wholes:
        return costs if self.unit == 1 else (costs + self.unit // 2) // self.unit

    @cached_property
    def _errors(self) -> tuple[int, int]:
        """Bounds on a whole path's true cost less its rounded one."""
        if self.unit == 1:
            return 0, 0
        fineness = 1024

        def ends(side: int) -> tuple[int, int]:
            half = self.network.halves[side]
            # In 1024ths of a unit, each rounded down by less than one.
            errors = [
                ((costs + self.unit // 2) % self.unit * fineness // self.unit).astype(np.int64)
                for costs in (layer.steps.costs for layer in half.layers)
            ]
            lows, highs = extremes(half.layers, errors)[-1]
            return int(lows.min()), int(highs.max()) + len(errors)

        least, most = map(sum, zip(*self.by_half(ends), strict=True))
        added = len(self.network.layers) * (self.unit // 2)
        return least * self.unit // fineness - added, -(-most * self.unit // fineness) - added

    @cached_property
    def _distinct_costs(self) -> list[Ints]:
        """At least as many as each last node has."""
        if not self.is_for_lists:
            return [np.zeros_like(half.counts) for half in self.network.halves]
        found = []
        for half, ranges in zip(self.network.halves, self.ranges, strict=True):
            widths = [(most - least) // self.step + 1 for least, most in ranges[1:]]
            found.append(np.minimum(most_entries(half, widths)[0], 2**40).astype(np.int64))
        return found


@dataclass(frozen=True, eq=False)
class WindowPlan:
    """`windows` has a list for each half, with an item for each layer and one for the root."""

    rounded: RoundedCosts
    windows: list[list[Window]]
    undecided: Undecided

    @classmethod
    def of(cls, rounded: RoundedCosts) -> "WindowPlan":
        network, step = rounded.network, rounded.step
        hulls = [np.tile([FAR, -FAR], (len(half.counts), 1)) for half in network.halves]
        work = np.zeros(3)
        for junction in rounded.runner.steps(network.junctions, rounded.pairs_seen * PAIR_SECONDS):
            own = [hull[nodes] for hull, nodes in zip(hulls, junction.nodes, strict=True)]
            work += survey(rounded, junction, rounded.rows(junction), own)
        parts = list(zip(network.halves, rounded.costs, rounded.ranges, hulls, strict=True))
        windows = rounded.by_half(lambda side: _windows(*parts[side], step))
        pairs, overlap, entries = work.tolist()
        undecided = Undecided(rounded.pairs_seen, pairs, overlap / step, entries)
        return cls(rounded, windows, undecided)

    @property
    def network(self) -> PathNetwork:
        return self.rounded.network

    @cached_property
    def cells(self) -> list[list[float]]:
        """The size of each half's table at each layer."""
        return [[float(w.widths.sum(dtype=np.float64)) for w in half] for half in self.windows]


def survey(
    rounded: RoundedCosts, junction: Junction, rows: list[Ints], hulls: list[Ints]
) -> Floats:
    """Widens the rows' `hulls`, and counts their undecided pairs, overlaps and entries."""
    from exactperm.kernels.path_sums import find_undecided

    work = np.zeros(3)
    for region, all_cuts in zip(rounded.network.regions, rounded.cuts, strict=True):
        left, right = (signed(half, region.sign) for half in rows)
        cuts = all_cuts[junction.span]
        bands = bands_of(left, right, cuts)
        # The boundary between b and b + 1 is that between −b − 1 and −b.
        one, other = hulls if region.sign > 0 else (-1 - hull[:, ::-1] for hull in hulls)
        length = max(_PAIRS_A_CALL // len(right), 1)
        for start in range(0, len(left), length):
            part = slice(start, start + length)
            work += find_undecided(left[part], right, bands[part], cuts, one[part], other)
        if region.sign < 0:
            hulls[0][:], hulls[1][:] = -1 - one[:, ::-1], -1 - other[:, ::-1]
    return work


def signed(rows: Ints, sign: int) -> Ints:
    return rows if sign > 0 else np.ascontiguousarray(rows[:, [0, 2, 1, 3]] * [1, -1, -1, 1])


def bands_of(left: Ints, right: Ints, cuts: Ints) -> Ints:
    """For each left row, a range of right rows: no path before it is in a tail, and all after."""
    highest_yet = np.maximum.accumulate(cuts[:, 1])
    lowest_to_come = np.minimum.accumulate(cuts[::-1, 0])[::-1]
    first = highest_yet.searchsorted(left[:, 1] + right[:, 1].min())
    end = lowest_to_come.searchsorted(left[:, 2] + right[:, 2].max())
    return np.asarray(right[:, 0].searchsorted(np.column_stack([first, end]) - left[:, :1]))


def most_entries(half: HalfNetwork, widths: list[Ints]) -> tuple[Floats, float, float]:
    """Bounds on the last nodes' distinct costs, on all that are moved, and on most at a time."""
    entries, moved, most = np.ones(1), 0.0, 0.0
    for layer, width in zip(half.layers, widths, strict=True):
        arriving = np.add.reduceat(entries[layer.parents], layer.firsts)
        entries, total = np.minimum(arriving, width), float(arriving.sum())
        moved, most = moved + total, max(most, total)
    return entries, moved, most


def extremes(layers: list[EdgeLayer], gains: list[Ints]) -> list[tuple[Ints, Ints]]:
    found = [(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))]
    for layer, gain in zip(layers, gains, strict=True):
        least, most = found[-1]
        found.append(
            (layer.gathered(np.minimum, least, gain), layer.gathered(np.maximum, most, gain))
        )
    return found


def _windows(
    half: HalfNetwork, costs: list[Ints], ranges: list[tuple[Ints, Ints]], hull: Ints, step: int
) -> list[Window]:
    """From the last layer back: a node's hull holds its children's, less their edges' costs."""
    first, last, kept = hull[:, 0], hull[:, 1], []
    for at in range(len(half.layers), -1, -1):
        least, most = ranges[at]
        first, last = np.maximum(first, least), np.minimum(last, most - 1)
        is_open = first <= last
        low = np.where(is_open, first - (first - least) % step, least)
        kept.append((low, np.where(is_open, (last - low) // step + 2, 1)))
        if at:
            layer, nodes = half.layers[at - 1], len(ranges[at - 1][0])
            edges = np.flatnonzero(is_open[layer.children])
            children, gains = layer.children[edges], costs[at - 1][layer.kinds[edges]]
            reached = first[children] - gains, last[children] - gains
            first, last = np.full(nodes, FAR), np.full(nodes, -FAR)
            np.minimum.at(first, layer.parents[edges], reached[0])
            np.maximum.at(last, layer.parents[edges], reached[1])
    kept.reverse()
    windows = [Window(*kept[0], np.zeros(0, dtype=np.int64))]
    for layer, cost, (lows, widths) in zip(half.layers, costs, kept[1:], strict=True):
        arriving = windows[-1].lows[layer.parents] + cost[layer.kinds]
        windows.append(Window(lows, widths, (arriving - lows[layer.children]) // step))
    return windows
