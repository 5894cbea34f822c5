"""How to add up the tables of tie counts, and what that will cost."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.linear.partial_sums import Row
from exactperm.engines.linear.question import Stratum, Sum
from exactperm.engines.linear.tie_tables.tallies import DENSE, reach
from exactperm.engines.linear.tilting import Tilt, find_tilt

_LEVEL_SECONDS, _CLASS_SECONDS = 2.5e-4, 9e-5
_FOLD_SECONDS, _MERGE_SECONDS, _MEET_SECONDS = 6e-8, 2e-8, 5e-8
_ENTRY_BYTES = 100
_WIDE_FACTOR = 12
_CACHED_ENTRIES, _UNCACHED_FACTOR = 4e5, 2.5
_FEW_LEVELS, _MOST_LEVELS = 12, 64
_LOG_MOST_TABLES = 50
_HOPELESS = 1e30


@dataclass(frozen=True, slots=True)
class Extent:
    """How far a total of independent terms strays: by its normal tails, or to its very ends."""

    square: float = 0.0
    end: float = 0.0

    def __add__(self, other: "Extent") -> "Extent":
        return Extent(self.square + other.square, self.end + other.end)

    def scaled(self, factor: float) -> "Extent":
        return Extent(self.square * factor**2, self.end * factor)

    @property
    def cells(self) -> float:
        return 2 * min(math.sqrt(self.square), self.end) + 1


@dataclass(frozen=True, slots=True)
class Shape:
    """About how large a tally is, and how many entries were made on the way to it.

    Its entries fill a box or, where the corners are too light to keep, the ellipsoid within.
    """

    entries: float = 1.0
    ball: float = 1.0
    axes: int = 0
    picks: Extent = Extent()
    sums: Extent = Extent()
    seconds: float = 0.0
    longest: float = 1.0

    def times(self, other: "Shape") -> "Shape":
        made = min(self.entries * other.entries, _HOPELESS)
        picks, sums, axes = self.picks + other.picks, self.sums + other.sums, self.axes + other.axes
        ball = min(self.ball * other.ball, _HOPELESS**3)
        cells = picks.cells * sums.cells
        dense = cells <= DENSE * made
        entries = min(made, cells if dense else ball * _ball_volume(min(axes, _MOST_LEVELS)))
        if dense:
            ball, axes = entries / 2, 1
        seconds = self.seconds + other.seconds + made * (_MERGE_SECONDS if dense else _FOLD_SECONDS)
        longest = max(self.longest, other.longest, made)
        return Shape(entries, ball, axes, picks, sums, seconds, longest)


@dataclass(slots=True)
class Side:
    """The factors folded beforehand, and the one level that joins them class by class."""

    inner: int | None = None
    folded: list[int] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class TablePlan:
    """Factors are in the row's order: a level of the pivot or of the signs, or a whole stratum.

    The pivot is the stratum, if any, whose levels are shared out between the two sides. An entry
    e^depth times lighter than the heaviest is dropped. `folding` is the serial part of `seconds`.
    """

    row: Row
    tilt: Tilt
    depth: float
    pivot: int | None
    sides: tuple[Side, Side]
    folding: float
    seconds: float
    memory: float


def plan_tables(null: Sum, budget: int, extra_depth: float = 0.0) -> TablePlan | None:
    if not null.strata or null.most > 1e150 or any(map(_is_hopeless, null.strata)):
        return None
    row = Row(null)
    tilt = find_tilt(row, budget)
    variances = row.counts * tilt.chances * (1 - tilt.chances)
    # The expectation is about the chance of the right picks, over the width of the factor's fall.
    rarity = math.log1p(variances.max()) / 2 + math.log1p(tilt.rate * tilt.spread)
    depth = 31 + rarity + math.log(len(variances)) + extra_depth
    strata, start = [], 0
    for stratum in null.strata:
        stop = start + len(stratum.values)
        strata.append(_levels(stratum, variances[start:stop], depth))
        start = stop
    drawn = [index for index, stratum in enumerate(null.strata) if stratum.picks]
    pivots = (
        [max(drawn, key=lambda index: sum(math.log(s.entries) for s in strata[index]))]
        if drawn
        else []
    )
    blank = TablePlan(row, tilt, depth, None, (Side(), Side()), 0, 0, 0)
    plans = (_priced(replace(blank, pivot=pivot), strata) for pivot in (None, *pivots))
    return min(plans, key=lambda plan: plan.seconds)


def _is_hopeless(stratum: Stratum) -> bool:
    """A test that costs far less than a plan, for the common case of many values."""
    if len(stratum.values) <= _FEW_LEVELS:
        return False
    logs = np.log1p(stratum.counts)
    return len(stratum.values) > _MOST_LEVELS or bool(logs.sum() - logs.max() > _LOG_MOST_TABLES)


def _levels(stratum: Stratum, variances: Floats, depth: float) -> list[Shape]:
    normal = np.sqrt(2 * depth * variances)
    radii = (normal + reach(variances, depth)) / 2
    halves = np.minimum(radii, stratum.counts / 2)
    values = stratum.values.astype(np.float64)
    if stratum.picks:
        values = np.abs(values - float(stratum.items[stratum.picks]))
    levels = []
    for half, radius, tail, value in np.column_stack((halves, radii, normal, values)).tolist():
        taken = Extent(max(half, tail) ** 2, half)
        picks = taken if stratum.picks else Extent()
        levels.append(Shape(2 * half + 1, radius + 0.5, 1, picks, taken.scaled(value)))
    return levels


def _closed(levels: list[Shape]) -> Shape:
    """A stratum's sums, once its widest level has been fixed by the others."""
    *others, widest = sorted(levels, key=lambda level: level.entries)
    whole = reduce(Shape.times, others, Shape())
    sums = (whole.sums + widest.sums).scaled(math.sqrt(0.5))
    return replace(whole, entries=min(whole.entries, sums.cells), picks=Extent(), sums=sums)


def _priced(plan: TablePlan, strata: list[list[Shape]]) -> TablePlan:
    factors: list[Shape] = []
    for index, (stratum, levels) in enumerate(zip(plan.row.sum.strata, strata, strict=True)):
        factors += levels if stratum.picks is None or index == plan.pivot else [_closed(levels)]
    waiting = sorted(range(len(factors)), key=lambda index: -factors[index].entries)
    sides = (Side(), Side())
    for side, index in zip(sides, [i for i in waiting if factors[i].picks.end], strict=False):
        side.inner = index
        waiting.remove(index)
    inners = [Shape() if side.inner is None else factors[side.inner] for side in sides]
    sum_lists = [Shape(), Shape()]
    # Only as many of a level's entries are used as the other side has numbers of picks.
    usable = sum((factors[index].picks for index in waiting), inners[1].picks).cells
    inners[0] = replace(inners[0], entries=min(inners[0].entries, usable))
    for index in waiting:
        lighter = int(
            sum_lists[1].entries * inners[1].entries < sum_lists[0].entries * inners[0].entries
        )
        sides[lighter].folded.append(index)
        sum_lists[lighter] = sum_lists[lighter].times(factors[index])
    classes = min((p.picks + i.picks).cells for p, i in zip(sum_lists, inners, strict=True))
    met = sum(
        min(
            sum_list.entries * min(inner.entries, classes),
            sum_list.ball * inner.ball * _ball_volume(min(sum_list.axes + 1, _MOST_LEVELS)),
        )
        for sum_list, inner in zip(sum_lists, inners, strict=True)
    )
    scale = _WIDE_FACTOR if plan.row.sum.wide else 1
    if max(sum_list.entries for sum_list in sum_lists) > _CACHED_ENTRIES:
        met *= _UNCACHED_FACTOR
    folding = scale * sum(sum_list.seconds for sum_list in sum_lists) + _LEVEL_SECONDS * len(
        plan.row.counts
    )
    seconds = folding + scale * met * _MEET_SECONDS + classes * _CLASS_SECONDS
    memory = sum(sum_list.longest for sum_list in sum_lists) * _ENTRY_BYTES * math.sqrt(scale)
    return replace(plan, sides=sides, folding=folding, seconds=seconds, memory=memory)


def _ball_volume(axes: int) -> float:
    return math.exp(axes / 2 * math.log(math.pi) - math.lgamma(axes / 2 + 1))
