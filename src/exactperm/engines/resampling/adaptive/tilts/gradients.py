"""Statistics that are only nearly functions of sums, whose best tilt is their own gradient.

It is taken at the tilt's mean table, so the two are found by turns. Each `step` goes from the
exponents and the mean tables of some tilts, whose linear `terms` are given, to better exponents.
"""

from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Floats


@dataclass(frozen=True, eq=False)
class ConcordanceGradient:
    """For each cell, the observations that are concordant with it less those discordant.

    The rows' and the columns' keys ascend, and `null` is the mean table without a tilt.
    """

    rows: Floats
    columns: Floats
    null: Floats
    rounds = 5

    def step(self, terms: Floats, exponents: Floats, means: Floats) -> Floats:
        # At the null's mean, the gradient is a multiple of the terms.
        scale = np.abs(terms).max() / (np.abs(self._at(self.null[None])).max() or 1)
        return np.asarray((exponents + 2 * scale * self._at(means)) / 3)

    def _at(self, tables: Floats) -> Floats:
        return _below_less_above(_below_less_above(tables, self.rows, 1), self.columns, 2)


@dataclass(frozen=True, eq=False)
class AndersonDarlingGradient:
    """That of the statistic's square root. Each tilt's linear part keeps its direction."""

    rows: Floats
    null: Floats
    rounds = 2

    def step(self, terms: Floats, exponents: Floats, means: Floats) -> Floats:
        dual = self.null[:, :, None] * terms
        dual /= (dual * terms).sum(axis=(0, 1))
        directions = np.tensordot(exponents, dual)
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        # For a slight tilt, the gradient is a multiple of the terms.
        slight = self._at(dual[None, :, :, 0])
        gradient = self._at(means - self.null) / np.tensordot(slight, dual)[0, 0]
        linear = np.tensordot(gradient, dual)
        turn = np.linalg.norm(linear, axis=1)[:, None] * directions - linear
        return np.asarray(gradient + np.tensordot(turn, terms, (1, 2)))

    def _at(self, deviations: Floats) -> Floats:
        sizes = self.null.sum(axis=1, keepdims=True)
        weights = sizes / (sizes.sum() ** 2 - _below_less_above(sizes, self.rows, 0) ** 2)
        gaps = weights * _below_less_above(deviations, self.rows, 1) / self.null.sum(axis=0)
        gradient = -_below_less_above(gaps, self.rows, 1)
        squares = np.abs((gradient * deviations).sum(axis=(1, 2), keepdims=True))
        return np.asarray(gradient / np.sqrt(squares + 1e-300))


Gradient = ConcordanceGradient | AndersonDarlingGradient


def _below_less_above(table: Floats, keys: Floats, axis: int) -> Floats:
    """Along an axis, the total of the cells with a lower key less that of those with a higher."""
    running = table.cumsum(axis)
    below = (running - table).take(keys.searchsorted(keys), axis)
    within = running.take(keys.searchsorted(keys, "right") - 1, axis)
    return np.asarray(below + within - running.take([-1], axis))
