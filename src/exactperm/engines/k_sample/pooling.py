"""Some hundreds of scores that stand in for very many, with a bound on what that does to φ.

A run of neighbouring scores becomes two, with the run's mean and variance. Given how many of each
run every group takes, the runs add independent amounts to the totals, and these keep their first
two moments. So E e^(s·T) changes only by terms of the third and fourth order in each run's range.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints, ragged_ranges
from exactperm.lazy import cached_property

# With more distinct scores, the runs are worth making once for all the tilts.
MANY_SCORES = 5000


@dataclass(frozen=True, eq=False)
class PooledRuns:
    """All the scores, ascending; each run's number m and mean; and Σe², Σe³ and max|e| about it."""

    scores: Floats
    counts: Ints
    means: Floats
    squares: Floats
    cubes: Floats
    reaches: Floats

    @classmethod
    def of(cls, levels: Floats, ties: Ints, radius: float, error: float) -> "PooledRuns":
        """So short that φ errs by about this share of φ(0), at exponents with this `radii`."""
        scores = levels.repeat(ties)
        starts = _starts(scores, error / radius**4)
        counts = np.diff(starts, append=len(scores))
        # From each run's first score, so that rounding stays small beside its range.
        offsets = scores - scores[starts].repeat(counts)
        means = np.add.reduceat(offsets, starts) / counts
        offsets -= means.repeat(counts)
        squares, cubes = (np.add.reduceat(offsets**2 * part, starts) for part in (1, offsets))
        reaches = np.maximum(-offsets[starts], offsets[starts + counts - 1])
        return cls(scores, counts, scores[starts] + means, squares, cubes, reaches)

    def some(self, share: float) -> tuple[Ints, Floats]:
        """This share of each run's scores, rounded up: their runs, and the scores."""
        taken = np.ceil(self.counts * share).astype(np.int64)
        # Scores at regular places could lie on a coarse lattice.
        stops = self.counts.cumsum() - np.random.default_rng(0).integers(self.counts - taken + 1)
        owners, places = ragged_ranges(stops - taken, stops)
        return owners, self.scores[places]

    @cached_property
    def levels(self) -> tuple[Floats, Ints]:
        """The scores that stand in, and their ties."""
        counts, deviations = self.counts, np.sqrt(self.squares / self.counts)
        levels = np.concatenate([self.means - deviations, self.means + deviations])
        levels, places = np.unique(levels, return_inverse=True)
        ties = np.bincount(places, np.concatenate([counts - counts // 2, counts // 2]))
        return levels, ties.astype(np.int64)

    def errors(self, rates: Floats, angles: Floats) -> Floats:
        """A bound on the change in φ at each row θ, as a share of the true φ(0).

        If the three sᵢ lie within ρ of a point, a run's amount Z has |Z|² ≤ ρ²m·Σe², and
        E|Z|² ≤ ρ²m·Σe²/(m − 1). One or two scores stand for themselves.
        """
        greatest = self.counts * self.squares
        variances = greatest / np.maximum(self.counts - 1, 1)
        radius, real = radii(rates + 1j * angles), radii(rates[None])[0]
        fourths = float(greatest @ (variances * (self.counts > 2))) / 12
        changes = float(np.abs(self.cubes).sum()) * radius**3 + fourths * radius**4
        peak = math.exp(min(real * math.sqrt(greatest.max()), 50))
        return np.asarray(changes * peak * math.exp(min(real**2 * variances.sum() * peak / 2, 50)))


def radii(exponents: Array) -> Floats:
    """For each row s₀, s₁: how far from their mean those and s₂ = 0 lie."""
    means = exponents.sum(axis=1, keepdims=True) / 3
    return np.asarray(np.maximum(np.abs(exponents - means), np.abs(means)).max(axis=1))


def _starts(scores: Floats, most: float) -> Ints:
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
