"""Equality of quadratic forms whose scores have very different rounding errors."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines.groups.quadratic import Quadratic, group_totals


@dataclass(frozen=True, eq=False)
class SnappedQuadratic:
    """`exact`, with the values that rounding errors can explain made identical to the observed one.

    One tolerance for all arrangements would let a huge outlier's error hide real differences. An
    error e in a score changes Q by about 2ewT, with the w and T of the score's group, so what
    counts is how much wT differs between its group here and its observed one.
    """

    exact: Quadratic
    errors: Wholes
    tolerance: float = 0

    @property
    def seconds(self) -> float:
        return self.exact.seconds + 3e-7 * self.exact.layout.size

    @property
    def centre(self) -> Fraction:
        return self.exact.centre

    def identity(self) -> tuple[Any, ...]:
        return (*self.exact.identity(), self.exact.step, self.errors)

    def __call__(self, orders: Ints) -> Array:
        exact, layout = self.exact, self.exact.layout
        observed = self._pulls(np.arange(layout.size)[None])[0]
        changes = np.abs(self._pulls(orders) - observed[orders])
        allowance = 2 * (changes * self.errors[orders]).sum(axis=1) // exact.step
        forms = exact(orders).astype(object)
        forms[np.abs(forms - exact.observed) <= allowance] = exact.observed
        return forms

    def reported(self, values: Array) -> Floats:
        return self.exact.reported(values)

    def _pulls(self, orders: Ints) -> Array:
        """wT of the group at each place."""
        totals = group_totals(self.exact.scores, orders, self.exact.layout).astype(object)
        pulls: Array = totals * np.array(self.exact.weights, dtype=object)
        return pulls[:, self.exact.layout.groups]
