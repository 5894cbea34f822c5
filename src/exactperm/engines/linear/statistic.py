"""A linear statistic: the sum of the first group's scores, put to the engines for sums."""

import math
from fractions import Fraction

import numpy as np

from exactperm import sorting
from exactperm.arrays import Wholes, fitted, quotient
from exactperm.engines.layout import Layout
from exactperm.engines.linear import cdf, uneven_errors
from exactperm.engines.linear.cache import NULLS
from exactperm.engines.linear.question import Reduction, reduce_scores
from exactperm.engines.planner import Request
from exactperm.engines.probability import ALWAYS, Tail, Tails
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling.totals import ScoreTotal
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.quick import quick_dataclass
from exactperm.samples.fixed_point import Fixed

# Among so few totals the same one soon comes up again, so its tails are kept.
_FEW_VALUES = 10_000


@quick_dataclass(frozen=True, eq=False)
class LinearStatistic:
    """The statistic `origin + unit * total`, where total adds up the first group's `scores`.

    `errors` are the scores' own rounding errors. Totals that those could make equal are equal.
    """

    scores: Wholes
    errors: Wholes | None
    layout: Layout
    unit: Fraction
    origin: Fraction

    @classmethod
    def of(cls, scores: Fixed, layout: Layout) -> "LinearStatistic":
        origin = scores.origin and scores.origin * layout.sizes[0]
        return cls(fitted(scores.values), scores.errors, layout, scores.unit, origin)

    @cached_property
    def reduction(self) -> Reduction:
        return reduce_scores(self.scores, self.layout)

    @cached_property
    def observed(self) -> int:
        first = self.scores[: self.layout.sizes[0]]
        return int(sum(first.tolist()) if len(first) < 100 else np.add.reduce(first))

    @property
    def mean(self) -> Fraction:
        """The permutation mean of the total."""
        return self.reduction.mean

    @property
    def variance(self) -> Fraction:
        """The permutation variance of the total, to the precision of floats."""
        return self.reduction.variance

    @cached_property
    def tolerance(self) -> int:
        """The most that rounding errors can add to the difference between two totals.

        An outlier's error is left out: it cancels between any two totals that lie close together.
        """
        if self.errors is None:
            return 0
        errors = uneven_errors.ordinary(self.errors)
        largest_first = errors[sorting.ascending(errors)[::-1]]
        return int(largest_first[: 2 * min(self.layout.sizes)].sum())

    def reported(self, total: int | Fraction) -> float:
        (start, under), (unit, per) = self.origin.as_integer_ratio(), self.unit.as_integer_ratio()
        count, parts = int(total.numerator), int(total.denominator)
        return quotient(start * per * parts + unit * count * under, under * per * parts)

    def problem(self) -> Problem:
        measure: Measure = ScoreTotal(
            self.scores, self.layout, self.tolerance, self.unit, self.origin
        )
        if uneven_errors.matters(self.errors):
            measure = uneven_errors.TolerantTotal(measure, self._exchanges)
        return Problem(self.layout, measure, self)

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        reduction, null = self.reduction, self.reduction.sum
        recurs = reduction.is_kept and self.errors is None and null.most - null.least <= _FEW_VALUES
        if at is not None or not recurs or runner.is_watched:
            return self._tails(request, runner, at)
        terms = request.method, request.rtol, request.distance, request.seconds
        key = reduction, self.observed, terms, runner.execution.workers, runner.max_memory
        return NULLS.get(key, lambda: (self._tails(request, runner, None), null.nbytes))

    def _tails(self, request: Request, runner: Runner, at: float | None) -> Tails:
        point, slack = (self.observed, self.tolerance) if at is None else self._total_at(at)
        by_exchange = at is None and uneven_errors.matters(self.errors)

        def lower_tail(mirrored: bool) -> tuple[str, Tail]:
            if by_exchange:
                return self._exchanges.lower_tail(mirrored, request, runner)
            centre, margin = (2 * self.mean - point, 2 * slack) if mirrored else (point, slack)
            low, high = self.reduction.window(centre - margin, centre + margin)
            return cdf.lower_tail(self.reduction.sum, low, high, request, runner)

        engine, lower = lower_tail(mirrored=False)
        upper = lower.opposite()
        if not request.distance:
            return Tails(engine, lower, upper)
        if abs(point - self.mean) <= (0 if by_exchange else slack):
            return Tails(engine, lower, upper, Tail(ALWAYS, lower.strict + upper.strict))
        near = lower if point < self.mean else upper
        if self.reduction.sum.symmetric:
            far = near
        else:
            far = lower_tail(mirrored=True)[1]
            far = far.opposite() if point < self.mean else far
        distant = Tail(near.inclusive + far.inclusive, near.strict + far.strict)
        return Tails(engine, lower, upper, distant)

    @cached_property
    def _exchanges(self) -> uneven_errors.ExchangeErrors:
        assert self.errors is not None
        return uneven_errors.ExchangeErrors(self.scores, self.errors, self.layout, self.mean)

    def _total_at(self, value: float) -> tuple[Fraction, Fraction]:
        """The total that a reported value stands for, and the doubt that a float leaves in it."""
        doubt = 2 * Fraction(math.ulp(value)) / self.unit
        return (Fraction(value) - self.origin) / self.unit, doubt + self.tolerance
