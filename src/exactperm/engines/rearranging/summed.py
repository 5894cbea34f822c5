"""The measure for every statistic that is a sum of scores."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, fitted
from exactperm.engines.layout import Layout
from exactperm.engines.quotients import affine
from exactperm.engines.rearranging.totals import Limbs, first_totals
from exactperm.lazy import cached_property


@dataclass(frozen=True, eq=False)
class ScoreTotal:
    """The first group's total of whole-number scores, reported as `origin + unit * total`."""

    scores: Wholes
    layout: Layout
    tolerance: int
    unit: Fraction
    origin: Fraction

    @property
    def is_narrow(self) -> bool:
        """Whether every total, and every difference of two, fits int64."""
        return bool(self._fitted.dtype != object)

    @property
    def seconds(self) -> float:
        one = 3e-9 + 0.4e-9 * self.layout.sizes[0]
        return one if self.is_narrow else len(self._limbs) * (one + 70e-9)

    @cached_property
    def centre(self) -> Fraction:
        scores, layout = self._fitted, self.layout
        if layout.strata is None:
            return Fraction(int(scores.sum()) * layout.sizes[0], layout.size)
        # Strata of one size share a denominator, and there are few distinct sizes.
        sizes, picks = layout.table.sum(axis=1), layout.table[:, 0]
        totals = np.zeros(len(sizes), dtype=scores.dtype)
        np.add.at(totals, layout.strata, scores)
        weighted = totals.astype(object) * picks.astype(object)
        shares = (Fraction(weighted[sizes == size].sum(), size) for size in set(sizes.tolist()))
        return sum(shares, Fraction(0))

    def identity(self) -> tuple[Any, ...]:
        scale = (str(self.unit), str(self.origin))
        return ("ScoreTotal", self.scores, self.layout.sizes, self.tolerance, scale)

    def __call__(self, orders: Ints) -> Array:
        if self.is_narrow:
            totals: Ints = first_totals(self._fitted[None], orders, self.layout)[0]
            return totals
        return self._limbs.exact(first_totals(self._limbs.digits, orders, self.layout))

    def reported(self, values: Array) -> Floats:
        return affine(values, self.unit, self.origin)

    @cached_property
    def _fitted(self) -> Wholes:
        return np.ascontiguousarray(fitted(self.scores))

    @cached_property
    def _limbs(self) -> Limbs:
        return Limbs.of(self._fitted)
