"""Welch's t, and Brunner and Munzel's: a difference over its own estimated standard error.

Welch (1947), Biometrika 34, 28-35; as a permutation test, Janssen (1997), Statistics & Probability
Letters 36, 9-21. Brunner and Munzel (2000), Biometrical Journal 42, 17-25; as a permutation test,
Neubert and Brunner (2007), Computational Statistics & Data Analysis 51, 5192-5204.
"""

import math
import sys
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, quotient
from exactperm.engines.linear import cdf
from exactperm.engines.linear.question import reduce_scores
from exactperm.engines.network.studentised import StudentisedPaths
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.engines.resampling.forms import BrunnerMunzelForm, WelchForm
from exactperm.engines.resampling.sweep import ROUNDING
from exactperm.engines.resampling.totals import Limbs, first_totals
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed
from exactperm.statistics.approximation import Approximation, normal
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear.levels import Levels
from exactperm.statistics.nonlinear.limit_laws import student
from exactperm.statistics.nonlinear.measures import Key, Settled, symmetric_centre
from exactperm.statistics.nonlinear.shortcut import counted
from exactperm.statistics.pool import Pool

# A variance that is less than this share of the sum it was taken from has lost too many bits.
_CANCELLED = 1 / 64
# More values are not worth sorting for the network, which is then out of reach.
_MOST_NETWORKED = 100_000


def welch(pool: Pool) -> Evaluated:
    _check_sizes(pool, "welch")
    return _evaluated(_Welch(pool.layout, pool.fixed))


def brunner_munzel(pool: Pool) -> Evaluated:
    _check_sizes(pool, "brunner-munzel")
    return _evaluated(_BrunnerMunzel(pool.layout, Levels.of(pool)))


def _check_sizes(pool: Pool, name: str) -> None:
    if min(pool.layout.sizes) < 2:
        raise ValueError(
            f"The statistic {name!r} needs each sample's variance, and so at least 2 values in "
            "each. Use 'mean' or 'wilcoxon'."
        )


def _evaluated(measure: "_Studentised") -> Evaluated:
    return Evaluated(measure.observed, counted(measure.layout, measure), measure.approximation())


@dataclass(frozen=True, eq=False)
class _Studentised(Settled):
    """d / √(u + v), where u and v are the two samples' parts of the variance of d.

    Where both are 0 it is infinite, with the sign of d, or 0 if d is.
    """

    @abstractmethod
    def parts(self, summary: Array) -> tuple[int, Fraction, Fraction]:
        """d, u and v."""

    @abstractmethod
    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]: ...

    @property
    def centre(self) -> Fraction | None:
        return symmetric_centre(self.layout)

    def key(self, summary: Array) -> Key:
        d, u, v = self.parts(summary)
        if not u + v:
            return math.inf * ((d > 0) - (d < 0)) if d else Fraction(0)
        return d * abs(d) / (u + v)

    def value(self, key: Key) -> float:
        if isinstance(key, float) or not key:
            return float(key)
        # A whole root, as the square may be beyond floats; the result stays finite and not 0.
        bits = key.denominator.bit_length() + 64
        root = quotient(math.isqrt((abs(key.numerator) << 2 * bits) // key.denominator), 1 << bits)
        size = min(max(root, sys.float_info.min), sys.float_info.max)
        return -size if key < 0 else size

    def approximation(self) -> Approximation | None:
        """Student's law, with Welch and Satterthwaite's degrees of freedom."""
        (d, u, v), (m, n) = self.observed_parts, self.layout.sizes
        if self.layout.strata is not None or (d and not u + v):
            return None
        if not u + v:
            return normal(0, 0)
        return student(self.observed, float((u + v) ** 2 / (u * u / (m - 1) + v * v / (n - 1))))

    @cached_property
    def observed_parts(self) -> tuple[int, Fraction, Fraction]:
        return self.parts(self.summaries(np.arange(self.layout.size)[None])[0])


def _ratio(d: Floats, squares: Floats, weight: float) -> Floats:
    """d / √(squares − weight × d²), or NaN where that is not accurate."""
    variance = squares - weight * d * d
    return np.where(
        (variance > _CANCELLED * squares) & (squares < math.inf), d / np.sqrt(variance), np.nan
    )


@dataclass(frozen=True, eq=False)
class _Welch(_Studentised):
    """With z = N × value − Σ values, x's total s of z is m n (mean(x) − mean(y))."""

    fixed: Fixed

    @property
    def seconds(self) -> float:
        return 25e-9 + len(self._digits) * (3e-9 + 0.5e-9 * self.layout.sizes[0])

    def identity(self) -> tuple[Any, ...]:
        return ("welch", self.fixed.values, self.layout.sizes)

    def form(self) -> WelchForm:
        return WelchForm(self.fixed.values)

    @cached_property
    def tolerance(self) -> float:
        """How far the data's own rounding errors can move two values of t apart."""
        (m, n), (_, u, v), errors = self.layout.sizes, self.observed_parts, self.fixed.errors
        if errors is None or not u + v:
            return 0.0
        # Whichever sample has the largest errors, they move a mean by at most their mean, and a
        # standard error by at most their root sum of squares over √(size (size − 1)).
        largest = np.sort(errors)[::-1].astype(object)
        in_means = Fraction(largest[:m].sum(), m) + Fraction(largest[:n].sum(), n)
        squares = largest * largest
        in_error = Fraction(squares[:m].sum(), m * (m - 1)) + Fraction(
            squares[:n].sum(), n * (n - 1)
        )
        scale, t = (m * n) ** 2 / (u + v), abs(self.observed)
        # A standard error that is itself mere noise does not make a huge t equal to a small one.
        moved = self.value(in_means**2 * scale) + t * min(self.value(in_error * scale), 0.25)
        return min(2 * moved + ROUNDING * t, sys.float_info.max)

    def summaries(self, orders: Ints) -> Array:
        return first_totals(self._digits, orders, self.layout).T

    def rough(self, summaries: Array) -> Floats:
        (m, n), (plain, squared), totals = self.layout.sizes, self._limbs, summaries.T
        s, of_x = plain.rounded(totals[: len(plain)]), totals[len(plain) :]
        of_y = self._all_squares[:, None] - of_x
        x_weight, y_weight = (float(weight) for weight in self._weights)
        squares = x_weight * squared.rounded(of_x) + y_weight * squared.rounded(of_y)
        return _ratio(s, squares, x_weight / m + y_weight / n)

    def parts(self, summary: Array) -> tuple[int, Fraction, Fraction]:
        (m, n), (plain, squared) = self.layout.sizes, self._limbs
        s, of_x = plain.whole(summary[: len(plain)]), summary[len(plain) :]
        x_squares, y_squares = squared.whole(of_x), squared.whole(self._all_squares - of_x)
        x_weight, y_weight = self._weights
        return (
            s,
            x_weight * Fraction(m * x_squares - s * s, m),
            y_weight * Fraction(n * y_squares - s * s, n),
        )

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        m, n = self.layout.sizes
        if m == n and not request.distance:
            yield Offer("linear", "exact", 0, 0, partial(self._by_total, request))
        elif m != n and self.fixed.errors is None and self.layout.size <= _MOST_NETWORKED:
            yield from self._as_path_sum().offers(request, runner, rival)

    @property
    def is_symmetric(self) -> bool:
        if self.layout.strata is not None or self.fixed.errors is not None:
            return False
        values = np.sort(self.fixed.values)
        return bool((values + values[::-1] == values[0] + values[-1]).all())

    def _by_total(self, request: Request, runner: Runner) -> Tails:
        """With equal sizes t = s / √(whole − weight × s²), which rises with s, out to ±∞."""
        (m, _), (s, u, v) = self.layout.sizes, self.observed_parts
        ends = [Fraction(s)] * 2
        if self.tolerance:
            weight = 2 * self._weights[0] / m
            whole, t = u + v + weight * s * s, Fraction(self.observed)
            for side, end in enumerate(
                (t - Fraction(self.tolerance), t + Fraction(self.tolerance))
            ):
                root = math.isqrt(int(end * end * whole / (1 + weight * end * end) * 2**128))
                ends[side] = Fraction(root if end > 0 else -root, 2**64)
            ends = [min(ends[0], Fraction(s)), max(ends[1], Fraction(s))]
        reduction = reduce_scores(self.fixed.values, self.layout)
        pooled = sum(self.fixed.values.tolist())
        low, high = reduction.window(*((end + m * pooled) / (2 * m) for end in ends))
        engine, lower = cdf.lower_tail(reduction.sum, low, high, request, runner)
        return Tails(engine, lower, lower.opposite())

    def _as_path_sum(self) -> StudentisedPaths:
        """The score is x's total, and the cost ± its sum of squares, whichever V rises with."""
        (m, n), values = self.layout.sizes, self.fixed.values.astype(object)
        values -= np.sort(values)[len(values) // 2]
        distinct, ties = np.unique(values, return_counts=True)
        total, squares = values.sum(), (values * values).sum()
        x_weight, y_weight = n * n * (n - 1), m * m * (m - 1)
        scale = m * x_weight - n * y_weight
        sign = 1 if scale > 0 else -1

        def parts(s: Any) -> tuple[Any, Any]:
            """d, and its variance times m² (m − 1) n² (n − 1) less scale × Σ x²."""
            rest = y_weight * (n * squares - (total - s) ** 2) - x_weight * s * s
            return (m + n) * s - m * total, rest

        def step(level: int, below: Wholes, taken: Wholes) -> tuple[Wholes, Wholes]:
            return taken * distinct[level], taken * sign * distinct[level] ** 2

        d, rest = parts(values[:m].sum())
        observed = d, rest + scale * (values[:m] ** 2).sum()
        return StudentisedPaths(self.layout, ties, step, parts, abs(scale), observed)

    @cached_property
    def _weights(self) -> tuple[Fraction, Fraction]:
        """What turns each sample's sum of squared deviations of z into its part of the variance."""
        m, n = self.layout.sizes
        scale = Fraction(m * n, m + n) ** 2
        return scale / (m * (m - 1)), scale / (n * (n - 1))

    @cached_property
    def _limbs(self) -> tuple[Limbs, Limbs]:
        values: Wholes = self.fixed.values.astype(object)
        centred = len(values) * values - values.sum()
        return Limbs.of(centred), Limbs.of(centred * centred)

    @cached_property
    def _digits(self) -> Ints:
        return np.concatenate([limbs.digits for limbs in self._limbs])

    @cached_property
    def _all_squares(self) -> Ints:
        return np.asarray(self._limbs[1].digits.sum(axis=1))


@dataclass(frozen=True, eq=False)
class _BrunnerMunzel(_Studentised):
    """d is the number of pairs with x > y less the number with x < y: SciPy's sign, reversed."""

    levels: Levels

    @property
    def seconds(self) -> float:
        return 15e-9 + 1.5 * self.levels.seconds

    def identity(self) -> tuple[Any, ...]:
        return ("brunner-munzel", self.levels.identity())

    def form(self) -> BrunnerMunzelForm:
        return BrunnerMunzelForm(self.levels.ranking.levels)

    def summaries(self, orders: Ints) -> Array:
        return self.levels.placement_sums(self.levels.counts(orders))[:3].T

    def rough(self, summaries: Array) -> Floats:
        (m, n), (d, x_squares, y_squares) = self.layout.sizes, summaries.T.astype(np.float64)
        squares = m / (m - 1) * x_squares + n / (n - 1) * y_squares
        return _ratio(d, squares, 1 / (m - 1) + 1 / (n - 1))

    def parts(self, summary: Array) -> tuple[int, Fraction, Fraction]:
        (m, n), (d, x_squares, y_squares) = self.layout.sizes, summary.tolist()
        return d, Fraction(m * x_squares - d * d, m - 1), Fraction(n * y_squares - d * d, n - 1)

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        (m, n), (own, u, v) = self.layout.sizes, self.observed_parts

        def step(level: int, below: Wholes, c: Wholes) -> tuple[Wholes, Wholes]:
            d, p, q = self.levels.placements(level, below, c)
            return c * p, m * (n - 1) * c * p * p + n * (m - 1) * d * q * q

        def parts(d: Wholes) -> tuple[Wholes, Wholes]:
            return d, -(m + n - 2) * d * d

        ties, observed = self.levels.ranking.counts, (own, int((u + v) * (m - 1) * (n - 1)))
        return StudentisedPaths(self.layout, ties, step, parts, 1, observed).offers(
            request, runner, rival
        )

    @property
    def is_symmetric(self) -> bool:
        ties = self.levels.ranking.counts
        return self.layout.strata is None and bool((ties == ties[::-1]).all())
