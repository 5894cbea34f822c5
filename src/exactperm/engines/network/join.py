"""From the tables of two halves to the weight of the whole paths in a tail."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints, ragged_ranges
from exactperm.engines.network.graph import Junction
from exactperm.engines.network.tables import CostTable, true_costs
from exactperm.engines.network.windows import PAIR_SECONDS, WindowPlan, bands_of, signed, survey
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

CELL_SECONDS, BLOCK_SECONDS, MERGE_SECONDS, OPEN_PAIR_SECONDS = 0.3e-9, 1.2e-9, 4e-9, 40e-9
_SUM_SECONDS = 2e-9
# So many cells of left rows stay in the cache while the right rows pass.
_CACHED_CELLS, _MOST_ROWS_A_CALL = 2**17, 64


class Weights(NamedTuple):
    """Of the paths within the inner cuts and within the outer; and the kernel's Σ √doubt."""

    inner: float
    outer: float
    doubt: float


def overhead(plan: WindowPlan, cells: float) -> float:
    """The seconds that any join of tables with so many cells takes."""
    seen, pairs = plan.undecided[:2]
    summing = len(plan.network.regions) * cells * _SUM_SECONDS
    return seen * PAIR_SECONDS + pairs * OPEN_PAIR_SECONDS + summing


def full_memory(plan: WindowPlan) -> float:
    """The bytes that the largest junction's running sums take, and a few rows' cells."""
    widths = [windows[-1].widths for windows in plan.windows]
    return 8 * int(widths[0].max()) * min(
        len(widths[0]) // len(plan.network.junctions), _MOST_ROWS_A_CALL
    ) + 8 * max(
        sum(float(w[n].sum(dtype=np.float64)) for w, n in zip(widths, junction.nodes, strict=True))
        for junction in plan.network.junctions
    )


@dataclass(frozen=True, eq=False)
class Join:
    plan: WindowPlan
    tables: list[CostTable]

    def weights(
        self,
        runner: Runner,
        seconds: float,
        room: float,
        grain: float = 0.0,
        turned: bool = False,
        every: int = 1,
    ) -> Weights:
        """Of the tail; or, if `turned`, of what lies outside a tail that is one region.

        `room` is the memory that the junctions in hand may take together. Where only one
        junction in `every` is joined, the answer is an estimate.
        """
        junctions = self.plan.network.junctions[::every]
        each = full_memory(self.plan) if not self.tables[0].cells else self._listed_memory
        share = runner.max_memory * each / max(room, each)
        work = partial(self._meet, grain=grain, turned=turned)
        parts = runner.spread(work, junctions, seconds / every, share)
        return Weights(*(every * math.fsum(column) for column in zip(*parts, strict=True)))

    def listed_seconds(self) -> float:
        """The price of joining the lists, now that their lengths are known."""
        entries = 0.0
        for junction in self.plan.network.junctions:
            rows = [self._rows(side, junction)[0] for side in (0, 1)]
            hulls = [np.zeros((len(half), 2), dtype=np.int64) for half in rows]
            entries += survey(self.plan.rounded, junction, rows, hulls)[2]
        cells = sum(len(table.weights) for table in self.tables)
        return entries * MERGE_SECONDS + overhead(self.plan, 4 * cells)

    def recounted(self) -> tuple[int, int, int]:
        """Of the paths between the cuts, those in the strict tail, the inclusive one, and all.

        For lists of rounded costs, in a network with no scores.
        """
        plan, (region,) = self.plan, self.plan.network.regions
        inner, outer = plan.rounded.cuts[0][0].tolist()
        pairs = []
        for junction in plan.network.junctions:
            costs, firsts = [], []
            for side in (0, 1):
                rows, starts, cells = self._rows(side, junction)
                costs.append(rows[0, 1] + plan.rounded.step * cells)
                firsts.append(starts[0])
            ends = (inner + 1, outer + 1) if region.sign > 0 else (-outer, -inner)
            one, other = ragged_ranges(*(costs[1].searchsorted(end - costs[0]) for end in ends))
            copies = np.full(len(one), junction.copies)
            pairs.append(np.column_stack([one + firsts[0], other + firsts[1], copies]))
        entries = np.concatenate(pairs)
        if not len(entries):
            return 0, 0, 0
        left, right = (
            true_costs(plan, side, self.tables[side], np.unique(entries[:, side]))
            for side in (0, 1)
        )
        strict = inclusive = between = 0
        for i, j, times in entries.tolist():
            for cost, once in left[i].items():
                weight = times * once
                for rest, ways in right[j].items():
                    strict += weight * ways * (region.sign * (cost + rest) <= region.strict[0])
                    inclusive += (
                        weight * ways * (region.sign * (cost + rest) <= region.inclusive[0])
                    )
                    between += weight * ways
        return strict, inclusive, between

    @property
    def _listed_memory(self) -> float:
        return 8.0 * sum(len(table.weights) for table in self.tables)

    def _meet(self, junction: Junction, grain: float, turned: bool) -> list[float]:
        rounded, parts = self.plan.rounded, []
        for region, all_cuts in zip(self.plan.network.regions, rounded.cuts, strict=True):
            cuts, sign = all_cuts[junction.span], region.sign
            if turned:
                cuts, sign = np.ascontiguousarray(-1 - cuts[:, ::-1]), -sign
            parts.append(junction.copies * self._within(junction, cuts, sign, grain))
        return [math.fsum(column) for column in np.concatenate(parts).T.tolist()]

    def _within(self, junction: Junction, cuts: Ints, sign: int, grain: float) -> Floats:
        """For each left row, its `Weights` in one region."""
        from exactperm.kernels.path_sums import LANES, join_lists, join_rows

        (left, places), (right, others) = (self._running_sums(s, junction, sign) for s in (0, 1))
        bands, starts = bands_of(left[0], right[0], cuts), left[1]
        totals, rests = (sums[ends[1:] - 1] for _, ends, sums in (left, right))
        found = np.zeros((len(bands), 3))
        found[:, :2] = (totals * np.append(rests[::-1].cumsum()[::-1], 0)[bands[:, 1]])[:, None]
        shared = left, right, bands, cuts, self.plan.rounded.step, found
        weights = self.tables[0].weights[self._starts[0][junction.nodes[0].start] :]
        length = min(_CACHED_CELLS * len(bands) // len(left[2]) + 1, _MOST_ROWS_A_CALL)
        for start in range(0, len(bands), length):
            leave_if_abandoned()
            stop = min(start + length, len(bands))
            if len(places):
                join_lists(*shared, (start, stop), (places, others))
                continue
            own, ends = weights[starts[start] : starts[stop]], starts[start : stop + 1]
            firsts = ends[:-1] - ends[0] if sign < 0 else ends[-1] - ends[1:]
            # The first blocks alone read no cell.
            own = own[::-1].copy() if sign > 0 and grain < math.inf else own
            join_rows(*shared, (start, stop), (own, firsts, np.zeros(LANES)), grain)
        return found

    @cached_property
    def _starts(self) -> list[Ints]:
        return [windows[-1].starts for windows in self.plan.windows]

    def _rows(self, side: int, junction: Junction) -> tuple[Ints, Ints, Ints]:
        """The rows, where each starts in the table's weights, and a list's places in its rows."""
        table, window, nodes = self.tables[side], self.plan.windows[side][-1], junction.nodes[side]
        starts = self._starts[side][nodes.start : nodes.stop + 1]
        lows, places = window.lows[nodes], np.zeros(0, dtype=np.int64)
        last = window.widths[nodes] - 1
        if table.cells:
            firsts = table.cells[-1].searchsorted(starts)
            places = table.cells[-1][firsts[0] : firsts[-1]] - starts[:-1].repeat(np.diff(firsts))
            starts = firsts
        highs = lows + self.plan.rounded.step * last
        return (
            np.column_stack([junction.numbers[side], lows, highs, np.diff(starts)]),
            starts,
            places,
        )

    def _running_sums(
        self, side: int, junction: Junction, sign: int
    ) -> tuple[tuple[Ints, Ints, Floats], Ints]:
        """A half as the kernels take it, and its places. With `sign` −1 rows are read backward."""
        from exactperm.kernels.path_sums import accumulate_rows

        rows, starts, places = self._rows(side, junction)
        weights, starts = self.tables[side].weights[starts[0] : starts[-1]], starts - starts[0]
        if sign < 0 and len(places):
            order = (starts[:-1] + starts[1:] - 1).repeat(rows[:, 3]) - np.arange(len(places))
            last = (rows[:, 2] - rows[:, 1]) // self.plan.rounded.step
            sums, places = weights[order], last.repeat(rows[:, 3]) - places[order]
            accumulate_rows(sums, starts, sums, False)
        else:
            sums = np.empty(len(weights))
            accumulate_rows(weights, starts, sums, sign < 0)
        return (signed(rows, sign), starts, sums), places
