"""Directions of a tilt among many groups, by annealed importance sampling (Neal 2001).

No law in closed form is near the tail's mass on a sphere of many dimensions. So a direction starts
from a simple law and walks while the mass is turned on, and its weight makes up for the lag.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.tilts.directions import unit
from exactperm.engines.resampling.adaptive.tilts.groups.sphere import Sphere
from exactperm.engines.resampling.adaptive.tilts.sums import Contrasts, SumTilt
from exactperm.lazy import cached_property

_LEAST_GROUPS, _MOST_ROWS, _FAR = 5, 40, 120
_PILOT_CHAINS, _PILOT_STEPS, _MOST_STAGES = 40, 5, 40
# The spread of the log weights in one stage of the pilot.
_SPREAD = 0.5
# A walk of so many stages takes this many steps times their square.
_STEPS, _LEAST_STEPS = 1.0, 40
# It is then stretched, to bring the variance of its log weights down to this.
_VARIANCE, _MOST_STRETCH = 0.6, 4
_DRAWS_EACH = 16
_ACCEPTED = 0.8
# A mode is seldom reached if a walk back from it has e^this times the mean weight.
_RARE = 3.5
# A mode with at least e^this of the mass matters.
_SLIGHT = -8.0


class Schedule(NamedTuple):
    """Each step's heat and stride; and the log of the mean mass, as found in so many seconds."""

    heats: Floats
    strides: Floats
    log_mass: float
    seconds: float

    @classmethod
    def of(cls, sphere: Sphere, rng: np.random.Generator) -> "Schedule":
        """A pilot of resampled chains finds heats at which the weights spread evenly."""
        walks, heats, log_mass = sphere.at(sphere.drawn(_PILOT_CHAINS, rng)), [0.0], 0.0
        strides, stay = [stride := 0.7 / math.sqrt(len(sphere.sizes))], np.ones(_PILOT_STEPS + 1)
        while heats[-1] < 1 and len(heats) <= _MOST_STAGES:
            logs = walks.masses - walks.firsts
            heats.append(min(heats[-1] + _SPREAD / (logs.std() + 1e-9), 1))
            weights = np.exp((heats[-1] - heats[-2]) * (logs - logs.max()))
            log_mass += (heats[-1] - heats[-2]) * logs.max() + math.log(weights.mean())
            picks = rng.choice(len(logs), len(logs), p=weights / weights.sum())
            walks = sphere.walked(walks.points[picks], stay * heats[-1], stay * stride, rng)
            stride = min(stride * math.exp(1.5 * (walks.accepted - _ACCEPTED)), strides[0])
            strides.append(stride)
        seconds = sphere.seconds(sphere.chances.size + _PILOT_CHAINS * len(heats) * len(stay), 1)
        stages = cls(np.array(heats), np.array(strides), log_mass, seconds)
        steps = _LEAST_STEPS + _STEPS * len(heats) ** 2
        first = stages._in_steps(steps)
        logs = sphere.walked(
            sphere.drawn(_PILOT_CHAINS, rng), first.heats, first.strides, rng
        ).weights
        # Only the high weights matter, and the low ones may be very low.
        variance = float(np.diff(np.quantile(logs, [0.6, 0.9]))[0]) ** 2
        longer = stages._in_steps(steps * min(max(variance / _VARIANCE, 1), _MOST_STRETCH))
        return longer._replace(seconds=seconds + sphere.seconds(_PILOT_CHAINS, len(first.heats)))

    def _in_steps(self, count: float) -> "Schedule":
        stages = np.arange(len(self.heats))
        steps = np.linspace(0, stages[-1], int(count))
        heats, strides = (np.interp(steps, stages, own) for own in (self.heats, self.strides))
        return self._replace(heats=heats, strides=strides)


@dataclass(frozen=True, eq=False)
class AnnealedTilt:
    """The `tilt`, in directions that have walked by the `schedule`.

    `basis` turns them into the tilt's terms. No mode's curvature is above the `steepness`.
    """

    tilt: SumTilt
    basis: Floats
    sphere: Sphere
    schedule: Schedule
    observed: Floats
    steepness: float

    @property
    def fit_seconds(self) -> float:
        return self.tilt.fit_seconds + self.schedule.seconds

    @property
    def state_bytes(self) -> int:
        each = self.tilt.state_bytes + 8 * len(self.schedule.heats) * (len(self.basis) + 4)
        return 16 * self.tilt.cells + each // _DRAWS_EACH

    @property
    def is_even(self) -> bool:
        """Not if the observed direction is in a mode that matters, and that few walks reach.

        Walks back from it have the weights that walks to it would.
        """
        heats, strides, log_mass, _ = self.schedule
        rng, stay = np.random.default_rng(0), np.ones(len(heats) // 4 + 2)
        settled = self.sphere.walked(self.observed.repeat(8, axis=0), stay, stay * strides[-1], rng)
        back = self.sphere.walked(settled.points, heats[::-1].copy(), strides[::-1].copy(), rng)
        # Laplace's formula at the greatest curvature gives the least that the mode can weigh.
        half = len(self.basis) / 2 - 1
        extent = half * math.log(2 * math.pi * math.e / self.steepness)
        surface = math.log(2) + (half + 0.5) * math.log(math.pi) - math.lgamma(half + 0.5)
        matters = np.median(settled.masses) + extent - surface > log_mass + _SLIGHT
        return bool(
            heats[-1] == 1 and not (matters and np.median(-back.weights) > log_mass + _RARE)
        )

    def seconds(self, count: int) -> float:
        chains = -(-count // _DRAWS_EACH)
        fits = (count - chains) * self.tilt.direction_seconds
        return (
            self.tilt.seconds(count) - fits + self.sphere.seconds(chains, len(self.schedule.heats))
        )

    def identity(self) -> tuple[Any, ...]:
        return self.tilt.identity(), self.sphere.chances, self.schedule.heats, self.schedule.strides

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A direction is dear, so it serves several draws."""
        starts = self.sphere.drawn(-(-count // _DRAWS_EACH), rng)
        walks = self.sphere.walked(starts, self.schedule.heats, self.schedule.strides, rng)
        orders, logs = self.tilt.draw_towards(walks.points @ self.basis, count, rng)
        return orders, logs + np.resize(walks.weights - walks.masses, count)


@dataclass(frozen=True, eq=False)
class Annealing:
    """The family, for a sum of squares between groups."""

    contrasts: Contrasts

    @classmethod
    def of(cls, contrasts: object) -> "Annealing | None":
        if not isinstance(contrasts, Contrasts) or len(contrasts.layout.sizes) < _LEAST_GROUPS:
            return None
        return cls(contrasts) if isinstance(contrasts.form, forms.BetweenGroupsForm) else None

    @property
    def is_far(self) -> bool:
        """Nearer tails are split sooner."""
        return self.radii[0] ** 2 > _FAR + len(self._basis)

    @property
    def radii(self) -> tuple[float, float]:
        return float(np.linalg.norm(self._observed)), 20 * math.sqrt(self.contrasts.layout.size)

    def tilted(self, radius: float, earlier: object, rng: np.random.Generator) -> AnnealedTilt:
        sphere = self._sphere(radius, rng)
        schedule, tilt = Schedule.of(sphere, rng), self.contrasts.binned(radius)
        observed, steepness = unit((self._basis @ self._observed)[None]), radius * self.radii[0]
        return AnnealedTilt(tilt, self._basis, sphere, schedule, observed, steepness)

    @cached_property
    def _observed(self) -> Floats:
        own = self.contrasts
        return np.asarray(own.scores[:, 0] @ own.weights[own.layout.groups])

    @cached_property
    def _basis(self) -> Floats:
        return unit(self.contrasts.weights.T * np.sqrt(self.contrasts.layout.sizes)).T

    def _sphere(self, radius: float, rng: np.random.Generator) -> Sphere:
        scores = np.sort(self.contrasts.scores[:, 0])
        along = scores.searchsorted(scores) / len(scores) + (scores - scores[0]) / np.ptp(scores)
        bins = np.floor(along / 2 * min(14 + radius / 6, _MOST_ROWS))
        _, rows, ties = np.unique(bins, return_inverse=True, return_counts=True)
        means = np.bincount(rows, scores) / ties * radius / np.linalg.norm(scores)
        sizes = np.array(self.contrasts.layout.sizes, dtype=np.float64)
        return Sphere.of(means, ties.astype(np.float64), sizes).surveyed(rng)
