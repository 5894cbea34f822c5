"""Importance sampling: a small chance as the mean weight of tilted draws that reach the tail."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.probability import Probability, Tail, exp_fraction
from exactperm.engines.resampling.adaptive import intervals
from exactperm.engines.resampling.adaptive.goal import Goal, SamplingBudget
from exactperm.engines.resampling.adaptive.tilts import Tilt, TiltFamily
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.sweep import Band
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner

_PILOT_SHARE, _PILOT_SECONDS = 1 / 4, 2.5
# The share of the draws that should reach the tail, and the draws that are made to see.
_HITS, _TRIAL_DRAWS = (0.28, 0.55), (8, 32)
_MOST_TRIALS, _STRONG = 24, 90
# The pilot's draws are to be worth so many of equal weight.
_EFFECTIVE = 16
# The weights' relative variance may be this many times that for a normal tail.
_MOST_EXCESS = 8
_UNITS, _UNIT_SECONDS = 128, 0.1
# The interval leaves room for a part of the tail that was due so many of the heaviest draws.
_UNSEEN = 6
_BATCH_SECONDS = 100e-6


@dataclass(frozen=True, eq=False)
class TiltingPlan:
    """A tilt towards a tail of sign × the measure. The pilot puts that tail at e^depth, the
    relative variance of one draw at `variance`, and the greatest weight at `peak` times the tail.
    """

    engine = "importance-sampling"
    is_whole = True

    walker: Walker
    sign: float
    tilt: Tilt
    room: int
    depth: float = 0.0
    variance: float = math.inf
    peak: float = 1.0

    @property
    def draw_seconds(self) -> float:
        return self.seconds(self.rows) / self.rows

    def seconds(self, draws: int) -> float:
        batches = -(-draws // self.rows)
        return (
            batches * (self.tilt.seconds(-(-draws // batches)) + _BATCH_SECONDS)
            + draws * self.walker.sides_seconds
        )

    @property
    def state_bytes(self) -> int:
        return self.walker.state_bytes + self.tilt.state_bytes

    @property
    def rows(self) -> int:
        return max(1, self.room // 4 // self.state_bytes)

    @property
    def least_draws(self) -> int:
        """Some tilts cost as much for fewer draws at a time."""
        return getattr(self.tilt, "least_draws", 0)

    def draws_for(self, goal: Goal) -> float:
        chance = exp_fraction(self.depth)
        unseen = 2 * _UNSEEN * self.peak / goal.log_ratio(chance)
        least = _UNITS * self.least_draws
        return max(self.variance / intervals.variance_for(goal, chance), unseen, least)

    def batches(self, draws: int, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats]]:
        for done in range(0, draws, self.rows):
            leave_if_abandoned()
            yield self.tilt.draw(min(self.rows, draws - done), rng)


def pilot(
    walker: Walker,
    sign: float,
    family: TiltFamily,
    bands: Sequence[Band],
    budget: SamplingBudget,
    room: int,
    rng: np.random.Generator,
) -> TiltingPlan | None:
    """The tilt that centres the draws on the tail's edge, unless its weights are too uneven."""
    allowed = min(_PILOT_SHARE * budget.seconds, _PILOT_SECONDS)
    least = budget.seconds - allowed
    edge, tied = min(sorted(sign * end for end in walker.window(band)) for band in bands)

    def drawn(plan: TiltingPlan, count: int) -> Floats:
        """A row of heights and one of log weights."""
        budget.spend(plan.seconds(count))
        batches = plan.batches(count, rng)
        return np.hstack([[sign * walker.heights(states), logs] for states, logs in batches])

    radius, most_radius = family.radii
    radius, low, high, tilt = min(radius, most_radius), 0.0, math.inf, None
    for _ in range(_MOST_TRIALS):
        tilt = family.tilted(radius, tilt, rng)
        plan = TiltingPlan(walker, sign, tilt, room)
        budget.spend(tilt.fit_seconds)
        if budget.seconds < least + plan.seconds(sum(_TRIAL_DRAWS)):
            return None
        if plan.least_draws and budget.seconds < _UNITS * plan.seconds(plan.least_draws):
            return None
        draws = drawn(plan, _TRIAL_DRAWS[0])
        hits, is_only = draws[0] >= edge, family.radii[0] == most_radius
        if not hits.all() and (hits.any() or is_only):
            draws = np.hstack([draws, drawn(plan, _TRIAL_DRAWS[1])])
        share = (draws[0] >= edge).mean()
        is_settled = high - low < 0.2 + low / 1000 or is_only
        if _HITS[0] <= share <= _HITS[1] or (share and is_settled):
            break
        low, high = (radius, high) if share < _HITS[0] else (low, radius)
        radius = min(radius * (2 if radius < _STRONG else 8), math.sqrt(low * high) or high / 2)
        radius = min(radius, most_radius)
        if radius <= low:
            return None
    if not share or not plan.tilt.is_even:
        return None
    while True:
        plan, count = _judged(plan, draws, edge, tied), draws.shape[1]
        most = _MOST_EXCESS * (1 + math.sqrt(math.pi * max(-plan.depth, 0)))
        if count >= _EFFECTIVE * min(plan.variance, most) or budget.seconds < least:
            is_even = plan.variance <= min(most, count / 4) and plan.peak <= 2 * most
            return plan if is_even else None
        draws = np.hstack([draws, drawn(plan, count // 2)])


def _judged(plan: TiltingPlan, draws: Floats, edge: float, tied: float) -> TiltingPlan:
    """Weights fall as the height rises, so the greatest in the tail are about those of the highest
    draws that do not pass its edge. A tilt that leaps over the edge shows in nothing else.
    """
    heights, logs = draws
    hits, short = logs[heights >= edge], np.flatnonzero(heights <= tied)
    weights = np.exp(hits - hits.max())
    depth = float(hits.max()) + math.log(weights.sum() / len(logs))
    variance = len(logs) * float(weights @ weights / weights.sum() ** 2)
    nearest = short[heights[short].argsort()[-max(len(logs) // 50, 5) :]]
    peak = float(np.median(logs[nearest]) if len(nearest) else hits.max())
    return replace(plan, depth=depth, variance=variance, peak=math.exp(min(peak - depth, 700)))


@dataclass(frozen=True, eq=False)
class TiltedSample:
    """A job whose units are so many `draws`. Each gives its mean weight, over e^depth, in each
    band's inclusive and strict tail.
    """

    kind = "TiltedDraws"

    plan: TiltingPlan
    bands: tuple[Band, ...]
    draws: int
    size: int
    key: tuple[int, ...]

    @property
    def seconds(self) -> float:
        return self.size * self.plan.seconds(self.draws)

    @property
    def memory(self) -> int:
        return min(self.draws, self.plan.rows) * self.plan.state_bytes

    def identity(self) -> tuple[Any, ...]:
        plan, bands = self.plan, tuple(band.identity() for band in self.bands)
        tilt = plan.tilt.identity(), plan.sign, round(plan.depth), plan.rows
        return plan.walker.identity(), tilt, bands, self.draws, self.key

    def __call__(self, start: int, stop: int) -> list[list[float]]:
        return [self._unit(np.random.default_rng([*self.key, n])) for n in range(start, stop)]

    def _unit(self, rng: np.random.Generator) -> list[float]:
        plan, totals = self.plan, np.zeros((len(self.bands), 2))
        for states, logs in plan.batches(self.draws, rng):
            sides = plan.walker.sides(states, self.bands)
            hits = ~sides if plan.sign > 0 else sides[:, ::-1]
            totals += np.exp(np.where(hits, logs - round(plan.depth), -math.inf)).sum(axis=2)
        return list(map(float, totals.ravel() / self.draws))


def estimate(
    plan: TiltingPlan,
    bands: Sequence[Band],
    goal: Goal,
    budget: SamplingBudget,
    key: tuple[int, ...],
    runner: Runner,
) -> tuple[list[Tail], int]:
    """The tail beyond each band, with the goal met for the first, and the arrangements drawn."""
    more = max(plan.draws_for(goal), 3 * _EFFECTIVE * plan.variance)
    most = budget.allowing(more * plan.draw_seconds) / plan.draw_seconds
    draws = max(int(min(min(more, most) / _UNITS, _UNIT_SECONDS / plan.draw_seconds)), 1)
    draws = max(draws, plan.least_draws)
    means: list[list[float]] = []
    while True:
        count = max(int(min(more, most - len(means) * draws) / draws), 8 if means else _UNITS)
        job = TiltedSample(plan, tuple(bands), draws, count, (*key, len(means)))
        means += runner.gather(job)
        budget.spend(job.seconds)
        with np.errstate(divide="ignore"):
            logs = np.log(means) + round(plan.depth)
        done = len(means) * draws
        tails = _tails(logs, _UNSEEN * max(plan.peak, 1) / done)
        shortfall = goal.shortfall(tails[0].inclusive)
        if shortfall <= 1 or most - done < done / 20:
            return tails, done
        more = done * min(1.05 * shortfall - 1, 2)


def _tails(logs: Floats, least_half: float) -> list[Tail]:
    efforts = np.ones(len(logs))
    chances: list[Probability] = []
    for column in logs.T:
        chance, is_sound = intervals.of_mean(column, efforts, least_half)
        ceiling = chances[-1].high if len(chances) % 2 else 1
        chances.append(chance if is_sound else intervals.under(ceiling, chance))
    return [Tail(*chances[at : at + 2]) for at in range(0, len(chances), 2)]
