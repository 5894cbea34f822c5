"""The difference of the two medians."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, affine
from exactperm.engines.order_statistics import MiddleValues
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.engines.resampling.forms import MedianForm
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear.levels import Levels
from exactperm.statistics.nonlinear.measures import reported_value, symmetric_centre
from exactperm.statistics.nonlinear.shortcut import counted
from exactperm.statistics.pool import Pool


def median_difference(pool: Pool) -> Evaluated:
    problem = counted(pool.layout, _MedianDifference(Levels.of(pool), pool.fixed))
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

    def form(self) -> MedianForm:
        layout, values = self.levels.layout, self.fixed.values
        return MedianForm(values, lambda: MiddleValues(layout, np.sort(values), 0, (0, 0)).centre)

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        layout, (observed, _) = self.levels.layout, self._observed
        if layout.strata is not None:
            return
        ascending = self._one_of_each.repeat(self.levels.ranking.counts)
        sure = possible = self.tolerance
        if self.fixed.errors is not None:
            outermost = (min(layout.sizes) - 1) // 2
            middles = ascending[outermost : layout.size - outermost]
            possible += 4 * int(self.fixed.errors[middles].max())
            if 0 < abs(observed) <= 2 * possible:  # A value may be taken for −observed first.
                sure, possible = 0, 3 * possible
        values = self.fixed.values[ascending]
        yield MiddleValues(layout, values, observed, (sure, possible)).offer(request)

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
