"""The pilot run, which fixes the levels and how to walk at each (Cérou and Guyader 2007).

Nothing that it finds enters an estimate, so its choices can cost time but cannot cause bias.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.resampling.adaptive.goal import SamplingBudget
from exactperm.engines.resampling.adaptive.walker import Proposal, Walker
from exactperm.execution.backends import leave_if_abandoned
from exactperm.lazy import cached_property

# The share of one level's arrangements that the next is to keep. The variance for given
# work is least near a fifth, and fewer levels save restarts.
_KEPT = 0.16
_LEAST_KEPT, _MOST_KEPT = 0.02, 0.6
_PILOT_CHAINS = 12, 128
_PILOT_SHARE = 1 / 4
# A chain is to be this many times as long as it takes to forget where it was.
_LENGTH = 4
_LEAST_STEPS = 16
_TRIES = 4
_PLENTY_CHAINS = 48
_DESCENDING_CHAINS = 8
_LEVEL_SECONDS = 50e-6
LEAST_REPEATS = 24
# One step's jumps understate how long a chain remembers.
_OPTIMISM = 1.1


@dataclass(frozen=True, eq=False)
class Stage:
    """A walk at `level`. So many `steps` would give the share that passes on a relative variance
    of 1, and `memory` steps are worth one independent draw.
    """

    level: float
    proposal: Proposal
    steps: float
    memory: float


@dataclass(frozen=True, eq=False)
class SplittingPlan:
    """The stages towards a tail of sign × height. The pilot puts the last one's yield at e^depth.

    A plan that is not `is_whole` stops short of the tail, and can only bound it from above.
    Where there would be plenty of chains, they are up to `stretch` times fewer and longer.
    """

    engine = "multilevel-splitting"

    walker: Walker
    sign: float
    stages: tuple[Stage, ...]
    depth: float
    is_whole: bool
    room: int
    stretch: int = 1

    def shape(self, effort: float) -> tuple[int, Ints]:
        """The chains, and the steps at each stage, that do `effort` times one chain's work."""
        held = self.walker.state_bytes + int((self._steps * self._step_bytes).max())
        wanted = min(effort, max(_PLENTY_CHAINS, effort / self.stretch))
        wanted -= wanted % self.walker.lanes * (1 < self.walker.lanes < wanted)
        chains = max(1, min(math.ceil(wanted), max(self.room // held, 4)))
        most = np.maximum(self.room // (chains * self._step_bytes), _LEAST_STEPS)
        return chains, np.minimum(np.ceil(self._steps * effort / chains), most).astype(np.int64)

    def variance(self, effort: float) -> float:
        """The expected relative variance of one repeat."""
        chains, steps = self.shape(effort)
        return _OPTIMISM * float(([stage.steps for stage in self.stages] / steps).sum()) / chains

    def seconds(self, effort: float) -> float:
        (chains, steps), walker = self.shape(effort), self.walker
        prices = [walker.step_seconds(stage.proposal, chains) for stage in self.stages]
        each = walker.draw_seconds + len(steps) * walker.restart_seconds + float(steps @ prices)
        return chains * each + len(steps) * _LEVEL_SECONDS

    def memory(self, effort: float) -> int:
        chains, steps = self.shape(effort)
        return chains * (self.walker.state_bytes + int((steps * self._step_bytes).max()))

    def identity(self) -> tuple[Any, ...]:
        stages = tuple((s.level.hex(), s.proposal.stride, s.proposal.pairs) for s in self.stages)
        return self.walker.identity(), self.sign, stages

    @cached_property
    def _steps(self) -> Floats:
        """In proportion to each stage's standard deviation, which gives the least variance."""
        spreads = np.sqrt([stage.steps for stage in self.stages])
        memory = float(np.median([stage.memory for stage in self.stages]))
        usual = max(_LENGTH * memory, _least_steps(self.walker, self.stages[-1].proposal))
        return np.asarray(np.maximum(usual * spreads / np.median(spreads), _LEAST_STEPS))

    @cached_property
    def _step_bytes(self) -> Ints:
        return np.array([self.walker.step_bytes(stage.proposal) for stage in self.stages])


def pilot(
    walker: Walker,
    sign: float,
    edge: float,
    floor: float,
    budget: SamplingBudget,
    room: int,
    rng: np.random.Generator,
) -> SplittingPlan:
    """Raise the level to `edge`, unless the depth passes `floor` first, or the budget its limit.

    `room` is the bytes that the chains may take.
    """
    allowed, spent, roots, restarts = _PILOT_SHARE * budget.seconds, 0.0, 0.0, 0.0
    most_chains = min(max(room // (2 * walker.state_bytes), 4), _PILOT_CHAINS[1])

    def shape(steps: float, proposal: Proposal) -> tuple[int, int]:
        steps = max(steps, _least_steps(walker, proposal))
        price = walker.restart_seconds + steps * walker.step_seconds(proposal, most_chains)
        chains = min(max(int(allowed / 100 / price), _PILOT_CHAINS[0]), most_chains)
        most = max(room // (chains * walker.step_bytes(proposal)), _LEAST_STEPS)
        return chains, int(min(steps, most))

    proposal, level, depth, tries = walker.first_proposal, -math.inf, 0.0, 1
    chains, steps = shape(0, proposal)
    states = walker.draw(chains, rng)
    starts = sign * walker.heights(states)
    stages: list[Stage] = []
    is_whole = False
    while True:
        leave_if_abandoned()
        walk = walker.walk(states, starts, sign, level, steps, proposal, rng)
        price = walker.step_seconds(proposal, chains)
        spent += chains * (walker.restart_seconds + steps * price) + 6 * _LEVEL_SECONDS
        following = _next_level(walk.trace, level, edge, walker.slack)
        share, memory = _yield(walk.trace, following, walker.slack)
        is_unsure = share * chains * steps < 4 * memory or steps < 2 * memory
        if is_unsure and tries < _TRIES and spent < allowed:
            following, length, tries = level, 4.0 * steps, tries + 1
        else:
            if stages and memory >= steps:  # Chains that never cross gain nothing by length.
                memory = min(memory, _LENGTH * stages[-1].memory)
            needed = memory * max(1 - share, 0.1) / (share or 1)
            stages.append(Stage(level, proposal, needed, memory))
            depth += math.log(share or 1)
            roots += math.sqrt(needed * price)
            restarts += walker.restart_seconds + _LEVEL_SECONDS
            # One level more would leave the repeats too noisy to vouch for.
            is_dear = LEAST_REPEATS * (_OPTIMISM * roots**2 + 2 * restarts) > budget.seconds - spent
            is_whole = bool(share) and following >= edge
            if is_whole or not share or depth < floor or is_dear or spent > allowed:
                break
            length, tries = _LENGTH * memory, 1
        chains = shape(length, proposal)[0]
        picks = evenly(np.flatnonzero(walk.trace >= following), chains, rng)
        states, starts = walker.visited(walk, picks), walk.trace.ravel()[picks]
        proposal, level = walker.retuned(walk), following
        steps = shape(length, proposal)[1]
    budget.spend(spent)
    return SplittingPlan(walker, sign, tuple(stages), depth, is_whole, room)


def descent(plan: SplittingPlan, budget: SamplingBudget, rng: np.random.Generator) -> Floats:
    """The share that passes from each level but the last, in chains that come down the levels.

    They begin at the observed arrangement, and so see its part of the tail, whatever others miss.
    """
    walker, sign, stages = plan.walker, plan.sign, plan.stages
    chains, steps = plan.shape(_DESCENDING_CHAINS)[0], plan.shape(1)[1]
    stretch = max(min(plan.variance(1), budget.seconds / 10 / plan.seconds(chains)), 2)
    states = walker.observed_state.repeat(chains, axis=0)
    starts, shares = sign * walker.heights(states), np.ones(len(stages))
    for at in reversed(range(len(stages))):
        leave_if_abandoned()
        stage = stages[at]
        most = plan.room // (chains * walker.step_bytes(stage.proposal))
        length = max(min(int(steps[at] * stretch), most), _LEAST_STEPS)
        walk = walker.walk(states, starts, sign, stage.level, length, stage.proposal, rng)
        price = walker.restart_seconds + length * walker.step_seconds(stage.proposal, chains)
        budget.spend(chains * price)
        if at + 1 < len(stages):
            settled = walk.trace[:, length // 4 :]
            shares[at] = max(float((settled >= stages[at + 1].level).mean()), 1 / settled.size)
        states = walker.visited(walk, np.arange(1, chains + 1) * length - 1)
        starts = walk.trace[:, -1].copy()
    return shares[:-1]


def evenly(hits: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: each of the hits is expected among the picks equally often."""
    return hits[(np.arange(count) * len(hits) + rng.integers(len(hits))) // count]


def _least_steps(walker: Walker, proposal: Proposal) -> float:
    """Enough that starting a chain is not most of its cost."""
    step = walker.step_seconds(proposal, _PILOT_CHAINS[1])
    return max(4 * walker.restart_seconds / step, _LEAST_STEPS)


def _sorted_sample(trace: Floats) -> Floats:
    return np.sort(trace.ravel()[:: trace.size // 2048 | 1])


def _next_level(trace: Floats, level: float, edge: float, slack: float) -> float:
    """A little under a height that was seen, so that rounding splits no tie; at most `edge`."""
    heights = _sorted_sample(trace)
    higher = trace[trace > max(level, float(heights[0]) - slack) + 2 * slack]
    if not len(higher):
        return edge
    height = max(float(heights[int((1 - _KEPT) * len(heights))]), float(higher.min()))
    beyond = heights[heights > height + slack]
    if (heights >= height - slack).mean() > _MOST_KEPT and len(beyond) > _LEAST_KEPT * len(heights):
        height = float(beyond[0])
    return edge if height >= edge else height - slack


def _yield(trace: Floats, level: float, slack: float) -> tuple[float, float]:
    """The share of the steps at or above the level, and the chains' autocorrelation time.

    That is found as for an autoregression, from the mean squared jump: of the height, held within
    its deciles, and of being above the level.
    """
    passed = trace >= level
    heights = _sorted_sample(trace)
    low, high = heights[len(heights) // 10], heights[-1 - len(heights) // 10]
    series = [passed.astype(np.float32)]
    if slack < float(high) - float(low) < math.inf:
        series.append(((trace.clip(low, high) - low) / (high - low)).astype(np.float32))
    memory = 1.0
    for values in series:
        if variance := float(values.var()):
            jumps = float(np.square(np.diff(values, axis=1)).mean())
            memory = max(memory, 4 * variance / max(jumps, 0.25 / values.size) - 1)
    return float(passed.mean()), min(memory, trace.shape[1])
