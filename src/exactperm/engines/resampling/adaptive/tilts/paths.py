"""The exact tilt exp(θ V) of a sum V along the lattice path of two groups."""

import math
from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False)
class PathFamily:
    """The first group has m of the observations. `terms` are those of a `PairSum`."""

    levels: Ints
    m: int
    terms: Floats
    radii = _UNIT / 2, 1e15

    @classmethod
    def of(cls, problem: Problem, sign: float, room: int) -> "PathFamily | None":
        layout, form = problem.layout, forms.form_of(problem.measure)
        if not isinstance(form, forms.AndersonDarlingForm | forms.CramerVonMisesForm):
            return None
        cells = layout.size * layout.sizes[0]
        if len(layout.sizes) > 2 or cells > min(_MOST_CELLS, room // _CELL_BYTES):
            return None
        return cls(form.levels, layout.sizes[0], sign * pair_sums.of(form, layout).terms)

    @cached_property
    def ties(self) -> Ints:
        return np.bincount(self.levels)

    def steps(self, level: int | slice, before: Array, taken: Array) -> Floats:
        """What V gains where the first group has `taken` so many at a level, and so many before."""
        k, d, e, linear = self.terms[:4, level]
        return np.asarray(2 * k * taken * before + taken * (linear + taken * (k + d + taken * e)))

    def sums(self, counts: Ints) -> Floats:
        return np.asarray(
            self.steps(slice(None), counts.cumsum(axis=1) - counts, counts).sum(axis=1)
        )

    @cached_property
    def _spread(self) -> float:
        counts = np.random.default_rng(0).multivariate_hypergeometric(self.ties, self.m, 32)
        return float(self.sums(counts).std()) or 1.0

    def tilted(self, radius: float, earlier: object, rng: np.random.Generator) -> "PathTilt":
        """From the last level back: `rest[j]` is the log of Σ exp(θ V) over the ways to go on."""
        theta, m, size = radius / _UNIT / self._spread, self.m, len(self.levels)
        rest, seen, chances = np.full(m + size, -math.inf), size, []
        rest[m] = 0
        for level, tied in reversed([*enumerate(self.ties.tolist())]):
            leave_if_abandoned()
            seen, taken = seen - tied, np.arange(min(tied, m) + 1)[:, None]
            least = max(m - (size - seen), 0)
            before = np.arange(least, min(seen, m) + 1)
            ways = np.log(np.append(1, (tied - taken[:-1]) / taken[1:])).cumsum()[:, None]
            logs = ways + theta * self.steps(level, before, taken) + rest[before + taken]
            top = logs.max(axis=0)
            running = np.exp(logs - top).cumsum(axis=0)
            rest[before] = top + np.log(running[-1])
            chances.append((least, running[:-1] / running[-1]))
        log_total = math.lgamma(size + 1) - math.lgamma(m + 1) - math.lgamma(size - m + 1)
        return PathTilt(self, theta, float(rest[0]) - log_total, chances[::-1])


@dataclass(frozen=True, eq=False)
class PathTilt:
    """`log_mean` is log E exp(θ V). For each level, `chances` has the least count before it, and
    from that on the distribution function of the count at it.
    """

    family: PathFamily
    theta: float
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
        return (self.theta.hex(),)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Which of the tied observations a group takes does not matter, so it takes the first."""
        family, before = self.family, np.zeros(count, dtype=np.int64)
        counts = np.empty((len(self.chances), count), dtype=np.int64)
        for (least, table), taken, uniform in zip(
            self.chances, counts, rng.random(counts.shape), strict=True
        ):
            before += np.add.reduce(table.take(before - least, axis=1) <= uniform, out=taken)
        items = family.levels.argsort(kind="stable")
        levels = family.levels[items]
        is_second = np.arange(len(items)) - levels.searchsorted(levels) >= counts.T[:, levels]
        orders = items[is_second.argsort(axis=1, kind="stable")]
        return orders, self.log_mean - self.theta * family.sums(counts.T)
