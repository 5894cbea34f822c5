"""A user's function of two paired variables, as a measure on their pairings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling.functions import from_function
from exactperm.engines.resampling.functions.rounding_noise import PROBES, probe
from exactperm.engines.resampling.sweep import Opaque
from exactperm.lazy import cached_property

_NEAREST, _TRIALS = 3, 6
# Reordering that moves a function by this share of its spread has changed more than its rounding.
_ORDER_MATTERS = 2.0**-10
_SAFETY = 4


def function_problem(function: Callable[..., Any], values: Array) -> Problem:
    """`values` holds x and then y."""
    size = len(values) // 2
    inner: Any = from_function(function, values, Layout((size, size)))
    # Within these strata, the experiments on the function never put an x in the place of a y.
    inner = replace(inner, layout=Layout((size, size), np.repeat([0, 1], size)))
    kind = _BatchedOnPairings if inner.sees_batches else _OnPairings
    return Problem(Layout.of_pairings(size), kind(inner, size))


@dataclass(frozen=True, eq=False)
class _OnPairings(Opaque):
    """The function of two samples, with x kept in its place and y in each order."""

    inner: Measure
    size: int
    centre: Fraction | None = None

    @property
    def seconds(self) -> float:
        return self.inner.seconds + 2e-9 * self.size

    @cached_property
    def tolerance(self) -> float:
        """The function's own, and what listing the same pairs in another order does to it."""
        layout, rng = Layout.of_pairings(self.size), np.random.default_rng(0)
        observed = self(np.arange(self.size)[None])
        if observed.dtype.kind != "f" or np.isinf(observed[0]):
            return self.inner.tolerance
        gaps = np.abs(
            np.concatenate([self(probe(layout, s)[None]) for s in range(PROBES)]) - observed
        )
        nearest = [probe(layout, int(seed)) for seed in gaps.argsort(kind="stable")[:_NEAREST]]
        moves = []
        for order in (np.arange(self.size), *nearest):
            listings = [np.arange(self.size), *(rng.permutation(self.size) for _ in range(_TRIALS))]
            results = np.concatenate(
                [self.inner(np.hstack([each, self.size + order[each]])[None]) for each in listings]
            )
            moves.append(float(np.ptp(results)) if np.isfinite(results).all() else 0.0)
        spread = float(gaps[np.isfinite(gaps)].max(initial=0)) or abs(float(observed[0]))
        return self.inner.tolerance + _SAFETY * max(moves) * (max(moves) < _ORDER_MATTERS * spread)

    def identity(self) -> tuple[Any, ...]:
        return ("pairings", self.inner.identity())

    def variables(self) -> tuple[Array, Array]:
        assert isinstance(self.inner, Opaque)
        values = self.inner.variables()[0]
        return values[self.size :], values[: self.size]

    def __call__(self, orders: Ints) -> Array:
        both = np.empty((len(orders), 2 * self.size), dtype=np.int64)
        both[:, : self.size], both[:, self.size :] = np.arange(self.size), orders + self.size
        return self.inner(both)

    def reported(self, values: Array) -> Floats:
        return self.inner.reported(values)


class _BatchedOnPairings(_OnPairings):
    sees_batches = True
