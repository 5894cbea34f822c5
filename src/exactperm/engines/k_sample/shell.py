"""The shift algorithm for four groups, on only those totals whose side is still open.

In the norm √Σ wᵢxᵢ², the tail is the outside of a sphere. The items still to come move the totals
from their forecast by at most a known length, so only a shell about that sphere is undecided. A
cell that leaves the shell is settled with all its completions, as Mehta and Patel (1983), Journal
of the American Statistical Association 78, settle the paths of a network.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise, permutations
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Array, Floats, Ints, ragged_ranges
from exactperm.engines.k_sample.compositions import multinomials
from exactperm.engines.k_sample.shift import TotalsTables, count_tables, source_tables, whole_tables
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import TailCounts, pieces_for
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Probability, Tail, Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "k-sample-shell"
_MOST_TABLES = 30_000
# Whole tables of fewer cells are filled in the time that it takes to plan their shells.
_FEWEST_CELLS = 2e7
# Cuts are int16. Under this ceiling, floats find a radius to far less than a half in Q.
_MOST_WIDTH, _MOST_FORM = 2**13, 2**36
# Counts start from this weight and stay within the range of float32.
_START, _MOST_LOG_TOTAL = 2.0**-120, 240 * math.log(2)
_CELL_SECONDS: dict[type, float] = {np.float64: 3.5e-9, np.float32: 2e-9}
_ROW_SECONDS, _TABLE_SECONDS, _ROW_BYTES = 6e-8, 1e-5, 24
# The cells are forecast from so many points, and are given this much more room.
_POINTS, _SPARE = 2**16, 1.1
# Row s has a 1 for each group among the bits of s.
_SETS = np.arange(16)[:, None] >> np.arange(4) & 1

# The rows' cuts, where each starts among the cells, and the cells.
_Layer: TypeAlias = tuple[Array, Ints, Array]


def offers(squares: SumOfSquares) -> list[Offer[Tails]]:
    """Exact in float64; and for less time and half the memory, bounded by float32's rounding."""
    sizes = squares.sizes
    if len(sizes) != 4 or sizes[-1] * squares.spread >= _MOST_WIDTH or squares.margins[1] < 0:
        return []
    if squares.ceiling >= _MOST_FORM or Layout(sizes).log_total > _MOST_LOG_TOTAL:
        return []
    if count_tables(sizes) > _MOST_TABLES:
        return []
    shells = _Shells(squares, whole_tables(squares))
    if shells.tables.cells().sum() < _FEWEST_CELLS:
        return []
    return [
        Offer(
            ENGINE,
            "exact" if kind is np.float64 else "bounded",
            float(shells.seconds(kind).sum()) + len(shells.tables.counts) * _TABLE_SECONDS,
            shells.memory(kind),
            partial(_tails, shells, kind),
        )
        for kind in _CELL_SECONDS
    ]


@dataclass(frozen=True, eq=False)
class _Shells:
    """What is known of each table before any is filled. Totals count from the table's least."""

    squares: SumOfSquares
    tables: TotalsTables

    @cached_property
    def scores(self) -> Ints:
        return np.sort(self.squares.scores).astype(np.int64)

    @cached_property
    def running(self) -> Ints:
        return np.append(0, self.scores.cumsum())

    @cached_property
    def assigned(self) -> Ints:
        assigned: Ints = self.tables.counts.sum(axis=1)
        return assigned

    @cached_property
    def left(self) -> Ints:
        left: Ints = np.array(self.squares.sizes) - self.tables.counts
        return left

    @cached_property
    def floors(self) -> Ints:
        """The least sum of each set of groups; that of all four is their sum."""
        return self.running[self.tables.counts @ _SETS.T] - self.tables.lows @ _SETS.T

    @cached_property
    def gains(self) -> Floats:
        """What each group can expect of the items to come."""
        rest = self.running[-1] - self.running[self.assigned]
        gains: Floats = (
            self.left * (rest / np.maximum(len(self.scores) - self.assigned, 1))[:, None]
        )
        return gains

    @cached_property
    def sources(self) -> tuple[Ints, Ints]:
        """As `source_tables`; the source has its axes in the order `orders[table, group]`."""
        sources, places = source_tables(self.tables.counts, self.squares.sizes)
        axes, groups, places = np.arange(4), np.arange(4)[:, None], places[:, :, None]
        return sources, np.where(axes == places, groups, axes - (axes > places) * (axes <= groups))

    def norms(self, offsets: Floats) -> Floats:
        return np.asarray(np.sqrt(offsets**2 @ np.array(self.squares.weights, dtype=float)))

    @cached_property
    def spheres(self) -> Floats:
        """The centre, and the squared radii of what can arrive and of what is kept."""
        inner, outer = self.squares.margins
        inner, outer = math.sqrt(inner) if inner > 0 else -1.0, math.sqrt(outer)
        # A norm is greatest at a vertex, where the groups take the remaining items in turn.
        kept = np.zeros(len(self.left))
        for order in map(list, permutations(range(4))):
            stops = self.assigned[:, None] + self.left[:, order].cumsum(axis=1)
            taken = self.running[stops] - self.running[stops - self.left[:, order]]
            kept = np.maximum(kept, self.norms(taken[:, np.argsort(order)] - self.gains))
        kept[0] = max(kept[0], outer + 1)  # The empty assignment is kept in any case.
        arriving, (sources, orders) = kept, self.sources
        for group, source in enumerate(sources.T):
            before = np.take_along_axis(self.gains[source], orders[:, group].argsort(), axis=1)
            step = self.gains - before
            step[:, group] += self.scores[self.assigned - 1]
            arriving = np.maximum(arriving, (kept[source] + self.norms(step)) * (source >= 0))
        arriving = arriving + 1e-6
        radii = np.column_stack([outer + arriving, outer + kept, inner - kept, inner - arriving])
        centres = np.array(self.squares.expected, dtype=float) - self.gains - self.tables.lows
        return np.hstack([centres, radii * np.abs(radii)])

    @cached_property
    def cells(self) -> Floats:
        """About how many are kept after each item, from evenly scattered points of the tables."""
        widths, each = self.tables.widths, _POINTS // len(self.left) + 1
        turns = np.arange(len(widths) * each).reshape(-1, each, 1) * 1.2207440846 ** -np.arange(
            1, 4
        )
        points = np.floor(turns % 1 * widths[:, None])
        points = np.dstack([points, self.floors[:, 15:] - points.sum(axis=2)])
        squares = self.norms(points - self.spheres[:, None, :4]) ** 2
        is_kept = (squares <= self.spheres[:, 5:6]) & (squares > self.spheres[:, 6:7])
        is_kept &= (points @ _SETS.T.astype(float) >= self.floors[:, None]).all(axis=2)
        cells = is_kept.mean(axis=1) * widths.prod(axis=1)
        return np.add.reduceat(cells, self.tables.firsts[:-1])

    @cached_property
    def rows(self) -> Ints:
        return np.add.reduceat(self.tables.widths[:, :2].prod(axis=1), self.tables.firsts[:-1])

    def seconds(self, kind: type) -> Floats:
        return self.cells * _CELL_SECONDS[kind] + self.rows * _ROW_SECONDS + 2e-4

    def memory(self, kind: type) -> float:
        cells = _SPARE * float(self.cells.max()) * np.dtype(kind).itemsize
        return 2 * (cells + float(self.rows.max()) * _ROW_BYTES) + self.sheet_bytes + 2**24

    @cached_property
    def width(self) -> int:
        """Of a sheet. An odd one spreads a column over the cache."""
        return int(self.tables.widths[:, 2].max()) | 1

    @property
    def sheet_bytes(self) -> int:
        return 8 * self.width * int(self.tables.widths[:, 1].max())

    @cached_property
    def first_rows(self) -> Ints:
        """Where each table starts among the rows that have as many items."""
        rows = self.tables.widths[:, :2].prod(axis=1)
        starts: Ints = rows.cumsum() - rows
        return starts - starts[self.tables.firsts[self.assigned]]

    def planes(self, items: int) -> Ints:
        first, stop = self.tables.firsts[items : items + 2]
        widths = self.tables.widths[first:stop]
        owners, totals = ragged_ranges(np.zeros(len(widths), np.int64), widths[:, 0])
        rows = widths[owners, 1]
        starts = self.first_rows[first + owners] + totals * rows
        return np.column_stack([first + owners, totals, starts, rows])

    @cached_property
    def links(self) -> Ints:
        """As `fill_planes` takes them. A table's first total is its source's first or second."""
        (sources, orders), lows = self.sources, self.tables.lows
        # The totals here of a source's least ones, in the source's order.
        added = self.scores[self.assigned - 1][:, None, None] * (orders == np.arange(4)[:, None])
        corners = lows[sources] + added - np.take_along_axis(lows[:, None], orders, axis=2)
        corners[:, :, 3] += self.floors[sources, 15]
        places = np.array([0, self.width, 1, 0])[orders]
        jumps, widths = places[:, :, :3] - places[:, :, 3:], self.tables.widths[sources]
        strides = np.dstack([widths[:, :, 1], np.ones_like(sources)])
        is_second = orders[:, :, 1] == 0

        def own_and_other(pairs: Ints) -> Ints:
            return np.where(is_second[:, :, None], pairs[:, :, 1::-1], pairs[:, :, :2])

        return np.dstack(
            [
                own_and_other(corners)[:, :, 0],
                own_and_other(widths) * (sources >= 0)[:, :, None],
                self.first_rows[sources],
                own_and_other(strides),
                (corners * places).sum(axis=2),
                own_and_other(jumps),
                jumps[:, :, 2],
            ]
        )

    @cached_property
    def completions(self) -> Floats:
        """The arrangements that one assignment stands for, with its groups in any order."""
        keys = self.tables.counts + np.array(self.squares.sizes) * len(self.scores)
        is_alike = np.tril(keys[:, :, None] == keys[:, None])
        alike = is_alike.sum(axis=2).prod(axis=1)
        ways: Floats = alike[0] // alike * multinomials(self.left)
        return ways


def _tails(shells: _Shells, kind: type, runner: Runner) -> Tails:
    counts = _count(shells, kind, runner)
    if kind is np.float64:
        return counts.tails(ENGINE)
    # Each item rounds a cell three times, and nothing is subtracted.
    layout = Layout(shells.squares.sizes)
    error = Fraction(3 * layout.size + 1, 2**24 - 3 * layout.size - 1)

    def tail(beyond: Fraction) -> Tail:
        shares = (weight / layout.total for weight in (beyond + counts.equal, beyond))
        return Tail(*(Probability.between(p / (1 + error), p, p / (1 - error)) for p in shares))

    return Tails(ENGINE, tail(counts.below), tail(counts.above))


def _count(shells: _Shells, kind: type, runner: Runner) -> TailCounts:
    from exactperm.kernels.k_sample_shell import cut_rows, fill_planes

    rows, seconds = int(shells.rows.max()), shells.seconds(kind).tolist()
    cells = int(_SPARE * shells.cells.max()) + 1
    spare = runner.max_memory - shells.memory(kind)
    old: _Layer
    new: _Layer
    old, new = (
        (np.empty((rows, 8), np.int16), np.zeros(rows + 1, np.int64), np.empty(cells, kind))
        for _ in range(2)
    )
    weights, links = np.array(shells.squares.weights, dtype=float), shells.links
    floors, spheres, parts = shells.floors, shells.spheres, []

    def cut(planes: Ints) -> None:
        cut_rows(planes, floors, spheres, weights, new[0], new[1][1:])

    def fill(planes: Ints) -> Floats:
        settled, sheet = (
            np.empty((len(planes), 2)),
            np.zeros(planes[:, 3].max() * shells.width, kind),
        )
        fill_planes(planes, links, old, new, sheet, shells.width, settled)
        return settled * shells.completions[planes[:, :1]]

    for items in runner.steps(range(len(seconds)), seconds):
        planes = shells.planes(items)
        runner.spread(
            cut, _pieces(planes, 4 * seconds[items]), shells.rows[items] * _ROW_SECONDS / 3
        )
        starts = new[1][: shells.rows[items] + 1]
        if (size := int(starts.cumsum(out=starts)[-1])) > len(new[2]):
            if (spare := spare - size * new[2].itemsize) < 0:
                raise TooLargeError("An exact answer has too many partial totals for max_memory.")
            new = *new[:2], np.empty(size, kind)
        if items:
            pieces = _pieces(planes, 4 * seconds[items])
            parts += runner.spread(fill, pieces, seconds[items], shells.sheet_bytes)
        else:
            new[2][0] = _START
        old, new = new, old
    below, above = (math.fsum(side) for side in np.concatenate(parts).T.tolist())
    equal = math.fsum(old[2][:size].tolist())
    return TailCounts.added([(below, equal, above)], Fraction(_START))


def _pieces(planes: Ints, seconds: float) -> list[Array]:
    parts = min(pieces_for(seconds), len(planes))
    ends = pairwise(len(planes) * part // parts for part in range(parts + 1))
    return [planes[start:stop] for start, stop in ends]
