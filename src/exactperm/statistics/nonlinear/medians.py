"""The difference of the two medians."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, affine
from exactperm.engines.problem import Problem
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear.levels import Levels
from exactperm.statistics.nonlinear.measures import reported_value, symmetric_centre
from exactperm.statistics.pool import Pool


def median_difference(pool: Pool) -> Evaluated:
    problem = Problem(pool.layout, _MedianDifference(Levels.of(pool), pool.fixed))
    return Evaluated(reported_value(problem), problem)


@dataclass(frozen=True, eq=False)
class _MedianDifference:
    """Twice the difference, in fixed point. Narrow values are under 2⁶¹, so four cannot wrap."""

    levels: Levels
    fixed: Fixed

    @property
    def seconds(self) -> float:
        return self.levels.seconds + (300e-9 if self.fixed.values.dtype == object else 20e-9)

    @property
    def tolerance(self) -> int:
        return 2 * self._observed[1]

    @property
    def centre(self) -> Fraction | None:
        return symmetric_centre(self.levels.layout)

    def identity(self) -> tuple[Any, ...]:
        return ("median-difference", self.fixed.values, self.fixed.unit, self.levels.identity())

    def __call__(self, orders: Ints) -> Array:
        values, errors = self._with_errors(orders)
        if self.fixed.errors is not None:
            # Each arrangement answers for its own four values, so an outlier blurs no other.
            observed, error = self._observed
            for mark in (-observed, observed):
                values[np.abs(values - mark) <= errors + error] = mark
        return values

    def reported(self, values: Array) -> Floats:
        return affine(values, self.fixed.unit / 2)

    def _with_errors(self, orders: Ints) -> tuple[Array, Array]:
        middles = self._one_of_each[self.levels.middle_levels(self.levels.counts(orders))]
        x_low, x_high, y_low, y_high = self.fixed.values[middles]
        values, errors = x_low + x_high - y_low - y_high, self.fixed.errors
        return values, np.zeros_like(values) if errors is None else errors[middles].sum(axis=0)

    @cached_property
    def _observed(self) -> tuple[int, int]:
        values, errors = self._with_errors(np.arange(self.levels.layout.size)[None])
        return int(values[0]), int(errors[0])

    @cached_property
    def _one_of_each(self) -> Ints:
        """An observation at each level."""
        ranking = self.levels.ranking
        found = np.empty(len(ranking.counts), dtype=np.int64)
        found[ranking.levels] = np.arange(ranking.size)
        return found
