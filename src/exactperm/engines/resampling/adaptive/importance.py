"""Importance sampling: a small chance as the mean weight of tilted draws that reach the tail."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Floats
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
_BATCH_SECONDS = 100e-6


@dataclass(frozen=True, eq=False)
class TiltingPlan:
    """A tilt towards a tail of sign × the measure. The pilot puts that tail at e^depth, and the
    relative variance of one draw at `variance`.
    """

    engine = "importance-sampling"
    is_whole = True

    walker: Walker
    sign: float
    tilt: Tilt
    room: int
    depth: float = 0.0
    variance: float = math.inf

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

    def draws_for(self, goal: Goal) -> float:
        return self.variance / intervals.variance_for(goal, exp_fraction(self.depth))

    def batches(
        self, bands: Sequence[Band], draws: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Log weights in each band's inclusive and strict tail, a row each; −∞ outside it."""
        for done in range(0, draws, self.rows):
            leave_if_abandoned()
            states, logs = self.tilt.draw(min(self.rows, draws - done), rng)
            sides = self.walker.sides(states, bands)
            hits = ~sides if self.sign > 0 else sides[:, ::-1]
            yield np.where(hits.reshape(-1, len(logs)), logs, -math.inf)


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

    def drawn(plan: TiltingPlan, count: int) -> Floats:
        budget.spend(plan.seconds(count))
        return np.hstack([logs.max(axis=0) for logs in plan.batches(bands, count, rng)])

    radius, most_radius = family.radii
    radius, low, high, tilt = min(radius, most_radius), 0.0, math.inf, None
    for _ in range(_MOST_TRIALS):
        tilt = family.tilted(radius, tilt, rng)
        plan = TiltingPlan(walker, sign, tilt, room)
        budget.spend(tilt.fit_seconds)
        if budget.seconds < least + plan.seconds(sum(_TRIAL_DRAWS)):
            return None
        share = np.isfinite(logs := drawn(plan, _TRIAL_DRAWS[0])).mean()
        if 0 < share < 1:
            share = np.isfinite(logs := np.hstack([logs, drawn(plan, _TRIAL_DRAWS[1])])).mean()
        is_settled = high - low < 0.2 + low / 1000 or family.radii[0] == most_radius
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
        weights = np.exp(logs - logs.max())
        depth = float(logs.max()) + math.log(weights.mean())
        variance = float(np.square(weights).mean() / weights.mean() ** 2)
        most = _MOST_EXCESS * (1 + math.sqrt(math.pi * max(-depth, 0)))
        if len(logs) >= _EFFECTIVE * min(variance, most) or budget.seconds < least:
            is_even = variance <= min(most, len(logs) / 4)
            return replace(plan, depth=depth, variance=variance) if is_even else None
        logs = np.hstack([logs, drawn(plan, len(logs) // 2)])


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
        logs = np.hstack([*self.plan.batches(self.bands, self.draws, rng)])
        return list(map(float, np.exp(logs - round(self.plan.depth)).mean(axis=1)))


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
    means: list[list[float]] = []
    while True:
        count = max(int(min(more, most - len(means) * draws) / draws), 8 if means else _UNITS)
        job = TiltedSample(plan, tuple(bands), draws, count, (*key, len(means)))
        means += runner.gather(job)
        budget.spend(job.seconds)
        with np.errstate(divide="ignore"):
            logs = np.log(means) + round(plan.depth)
        tails, done = _tails(logs), len(means) * draws
        shortfall = goal.shortfall(tails[0].inclusive)
        if shortfall <= 1 or most - done < done / 20:
            return tails, done
        more = done * min(1.05 * shortfall - 1, 2)


def _tails(logs: Floats) -> list[Tail]:
    efforts = np.ones(len(logs))
    chances: list[Probability] = []
    for column in logs.T:
        chance, is_sound = intervals.of_mean(column, efforts)
        ceiling = chances[-1].high if len(chances) % 2 else 1
        chances.append(chance if is_sound else intervals.under(ceiling, chance))
    return [Tail(*chances[at : at + 2]) for at in range(0, len(chances), 2)]
