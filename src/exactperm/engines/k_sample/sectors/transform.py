"""The characteristic function φ of two totals under a tilt."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import ROUNDING, Factors, JointTilt
from exactperm.engines.k_sample.pooling import PooledRuns, radii
from exactperm.engines.k_sample.sectors.envelope import size_chance
from exactperm.lazy import cached_property

_MANY_LEVELS, _LOG_MOST_CHANCE = 500, -5
# The pooling's error is aimed at for frequencies so many deviations out.
_TYPICAL = 3
_FACTOR_SECONDS = 9e-10
_LEVEL_SECONDS = 4e-8
_ANGLE_SECONDS = 6e-9


@dataclass(frozen=True, eq=False)
class Transform:
    """φ to within `error`, rounding aside, as the mean over a grid of angles u for the sizes.

    Half of the error is for the angles that are left out, and half for the sizes that alias.
    A stack of `others`, which are chances much like the tilt's, may take the place of its own.
    """

    tilt: JointTilt
    error: float
    others: Floats | None = None

    def _reach(self, axis: int) -> int:
        """A distance by which a group's size is missed with a quarter of the error at most."""
        if self.others is None:
            return self.tilt.size_reach(axis, self.error / 8)
        factors, chances, log = self.tilt.factors, self.others[..., axis], math.log(8 / self.error)
        variance = float((chances * (1 - chances) @ factors.times).max())
        offset = float(np.abs(chances @ factors.times - factors.sizes[axis]).max())
        return int(log / 3 + math.sqrt(log**2 / 9 + 2 * variance * log) + offset) + 2

    @cached_property
    def _grids(self) -> list[Floats]:
        grids, most = [], int(self.tilt.factors.times.sum()) + 1
        for axis, size in enumerate(self.tilt.factors.sizes.astype(int).tolist()):
            points = min(self._reach(axis), most)
            turns = np.outer(np.arange(points), [1, -size]) % points
            grids.append(np.exp(2j * math.pi / points * turns).view(float))
        return grids

    @cached_property
    def _program(self) -> Ints:
        ties = self.tilt.factors.times
        bits = range(int(ties.max()).bit_length() - 1, -1, -1)
        return np.concatenate([np.append(-1, np.flatnonzero(ties >> bit & 1)) for bit in bits])[1:]

    @cached_property
    def _items(self) -> Floats:
        factors = self.tilt.factors
        return np.column_stack([factors.scores, factors.times, self.tilt.chances])

    @property
    def _cutoff(self) -> float:
        return 1e-8 * float(self.tilt.factors.times.sum()) - math.log(self.error / 2)

    @cached_property
    def seconds(self) -> float:
        """The price of one frequency."""
        first, second = map(len, self._grids)
        chance = math.exp(self.tilt.log_size_chance)
        kept = first * second * min(1, self._cutoff * chance * (0.7 + 60 * chance))
        products = (kept + 8) * len(self._program) * _FACTOR_SECONDS
        return products + (kept + first) * _ANGLE_SECONDS + len(self._items) * _LEVEL_SECONDS

    def values(self, angles: Floats, other: int = 0) -> tuple[Array, Floats]:
        """φ at each row θ, with a bound on its error; for this one of any `others`."""
        from exactperm.kernels.k_sample_sectors import LANES, characteristic_of_three

        (first, second), items, factors = self._grids, self._items, self.tilt.factors
        if self.others is not None:
            items = np.column_stack([items[:, :2], self.others[other]])
        scratch = np.empty((len(items), 4)), np.zeros((8, LANES))
        found, points = np.zeros((len(angles), 2)), len(first) * len(second)
        arguments = np.ascontiguousarray(angles), items, self._program, first, second
        characteristic_of_three(*arguments, self._cutoff, *scratch, found)
        phases = np.abs(angles).sum(axis=1) * float(factors.times @ np.abs(factors.scores))
        roundings = self.tilt.chance_error + ROUNDING * (64 * factors.times.sum() + 8 * phases)
        # All the factors but one are at most e^(1/2 − decay), whose mean is bounded as φ(0) is.
        errors = self.error + 2 * (roundings + ROUNDING * points) * self._size_chance
        return found.view(complex)[:, 0] / points, errors

    @cached_property
    def _size_chance(self) -> float:
        return size_chance(self.tilt) if self.others is None else 1.0


@dataclass(frozen=True, eq=False)
class PooledTransform:
    """φ for very many distinct scores, from a few that stand in for them."""

    tilt: JointTilt
    error: float

    @cached_property
    def _size_chance(self) -> float:
        return size_chance(self.tilt)

    @cached_property
    def _runs(self) -> PooledRuns:
        tilt, factors = self.tilt, self.tilt.factors
        angles = _TYPICAL / np.sqrt(tilt.totals_covariance.diagonal())
        radius = float(radii(tilt.rates + 1j * angles[None])[0])
        scores = np.asarray(factors.scores, dtype=float)
        return PooledRuns.of(scores, factors.times, radius, 5 * self.error / self._size_chance)

    @cached_property
    def _transform(self) -> Transform:
        factors = self.tilt.factors
        sizes = np.append(factors.sizes, factors.times.sum() - factors.sizes.sum())
        pooled = Factors.of_items(*self._runs.levels, tuple(sizes.astype(int).tolist()))
        return Transform(JointTilt(pooled, self.tilt.parameters), self.error)

    @property
    def seconds(self) -> float:
        return self._transform.seconds

    def values(self, angles: Floats) -> tuple[Array, Floats]:
        values, errors = self._transform.values(angles)
        pooled, stages = self._transform.tilt, (self._runs, self.tilt.factors.runs)
        # Each tilt's R has its own scale. The second also covers the rounding of its scores.
        scale = math.exp(pooled.log_scale - self.tilt.log_scale)
        errors += 4 * (self.tilt.scale_error + pooled.scale_error) * self._size_chance
        changes = sum(runs.errors(self.tilt.rates, angles) for runs in stages if runs)
        return values * scale, errors * scale + changes * self._size_chance


def transform_for(tilt: JointTilt, error: float) -> Transform | PooledTransform:
    """Pooling holds near the origin alone, which is all that matters where there is much decay."""
    is_smooth = len(tilt.factors.times) > _MANY_LEVELS and tilt.log_size_chance < _LOG_MOST_CHANCE
    return (
        PooledTransform(tilt, error) if is_smooth or tilt.factors.runs else Transform(tilt, error)
    )
