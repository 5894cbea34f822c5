"""The problem of a quadratic form in the groups' totals, and the choice of its engine."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from exactperm.engines.constant import Constant
from exactperm.engines.groups import dense, halves
from exactperm.engines.groups.block_course import block_course
from exactperm.engines.groups.choice import choose
from exactperm.engines.groups.quadratic import Quadratic
from exactperm.engines.groups.sample_course import sample_course
from exactperm.engines.groups.snapped import SnappedQuadratic
from exactperm.engines.layout import Layout
from exactperm.engines.offer import Request
from exactperm.engines.probability import PROMISED_ERROR, Probability, Tail, Tails, rounding
from exactperm.engines.problem import Problem, Shortcut
from exactperm.engines.sums import uneven
from exactperm.engines.sums.scored import ScoreSum
from exactperm.execution.runner import Runner
from exactperm.samples.fixed import Fixed

# A table this cheap is used without pricing the other engine.
_QUICK_SECONDS = 5e-3


def quadratic_problem(scores: Fixed, layout: Layout) -> tuple[Quadratic, Problem]:
    """The form, for its value and moments, and the problem to solve."""
    snapping = uneven.matters(scores.errors)
    form = Quadratic.of(replace(scores, errors=None) if snapping else scores, layout)
    shortcut: Shortcut | None = None if snapping else _Totals(form)
    if not form.scale:
        shortcut = Constant(0.0)
    elif len(layout.sizes) == 2:
        shortcut = _Distance(form, ScoreSum.of(scores, layout))
    if snapping and scores.errors is not None:
        return form, Problem(layout, SnappedQuadratic(form, scores.errors), shortcut)
    return form, Problem(layout, form, shortcut)


@dataclass(frozen=True, eq=False)
class _Totals:
    form: Quadratic

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        squares = self.form.question(at)
        if self.form.layout.strata is not None:
            offers = [halves.offer(squares, block_course(squares), request)]
        else:
            offers = [table := dense.offer(squares, request)]
            if not table or table.seconds > _QUICK_SECONDS or table.memory > runner.max_memory:
                offers.append(halves.offer(squares, sample_course(squares), request))
        return choose(offers, self.form.layout, request, runner)


@dataclass(frozen=True, eq=False)
class _Distance:
    """For two groups, Q − floor = (w₁ + w₂)(T₁ − E T₁)²: its upper tail is the distance tail."""

    form: Quadratic
    total: ScoreSum

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        total, form = self.total, self.form
        if at is not None:
            if at < 0:
                return Constant(0.0)(request, runner, at)
            # Count in a power of two near the standard deviation, so that floats hold the root.
            variance = form.scale * form.step**2 / sum(form.weights)
            unit = Fraction(1, 1 << math.isqrt(math.ceil(variance)).bit_length())
            total = replace(total, unit=unit, origin=-total.mean * unit)
            at = math.sqrt(Fraction(min(at, 2.0 * form.layout.size)) * variance * unit**2)
        tails = total(replace(request, distance=True), runner, at)
        assert tails.distant is not None
        upper = tails.distant
        return Tails(tails.engine, Tail(_rest(upper.strict), _rest(upper.inclusive)), upper)


def _rest(chance: Probability) -> Probability:
    """1 − chance, which is only bounded where it is small beside the chance's rounding error."""
    rest, error = chance.complement(), rounding(chance)
    if error <= rest.value * Fraction(PROMISED_ERROR):
        return rest
    return Probability.between(rest.value - error, rest.value, rest.value + error)
