"""The k-sample Anderson-Darling statistic, in its form for ties.

Scholz and Stephens (1987), Journal of the American Statistical Association 82, 918-924. Equation
numbers are theirs.
"""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.problem import Constant, Problem
from exactperm.engines.resampling.forms import AndersonDarlingForm
from exactperm.engines.resampling.sweep import ROUNDING
from exactperm.engines.resampling.totals import wants_kernel
from exactperm.lazy import cached_property
from exactperm.samples.ranking import Ranking
from exactperm.statistics import nonlinear
from exactperm.statistics.approximation import Approximation
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear.measures import Key, Settled, reported_value
from exactperm.statistics.pool import Pool

_LAW = "Anderson-Darling"
# With more levels than this, the common denominator of the weights is too long.
_EXACT_LEVELS = 2000


def anderson_darling(pool: Pool) -> Evaluated:
    layout, groups = pool.layout, len(pool.layout.sizes)
    if layout.size < 4 or layout.size == groups:
        raise ValueError(
            "The statistic 'anderson-darling' needs at least 4 values in all, and more than one in "
            "some sample. Use 'wilcoxon'."
        )
    if groups == 2:
        return next(e for e in nonlinear.ENTRIES if e.name == "anderson-darling").evaluate(pool)
    problem = Problem(layout, AndersonDarlingK(layout, pool.ranking))
    value = reported_value(problem)
    if len(pool.ranking.counts) == 1:
        problem = Problem(layout, problem.measure, Constant(value))
        return Evaluated(value, problem, Approximation(_LAW, 0.0, 0.0))
    degrees = groups - 1
    limit = degrees + value * math.sqrt(2 * degrees * (math.pi**2 - 9) / 3)
    return Evaluated(value, problem, limit_law(limit, degrees))


@dataclass(frozen=True, eq=False)
class AndersonDarlingK(Settled):
    """A² = (N − 1)/N² × Σ over groups and levels of ties × gap² / (size × divisor): equation 7.

    A gap is 2N times the group's count up to the middle of the level, less its expectation. An
    arrangement's summary is each group's count at each level.
    """

    ranking: Ranking

    @property
    def seconds(self) -> float:
        cells = len(self.layout.sizes) * len(self.ranking.counts)
        return 20e-9 + 3e-9 * self.layout.size + 1e-9 * cells

    @property
    def error(self) -> float:
        return ROUNDING + (len(self._divisors) + len(self.layout.sizes)) * sys.float_info.epsilon

    @property
    def tolerance(self) -> float:
        return 0.0 if len(self._divisors) <= _EXACT_LEVELS else ROUNDING * self.observed

    def identity(self) -> tuple[Any, ...]:
        return ("anderson-darling-k", self.ranking.levels, self.layout.sizes)

    def form(self) -> AndersonDarlingForm:
        return AndersonDarlingForm(self.ranking.levels)

    def summaries(self, orders: Ints) -> Ints:
        shape = len(orders), len(self.layout.sizes) * len(self.ranking.counts)
        cells = self.ranking.levels.take(orders) + self._group_starts
        cells += shape[1] * np.arange(shape[0])[:, None]
        return np.bincount(cells.ravel(), minlength=math.prod(shape)).reshape(shape)

    def rough(self, summaries: Array) -> Floats:
        sizes, ties = np.array(self.layout.sizes), self.ranking.counts
        if wants_kernel(summaries, self.layout):
            from exactperm.kernels.k_sample_gaps import weighted_gaps

            return weighted_gaps(summaries, sizes, ties, self._weights)
        gaps = self._gaps(summaries).astype(np.float64)
        return np.asarray(((gaps * gaps * self._weights).sum(axis=2) / sizes).sum(axis=1))

    def key(self, summary: Array) -> Key:
        gaps, sizes = self._gaps(summary[None])[0], self.layout.sizes
        if len(self._divisors) > _EXACT_LEVELS:
            terms = gaps.astype(np.float64) ** 2 * self._weights / np.array(sizes)[:, None]
            return Fraction(math.fsum(terms.ravel()))
        wholes, common = self._whole_weights
        sums = (gaps.astype(object) ** 2 @ wholes).tolist()
        return self._factor * sum(map(Fraction, sums, sizes), Fraction(0)) / common

    def reported(self, values: Array) -> Floats:
        return np.asarray((values - (len(self.layout.sizes) - 1)) / self._deviation)

    def _gaps(self, summaries: Ints) -> Ints:
        counts = summaries.reshape(len(summaries), len(self.layout.sizes), -1)
        steps = self.layout.size * counts - np.outer(self.layout.sizes, self.ranking.counts)
        return np.asarray(2 * steps.cumsum(axis=2) - steps)

    @cached_property
    def _group_starts(self) -> Ints:
        return self.layout.groups * len(self.ranking.counts)

    @cached_property
    def _divisors(self) -> Ints:
        """Only a level that holds every value would have 0, and its gaps are 0."""
        below, size = self.ranking.doubled_midranks - 1, self.layout.size
        return np.asarray(np.maximum(below * (2 * size - below) - size * self.ranking.counts, 1))

    @cached_property
    def _factor(self) -> Fraction:
        return Fraction(self.layout.size - 1, self.layout.size**2)

    @cached_property
    def _weights(self) -> Floats:
        return float(self._factor) * self.ranking.counts / self._divisors

    @cached_property
    def _whole_weights(self) -> tuple[Array, int]:
        common = math.lcm(*self._divisors.tolist())
        return common // self._divisors.astype(object) * self.ranking.counts, common

    @cached_property
    def _deviation(self) -> float:
        """The standard deviation of A² without ties: equation 4."""
        size, k = self.layout.size, len(self.layout.sizes)
        inverses = 1 / np.arange(size - 1, 0, -1)
        h, big_h = float(inverses.sum()), sum(1 / n for n in self.layout.sizes)
        g = float((inverses[:-1].cumsum() / np.arange(2, size)).sum())
        a = (4 * g - 6) * (k - 1) + (10 - 6 * g) * big_h
        b = (2 * g - 4) * k**2 + 8 * h * k + (2 * g - 14 * h - 4) * big_h - 8 * h + 4 * g - 6
        c = (6 * h + 2 * g - 2) * k**2 + (4 * h - 4 * g + 6) * k + (2 * h - 6) * big_h + 4 * h
        cubic = ((a * size + b) * size + c) * size + (2 * h + 6) * k**2 - 4 * h * k
        return math.sqrt(cubic / ((size - 1) * (size - 2) * (size - 3)))


def limit_law(x: float, degrees: int) -> Approximation:
    """The law of Σ χ²ⱼ / (j (j + 1)), by inverting its transform through the saddlepoint.

    The transform is (Γ(3/2 + r) Γ(3/2 − r))^(degrees/2), with r² = 2s + ¼. A path that crosses the
    axis left of the pole at 0 gives the lower tail, and one right of it the upper.
    """
    from scipy.special import loggamma

    if x <= 0:
        return Approximation(_LAW, -math.inf, 0.0)

    def exponent(s: Array) -> Array:
        root = np.sqrt(2 * s.astype(complex) + 0.25)
        return np.asarray(degrees / 2 * (loggamma(1.5 + root) + loggamma(1.5 - root)) - s * x)

    is_upper, grid = x > degrees, np.exp(np.linspace(-16, 8, 1000))
    points = 1 / (1 + grid) if is_upper else -grid
    saddle = float(points[(exponent(points).real - np.log(np.abs(points))).argmin()])
    scale, step = min(abs(saddle), 1 - saddle) / math.sqrt(degrees), 0.04
    turns = step * (np.arange(500) + 0.5)
    path = saddle + scale * (1j * np.sinh(turns) + (np.cosh(turns) - 1) / 2)
    slopes = scale * (1j * np.cosh(turns) + np.sinh(turns) / 2)
    peak = float(exponent(np.array([saddle])).real[0])
    integral = float((np.exp(exponent(path) - peak) * slopes / path).imag.sum()) * step / math.pi
    log_far = peak + math.log(abs(integral)) if integral else -math.inf
    log_near = math.log1p(-math.exp(log_far))
    return Approximation(_LAW, *((log_near, log_far) if is_upper else (log_far, log_near)))
