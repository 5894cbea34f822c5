"""A few hundred scores that stand in for very many, with a bound on what that does to φ.

A run of neighbouring scores becomes two, with the run's mean and variance. Given how many of each
run every group takes, the runs add independent amounts to the totals, and these keep their first
two moments. So E e^(s·T) changes only by terms of the third and fourth order in each run's range.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import Factors, JointTilt

# The error is aimed at for frequencies so many deviations out.
_TYPICAL = 3


@dataclass(frozen=True, eq=False)
class Pooled:
    """The same tilt on the pooled scores; and each run's number m, Σe² and Σe³ about its mean."""

    tilt: JointTilt
    counts: Ints
    squares: Floats
    cubes: Floats

    @classmethod
    def of(cls, tilt: JointTilt, error: float) -> "Pooled":
        """With runs so short that the error is about this share of φ(0)."""
        factors = tilt.factors
        scores = np.asarray(factors.scores, dtype=float).repeat(factors.times)
        angles = _TYPICAL / np.sqrt(tilt.totals_covariance.diagonal())
        starts = _runs(scores, error / float(_radii(tilt.rates + 1j * angles[None])[0]) ** 4)
        counts = np.diff(starts, append=len(scores))
        # From each run's first score, so that rounding stays small beside its range.
        offsets = scores - scores[starts].repeat(counts)
        means = np.add.reduceat(offsets, starts) / counts
        offsets -= means.repeat(counts)
        squares, cubes = (np.add.reduceat(offsets**2 * part, starts) for part in (1, offsets))
        middles, deviations = scores[starts] + means, np.sqrt(squares / counts)
        levels = np.concatenate([middles - deviations, middles + deviations])
        levels, places = np.unique(levels, return_inverse=True)
        ties = np.bincount(places, np.concatenate([counts - counts // 2, counts // 2]))
        sizes = (*factors.sizes.astype(int).tolist(), int(len(scores) - factors.sizes.sum()))
        pooled = JointTilt(Factors.of_items(levels, ties.astype(np.int64), sizes), tilt.parameters)
        return cls(pooled, counts, squares, cubes)

    def errors(self, angles: Floats) -> Floats:
        """A bound on the change in φ at each row θ, as a share of the true φ(0).

        If the three sᵢ lie within ρ of a point, a run's amount Z has |Z|² ≤ ρ²m·Σe², and
        E|Z|² ≤ ρ²m·Σe²/(m − 1). One or two scores stand for themselves.
        """
        greatest = self.counts * self.squares
        variances = greatest / np.maximum(self.counts - 1, 1)
        radii, real = _radii(self.tilt.rates + 1j * angles), _radii(self.tilt.rates[None])[0]
        fourths = float(greatest @ (variances * (self.counts > 2))) / 12
        changes = float(np.abs(self.cubes).sum()) * radii**3 + fourths * radii**4
        peak = math.exp(min(real * math.sqrt(greatest.max()), 50))
        return np.asarray(changes * peak * math.exp(min(real**2 * variances.sum() * peak / 2, 50)))


def _radii(exponents: Array) -> Floats:
    """For each row s₀, s₁: how far from their mean those and s₂ = 0 lie."""
    means = exponents.sum(axis=1, keepdims=True) / 3
    return np.asarray(np.maximum(np.abs(exponents - means), np.abs(means)).max(axis=1))


def _runs(scores: Floats, most: float) -> Ints:
    """Where runs of 1, 2, 4, … scores start, whose terms of the fourth order add to about this."""
    size = len(scores)
    starts = np.unique([size >> bit << bit for bit in range(size.bit_length() + 1)])[:-1]
    while True:
        counts = np.diff(starts, append=size)
        ranges = scores[starts + counts - 1] - scores[starts]
        fourths = (counts * ranges**2 / 10) ** 2 * counts / 12 * (counts > 2)
        if fourths.sum() <= most:
            return starts
        starts = np.union1d(starts, (starts + counts // 2)[fourths > fourths.max() / 16])
