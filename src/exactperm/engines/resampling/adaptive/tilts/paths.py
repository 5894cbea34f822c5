"""The exact tilt exp(θ V) of a sum V along the lattice path of two groups."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive import pair_sums
from exactperm.execution.backends import leave_if_abandoned
from exactperm.lazy import cached_property

_MOST_CELLS, _CELL_BYTES = 2**21, 32
# The radius at which θ is one over the standard deviation of V.
_UNIT = 200
_PROBES = 32
# A small group can also reach a studentised tail by bunching, far from any one tangent.
_LEAST_STUDENTISED = 40


@dataclass(frozen=True, eq=False)
class PathFamily:
    """The first group has m of the observations, and the tail is of sign × the `form`.

    For a studentised one it is where sign × d ≥ `ratio` × √V. The tilt is then of the tangent to
    that, which is a sum too.
    """

    levels: Ints
    m: int
    form: pair_sums.PairSum
    sign: float
    ratio: float
    radii = _UNIT / 2, 1e15

    @classmethod
    def of(
        cls, problem: Problem, sign: float, edge: Fraction | float, room: int
    ) -> "PathFamily | None":
        layout, form = problem.layout, forms.form_of(problem.measure)
        if not isinstance(form, pair_sums.PairForm) or len(layout.sizes) > 2:
            return None
        if layout.size * layout.sizes[0] > min(_MOST_CELLS, room // _CELL_BYTES):
            return None
        is_small = min(layout.sizes) < max(_LEAST_STUDENTISED, max(layout.sizes) / 3)
        if is_small and isinstance(form, forms.BrunnerMunzelForm):
            return None
        own = pair_sums.of(form, layout)
        ratio = math.sin(math.atan(own.ratio_scale * float(edge))) if own.ratio_scale else 0.0
        return cls(form.levels, layout.sizes[0], own, sign, ratio)

    @cached_property
    def ties(self) -> Ints:
        return np.bincount(self.levels)

    def _terms(self, counts: Ints) -> Floats:
        """The K, D, E and L to tilt by, with the tangent taken at these paths."""
        terms = self.form.terms[:4]
        if not self.form.ratio_scale:
            return self.sign * terms
        root = math.sqrt(max(self.form.origins[0] + _sums(terms, counts).mean(), 1))
        tangent = -self.ratio / (2 * root) * terms
        tangent[3] += self.sign * self.form.terms[4]
        return tangent

    def tilted(
        self, radius: float, earlier: "PathTilt | None", rng: np.random.Generator
    ) -> "PathTilt":
        """From the last level back: `rest[j]` is the log of Σ exp(θ V) over the ways to go on."""
        m, size = self.m, len(self.levels)
        null = np.random.default_rng(0).multivariate_hypergeometric(self.ties, m, _PROBES)
        terms = self._terms(earlier.counts(_PROBES, rng) if earlier and self.ratio else null)
        terms = terms * (radius / _UNIT / (float(_sums(terms, null).std()) or 1))
        rest, seen, chances = np.full(m + size, -math.inf), size, []
        rest[m] = 0
        for level, tied in reversed([*enumerate(self.ties.tolist())]):
            leave_if_abandoned()
            seen, taken = seen - tied, np.arange(min(tied, m) + 1)[:, None]
            least = max(m - (size - seen), 0)
            before = np.arange(least, min(seen, m) + 1)
            ways = np.log(np.append(1, (tied - taken[:-1]) / taken[1:])).cumsum()[:, None]
            logs = ways + _steps(terms[:, level], before, taken) + rest[before + taken]
            top = logs.max(axis=0)
            running = np.exp(logs - top).cumsum(axis=0)
            rest[before] = top + np.log(running[-1])
            chances.append((least, running[:-1] / running[-1]))
        log_total = math.lgamma(size + 1) - math.lgamma(m + 1) - math.lgamma(size - m + 1)
        return PathTilt(self, terms, float(rest[0]) - log_total, chances[::-1])


@dataclass(frozen=True, eq=False)
class PathTilt:
    """The `terms` are those of θ V, and `log_mean` is log E exp(θ V).

    For each level, `chances` has the least count before it, and from that on the distribution
    function of the count at it.
    """

    family: PathFamily
    terms: Floats
    log_mean: float
    chances: list[tuple[int, Floats]]
    is_even = True

    @property
    def fit_seconds(self) -> float:
        return sum(55e-6 + 60e-9 * table.size for _, table in self.chances)

    @property
    def state_bytes(self) -> int:
        return 40 * len(self.chances)

    def seconds(self, count: int) -> float:
        return len(self.chances) * (8e-6 + 30e-9 * count) + 12e-9 * count * len(self.family.levels)

    def identity(self) -> tuple[Any, ...]:
        return (self.terms,)

    def counts(self, count: int, rng: np.random.Generator) -> Ints:
        """Random paths, as the first group's count at each level."""
        before = np.zeros(count, dtype=np.int64)
        counts = np.empty((len(self.chances), count), dtype=np.int64)
        uniforms = rng.random(counts.shape)
        for (least, table), taken, uniform in zip(self.chances, counts, uniforms, strict=True):
            before += np.add.reduce(table.take(before - least, axis=1) <= uniform, out=taken)
        return counts.T

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Which of the tied observations a group takes does not matter, so it takes the first."""
        counts, items = self.counts(count, rng), self.family.levels.argsort(kind="stable")
        levels = self.family.levels[items]
        is_second = np.arange(len(items)) - levels.searchsorted(levels) >= counts[:, levels]
        orders = items[is_second.argsort(axis=1, kind="stable")]
        return orders, self.log_mean - _sums(self.terms, counts)


def _steps(terms: Floats, before: Array, taken: Array) -> Floats:
    """What V gains where the first group has `taken` so many at a level, and so many before."""
    k, d, e, linear = terms
    return np.asarray(2 * k * taken * before + taken * (linear + taken * (k + d + taken * e)))


def _sums(terms: Floats, counts: Ints) -> Floats:
    return np.asarray(_steps(terms, counts.cumsum(axis=1) - counts, counts).sum(axis=1))
