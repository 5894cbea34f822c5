"""The F ratio of treatments in blocks, which rises with the quadratic form of their totals.

With b blocks and k treatments, the form W is at most b(k − 1), and F = (b − 1) W / (b(k − 1) − W).
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, quotient
from exactperm.engines.k_sample.quadratic import Quadratic, quadratic_problem
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant, Measure, Problem, Shortcut
from exactperm.engines.resampling.forms import Form, form_of
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed
from exactperm.statistics.approximation import Approximation
from exactperm.statistics.entry import Evaluated


def f_test(scores: Fixed, layout: Layout, name: str) -> Evaluated:
    """For scores that add up to 0 in every block."""
    blocks, degrees = layout.sizes[0], len(layout.sizes) - 1
    if blocks < 2:
        raise ValueError(f"{name!r} needs at least two blocks, but table has one. Use 'friedman'.")
    form, problem = quadratic_problem(scores, layout)
    measure = FRatio(problem.measure, form)
    value = float(measure.reported(np.array([form.observed], dtype=object))[0])
    shortcut = problem.shortcut
    if not form.scale:
        shortcut = Constant(0.0)
    elif shortcut and (form.scores.dtype != object or degrees == 1):
        shortcut = _AtRatio(shortcut, measure, value)
    else:
        shortcut = None
    law = _f_law(value, degrees, degrees * (blocks - 1))
    return Evaluated(value, Problem(layout, measure, shortcut), law)


@dataclass(frozen=True, eq=False)
class FRatio:
    """The `inner` measure of the form, reported as F."""

    inner: Measure
    quadratic: Quadratic

    @property
    def seconds(self) -> float:
        return self.inner.seconds

    @property
    def tolerance(self) -> float:
        return self.inner.tolerance

    @property
    def centre(self) -> Fraction | None:
        return self.inner.centre

    def identity(self) -> tuple[Any, ...]:
        return self.inner.identity()

    def form(self) -> Form | None:
        return form_of(self.inner)

    def __call__(self, orders: Ints) -> Array:
        return self.inner(orders)

    def reported(self, values: Array) -> Floats:
        distinct, places = np.unique(values, return_inverse=True)
        return np.array([self._ratio(int(value)) for value in distinct.tolist()])[places]

    def form_at(self, ratio: float) -> float:
        """The W at which F is `ratio`."""
        blocks, degrees = self.quadratic.layout.sizes[0], len(self.quadratic.layout.sizes) - 1
        if ratio < 0:
            return -1.0
        share = 1 if ratio == math.inf else Fraction(ratio) / (Fraction(ratio) + blocks - 1)
        return float(blocks * degrees * share)

    def _ratio(self, value: int) -> float:
        common, least, most, noise = self._ends
        between, residual = max(value * common - least, 0), most - value * common
        if residual <= noise:
            return math.inf if most > least else 0.0
        return quotient((self.quadratic.layout.sizes[0] - 1) * between, residual)

    @cached_property
    def _ends(self) -> tuple[int, int, int, float]:
        """A denominator, and over it the measure at F = 0 and F = ∞, and the latter's error."""
        form = self.quadratic
        blocks, degrees = form.layout.sizes[0], len(form.layout.sizes) - 1
        least, span = form.centre - degrees * form.scale, blocks * degrees * form.scale
        common = math.lcm(least.denominator, span.denominator)
        noise = 4 * form.noise * (math.sqrt(span) + form.noise) * common if form.noise else 0
        return common, int(least * common), int((least + span) * common), noise


@dataclass(frozen=True, eq=False)
class _AtRatio:
    inner: Shortcut
    measure: FRatio
    observed: float

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        if at is None or at == self.observed:
            return self.inner(request, runner)
        return self.inner(request, runner, self.measure.form_at(at))


def _f_law(ratio: float, top: int, bottom: int) -> Approximation | None:
    from scipy.special import betaln, fdtr, fdtrc

    if ratio == math.inf:
        return None
    lower, upper = float(fdtr(top, bottom, ratio)), float(fdtrc(top, bottom, ratio))
    if upper > 1e-300:
        log_upper = math.log(upper)
    else:
        # The incomplete beta function's series, in Pfaff's form, whose terms soon fall or end.
        a, b, odds = bottom / 2, top / 2, bottom / top / ratio
        k = np.arange(40 + top)
        series = 1 + float(np.cumprod((b - 1 - k) / (a + 1 + k) * odds).sum())
        log_upper = a * math.log(odds) - (a + b - 1) * math.log1p(odds)
        log_upper += math.log(series / a) - float(betaln(a, b))
    log_lower = math.log(lower) if lower else -math.inf
    return Approximation(f"F, {top} and {bottom} df", log_lower, log_upper)
