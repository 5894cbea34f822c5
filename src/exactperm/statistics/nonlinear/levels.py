"""What the rank statistics need to know of an arrangement: how it shares out each distinct value.

With a values of x and b of y at or below a level, the *gap* there is n a − m b, which is m n times
the difference of the two empirical distribution functions.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.resampling.totals import wants_kernel
from exactperm.lazy import cached_property
from exactperm.samples.ranking import Ranking
from exactperm.statistics.pool import Pool

# Beyond this many values, a sum of cubes may leave int64.
_NARROW_SIZE = 2**21 - 1


@dataclass(frozen=True, eq=False)
class Levels:
    """Each method runs compiled or in NumPy, as the size of the work deserves."""

    ranking: Ranking
    layout: Layout

    @classmethod
    def of(cls, pool: Pool) -> "Levels":
        return cls(pool.ranking, pool.layout)

    @property
    def seconds(self) -> float:
        return 10e-9 + 0.8e-9 * self.layout.sizes[0] + 1.5e-9 * len(self.ranking.counts)

    def identity(self) -> tuple[Any, ...]:
        return (self.ranking.levels, self.layout.sizes)

    def counts(self, orders: Ints) -> Ints:
        """For each arrangement (row) and level (column), how many of x's values are there."""
        levels, m = self.ranking.levels, self.layout.sizes[0]
        shape = len(orders), len(self.ranking.counts)
        if kernels := self._kernels(orders):
            counts = np.zeros(shape, dtype=np.int64)
            kernels.first_counts(levels, np.ascontiguousarray(orders), m, counts)
            return counts
        cells = levels[orders[:, :m]] + shape[1] * np.arange(shape[0])[:, None]
        return np.bincount(cells.ravel(), minlength=shape[0] * shape[1]).reshape(shape)

    def placement_sums(self, counts: Ints) -> Array:
        """Rows ΣP, ΣP², ΣQ², Σc³ and Σd³, where c and d count x's and y's values at a level.

        P is, for a value of x, the number of y's below it less the number above; Q likewise for y.
        """
        ties, (m, n) = self.ranking.counts, self.layout.sizes
        is_narrow = self.layout.size <= _NARROW_SIZE
        if is_narrow and (kernels := self._kernels(counts)):
            return np.asarray(kernels.placement_sums(counts, ties, m, n))
        c = counts if is_narrow else counts.astype(object)
        d = ties - c
        p, q = 2 * d.cumsum(axis=1) - d - n, 2 * c.cumsum(axis=1) - c - m
        return np.array([term.sum(axis=1) for term in (c * p, c * p * p, d * q * q, c**3, d**3)])

    def placements(self, level: int, below: Wholes, c: Wholes) -> tuple[Wholes, Wholes, Wholes]:
        """d, P and Q at one level, where x has c of its values and `below` lower ones."""
        (m, n), d = self.layout.sizes, int(self.ranking.counts[level]) - c
        x_below = 2 * below + c
        return d, int(self.doubled_midranks[level]) - 1 - x_below - n, x_below - m

    @cached_property
    def doubled_midranks(self) -> Ints:
        return self.ranking.doubled_midranks

    def widest_gaps(self, counts: Ints) -> Ints:
        if kernels := self._kernels(counts):
            return np.asarray(kernels.widest_gaps(counts, self.ranking.counts, *self.layout.sizes))
        return np.asarray(np.abs(self._steps(counts).cumsum(axis=1)).max(axis=1))

    def middle_gaps(self, counts: Ints) -> Ints:
        """Twice the gap halfway through each level."""
        steps = self._steps(counts)
        return np.asarray(2 * steps.cumsum(axis=-1) - steps)

    def weighted_gaps(self, counts: Ints, weights: Floats) -> Floats:
        """The weighted sum of the squares of `middle_gaps`."""
        ties, (m, n) = self.ranking.counts, self.layout.sizes
        if kernels := self._kernels(counts):
            return np.asarray(kernels.weighted_gaps(counts, ties, m, n, weights))
        return np.asarray((self.middle_gaps(counts).astype(np.float64) ** 2 * weights).sum(axis=1))

    def middle_levels(self, counts: Ints) -> Ints:
        """Rows for the levels of x's lower and upper middle values, and then of y's."""
        ties, (m, n) = self.ranking.counts, self.layout.sizes
        if kernels := self._kernels(counts):
            return np.asarray(kernels.middle_levels(counts, ties, m, n))
        x, y = 2 * counts.cumsum(axis=1), 2 * (ties - counts).cumsum(axis=1)
        return np.array([under.sum(axis=1) for under in (x < m, x <= m, y < n, y <= n)])

    def _steps(self, counts: Ints) -> Ints:
        return self.layout.size * counts - self.layout.sizes[0] * self.ranking.counts

    def _kernels(self, batch: Ints) -> ModuleType | None:
        if not wants_kernel(batch, self.layout):
            return None
        from exactperm.kernels import level_counts

        return level_counts
