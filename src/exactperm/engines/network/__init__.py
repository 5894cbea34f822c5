"""The network algorithm, for statistics that depend on one or two sums along a lattice path.

Mehta and Patel (1983), Journal of the American Statistical Association 78, 427-434; here run from
both ends to meet in the middle. docs/algorithms/nonlinear.md has the proofs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.engines.network import graph, join, tables
from exactperm.engines.network.graph import Outline, PathNetwork, PathSums
from exactperm.engines.network.join import Join, Weights
from exactperm.engines.network.windows import (
    FAR,
    PAIR_SECONDS,
    PLAN_EDGE_SECONDS,
    RoundedCosts,
    WindowPlan,
)
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import (
    COUNTABLE,
    EXACT_ERROR,
    Probability,
    Tail,
    Tails,
    log_fraction,
)
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.limits import AUTO_SECONDS

ENGINE = "network"
# Paths are counted in floats.
_MOST_LOG_TOTAL = 700
# No price is known until the network is laid out, so that may take only this share of the time.
_PLANNING_SHARE = 0.3
_SCORE_SECONDS, _SCORE_BYTES = 1.5e-6, 400
# Far out in a tail the lists stay much shorter than their bound, so they are given a brief try.
_TRIED_ENTRIES = 1_000_000
_FIRST_CELLS, _FIRST_CELLS_AN_EDGE, _ROUNDS = 1e7, 60, 4
# Costs are left unrounded if their tables take no more than this share of the time.
_LATTICE_SHARE = 0.6
# A unit under this multiple of the costs' own spacing saves too little.
_LEAST_ROUNDING = Fraction(3, 2)
# A round aims at this share of the width that it needs.
_AIM = 0.75
# Shares of the time: for bounds that cannot meet `rtol`, unless they would be vague; and for the
# least join, beyond which a coarse round and a fine one do not both fit.
_WIDE_SHARE, _JOIN_SHARE = 0.6, 0.15
_MANY_JUNCTIONS = 16
# Wider bounds say less than a sample does.
VAGUE = 0.1
# Above this, 1 − p would not keep the relative accuracy of p.
_SAFE_TO_COMPLEMENT = 0.8


def offers(
    sums: PathSums, request: Request, runner: Runner, rival: float = math.inf
) -> Iterator[Offer[Tails]]:
    """Exact offers and then one for bounds; none if planning alone costs `rival` seconds."""
    allowance = min(request.allowance(runner), 4 * AUTO_SECONDS)
    patience, outline = min(_PLANNING_SHARE * allowance, rival), Outline(sums)
    if not may_outline(outline, patience, runner):
        return
    edges, scores = outline.size
    seconds = 2 * outline.seconds + scores * _SCORE_SECONDS
    seconds += edges * (graph.EDGE_SECONDS + PLAN_EDGE_SECONDS)
    memory = outline.memory + edges * graph.EDGE_BYTES + scores * _SCORE_BYTES
    if seconds > patience or memory > runner.max_memory:
        return
    network = PathNetwork.of(outline, runner)
    seconds += max(network.score_count - scores, 0) * _SCORE_SECONDS
    memory += max(network.score_count - scores, 0) * _SCORE_BYTES
    if seconds > patience or memory > runner.max_memory:
        return
    rounded = RoundedCosts(network, _finest_unit(network), runner)
    seconds += rounded.pairs_seen * PAIR_SECONDS
    if seconds <= patience:
        plan = WindowPlan.of(rounded)
        yield from _TailCounter(plan, request, seconds, memory).offers(runner)


def may_outline(outline: Outline, seconds: float, runner: Runner) -> bool:
    layout = outline.sums.layout
    if layout.strata is not None or layout.log_total > _MOST_LOG_TOTAL:
        return False
    if 3 * outline.seconds > seconds or outline.memory > runner.max_memory:
        return False
    return outline.score_reach * (layout.size + 1) < FAR


def _finest_unit(network: PathNetwork) -> int:
    """1 if int64 holds the costs; without scores, also the cells of all of a layer's windows."""
    reach = sum(np.abs(layer.steps.costs).max() for layer in network.layers)
    nodes = 1 if network.has_scores else min(network.sums.layout.sizes) + 1
    return int(4 * reach * nodes // FAR + 1)


@dataclass(frozen=True, eq=False)
class _TailCounter:
    """`plan` has the finest unit. Making it took `planning` seconds, and holds `held` bytes."""

    plan: WindowPlan
    request: Request
    planning: float
    held: float

    def offers(self, runner: Runner) -> Iterator[Offer[Tails]]:
        plan, exact = self.plan, []
        is_whole, is_close = plan.rounded.unit == 1, self._error <= EXACT_ERROR
        may_list = is_close and (is_whole or not plan.network.has_scores)
        may_list &= max(map(max, plan.cells)) < 2 * FAR
        if is_whole and is_close:
            seconds, memory = self._full_price(plan)
            seconds += plan.undecided.cells * join.CELL_SECONDS
            exact.append(Offer(ENGINE, "exact", self.planning + seconds, memory, self._in_full))
        if may_list:
            seconds, memory = tables.listed_price(plan)
            run = partial(self._listed, most=seconds / tables.ENTRY_SECONDS + 1)
            seconds *= 1 if is_whole else 1.5
            seconds += plan.undecided.entries * join.MERGE_SECONDS + join.overhead(plan, 0)
            exact.append(Offer(ENGINE, "exact", self.planning + seconds, self.held + memory, run))
        exact.sort(key=lambda offer: offer.seconds)
        most = min(_TRIED_ENTRIES, (runner.max_memory - self.held) / (16 + tables.ENTRY_BYTES))
        seconds = 2 * most * tables.ENTRY_SECONDS + join.overhead(plan, 0)
        if may_list and all(offer.seconds > self.planning + 3 * seconds for offer in exact):
            memory = self.held + most * (16 + tables.ENTRY_BYTES) - 1
            run = partial(self._listed, most=most)
            yield Offer(ENGINE, "exact", self.planning + seconds, memory, run)
        yield from exact
        if self.request.method == "auto":
            yield Offer(ENGINE, "bounded", self.request.seconds, self.held, self._bounded)

    def _full_price(self, plan: WindowPlan) -> tuple[float, float]:
        """Of the full tables and of a join, but for the cells that it reads."""
        seconds, memory = tables.full_price(plan)
        seconds += join.overhead(plan, plan.cells[0][-1] + plan.cells[1][-1])
        return seconds, self.held + memory + join.full_memory(plan)

    def _full_join(self, plan: WindowPlan, runner: Runner) -> tuple[Join, float]:
        """With the memory that is left for its junctions."""
        both = tables.full_tables(plan, runner.max_memory - self.held, runner)
        room = runner.max_memory - self.held - sum(table.weights.nbytes for table in both)
        return Join(plan, both), room

    def _in_full(self, runner: Runner) -> Tails:
        joined, room = self._full_join(self.plan, runner)
        seconds = join.overhead(self.plan, 0) + self.plan.undecided.cells * join.CELL_SECONDS
        return self._exact(joined, runner, seconds, room)

    def _listed(self, runner: Runner, most: float) -> Tails:
        joined = Join(self.plan, [tables.listed_table(self.plan, s, runner, most) for s in (0, 1)])
        seconds = joined.listed_seconds()
        if seconds > self.request.allowance(runner):
            raise TooLargeError("The statistic takes too many values to list.")
        return self._exact(joined, runner, seconds, 0)

    def _exact(self, joined: Join, runner: Runner, seconds: float, room: float) -> Tails:
        total, is_whole = self.plan.network.sums.layout.total, self.plan.rounded.unit == 1
        inner, outer = map(Fraction, joined.weights(runner, seconds, room)[:2])
        # What lies between the cuts of rounded costs is settled path by path.
        strict, inclusive, between = (0, 0, 0) if is_whole else joined.recounted()
        tail = Tail(*map(self._chance, (outer if is_whole else inner + inclusive, inner + strict)))
        rest = tail.opposite()
        is_one_region = len(self.plan.network.regions) == 1
        if total >= COUNTABLE and tail.inclusive.value > _SAFE_TO_COMPLEMENT and is_one_region:
            inner, outer = map(Fraction, joined.weights(runner, seconds, room, turned=True)[:2])
            if not is_whole:
                inner, outer = inner + between - inclusive, inner + between - strict
            rest = Tail(self._chance(outer), self._chance(inner))
        return self._tails(tail, rest)

    def _chance(self, weight: Fraction) -> Probability:
        total = self.plan.network.sums.layout.total
        if total < COUNTABLE or not weight:
            return Probability.of(int(weight), total)
        return Probability.exact(weight / total)

    def _tails(self, tail: Tail, rest: Tail) -> Tails:
        return Tails(ENGINE, *((rest, tail) if self.plan.network.sums.is_upper else (tail, rest)))

    @property
    def _error(self) -> float:
        """The most that rounding moves a weight, relative to it: see the manual."""
        network = self.plan.network
        rows = max(len(numbers) for junction in network.junctions for numbers in junction.numbers)
        fans = sum(int(np.bincount(layer.children).max()) for layer in network.layers)
        return (70 * len(network.layers) + fans + 2 * rows + 80_000) * 2.0**-53

    def _bounded(self, runner: Runner) -> Tails:
        """Rounds with ever finer units, each chosen from the width that the last one left."""
        allowed, rtol = self.request.seconds, self.request.rtol
        left, spare = allowed - self.planning, (1 - _WIDE_SHARE) * allowed
        plan = self.plan
        if not self._fits(plan, _LATTICE_SHARE * left, runner):
            cells = max(_FIRST_CELLS, _FIRST_CELLS_AN_EDGE * plan.network.edges)
            cells = min(cells, (runner.max_memory - self.held) / 16)
            plan = self._plan(
                self._spacing(plan) * Fraction(sum(map(sum, plan.cells)) / cells), runner
            )
            left -= self.planning / 2
            if plan is not self.plan and join.overhead(plan, 0) > _JOIN_SHARE * allowed:
                raise TooLargeError("No exact engine reaches this size.")
        best = None
        for _ in range(_ROUNDS):
            if not self._fits(plan, left, runner):
                break
            seconds, memory = self._full_price(plan)
            chance, joining = self._between(plan, runner, left - seconds)
            left -= seconds + joining + self.planning / 2
            if best is None or chance.width < best.width:
                best = chance
            if best.width <= rtol or plan is self.plan:
                break
            # The log of high / low goes about as the unit, and the tables as its inverse.
            spread = min(log_fraction(chance.high) - log_fraction(chance.low), 30.0)
            fixed = join.overhead(plan, 0) + plan.network.edges * PLAN_EDGE_SECONDS
            growing = max(seconds - fixed, seconds / 20)
            finer = min(
                spread / (_AIM * rtol) if rtol else math.inf,
                0.7 * (left - 2 * fixed) / growing,
                0.9 * (runner.max_memory - self.held) / (memory - self.held),
            )
            if spread > rtol * finer:  # Out of reach, so the spare time is not spent on it.
                thrifty = (left - spare - 2 * fixed) / (growing + joining)
                finer = min(finer, max(thrifty, spread / (_AIM * VAGUE), 1.3 * (spread > VAGUE)))
                needed = 2 * fixed + finer * (growing + joining)
                left, spare = min(max(left - spare, needed), left), 0
            if finer < 1.3 or spread / finer > max(VAGUE, rtol):
                break
            plan = self._plan(self._spacing(plan) / Fraction(finer), runner)
            if plan is self.plan and not self._fits(plan, left, runner):
                plan = self._plan(_LEAST_ROUNDING * self._spacing(plan), runner)
        if best is None or best.width > max(VAGUE, rtol):
            raise TooLargeError("No exact engine reaches this size.")
        tail = Tail(best, best)
        return self._tails(tail, tail.opposite())

    def _fits(self, plan: WindowPlan, left: float, runner: Runner) -> bool:
        seconds, memory = self._full_price(plan)
        return seconds <= left and memory <= runner.max_memory

    @staticmethod
    def _spacing(plan: WindowPlan) -> Fraction:
        return Fraction(plan.rounded.unit * plan.rounded.step)

    def _plan(self, unit: Fraction, runner: Runner) -> WindowPlan:
        if unit < _LEAST_ROUNDING * self._spacing(self.plan):
            return self.plan
        return WindowPlan.of(
            RoundedCosts(self.plan.network, math.ceil(unit), runner, is_for_lists=False)
        )

    def _between(
        self, plan: WindowPlan, runner: Runner, seconds: float
    ) -> tuple[Probability, float]:
        """Bounds on both the strict and the inclusive tail, and the price of the join's cells."""
        from exactperm.kernels.path_sums import FIRST_BLOCKS

        joined, room = self._full_join(plan, runner)
        fixed = join.overhead(plan, plan.cells[0][-1] + plan.cells[1][-1])
        spent = plan.undecided.cells * join.CELL_SECONDS * (1 if plan.rounded.unit == 1 else 2)
        if spent <= min(2 * fixed, seconds):
            return self._bounds(joined.weights(runner, fixed + spent, room)), spent
        if seconds <= fixed:
            return self._bounds(joined.weights(runner, fixed, room, math.inf)), 0.0
        # A trial shows how fine the blocks must be.
        every = 1 + (len(plan.network.junctions) >= _MANY_JUNCTIONS)
        rough = joined.weights(runner, fixed, room, math.inf, every=every)
        if not rough.doubt:
            return self._bounds(joined.weights(runner, fixed, room, math.inf)), fixed
        wanted = self.request.rtol * (rough.inner + rough.outer) / 2
        wanted *= 0.8 if plan.rounded.unit == 1 else 0.3
        work = FIRST_BLOCKS * join.BLOCK_SECONDS * rough.doubt
        grain = max(wanted / rough.doubt, work / (seconds - fixed))
        spent = fixed + min(work / grain, spent)
        return self._bounds(joined.weights(runner, spent, room, grain)), spent

    def _bounds(self, weights: Weights) -> Probability:
        total, error = self.plan.network.sums.layout.total, Fraction(self._error)
        low, high = Fraction(weights.inner) / total, Fraction(weights.outer) / total
        return Probability.between(low * (1 - error), (low + high) / 2, high * (1 + error))
