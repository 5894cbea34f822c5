"""Meeting in the middle in small memory (Schroeppel and Shamir 1981), a range at a time."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.linear.partial_sums import LOG_NATIVE_WAYS, Row, entry_cost
from exactperm.engines.linear.split.halves import Contents, Found, Prepared, prepared, room, tally
from exactperm.engines.linear.split.recount import DOUBT, Recount

# The kernel's float count must be right to within 2⁶².
_LOG_WAYS = 90 * math.log(2)

_UNIT = 2**22
_SAMPLES_PER_UNIT = 32
_STOCK_SECONDS, _PROBE_SECONDS, _VALUE_SECONDS = 5e-9, 2.5e-9, 1.5e-4
_RUN_SECONDS, _GOOD_ENOUGH = 1e-7, 0.3
# By what power of a half's entries its long list may outnumber its short one.
_SLANTS = (0.36, 0.24, 0.12)
_CACHED_ENTRIES, _UNCACHED_FACTOR = 4e5, 1.5
_ROOM_BYTES = 48


@dataclass(frozen=True, eq=False)
class RangeSweep:
    """The `Job` that counts the draws with T − least ≤ each budget.

    A unit is one key and one range of values. The job carries only the scores: each process builds
    the lists and the units for itself, once, in the same way.

    `leaders` gives for each budget the one, perhaps itself, that is swept in its stead. A budget a
    little above its leader has the same count, but in the rare unit with a draw between the two.
    """

    kind = "Sweep"

    contents: Contents
    edges: tuple[int, ...]
    budgets: tuple[int, ...]
    leaders: tuple[int, ...]
    seconds: float
    memory: int
    is_swapped: bool = False

    @property
    def size(self) -> int:
        return len(self._units)

    def identity(self) -> tuple[Any, ...]:
        own = ("split", self.contents, self.edges, self.budgets, self.leaders, _UNIT)
        return (*own, "swapped") if self.is_swapped else own

    @property
    def _ready(self) -> Prepared:
        return prepared(self.contents, self.edges, self.is_swapped)

    @property
    def _units(self) -> Ints:
        return _units(self.contents, self.edges, self.is_swapped, self.leaders)

    def __call__(self, start: int, stop: int) -> list[int]:
        counts = [self._counts(unit) for unit in range(start, stop)]
        return [sum(row[index] for row in counts) for index in range(len(self.budgets))]

    def nearest(self, unit: int) -> Found:
        """What the unit holds around the first budget, in sums that have not been cut short."""
        key, low, high = self._units[unit].tolist()
        return tally(self._ready.halves.runs(key), [self.budgets[0]], low, high)[0]

    def _counts(self, unit: int) -> list[int]:
        ready, (key, low, high) = self._ready, self._units[unit].tolist()
        runs, swept = ready.halves.runs(key), sorted({cut >> ready.shift for cut in self.leaders})
        tallies = dict(zip(swept, tally(runs, swept, low, high), strict=True))
        counts = []
        for budget, leader in zip(self.budgets, self.leaders, strict=True):
            cut, lead = budget >> ready.shift, leader >> ready.shift
            count, under, over = tallies[lead]
            ends = low + cut - lead, high + cut - lead
            if over <= cut - lead:
                count, under, _ = tally(runs, [cut], *ends)[0]
            if ready.originals and under < DOUBT:
                count -= Recount(runs, ready.originals, key, cut, budget).over_budget(*ends)
            counts.append(count)
        return counts


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """Where to cut the row into four lists, and what the sweep will then cost."""

    row: Row
    edges: tuple[int, ...]
    seconds: float
    memory: float

    def job(self, budgets: tuple[int, ...], may_swap: bool = False) -> RangeSweep:
        """Only the stock among the probes is sorted, so the wider half makes the better stock."""
        contents = tuple(
            (tuple(stratum.values.tolist()), tuple(stratum.counts.tolist()), stratum.picks)
            for stratum in self.row.sum.strata
        )
        leaders = _leaders(self.row, budgets)
        (values, _, picks), middle = contents[0], self.edges[2]
        swaps = may_swap and len(contents) == 1 and 0 < middle < len(values)
        swaps = swaps and (not picks or values[-1] - values[middle] > values[middle - 1])
        price = self.seconds, int(self.memory)
        return RangeSweep(contents, self.edges, budgets, leaders, *price, swaps)


def plan_sweep(row: Row, middle: int, budgets: tuple[int, ...]) -> SweepPlan | None:
    """`None` where the counts are too large for the kernel."""
    end = len(row.counts)
    ways = max(row.log_ways(0, middle), row.log_ways(middle, end))
    if ways > LOG_NATIVE_WAYS or row.sum.log_total > _LOG_WAYS:
        return None
    cuts, plans = len(set(_leaders(row, budgets))), []
    for slant in _SLANTS:
        first, second = (_quarter(row, *ends, slant) for ends in ((0, middle), (middle, end)))
        plans.append(_priced(row, (0, first, middle, second, end), cuts))
        if plans[-1].seconds < _GOOD_ENOUGH:
            break
    return min(plans, key=lambda plan: plan.seconds)


def _priced(row: Row, edges: tuple[int, ...], cuts: int) -> SweepPlan:
    middle, end = edges[2], edges[4]
    sum_lists = [math.exp(row.log_entries(*edges[index : index + 2])) for index in range(4)]
    left, right = math.exp(row.log_entries(0, middle)), math.exp(row.log_entries(middle, end))
    entry_seconds, entry_bytes = entry_cost(boxed=row.spare_bits > 0)
    seconds = left * _STOCK_SECONDS + right * cuts * _PROBE_SECONDS + _VALUE_SECONDS * end
    if max(sum_lists) > _CACHED_ENTRIES:
        seconds *= _UNCACHED_FACTOR
    # Each unit looks at every entry of the short lists, which are not so short with few picks.
    seconds += (left + cuts * right) / _UNIT * (sum_lists[0] + sum_lists[2]) * _RUN_SECONDS
    seconds += sum(sum_lists) * entry_seconds * row.passes / 2
    runs = max(sum_lists[0], sum_lists[2])
    memory = sum(sum_lists) * entry_bytes + room(int(runs)) * _ROOM_BYTES + 8 * cuts * runs
    return SweepPlan(row, edges, seconds, memory)


def _leaders(row: Row, budgets: tuple[int, ...]) -> tuple[int, ...]:
    """A budget follows a leader if far fewer draws than there are units should lie between."""
    null = row.sum
    near = (null.most - null.least) * (8 + math.isqrt(null.total) // _UNIT) // (16 * null.total) + 1
    leaders = list(budgets[:1])
    for budget in budgets[1:]:
        leaders.append(leaders[-1] if budget - leaders[-1] <= near else budget)
    return tuple(leaders)


def _quarter(row: Row, start: int, stop: int, slant: float) -> int:
    """Where the long list begins. Few long runs are quick to walk; 2²³ entries keep it small."""
    lead = slant * row.log_entries(start, stop)

    def fits(at: int) -> bool:
        short, long = row.log_entries(start, at), row.log_entries(at, stop)
        return long <= max(min(short + lead, 23 * math.log(2)), short)

    return start + bisect_left(range(start, stop), True, key=fits)


@lru_cache(maxsize=4)
def _units(
    contents: Contents, edges: tuple[int, ...], is_swapped: bool, budgets: tuple[int, ...]
) -> Ints:
    """Rows of key, low and high: ranges of about equal work that hold each probe once."""
    ready, units = prepared(contents, edges, is_swapped), []
    cuts = sorted({budget >> ready.shift for budget in budgets})
    for key in ready.halves.keys:
        stock, probes = ready.halves.runs(key)
        least, most, entries = ready.halves.extent(key)
        low, high = least + cuts[0], most + cuts[-1] + 1
        borders = [low, high]
        if entries[0] + len(cuts) * entries[1] > _UNIT:
            share = _SAMPLES_PER_UNIT / _UNIT
            met = np.add.outer(np.array(cuts), probes.sample(share)).ravel()
            met = np.sort(np.clip(np.concatenate((met, stock.sample(share))), low, high))
            borders = np.union1d(borders, met[_SAMPLES_PER_UNIT::_SAMPLES_PER_UNIT]).tolist()
        units += [(key, *ends) for ends in pairwise(borders)]
    return np.array(units, np.int64)
