"""The shift algorithm for k samples: dense tables of the groups' totals, one item at a time.

Streitberg and Röhmel (1986), Statistical Software Newsletter 12, give it for two samples; Iman,
Quade and Alexander (1975), Selected Tables in Mathematical Statistics 3, have the recursion for k.
"""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints, ragged_ranges
from exactperm.engines.k_sample.compositions import first_of_each_size, has_keys, place_values
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import LOG_CAPACITY, TailCounts, pieces_for
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request, run_cheapest
from exactperm.engines.probability import COUNTABLE, EXACT_ERROR, Tails
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "k-sample-shift"
_MOST_TABLES = 200_000
# For each group, of one cell and of one row of cells.
_CELL_SECONDS = 1e-9
_ROW_SECONDS = 3e-8
_STEP_SECONDS = 2e-5


@dataclass(frozen=True, eq=False)
class TotalsTables:
    """One table for each way to have partly filled the groups, in order of the items assigned.

    Table t has `counts[t, i]` items in group i, whose total runs from `lows[t, i]` to
    `highs[t, i]`. Groups of one size are interchangeable, so their counts ascend. The last total
    follows from the others and has no axis. After j items come the tables from `firsts[j]` on.
    """

    counts: Ints
    lows: Ints
    highs: Ints
    firsts: Ints

    @cached_property
    def widths(self) -> Ints:
        return np.maximum(self.highs - self.lows + 1, 0)[:, :-1]

    def cells(self) -> Floats:
        return np.add.reduceat(self.widths.prod(axis=1, dtype=float), self.firsts[:-1])

    def seconds(self) -> Floats:
        rows = np.add.reduceat(self.widths[:, :-1].prod(axis=1, dtype=float), self.firsts[:-1])
        groups: int = self.counts.shape[1]
        return groups * (self.cells() * _CELL_SECONDS + rows * _ROW_SECONDS) + _STEP_SECONDS


def offer(squares: SumOfSquares, request: Request, *, whole: bool = False) -> Offer[Tails] | None:
    """Unless `whole`, totals that must end over `high` are dropped where subtraction is safe."""
    layout = Layout(squares.sizes)
    if layout.log_total > LOG_CAPACITY or squares.ceiling >= 2**62 or not has_keys(squares.sizes):
        return None
    if count_tables(squares.sizes) > _MOST_TABLES:
        return None
    whole = whole or not (layout.has_fewer_than(COUNTABLE) or _is_central(squares))
    tables = _plan(squares, whole)

    def run(runner: Runner) -> Tails:
        tallies = _count(squares, tables, runner)
        if whole:
            return tallies.tails(ENGINE)
        above = layout.total - tallies.below - tallies.equal
        # A count is rounded at most k times for each item.
        error = Fraction(layout.total * (layout.size + 1) * len(layout.sizes), 2**53)
        if layout.total < COUNTABLE or error < above * Fraction(EXACT_ERROR):
            return TailCounts(tallies.below, tallies.equal, above).tails(ENGINE)
        return run_cheapest([offer(squares, request, whole=True)], request, runner)

    memory = 16 * float(tables.cells().max()) + 8 * tables.counts.nbytes
    return Offer(ENGINE, "exact", float(tables.seconds().sum()), memory, run)


def count_tables(sizes: tuple[int, ...]) -> int:
    return math.prod(math.comb(size + run, run) for size, run in Counter(sizes).items())


def whole_tables(squares: SumOfSquares) -> TotalsTables:
    return _plan(squares, whole=True)


def _is_central(squares: SumOfSquares) -> bool:
    """Whether the chi-square law puts more than about 1% above the window."""
    degrees = len(squares.sizes) - 1
    scale = squares.weights[0] * squares.sizes[0] * float(squares.scores.var(ddof=1))
    return squares.high - squares.floor < scale * (degrees + 3.5 * math.sqrt(2 * degrees))


def _plan(squares: SumOfSquares, whole: bool) -> TotalsTables:
    sizes, size = np.array(squares.sizes), squares.scores.size
    counts = _ascending_counts(squares.sizes)
    assigned = counts.sum(axis=1, keepdims=True)
    running = np.concatenate([[0], np.sort(squares.scores).cumsum()])
    lows, highs = running[counts], running[assigned] - running[assigned - counts]
    if not whole:
        # Given the other totals' sum, Q − floor ≥ wᵢ (Tᵢ − E Tᵢ)² N / (N − nᵢ).
        room = max(float(squares.high - squares.floor), 0)
        reach = np.sqrt(room * (1 - sizes / size) / np.array(squares.weights)) * (1 + 1e-9) + 1e-3
        expected, left = np.array(squares.expected, dtype=float), sizes - counts
        least, most = (
            running[assigned + left] - running[assigned],
            running[-1] - running[size - left],
        )
        lows = np.maximum(lows, np.ceil(expected - reach).astype(np.int64) - most)
        highs = np.minimum(highs, np.floor(expected + reach).astype(np.int64) - least)
        lows = np.maximum(lows, running[assigned] - highs.sum(axis=1, keepdims=True) + highs)
        highs = np.minimum(highs, running[assigned] - lows.sum(axis=1, keepdims=True) + lows)
    return TotalsTables(counts, lows, highs, np.searchsorted(assigned[:, 0], np.arange(size + 2)))


def _ascending_counts(sizes: tuple[int, ...]) -> Ints:
    counts: Ints = np.arange(sizes[0] + 1)[:, None]
    for group, size in enumerate(sizes[1:]):
        least = counts[:, -1] * (size == sizes[group])
        owners, taken = ragged_ranges(least, np.full(len(counts), size + 1))
        counts = np.column_stack([counts[owners], taken])
    order: Ints = counts.sum(axis=1).argsort(kind="stable")
    return counts[order]


def source_tables(counts: Ints, sizes: tuple[int, ...]) -> tuple[Ints, Ints]:
    """For each table and group: the table with one item fewer (−1 for none), and its axis there."""
    places = place_values(sizes)
    axes = np.zeros_like(counts)
    for group, start in enumerate(first_of_each_size(sizes)):
        axes[:, group] = start + (counts[:, start:group] < counts[:, group, None]).sum(axis=1)
    keys = counts @ places
    order = keys.argsort()
    sources = order[np.searchsorted(keys[order], keys[:, None] - places[axes])]
    return np.where(counts > 0, sources, -1), axes


def _count(squares: SumOfSquares, tables: TotalsTables, runner: Runner) -> TailCounts:
    from exactperm.kernels.k_sample_shift import add_item, count_table

    groups = len(squares.sizes)
    widths, firsts = tables.widths, tables.firsts.tolist()
    strides = np.zeros_like(tables.counts)
    strides[:, -2] = 1
    strides[:, :-2] = widths[:, :0:-1].cumprod(axis=1)[:, ::-1]
    cells = widths.prod(axis=1)
    starts = cells.cumsum() - cells
    starts -= np.repeat(starts[firsts[:-1]], np.diff(firsts))
    shapes = (tables.lows, tables.highs, strides, starts)
    links = source_tables(tables.counts, squares.sizes)

    old, new = np.empty((2, int(tables.cells().max()) + 1))
    old[0] = 1.0
    scores, seconds = np.sort(squares.scores).tolist(), tables.seconds().tolist()

    def add(
        buffers: tuple[Floats, Floats], step: tuple[int, int, int, int], parts: int, part: int
    ) -> None:
        least, most, jumps = np.zeros((3, groups, groups), np.int64)
        add_item(
            buffers,
            shapes,
            links,
            step,
            parts,
            part,
            (np.zeros(groups, np.int64), least, most, jumps),
        )

    total = 0
    for item in runner.steps(range(len(scores)), seconds[1:]):
        total += scores[item]
        step = (firsts[item + 1], firsts[item + 2], scores[item], total)
        parts = pieces_for(2 * seconds[item + 1])
        work = partial(add, (old, new), step, parts)
        runner.spread(work, range(parts), seconds[item + 1])
        old, new = new, old

    window = (squares.low, squares.high, total)
    parts = pieces_for(4 * seconds[-1])

    def count_tails(part: int) -> Floats:
        room = np.zeros(groups, np.int64), np.zeros(3), np.zeros(3)
        count_table(old, shapes, np.array(squares.weights), window, parts, part, room)
        return room[1]

    return TailCounts.added(runner.spread(count_tails, range(parts), 4 * seconds[-1]))
