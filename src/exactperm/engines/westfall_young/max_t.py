"""Westfall and Young's (1993) step-down on the largest statistic, for pairs of groups.

Every arrangement of all the groups gives each pair a standardised statistic, from its own two
groups' values alone. With the pairs in order of their observed statistics, a pair's adjusted
p-value is the share of arrangements in which it, or a later pair, reaches its observed one. For
ranks, the first step is the test of Steel (1960) and Dwass (1960).
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.probability import Side
from exactperm.engines.resampling import listing
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

_VALUE_SECONDS, _UNIT_SECONDS = 4e-8, 0.05
_LEAST_DRAWS = 9_999
# Standardised statistics have no unit. Those of ranks are equal if they are this close.
_TOLERANCE = 1e-10


class Standardised(Protocol):
    """A statistic with null mean 0 and variance 1, for each row of x and y. Picklable."""

    def __call__(self, x: Array, y: Array) -> Floats: ...

    def signed_squares(self, x: Array, y: Array) -> Array:
        """z·|z| in Fractions, for values that are added up as they are."""


@dataclass(frozen=True, eq=False)
class PairsOfGroups:
    """`values` stand for the pooled observations. `name` ties a checkpoint to the `statistic`."""

    values: Array
    layout: Layout
    pairs: tuple[tuple[int, int], ...]
    statistic: Standardised
    side: Side
    name: str
    # An outlier squeezes such statistics together, so close ones are compared in Fractions.
    adds_values: bool = False

    @cached_property
    def exact_observed(self) -> Array:
        return self.evidence(np.arange(self.layout.size)[None], exactly=True)[:, 0]

    @property
    def price(self) -> float:
        sizes = self.layout.sizes
        return _VALUE_SECONDS * sum(sizes[a] + sizes[b] for a, b in self.pairs)

    def evidence(self, orders: Ints, exactly: bool = False) -> Array:
        """A row for each pair and a column for each arrangement; larger is more extreme."""
        groups = np.split(self.values[orders], np.cumsum(self.layout.sizes)[:-1], axis=1)
        statistic = self.statistic.signed_squares if exactly else self.statistic
        found = np.array([statistic(groups[a], groups[b]) for a, b in self.pairs])
        return {"lower": -found, "upper": found}.get(self.side, np.abs(found))


def step_down(
    family: PairsOfGroups, request: Request, runner: Runner
) -> tuple[Floats, Arrangements]:
    """The adjusted p-values, and the arrangements that gave them."""
    if request.method == "auto" and request.n_resamples == Request().n_resamples:
        affordable = max(int(request.seconds / family.price), _LEAST_DRAWS)
        request = replace(request, n_resamples=min(request.n_resamples, affordable))
    source = listing.source(family.layout, family.price, request, runner)
    observed = family.evidence(np.arange(family.layout.size)[None])[:, 0]
    order = (family.exact_observed if family.adds_values else observed).argsort(kind="stable")
    counts = np.array(runner.add_up(_Exceedances(family, source, order, observed[order])))
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(counts[::-1])[::-1] / source.size
    return adjusted, source


@dataclass(frozen=True, eq=False)
class _Exceedances:
    """A job that counts for each pair, from the least extreme."""

    kind = "pairs-max-t"

    family: PairsOfGroups
    source: Arrangements
    order: Ints
    observed: Floats

    @property
    def _unit(self) -> int:
        return max(1, int(_UNIT_SECONDS / self.family.price))

    @property
    def size(self) -> int:
        return -(-self.source.size // self._unit)

    @property
    def seconds(self) -> float:
        return self.source.size * (self.family.price + self.source.seconds)

    @property
    def memory(self) -> int:
        return self.source.memory + 32 * self.source.rows * len(self.order)

    def identity(self) -> tuple[Any, ...]:
        family = self.family
        test = family.values, family.pairs, family.name, family.side
        return self.source.identity(), test, self._unit

    def __call__(self, start: int, stop: int) -> list[int]:
        counts, unit = np.zeros(len(self.order), dtype=np.int64), self._unit
        for orders in self.source.batches(start * unit, min(stop * unit, self.source.size)):
            largest = np.maximum.accumulate(self.family.evidence(orders)[self.order])
            excess = largest - self.observed[:, None]
            reached = excess >= -_TOLERANCE
            if self.family.adds_values and (close := (abs(excess) <= _TOLERANCE).any(axis=0)).any():
                exact = self.family.evidence(orders[close], exactly=True)[self.order]
                observed = self.family.exact_observed[self.order, None]
                reached[:, close] = np.maximum.accumulate(exact) >= observed
            counts += reached.sum(axis=1)
        return list(map(int, counts))
