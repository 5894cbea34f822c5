"""The exact tilt exp(θ V) of a sum V along the lattice path of two groups.

A sum's `terms` have the rows K, D, E and L of `pair_sums`, and a column for each level.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive import pair_sums
from exactperm.execution.backends import leave_if_abandoned
from exactperm.kernels import path_tilts
from exactperm.lazy import cached_property

_MOST_CELLS = 2**21
# The radius at which θ is one over the standard deviation of V.
_UNIT = 200
PROBES = 32
_SumForm = forms.AndersonDarlingForm | forms.CramerVonMisesForm


@dataclass(frozen=True, eq=False)
class Lattice:
    """The ways for the first of two groups to take its share of each level."""

    layout: Layout
    levels: Ints

    @cached_property
    def ties(self) -> Ints:
        return np.bincount(self.levels)

    @cached_property
    def ends(self) -> Ints:
        return np.append(0, self.ties.cumsum())

    @cached_property
    def items(self) -> Ints:
        return self.levels.argsort(kind="stable")

    @cached_property
    def counts(self) -> Ints:
        """How many counts the first group can have before each level."""
        (m, n), seen = self.layout.sizes, self.ends[:-1]
        return np.asarray(np.minimum(seen, m) - np.maximum(seen - n, 0) + 1)

    @cached_property
    def starts(self) -> Ints:
        return np.append(0, (self.counts * np.minimum(self.ties, self.layout.sizes[0])).cumsum())

    @property
    def cells(self) -> int:
        return int(self.starts[-1])

    def tables_within(self, room: int) -> int:
        """How many laws may be kept."""
        return room // (16 * self.cells) if self.cells <= _MOST_CELLS else 0

    @cached_property
    def law_seconds(self) -> float:
        return 30e-6 + 8e-9 * self.cells + 15e-9 * int(self.counts.sum())

    def draw_seconds(self, count: int) -> float:
        return 20e-6 + count * (14e-9 * len(self.ties) + 2e-9 * self.layout.size)

    def law(self, terms: Floats) -> "PathLaw":
        leave_if_abandoned()
        m, terms = self.layout.sizes[0], np.ascontiguousarray(terms)
        work, chances = np.empty((4, m + 1)), np.empty(self.cells)
        log_sum, mean = path_tilts.tabulate(self.ends, m, terms, self.starts, work, chances)
        return PathLaw(self, terms, log_sum - self.layout.log_total, mean, chances)


@dataclass(frozen=True, eq=False)
class PathLaw:
    """The tilt exp(V) of the sum with these `terms`. `log_mean` is log E exp(V) under the null, and
    `mean` is E V under the tilt.
    """

    lattice: Lattice
    terms: Floats
    log_mean: float
    mean: float
    chances: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes the table sooner than it is sent."""
        return self.lattice.law, (self.terms,)

    def draw(self, count: int, terms: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Arrangements, and a row of sums for each of a stack of `terms`."""
        lattice, below = self.lattice, np.zeros(count, dtype=np.int64)
        orders = np.empty((count, lattice.layout.size), dtype=np.int64)
        uniforms, sums = rng.random((len(lattice.ties), count)), np.zeros((len(terms), count))
        table = lattice.ends, lattice.layout.sizes[0], lattice.starts, self.chances
        path_tilts.draw_paths(*table, uniforms, lattice.items, terms, below, orders, sums)
        return orders, sums


@dataclass(frozen=True, eq=False)
class PathFamily:
    """For a statistic that is itself a sum along the path, with these `terms`."""

    lattice: Lattice
    terms: Floats
    radii = _UNIT / 2, 1e15

    @classmethod
    def of(cls, problem: Problem, sign: float, room: int) -> "PathFamily | None":
        layout, form = problem.layout, forms.form_of(problem.measure)
        if not isinstance(form, _SumForm) or len(layout.sizes) > 2:
            return None
        lattice = Lattice(layout, form.levels)
        if lattice.tables_within(room) < 2:
            return None
        return cls(lattice, sign * pair_sums.of(form, layout).terms[:4])

    def tilted(self, radius: float, earlier: object, rng: np.random.Generator) -> "PathTilt":
        return PathTilt(self.lattice.law(scaled(self.terms, radius, self.lattice)))


@dataclass(frozen=True, eq=False)
class PathTilt:
    law: PathLaw
    is_even = True

    @property
    def fit_seconds(self) -> float:
        return self.law.lattice.law_seconds + 10 * self.seconds(PROBES)

    @property
    def state_bytes(self) -> int:
        return 40 * len(self.law.lattice.ties)

    def seconds(self, count: int) -> float:
        return self.law.lattice.draw_seconds(count)

    def identity(self) -> tuple[Any, ...]:
        return (self.law.terms,)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        orders, sums = self.law.draw(count, self.law.terms[None], rng)
        return orders, self.law.log_mean - sums[0]


def scaled(terms: Floats, radius: float, lattice: Lattice) -> Floats:
    return terms * (radius / _UNIT / (float(sums_of(terms, null_paths(lattice)).std()) or 1))


def null_paths(lattice: Lattice) -> Ints:
    """A few fixed ones, as the first group's count at each level."""
    rng = np.random.default_rng(0)
    return rng.multivariate_hypergeometric(lattice.ties, lattice.layout.sizes[0], PROBES)


def sums_of(terms: Floats, paths: Ints) -> Floats:
    (k, d, e, linear), before = terms, paths.cumsum(axis=1) - paths
    steps = 2 * k * paths * before + paths * (linear + paths * (k + d + paths * e))
    return np.asarray(steps.sum(axis=1))
