"""Multilevel splitting: a small chance as a product of the shares that pass from level to level.

At each level a few chains walk, every state that they visit is counted, and the next level's chains
start from states that pass it (Au and Beck 2001; Dau and Chopin 2022). With the levels fixed
beforehand the product is unbiased, however the chains mix. The interval comes from the spread of
independent repeats. docs/algorithms/adaptive.md says what is proven and what is measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.probability import Probability, Tail, exp_fraction
from exactperm.engines.resampling.adaptive import intervals
from exactperm.engines.resampling.adaptive.goal import PATIENT_SECONDS, Goal, SamplingBudget
from exactperm.engines.resampling.adaptive.levels import LEAST_REPEATS, SplittingPlan, evenly
from exactperm.engines.resampling.adaptive.walker import Walk, Walker
from exactperm.engines.resampling.counting import sides
from exactperm.engines.resampling.sweep import Band
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner

_REPEATS = 40
_MOST_VARIANCE = 0.25
_LEAST_EFFORT = 8
_UNIT_SECONDS = 0.5
# The pilot's forecast may be too high, so work that takes longer begins with a part of it.
_TRUSTED_SECONDS = 0.3
_MOST_GROWTH = 4
# A part of the tail that is due this many chains is all but sure to get one.
_UNSEEN = 5


def edge_of(walker: Walker, sign: float, bands: Sequence[Band]) -> float:
    """A level that the whole of the tails from these bands on has reached."""
    return min(sign * end for band in bands for end in walker.window(band))


@dataclass(frozen=True, eq=False)
class Repeats:
    """A job whose units are independent repeats. Each gives the share that passed on from every
    level but the last, and there the shares of each band's inclusive and strict tail.
    """

    kind = "SplittingRepeats"

    plan: SplittingPlan
    bands: tuple[Band, ...]
    effort: float
    size: int
    key: tuple[int, ...]

    @property
    def seconds(self) -> float:
        return self.size * self.plan.seconds(self.effort)

    @property
    def memory(self) -> int:
        return self.plan.memory(self.effort)

    def identity(self) -> tuple[Any, ...]:
        bands = tuple(band.identity() for band in self.bands)
        return self.plan.identity(), self.plan.shape(self.effort), bands, self.key

    def __call__(self, start: int, stop: int) -> list[list[float]]:
        return [self._repeat(np.random.default_rng([*self.key, n])) for n in range(start, stop)]

    def _repeat(self, rng: np.random.Generator) -> list[float]:
        walker, sign, stages = self.plan.walker, self.plan.sign, self.plan.stages
        chains, steps = self.plan.shape(self.effort)
        shares = [0.0] * (len(stages) - 1 + 2 * len(self.bands))
        states = walker.draw(chains, rng)
        starts = sign * walker.heights(states)
        for at, stage in enumerate(stages):
            leave_if_abandoned()
            walk = walker.walk(states, starts, sign, stage.level, steps[at], stage.proposal, rng)
            if at == len(stages) - 1:
                shares[at:] = self._tails(walk, rng)
                break
            hits = np.flatnonzero(walk.trace >= stages[at + 1].level)
            if not len(hits):
                break
            shares[at], picks = len(hits) / walk.trace.size, evenly(hits, chains, rng)
            states, starts = walker.visited(walk, picks), walk.trace.ravel()[picks]
        return shares

    def _tails(self, walk: Walk, rng: np.random.Generator) -> list[float]:
        """The measure itself decides on a random few of the states that are too near to call."""
        walker, sign, shares = self.plan.walker, self.plan.sign, []
        for band in self.bands:
            low, high = sorted(sign * end for end in walker.window(band))
            near = np.flatnonzero((walk.trace >= low) & (walk.trace <= high))
            counts = np.full(2, float(np.count_nonzero(walk.trace > high)))
            if len(near):
                picks = evenly(near, min(len(near), len(walk.trace)), rng)
                values = walker.measured(walker.visited(walk, picks))
                found = sides(band.count(values), len(picks))[sign > 0]
                counts += np.array(found) * len(near) / len(picks)
            shares += (counts / walk.trace.size).tolist()
        return shares


def first_round(plan: SplittingPlan, goal: Goal) -> tuple[float, int]:
    """The effort of each repeat, and their number, that should about meet the goal."""
    wanted = intervals.variance_for(goal, exp_fraction(plan.depth)) if plan.is_whole else math.inf
    effort = max(plan.variance(1) / min(wanted * _REPEATS, _MOST_VARIANCE), _LEAST_EFFORT)
    # Short units suit checkpoints and many workers.
    brief = effort * _UNIT_SECONDS / plan.seconds(effort)
    effort = min(effort, max(brief, plan.variance(1) / 0.02, 256))
    return effort, max(math.ceil(plan.variance(effort) / wanted), LEAST_REPEATS)


def estimate(
    plan: SplittingPlan,
    bands: Sequence[Band],
    goal: Goal,
    budget: SamplingBudget,
    key: tuple[int, ...],
    runner: Runner,
    descended: Floats | None,
) -> tuple[list[Tail], int]:
    """The tail beyond each band, with the goal met for the first, and the arrangements visited.

    `descended` is the plan's `descent`, if the observed arrangement is in this tail.
    """
    effort, count = first_round(plan, goal)
    planned = count * plan.seconds(effort)
    allowed = budget.allowing(planned)
    if not plan.is_whole:
        allowed = min(allowed, PATIENT_SECONDS + plan.seconds(1) * LEAST_REPEATS)
    if planned > _TRUSTED_SECONDS:
        count = max(count // 3, LEAST_REPEATS)
    if count * plan.seconds(effort) > allowed:
        count = max(int(allowed / plan.seconds(effort)), LEAST_REPEATS)
        while effort > 1 and count * plan.seconds(effort) > allowed:
            effort = max(0.9 * effort, 1)
    shares: list[list[float]] = []
    efforts: list[float] = []
    visited, all_chains, spent, missed = 0, 0, 0.0, 0.0
    while True:
        job = Repeats(plan, tuple(bands), effort, count, (*key, len(efforts)))
        shares += runner.gather(job)
        chains, steps = plan.shape(effort)
        efforts += [chains * int(steps.sum())] * count
        visited, all_chains = visited + int(count * efforts[-1]), all_chains + count * chains
        budget.spend(job.seconds)
        allowed, spent = allowed - job.seconds, spent + job.seconds
        tails = _tails(np.array(shares), np.array(efforts), len(bands))
        if descended is not None:
            missed = _gain(np.array(shares), np.array(efforts), descended) * _UNSEEN / all_chains
            tails = [_allowing_for(missed, tail) for tail in tails]
        shortfall = goal.shortfall(tails[0].inclusive)
        if shortfall <= 1 or not (plan.is_whole or tails[0].inclusive.value):
            return tails, visited
        # A large shortfall is itself uncertain, so it is made up in two rounds.
        more = min(1.1 * shortfall - 1, 0.6 * shortfall, _MOST_GROWTH) * sum(efforts) / efforts[-1]
        more = min(max(more, 8), allowed / plan.seconds(effort))
        if more < 4 or missed * spent > allowed:
            return tails, visited
        growth = max(1, min(more / _REPEATS, _UNIT_SECONDS / plan.seconds(effort)))
        effort, count = effort * growth, int(more / growth)


def _gain(shares: Floats, efforts: Floats, descended: Floats) -> float:
    """The most by which the observed arrangement's part of the tail grows against the whole.

    It is taken from any level to the last. A part that gains much was once so small that every
    chain may have missed it.
    """
    passing = shares[:, : len(descended)]
    is_alive = np.cumsum(passing == 0, axis=1) - (passing == 0) == 0
    means = (efforts @ passing) / np.maximum(efforts @ is_alive, 1)
    logs = np.log(descended / np.where(means > 0, means, descended))
    return math.exp(min(float(logs[::-1].cumsum().max(initial=0)), 700))


def _allowing_for(missed: float, tail: Tail) -> Tail:
    """With the upper bounds raised by so many times the inclusive one."""
    more = Fraction(missed) * tail.inclusive.high
    chances = tail.inclusive, tail.strict
    return Tail(*(Probability.between(p.low, p.value, p.high + more, "sampled") for p in chances))


def _tails(shares: Floats, efforts: Floats, bands: int) -> list[Tail]:
    """Where the repeats cannot vouch for a tail, the last level that they can bounds it above.

    A tail that no repeat reached has the value 0.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(shares)
    reached = np.column_stack([np.zeros(len(logs)), logs[:, : -2 * bands].cumsum(axis=1)])
    levels = (intervals.of_mean(column, efforts) for column in reached.T[:0:-1])
    ceiling = next((chance.high for chance, is_sound in levels if is_sound), Fraction(1))
    chances: list[Probability] = []
    for column in logs[:, -2 * bands :].T:
        chance, is_sound = intervals.of_mean(reached[:, -1] + column, efforts)
        if not is_sound:
            high = chances[-1].high if len(chances) % 2 else max(ceiling, chance.high)
            chance = intervals.under(high, chance)
        chances.append(chance)
    return [Tail(*chances[at : at + 2]) for at in range(0, len(chances), 2)]
