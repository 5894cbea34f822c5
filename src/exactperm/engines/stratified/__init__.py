"""k samples within strata: the problem of their quadratic form, and the choice of its engine."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from exactperm.engines.k_sample.quadratic import distance_tails
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Request, run_cheapest
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant, Problem, Shortcut
from exactperm.engines.stratified import shift
from exactperm.engines.stratified.form import StratifiedForm
from exactperm.execution.runner import Runner
from exactperm.samples.fixed_point import Fixed


def stratified_problem(scores: Fixed, layout: Layout) -> tuple[StratifiedForm, Problem]:
    """The form, for its value and its degrees of freedom, and the problem to solve."""
    form = StratifiedForm.of(scores, layout)
    shortcut: Shortcut = _JointTotals(form)
    if not form.degrees:
        shortcut = Constant(0.0)
    elif len(layout.sizes) == 2:
        shortcut = _SquaredDeviate(form, LinearStatistic.of(scores, layout))
    return form, Problem(layout, form, shortcut)


@dataclass(frozen=True, eq=False)
class _JointTotals:
    form: StratifiedForm

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        return run_cheapest([shift.offer(self.form, at)], request, runner)


@dataclass(frozen=True, eq=False)
class _SquaredDeviate:
    """For two groups Q is z², so its upper tail is the distance tail of the first group's total."""

    form: StratifiedForm
    total: LinearStatistic

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        total = self.total
        if at is not None:
            if at < 0:
                return Constant(0.0)(request, runner, at)
            unit = Fraction(
                2**80, math.isqrt(int(self.form.variances[0] * self.form.step**2 * 2**160))
            )
            total = replace(total, unit=unit, origin=-total.mean * unit)
            at = math.sqrt(min(at, 2.0 * total.layout.size))
        return distance_tails(total, request, runner, at)
