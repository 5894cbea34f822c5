"""Meeting in the middle in small memory: each half is made from two piles, a range at a time."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.sums.binomials import unwrapped
from exactperm.engines.sums.piles import Pile, Row
from exactperm.engines.sums.question import Sum, Urn

# The kernel's weights are int64, and its float count must be right to within 2⁶³.
_LOG_HALF_WAYS, _LOG_WAYS = 62.9 * math.log(2), 90 * math.log(2)

_UNIT = 2**23
_SAMPLES_PER_UNIT = 32
_STOCK_SECONDS, _PROBE_SECONDS, _PILE_SECONDS = 5e-9, 2e-9, 9e-8
_PILE_BYTES, _ROOM_BYTES = 90, 48
_GOLDEN = (math.sqrt(5) - 1) / 2

# Each urn's values, counts and picks.
Contents = tuple[tuple[tuple[int, ...], tuple[int, ...], int | None], ...]


class Runs(NamedTuple):
    """A half's sums with one key: each entry of the short pile plus a slice of the long one."""

    offsets: Ints
    factors: Ints
    starts: Ints
    stops: Ints
    sums: Ints
    weights: Ints
    running: Ints

    @property
    def entries(self) -> int:
        return int((self.stops - self.starts).sum())

    @property
    def ends(self) -> tuple[int, int]:
        least = self.offsets + self.sums[self.starts]
        return int(least.min()), int((self.offsets + self.sums[self.stops - 1]).max())

    def sample(self, share: float) -> Ints:
        """About this share of the sums, spread evenly without a random generator."""
        firsts = np.concatenate(([0], np.cumsum(self.stops - self.starts)))
        spread = np.arange(1, 2 + int(share * firsts[-1])) * _GOLDEN % 1
        places = (spread * firsts[-1]).astype(np.int64)
        runs = np.searchsorted(firsts, places, side="right") - 1
        sums: Ints = self.offsets[runs] + self.sums[self.starts[runs] + places - firsts[runs]]
        return sums


class Half:
    """Every sum of an entry of a short pile and an entry of a long one."""

    def __init__(self, short: Pile, long: Pile) -> None:
        self.short, self.long = short, long
        self.running = np.concatenate(([0], np.cumsum(long.weights)))
        self.keys = np.unique(np.add.outer(np.unique(short.keys), np.unique(long.keys)))

    def runs(self, key: int) -> Runs:
        wanted = key - self.short.keys
        starts = np.searchsorted(self.long.keys, wanted)
        stops = np.searchsorted(self.long.keys, wanted, side="right")
        live = starts < stops
        offsets, factors = self.short.sums[live], self.short.weights[live]
        _, sums, weights = self.long
        return Runs(offsets, factors, starts[live], stops[live], sums, weights, self.running)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `Job` that counts the draws with T − least ≤ each budget.

    A unit is one key and one range of values. The job carries only the scores: each process builds
    the piles and the units for itself, once, in the same way.
    """

    contents: Contents
    edges: tuple[int, ...]
    budgets: tuple[int, ...]
    seconds: float
    memory: int

    @property
    def size(self) -> int:
        return len(_units(self.contents, self.edges, self.budgets))

    def identity(self) -> tuple[Any, ...]:
        urns = tuple((values, counts, picks or 0) for values, counts, picks in self.contents)
        return ("split", urns, self.edges, self.budgets, _UNIT)

    def __call__(self, start: int, stop: int) -> list[int]:
        tallies = [self.tally(unit)[0] for unit in range(start, stop)]
        return [sum(counts[index] for counts in tallies) for index in range(len(self.budgets))]

    def tally(self, unit: int) -> tuple[list[int], list[list[int]]]:
        """For each budget, the unit's count and its least distances to a sum below and above."""
        from exactperm.engines.kernels.split import sweep

        left, right, target = _halves(self.contents, self.edges)
        key, low, high = _units(self.contents, self.edges, self.budgets)[unit].tolist()
        stock, cuts = left.runs(key), np.array(self.budgets, np.int64)
        room = _room(len(stock.offsets))
        wrapped, rough, gaps = sweep(stock, right.runs(target - key), cuts, low, high, room)
        return list(map(unwrapped, wrapped.tolist(), rough.tolist())), gaps.tolist()


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """Where to cut the row into four piles, and what the sweep will then cost."""

    row: Row
    edges: tuple[int, ...]
    seconds: float
    memory: float

    def job(self, budgets: tuple[int, ...]) -> Sweep:
        contents = tuple(
            (tuple(urn.values.tolist()), tuple(urn.counts.tolist()), urn.picks)
            for urn in self.row.sum.urns
        )
        return Sweep(contents, self.edges, budgets, self.seconds, int(self.memory))


def plan_sweep(row: Row, middle: int, cuts: int) -> SweepPlan | None:
    """`None` where the numbers are too long for the kernel."""
    end = len(row.counts)
    ways = max(row.log_ways(0, middle), row.log_ways(middle, end))
    if row.sum.wide or ways > _LOG_HALF_WAYS or row.sum.log_total > _LOG_WAYS:
        return None
    edges = (0, _quarter(row, 0, middle), middle, _quarter(row, middle, end), end)
    piles = [math.exp(row.log_entries(*edges[index : index + 2])) for index in range(4)]
    left, right = math.exp(row.log_entries(0, middle)), math.exp(row.log_entries(middle, end))
    seconds = left * _STOCK_SECONDS + right * cuts * _PROBE_SECONDS + sum(piles) * _PILE_SECONDS
    memory = sum(piles) * _PILE_BYTES + _room(int(piles[0])) * _ROOM_BYTES + 8 * cuts * piles[2]
    return SweepPlan(row, edges, seconds + 1e-4 * end, memory)


def _quarter(row: Row, start: int, stop: int) -> int:
    """Where the long pile begins. Few long runs are quick to walk; 2²³ entries keep it small."""
    most = row.log_entries(start, stop)
    most = max(min(0.66 * most, 23 * math.log(2)), 0.5 * most)
    fits = bisect_left(range(start, stop), True, key=lambda at: row.log_entries(at, stop) <= most)
    return start + fits


def _room(runs: int) -> int:
    return max(2**14, 16 * runs)


@lru_cache(maxsize=1)
def _halves(contents: Contents, edges: tuple[int, ...]) -> tuple[Half, Half, int]:
    """The left half, the right half negated, and the target of their keys."""
    urns = (Urn(np.array(values), np.array(counts), picks) for values, counts, picks in contents)
    (first, second, third, fourth), target = Row(Sum(tuple(urns))).piles(edges)
    return Half(first, second), Half(_negated(third), _negated(fourth)), target


def _negated(pile: Pile) -> Pile:
    order = len(pile.keys) - 1 - np.argsort(pile.keys[::-1], kind="stable")
    return Pile(pile.keys[order], -pile.sums[order], pile.weights[order])


@lru_cache(maxsize=4)
def _units(contents: Contents, edges: tuple[int, ...], budgets: tuple[int, ...]) -> Ints:
    """Rows of key, low and high: ranges of about equal work that hold each probe once."""
    left, right, target = _halves(contents, edges)
    units = []
    for key in np.intersect1d(left.keys, target - right.keys).tolist():
        stock, probes = left.runs(key), right.runs(target - key)
        least, most = probes.ends
        low, high = least + min(budgets), most + max(budgets) + 1
        borders = np.array([low, high])
        if stock.entries + len(budgets) * probes.entries > _UNIT:
            share = _SAMPLES_PER_UNIT / _UNIT
            met = np.add.outer(np.array(budgets), probes.sample(share)).ravel()
            met = np.sort(np.clip(np.concatenate((met, stock.sample(share))), low, high))
            borders = np.union1d(borders, met[_SAMPLES_PER_UNIT::_SAMPLES_PER_UNIT])
        units.append(np.column_stack((np.full(len(borders) - 1, key), borders[:-1], borders[1:])))
    return np.concatenate(units)
