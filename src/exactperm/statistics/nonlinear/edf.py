"""Distances between the two empirical distribution functions. Their values are SciPy's.

Smirnov (1939), Bulletin Mathématique de l'Université de Moscou 2(2), 3-14.
Anderson (1962), Annals of Mathematical Statistics 33, 1148-1159.
Scholz and Stephens (1987), Journal of the American Statistical Association 82, 918-924.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, ClassVar

import numpy as np

from exactperm.arrays import SAFE_SUM, Array, Floats, Ints, Wholes, affine
from exactperm.engines import network
from exactperm.engines.lattice_path import WidestGap
from exactperm.engines.network.graph import PathSums, Region
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.forms import (
    AndersonDarlingForm,
    CramerVonMisesForm,
    KolmogorovForm,
)
from exactperm.engines.resampling.sweep import ROUNDING, observed_value
from exactperm.errors import warn
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.statistics.approximation import Approximation
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear import limit_laws
from exactperm.statistics.nonlinear.levels import Levels
from exactperm.statistics.nonlinear.measures import Key, Settled, reported_value
from exactperm.statistics.nonlinear.shortcut import counted
from exactperm.statistics.pool import Pool

# With more levels than this, the common denominator of Anderson-Darling's weights is too long.
_EXACT_LEVELS = 2000


def kolmogorov_smirnov(pool: Pool) -> Evaluated:
    layout, (m, n) = pool.layout, pool.layout.sizes
    problem = Problem(layout, _Kolmogorov(Levels.of(pool)))
    gap = observed_value(problem)
    if layout.strata is None:
        problem = Problem(layout, problem.measure, WidestGap(layout, pool.ranking.counts, gap))
    return _evaluated(
        pool, gap / (m * n), problem, limit_laws.kolmogorov(gap / math.sqrt(m * n * (m + n)))
    )


def cramer_von_mises(pool: Pool) -> Evaluated:
    """Anderson's (1962) formula in ranks, with mid-ranks for ties."""
    (m, n), size = pool.layout.sizes, pool.layout.size
    problem = counted(pool.layout, _CramerVonMises(Levels.of(pool)))
    value = reported_value(problem)
    _warn_if_one_sided(pool)
    # The law is met by matching the mean and the variance that hold without ties.
    spread = 4 * m * n * size - 3 * (m * m + n * n) - 2 * m * n
    variance = (size + 1) * spread / (180 * size * size * m * n)
    limit = 1 / 6 + (value - (1 + 1 / size) / 6) / math.sqrt(45 * variance) if variance else 0.0
    return _evaluated(pool, value, problem, limit_laws.cramer_von_mises(limit))


def _warn_if_one_sided(pool: Pool) -> None:
    """With ties the formula holds a term (m − n) / (4 N m n) × Σ over x of (values tied with it)².

    It is signed, so where it varies more than the rest, the test sees only one kind of difference.
    """
    (m, n), size, ranking = pool.layout.sizes, pool.layout.size, pool.ranking
    spread = float((ranking.counts[ranking.levels] ** 2).std())
    if abs(m - n) * spread / (4 * size * math.sqrt(m * n * (size - 1))) > math.sqrt(1 / 45):
        warn(
            "With such heavy ties and unequal sizes, 'cramer-von-mises' can miss large "
            "differences, though its p-value is valid. Use 'anderson-darling' or "
            "'kolmogorov-smirnov'."
        )


def anderson_darling(pool: Pool) -> Evaluated:
    """Scholz and Stephens's (1987) mid-rank form, standardised as they do."""
    if pool.layout.size < 4:
        raise ValueError(
            "The statistic 'anderson-darling' needs at least 4 values in all. "
            "Use 'kolmogorov-smirnov'."
        )
    problem = counted(pool.layout, _AndersonDarling(pool.layout, Levels.of(pool)))
    value = reported_value(problem)
    limit = 1 + value * math.sqrt(2 * (math.pi**2 - 9) / 3)
    return _evaluated(pool, value, problem, limit_laws.anderson_darling(limit))


def _evaluated(pool: Pool, value: float, problem: Problem, law: Approximation) -> Evaluated:
    if len(pool.ranking.counts) == 1:
        law = Approximation(law.law, 0.0, 0.0)
    return Evaluated(value, problem, law if pool.layout.strata is None else None)


def _at_least(observed: int, scores: Wholes) -> list[Region]:
    return [Region(-1, scores * 0 - observed - 1, scores * 0 - observed)]


@dataclass(frozen=True, eq=False)
class _IntegerMeasure:
    """What the measures in whole numbers share."""

    kind: ClassVar[str]  # Its key in checkpoints.

    levels: Levels
    tolerance: int = 0
    centre: Fraction | None = None

    @property
    def seconds(self) -> float:
        return self.levels.seconds

    def identity(self) -> tuple[Any, ...]:
        return (self.kind, self.levels.identity())


class _Kolmogorov(_IntegerMeasure):
    kind = "_Kolmogorov"

    def form(self) -> KolmogorovForm:
        return KolmogorovForm(self.levels.ranking.levels)

    def __call__(self, orders: Ints) -> Array:
        return self.levels.widest_gaps(self.levels.counts(orders))

    def reported(self, values: Array) -> Floats:
        return affine(values, Fraction(1, math.prod(self.levels.layout.sizes)))


class _CramerVonMises(_IntegerMeasure):
    """12 U less a constant. U = m Σ (rank − i)² over the sorted x + n Σ (rank − j)² over y."""

    kind = "_CramerVonMises"

    def __call__(self, orders: Ints) -> Array:
        m, n = self.levels.layout.sizes
        sums = self.levels.placement_sums(self.levels.counts(orders))
        _, x_squares, y_squares, x_cubes, y_cubes = sums.astype(
            np.int64 if (m + n) ** 4 < SAFE_SUM else object, copy=False
        )
        return np.asarray(m * (3 * x_squares + x_cubes) + n * (3 * y_squares + y_cubes))

    def reported(self, values: Array) -> Floats:
        m, n = self.levels.layout.sizes
        unit = Fraction(1, 12 * m * n * (m + n))
        return affine(values, unit, -unit * ((m - n) ** 2 + 2 * (m * n) ** 2))

    def form(self) -> CramerVonMisesForm:
        return CramerVonMisesForm(self.levels.ranking.levels)

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        layout, ties = self.levels.layout, self.levels.ranking.counts
        regions = partial(_at_least, observed_value(Problem(layout, self)))
        sums = PathSums(layout, ties, self._step, regions, is_even=True)
        return network.offers(sums, request, runner, rival)

    def _step(self, level: int, below: Wholes, c: Wholes) -> tuple[Wholes, Wholes]:
        (m, n), (d, p, q) = self.levels.layout.sizes, self.levels.placements(level, below, c)
        return 0 * c, m * c * (3 * p * p + c * c) + n * d * (3 * q * q + d * d)


@dataclass(frozen=True, eq=False)
class _AndersonDarling(Settled):
    """A² = (N − 1) / (N m n) × Σ ties × middle gap² / divisor, over the levels."""

    levels: Levels

    @property
    def seconds(self) -> float:
        return 10e-9 + self.levels.seconds

    @property
    def error(self) -> float:
        return ROUNDING + len(self._divisors) * sys.float_info.epsilon

    @property
    def tolerance(self) -> float:
        return 0.0 if len(self._divisors) <= _EXACT_LEVELS else ROUNDING * self.observed

    def identity(self) -> tuple[Any, ...]:
        return ("anderson-darling", self.levels.identity())

    def summaries(self, orders: Ints) -> Array:
        return self.levels.counts(orders)

    def rough(self, summaries: Array) -> Floats:
        return self.levels.weighted_gaps(summaries, self._weights)

    def key(self, summary: Array) -> Key:
        gaps = self.levels.middle_gaps(summary)
        if len(gaps) > _EXACT_LEVELS:
            return Fraction(math.fsum(self._weights * gaps * gaps))
        wholes, common = self._whole_weights
        return self._factor * Fraction((wholes * gaps * gaps).sum(), common)

    def reported(self, values: Array) -> Floats:
        return np.asarray((values - 1) / self._deviation)

    def form(self) -> AndersonDarlingForm:
        return AndersonDarlingForm(self.levels.ranking.levels)

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        ties = self.levels.ranking.counts
        if len(ties) <= _EXACT_LEVELS:
            common = self._whole_weights[1]
            regions = partial(_at_least, int(Fraction(self.observed_key) / self._factor * common))
            bits = common.bit_length()
            sums = PathSums(self.layout, ties, self._step, regions, is_even=True, cost_bits=bits)
            yield from network.offers(sums, request, runner, rival)

    def _step(self, level: int, below: Wholes, taken: Wholes) -> tuple[Wholes, Wholes]:
        gaps = self.layout.size * (2 * below + taken)
        gaps -= self.layout.sizes[0] * (int(self.levels.doubled_midranks[level]) - 1)
        return 0 * taken, self._whole_weights[0][level] * (gaps * gaps)

    @cached_property
    def _divisors(self) -> Ints:
        """Only a level that holds every value would have 0, and its gap is 0."""
        ties, size = self.levels.ranking.counts, self.layout.size
        below = 2 * ties.cumsum() - ties
        return np.asarray(np.maximum(below * (2 * size - below) - size * ties, 1))

    @cached_property
    def _factor(self) -> Fraction:
        return Fraction(self.layout.size - 1, self.layout.size * math.prod(self.layout.sizes))

    @cached_property
    def _weights(self) -> Floats:
        return float(self._factor) * self.levels.ranking.counts / self._divisors

    @cached_property
    def _whole_weights(self) -> tuple[Array, int]:
        common = math.lcm(*self._divisors.tolist())
        return common // self._divisors.astype(object) * self.levels.ranking.counts, common

    @cached_property
    def _deviation(self) -> float:
        """The standard deviation of A² without ties: their equation 4, for two samples."""
        (m, n), size = self.layout.sizes, self.layout.size
        inverses = 1 / np.arange(size - 1, 0, -1)
        h, big_h = float(inverses.sum()), 1 / m + 1 / n
        g = float((inverses[:-1].cumsum() / np.arange(2, size)).sum())
        a = 4 * g - 6 + (10 - 6 * g) * big_h
        b = 12 * g + 8 * h - 22 + (2 * g - 14 * h - 4) * big_h
        c = 36 * h + 4 + (2 * h - 6) * big_h
        cubic = ((a * size + b) * size + c) * size + 24
        return math.sqrt(cubic / ((size - 1) * (size - 2) * (size - 3)))
