"""The sum of the products of paired scores, reported as their correlation coefficient."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, fitted
from exactperm.engines.correlation import network
from exactperm.engines.correlation.linear_by_linear import LinearByLinear
from exactperm.engines.correlation.listing import ListedPairings, Tabled
from exactperm.engines.correlation.margins import Margin
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant, Measure, Problem
from exactperm.engines.resampling.forms import LinearForm
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed

# A value this many times further from the median than the middling one is an outlier.
_OUTLYING = 2**16


def product_problem(x: Fixed, y: Fixed) -> tuple["Products", Problem]:
    (rows, u, x_step), (columns, v, y_step) = _reduced(x), _reduced(y)
    slack = _slack(x, u, x_step, y, v, y_step)
    is_narrow = not slack and rows.size * rows.largest * columns.largest < 2**62
    measure = (Products if is_narrow else WideProducts)(u, v, rows, columns, slack)
    unit = 1 / measure.root
    total = LinearByLinear(rows, columns, measure.total, unit, -measure.mean * unit, slack)
    layout = Layout.of_pairings(rows.size)
    shortcut = _Sums(measure, layout, total) if total.variance else Constant(0.0)
    return measure, Problem(layout, measure, shortcut)


@dataclass(frozen=True, eq=False)
class _Sums(ListedPairings):
    measure: Measure
    layout: Layout
    total: LinearByLinear

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        return self.total(request, runner, at)

    def tabling_offers(self, request: Request) -> list[Offer[Tabled]]:
        if isinstance(self.measure, WideProducts):
            return []
        margins = self.total.rows, self.total.columns
        offers = (network.tabling_offer(*pair, request) for pair in (margins, margins[::-1]))
        return [offer for offer in offers if offer]


def _reduced(scores: Fixed) -> tuple[Margin, Wholes, int]:
    """The smallest whole numbers with the same correlations, 0 at the median; and their step."""
    values = fitted(scores.values)
    margin, origin, step = Margin.of(values).reduced()
    return margin, fitted((values - origin) // step), step


def _slack(x: Fixed, u: Wholes, x_step: int, y: Fixed, v: Wholes, y_step: int) -> int:
    """How far apart the scores' own rounding errors can put two equal sums (Cauchy-Schwarz).

    Outliers are left out. Two sums that lie close together give an outlier the same partner, so its
    product cancels; counted in, it would hide real differences among the rest.
    """
    if x.errors is None and y.errors is None:
        return 0
    (x_error, x_length), (y_error, y_length) = _lengths(x, u, x_step), _lengths(y, v, y_step)
    return math.floor(2 * (x_error * y_length + y_error * x_length))


def _lengths(scores: Fixed, values: Wholes, step: int) -> tuple[Fraction, int]:
    """The Euclidean lengths of the ordinary values' errors, and of those values."""
    sizes = np.abs(values)
    apart = np.sort(sizes[sizes > 0])
    is_ordinary = sizes // _OUTLYING <= (apart[(len(apart) - 1) // 2] if len(apart) else 0)

    def length(numbers: Wholes) -> int:
        kept = numbers[is_ordinary].astype(object)
        return math.isqrt(int(kept @ kept)) + 1

    return Fraction(0 if scores.errors is None else length(scores.errors), step), length(values)


@dataclass(frozen=True, eq=False)
class Products:
    """The measure T = Σ x[i] × y[order[i]], for whole numbers whose sums fit int64.

    Values of T within `slack` of one another are equal.
    """

    x: Wholes
    y: Wholes
    rows: Margin
    columns: Margin
    slack: int
    tolerance: int = 0

    @property
    def seconds(self) -> float:
        return 5e-9 + 2e-9 * len(self.x)

    @property
    def centre(self) -> Fraction:
        return self.mean

    @cached_property
    def mean(self) -> Fraction:
        return Fraction(self.rows.sum * self.columns.sum, len(self.x))

    @cached_property
    def total(self) -> int:
        """The observed T."""
        return int(self.x @ self.y)

    @cached_property
    def root(self) -> Fraction:
        """The T − E T of a perfect correlation, to far beyond floats; 1 if a variable is flat."""
        scale = len(self.x) << 80
        return Fraction(
            math.isqrt(int(self.rows.spread * self.columns.spread * scale**2)), scale
        ) or Fraction(1)

    def identity(self) -> tuple[Any, ...]:
        return ("products", self.x, self.y, str(self.slack))

    def form(self) -> LinearForm:
        return LinearForm(self.y, self.x)

    def __call__(self, orders: Ints) -> Array:
        return np.asarray(self.y.take(orders) @ self.x)

    def reported(self, values: Array) -> Floats:
        whole, rest = divmod(self.mean, 1)
        size = len(self.x)
        deviations = (values - whole).astype(np.float64) * size - int(rest * size)
        return np.clip(deviations / float(self.root * size), -1, 1)


class WideProducts(Products):
    """T − E T in floats, whose every comparison with ± the observed value is made in integers."""

    @property
    def centre(self) -> Fraction:
        return Fraction(0)

    @cached_property
    def total(self) -> int:
        return int(self.x.astype(object) @ self.y.astype(object))

    def form(self) -> LinearForm:
        return LinearForm(self._floats[1], self._floats[0])

    def __call__(self, orders: Ints) -> Array:
        x, y = self._floats
        values: Floats = np.einsum("ai,i->a", y.take(orders), x)
        unsure = np.flatnonzero(np.abs(np.abs(values) - self._mark) <= self._doubt)
        if len(unsure):
            totals = self.y.astype(object).take(orders[unsure]) @ self.x.astype(object)
            settled = {total: self._settled(total - self.mean) for total in set(totals.tolist())}
            values[unsure] = [settled[total] for total in totals.tolist()]
        return values

    def reported(self, values: Array) -> Floats:
        return np.clip(values / float(self.root / math.prod(self._units)), -1, 1)

    def _settled(self, deviation: Fraction) -> float:
        size, mark = abs(deviation), self._mark
        if size > self._distance + self.slack:
            mark = max(float(size / math.prod(self._units)), math.nextafter(mark, math.inf))
        elif size < self._distance - self.slack:
            mark = min(float(size / math.prod(self._units)), math.nextafter(mark, 0))
        return -mark if deviation < 0 and mark else mark

    @cached_property
    def _distance(self) -> Fraction:
        return abs(self.total - self.mean)

    @cached_property
    def _mark(self) -> float:
        """The size of the observed value, which is 0 if that equals its own mirror image."""
        return float(self._distance / math.prod(self._units)) * (2 * self._distance > self.slack)

    @cached_property
    def _units(self) -> list[int]:
        return [1 << margin.largest.bit_length() for margin in (self.rows, self.columns)]

    @cached_property
    def _floats(self) -> list[Floats]:
        """The scores less their means, and within ±2."""
        sides = zip((self.x, self.y), (self.rows, self.columns), self._units, strict=True)
        return [
            np.asarray(scores / (unit if scores.dtype == object else float(unit)), dtype=float)
            - margin.sum / (unit * margin.size)
            for scores, margin, unit in sides
        ]

    @cached_property
    def _doubt(self) -> float:
        """A bound on the error of a value in floats, and on the reach of those that are equal."""
        unit = math.prod(self._units)
        return (len(self.x) + 16) * 2.0**-51 * float(self.root / unit) + 2 * self.slack / unit
