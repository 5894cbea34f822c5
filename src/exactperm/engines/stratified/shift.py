"""The joint distribution of k groups' totals over strata, in a dense table with k − 1 axes.

This is Streitberg and Röhmel's shift algorithm (1986, Statistical Software Newsletter 12, 10-17):
a stratum's scores are dealt in ascending order, with one table for each vector of group counts.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.compositions import composition_counts, compositions
from exactperm.engines.k_sample.tail_counts import LOG_CAPACITY, TailCounts
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Tails
from exactperm.engines.resampling.sweep import ROUNDING
from exactperm.engines.stratified.form import StratifiedForm
from exactperm.execution.progress import Report
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.sorting import grouped

ENGINE = "stratified-shift"
_CELL_SECONDS = 1e-9
_TABLE_SECONDS = 1e-5
_JUDGING_SECONDS = 2e-8
_MOST_GROUPS = 8
_MOST_SCORES = 20_000
_PIECE = 2**16

Counts = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Stratum:
    """Ascending scores, and how many of them each group takes."""

    scores: Ints
    caps: list[int]

    @cached_property
    def sums(self) -> Ints:
        return np.concatenate([[0], self.scores.cumsum()])

    def spans(self, counts: Ints, dealt: int | Ints) -> Ints:
        """How far the totals of so many of the first `dealt` scores can lie apart."""
        spans: Ints = self.sums[dealt] - self.sums[dealt - counts] - self.sums[counts]
        return spans


def offer(form: StratifiedForm, at: float | None) -> Offer[Tails] | None:
    layout, groups = form.layout, len(form.layout.sizes)
    assert layout.strata is not None
    if groups > _MOST_GROUPS or layout.size > _MOST_SCORES or form.scores.dtype == object:
        return None
    parts = np.split(form.scores[grouped(layout.strata)], layout.table.sum(axis=1).cumsum()[:-1])
    rows = zip(parts, layout.table.tolist(), strict=True)
    strata = [_Stratum(np.sort(scores), caps) for scores, caps in rows if scores.any()]
    log_ways = (math.lgamma(len(s.scores) + 1) - _log_factorials(s.caps) for s in strata)
    if sum(log_ways) > LOG_CAPACITY:
        return None
    # A stratum costs the table's size for each vector of its counts, so the large ones go first.
    strata.sort(key=lambda stratum: -math.prod(cap + 1 for cap in stratum.caps))
    shape, prices, held = np.ones(groups - 1), [], 0.0
    for stratum in strata:
        dealt, size = np.arange(1, len(stratum.scores) + 1), len(stratum.scores)
        typical = np.outer(stratum.caps[:-1], dealt) // size
        spans = stratum.spans(typical, dealt)
        vectors = composition_counts(stratum.caps)[1:]
        cells = vectors * (shape[:, None] + spans).prod(axis=0)
        prices += (groups * (cells * _CELL_SECONDS + vectors * _TABLE_SECONDS)).tolist()
        shape, held = shape + spans[:, -1], max(held, float(cells.max()))
    judging = float(shape.prod()) * groups * _JUDGING_SECONDS

    def run(runner: Runner) -> Tails:
        steps = [(stratum, dealt) for stratum in strata for dealt in range(len(stratum.scores))]
        tables: dict[Counts, Floats] = {(): np.ones((1,) * (groups - 1))}
        for (stratum, dealt), tell in runner.long_steps(steps, prices):
            tables = tables if dealt else {(0,) * groups: tables.popitem()[1]}
            tables = _deal(tables, stratum, dealt, tell)
        table = tables.popitem()[1]
        lows = np.sum([stratum.sums[stratum.caps[:-1]] for stratum in strata], axis=0)
        count = partial(_count, form, table, lows, at)
        pieces = range(0, table.size, _PIECE)
        return TailCounts.added(runner.spread(count, pieces, judging)).tails(ENGINE)

    return Offer(ENGINE, "exact", sum(prices) + judging, 20 * held + 64 * groups * _PIECE, run)


def _log_factorials(counts: list[int]) -> float:
    return sum(math.lgamma(count + 1) for count in counts)


def _deal(
    tables: dict[Counts, Floats], stratum: _Stratum, dealt: int, tell: Report
) -> dict[Counts, Floats]:
    """The tables with one more score dealt. An axis starts at the least total of its count."""
    some, sample = next(iter(tables.items()))
    base = sample.shape - stratum.spans(np.array(some[:-1]), dealt)
    vectors = compositions(dealt + 1, stratum.caps)
    shapes = base + stratum.spans(vectors[:, :-1], dealt + 1)
    grown: dict[Counts, Floats] = {}
    for counts, shape in zip(vectors.tolist(), shapes.tolist(), strict=True):
        tell(len(grown), len(vectors))
        table = grown[tuple(counts)] = np.zeros(shape)
        for group in np.flatnonzero(counts).tolist():
            source = tables[(*counts[:group], counts[group] - 1, *counts[group + 1 :])]
            starts = [0] * len(counts)
            starts[group] = stratum.scores[dealt] - stratum.scores[counts[group] - 1]
            ends = zip(starts, source.shape, strict=False)
            table[tuple(slice(start, start + length) for start, length in ends)] += source
    return grown


def _count(
    form: StratifiedForm, table: Floats, lows: Ints, at: float | None, start: int
) -> list[float]:
    """The weight below, at and above the value, in one piece of the table."""
    cells = start + np.flatnonzero(table.ravel()[start : start + _PIECE])
    totals = np.column_stack(np.unravel_index(cells, table.shape)) + lows
    values = form.of_totals(np.column_stack([totals, form.scores.sum() - totals.sum(axis=1)]))
    mark, slack = float(form.observed), 0.0
    if at is not None and at != mark:
        mark, slack = at, ROUNDING * min(abs(at), form.layout.size * form.degrees)
    below, above, weights = values < mark - slack, values > mark + slack, table.ravel()[cells]
    return [float(weights[side].sum()) for side in (below, ~(below | above), above)]
