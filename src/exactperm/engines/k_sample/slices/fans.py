"""Fans of neighbouring directions, each direction with an exponential tilt along itself."""

import heapq
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.k_sample.fourier.tilting import JointTilt, saddle
from exactperm.engines.k_sample.sectors.covering import NO_COVER
from exactperm.engines.k_sample.sectors.disc import Disc, directions
from exactperm.errors import TooLargeError
from exactperm.lazy import cached_property

_FIRST_FANS, _MOST_FANS = 18, 400
# A fan is halved if its ends' tilts move the totals by more deviations, or its bound by more logs.
_MOST_SHIFT, _MOST_RISE = 1.0, 4
# A fan whose bound is so many logs under the tail is not looked into.
_DEPTH = 13
# In units of one over a deviation: the least rate, and the changes of rate that bound the aliases.
_LEAST_RATE, _ALIAS_RATES = 0.7, (2.0, 3.5, 5.5)
_FAN_SECONDS, _FAN_LEVEL_SECONDS = 3e-3, 5e-6


@dataclass(frozen=True, eq=False)
class Fan:
    """The directions e between two angles. Each has the tilt e^(rate·x·e), and odds to suit it.

    `middle` is the tilt of the middle one.
    """

    disc: Disc
    angles: tuple[float, float]
    rate: float
    middle: JointTilt

    @classmethod
    def of(cls, disc: Disc, angles: tuple[float, float], start: Floats, enough: float) -> "Fan":
        """With the best rate for its middle, or one that puts the bound there under `enough`."""
        frame = directions(sum(angles) / 2 + np.array([0, math.pi / 2]))
        moves = frame @ disc.basis[:2].T
        radius = max(disc.radii[0], _LEAST_RATE * disc.deviation)
        # The rates keep to the direction, and stay finite at the end of the support.
        squared = (radius / disc.deviation) ** 2
        room = max(1 - squared / (sum(disc.sizes) - 1), 0.02)
        stiffness = moves * radius * [[0.1 * room / squared], [30]]
        point = disc.centre[:2] + radius * moves[0]
        found = saddle(disc.factors.outline, point, start, enough, stiffness)[1]
        rate = max(float(found.rates @ moves[0]), 0.1 / disc.deviation)
        parameters = np.append(rate * frame[0] @ disc.dual, found.parameters[2:])
        return cls(disc, angles, rate, JointTilt(disc.factors, parameters))

    @cached_property
    def _slopes(self) -> Floats:
        """How the odds must follow the rates, to keep the groups' expected sizes."""
        covariance = self.middle.moments[1]
        slopes = np.linalg.solve(covariance[2:, 2:] + 1e-6 * np.eye(2), covariance[2:, :2])
        return np.asarray(-slopes.T, dtype=float)

    def parameters(self, vectors: Floats) -> Floats:
        """Of the tilt e^(y·x), for each row y."""
        rates = vectors @ self.disc.dual
        odds = self.middle.parameters[2:] + (rates - self.middle.rates) @ self._slopes
        return np.hstack([rates, odds])

    def corners(self, rate: float) -> list[JointTilt]:
        """At this rate, every direction's parameters are a mixture of these three tilts'."""
        start, stop = self.angles
        vectors = rate * directions(np.array([start, (start + stop) / 2, stop]))
        vectors[1] /= math.cos((stop - start) / 2)
        return [JointTilt(self.disc.factors, row) for row in self.parameters(vectors)]

    def _height(self, tilt: JointTilt, rate: float) -> float:
        plane = tilt.log_scale - float(tilt.rates @ self.disc.centre[:2])
        return plane - rate * self.disc.radii[0] + 2 * tilt.scale_error

    def _log_bound(self, rate: float) -> float:
        """On E e^(rate·(x·e − r)) in every direction. It is convex in the parameters."""
        return max(self._height(tilt, rate) for tilt in self.corners(rate))

    @cached_property
    def log_bound(self) -> float:
        return self._log_bound(self.rate)

    @cached_property
    def alias_bounds(self) -> list[list[tuple[float, float]]]:
        """Some lower rates and some higher ones, each with its bound."""
        changes = np.array(_ALIAS_RATES) / (self._deviations[0] + 1 / self.rate / 4)
        sides = np.maximum(self.rate - changes, self.rate / 10), self.rate + changes
        return [[(rate, self._log_bound(rate)) for rate in set(side.tolist())] for side in sides]

    @cached_property
    def _deviations(self) -> Floats:
        """About those of the middle tilt, along its direction and across it."""
        frame = directions(sum(self.angles) / 2 + np.array([0, math.pi / 2])) @ self.disc.dual
        return np.asarray(np.abs(frame @ self.middle.totals_covariance @ frame.T).diagonal() ** 0.5)

    @cached_property
    def log_guess(self) -> float:
        """About the log of the fan's chance, by Laplace's method. No bound rests on it."""
        steepness = self.rate * self.disc.radii[0]
        share = (self.angles[1] - self.angles[0]) * math.sqrt(steepness / 2 / math.pi + 0.1)
        share /= 1 + 2.5 * self.rate * self._deviations[0]
        return self._height(self.middle, self.rate) + self.middle.log_size_chance + math.log(share)

    @property
    def is_narrow(self) -> bool:
        shift = self.rate * self._deviations[1] * (self.angles[1] - self.angles[0]) / 2
        rise = self.log_bound - self._height(self.middle, self.rate)
        return bool(shift < _MOST_SHIFT and rise < _MOST_RISE)


def fans_of(disc: Disc, seconds: float) -> tuple[list[Fan], float]:
    """Fans that make up the wedge, halved until each is narrow or negligible; and their cost."""
    top, price = -disc.factors.log_total, _FAN_SECONDS + len(disc.levels[0]) * _FAN_LEVEL_SECONDS
    ends = np.linspace(0, disc.span, _FIRST_FANS // disc.copies + 1).tolist()
    arcs, start, made = list(pairwise(ends)), disc.factors.neutral(), 0
    done: list[Fan] = []
    queue: list[tuple[float, tuple[float, float], Fan]] = []
    while True:
        for arc in arcs:
            if (made := made + 1) > min(_MOST_FANS, seconds / price):
                raise TooLargeError(NO_COVER)
            fan = Fan.of(disc, arc, start, top - 2 * _DEPTH)
            heapq.heappush(queue, (-fan.log_bound, arc, fan))
        if not queue or -queue[0][0] < top - _DEPTH:
            return done + [fan for _, _, fan in queue], made * price
        _, (low, high), fan = heapq.heappop(queue)
        arcs, start = [], fan.middle.parameters
        if fan.is_narrow:
            done.append(fan)
            top = max(top, fan.log_guess)
        else:
            arcs = list(pairwise([low, (low + high) / 2, high]))
