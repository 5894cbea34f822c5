"""The quadratic form Σ (Tᵢ − E Tᵢ)²/nᵢ of the groups' totals, and the choice of its engine.

On ranks it is the statistic of Kruskal and Wallis (1952) for k samples, and that of Friedman
(1937) for blocks: Journal of the American Statistical Association 47 and 32.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, affine, fitted
from exactperm.engines.k_sample import shift, split
from exactperm.engines.k_sample.split.stages import block_stages, packable_spread, sample_stages
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares, size_weights
from exactperm.engines.layout import Layout
from exactperm.engines.linear import uneven_errors
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Offer, Request, affordable, run_cheapest
from exactperm.engines.probability import PROMISED_ERROR, Probability, Tail, Tails, rounding
from exactperm.engines.problem import Constant, Problem, Shortcut
from exactperm.engines.resampling.forms import BetweenGroupsForm
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed

# Rounded scores give up low bits so that the engines can hold them, but keep at least this range.
_LEAST_SPREAD = 2**40


def group_totals(scores: Wholes, orders: Ints, layout: Layout) -> Wholes:
    """One row for each arrangement, one column for each group."""
    return np.add.reduceat(scores.take(orders), np.cumsum([0, *layout.sizes[:-1]]), axis=1)


def totals_seconds(layout: Layout) -> float:
    return 1.5e-9 * layout.size + 8e-9 * len(layout.sizes)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The measure Q = Σ wᵢTᵢ² of `SumOfSquares`, reported on the scale on which its mean is k − 1.

    One unit of `scores` is `step` units of the numbers that they came from. `noise` bounds what
    their rounding errors can do to √(Q − floor). A layout with strata must be one of blocks whose
    scores have equal totals.
    """

    scores: Wholes
    layout: Layout
    step: int = 1
    noise: float = 0.0

    @classmethod
    def of(cls, scores: Fixed, layout: Layout) -> "Quadratic":
        """Shift and divide the scores to the smallest whole numbers that give the same test."""
        values = scores.values
        least, most = int(values.min()), int(values.max())
        values = values.astype(object if most - least >= 2**63 else values.dtype) - least
        divisor, noise = int(np.gcd.reduce(values)) or 1, 0.0
        if scores.errors is not None and scores.errors.any():
            if _is_flat(scores.values, scores.errors):
                return cls(np.zeros(len(values), dtype=np.int64), layout)
            room = min(max(packable_spread(layout.sizes), _LEAST_SPREAD), 2**60 // layout.size)
            dropped = ((most - least) // divisor // room).bit_length()
            divisor <<= dropped
            errors = np.asarray(scores.errors / divisor, dtype=float) + (0.5 if dropped else 0)
            weight = size_weights(layout.sizes)[0] * layout.sizes[0]
            noise = math.sqrt(weight * float(errors @ errors))
        values = fitted(values // divisor)
        return cls(values - int(values.sum()) // len(values), layout, divisor, noise)

    @cached_property
    def scale(self) -> Fraction:
        """The rise in Q for one unit of the reported value; 0 if all the scores are equal."""
        sizes, size = self.layout.sizes, self.layout.size
        narrow = self._shape.spread**2 * size < 2**63
        scores = self.scores if narrow else self.scores.astype(object)
        deviations = int(scores @ scores) - Fraction(int(scores.sum()) ** 2, size)
        if self.layout.strata is not None:
            return deviations / (len(sizes) - 1)
        return deviations * self.weights[0] * sizes[0] / (size - 1)

    @property
    def seconds(self) -> float:
        wide = (self._kind is object) * len(self.weights)
        return totals_seconds(self.layout) + 8e-8 * (wide + self._is_wide * self.layout.size)

    @cached_property
    def tolerance(self) -> float:
        return self._tolerance_at(self.observed)

    @property
    def centre(self) -> Fraction:
        return self._shape.floor + (len(self.weights) - 1) * self.scale

    @cached_property
    def observed(self) -> int:
        totals = group_totals(self.scores, np.arange(self.layout.size)[None], self.layout)[0]
        return sum(w * total**2 for w, total in zip(self.weights, totals.tolist(), strict=True))

    @property
    def value(self) -> float:
        """The reported value of the observed arrangement."""
        return float((self.observed - self._shape.floor) / (self.scale or 1))

    def identity(self) -> tuple[Any, ...]:
        return ("Quadratic", self.scores, self.layout.sizes, self.noise)

    def form(self) -> BetweenGroupsForm:
        return BetweenGroupsForm(self.scores)

    def __call__(self, orders: Ints) -> Array:
        totals: Array = group_totals(self.scores, orders, self.layout)
        totals = totals.astype(self._kind, copy=False)
        forms: Array = (totals * totals) @ np.array(self.weights, dtype=self._kind)
        return forms

    def reported(self, values: Array) -> Floats:
        unit = 1 / (self.scale or Fraction(1))
        if self.noise:
            return np.maximum(values - float(self._shape.floor), 0.0) * float(unit)
        return affine(values, unit, -self._shape.floor * unit)

    def question(self, at: float | None) -> SumOfSquares:
        """The window of the values that equal the observed one, or the reported value `at`."""
        shape = self._shape
        target, slack = Fraction(self.observed), Fraction(0)
        if at is not None:
            height = Fraction(min(max(at, -1.0), 2.0 * self.layout.size)) * self.scale
            target, slack = shape.floor + height, abs(height) / 2**50
        slack += Fraction(self._tolerance_at(target))
        ends = math.ceil(target - slack), math.floor(target + slack)
        low, high = (min(max(end, -1), shape.ceiling + 1) for end in ends)
        return SumOfSquares(shape.scores, shape.sizes, low, high)

    def _tolerance_at(self, form: Fraction | int) -> float:
        """How far apart two values of Q near this one may be for rounding errors alone."""
        if not self.noise:
            return 0
        radius = math.sqrt(max(float(form - self._shape.floor), 0.0))
        in_floats = (len(self.weights) + 4) * 2.0**-52 * abs(float(form))
        return 4 * self.noise * (radius + self.noise) + in_floats

    @cached_property
    def weights(self) -> tuple[int, ...]:
        return size_weights(self.layout.sizes)

    @cached_property
    def _shape(self) -> SumOfSquares:
        sizes = self.layout.sizes
        in_blocks = self.layout.strata is not None
        scores = self.scores.reshape(len(sizes), -1).T if in_blocks else self.scores
        return SumOfSquares(scores, tuple(sorted(sizes)), 0, 0)

    @property
    def _is_wide(self) -> bool:
        return bool(self.scores.dtype == object)

    @cached_property
    def _kind(self) -> type:
        if self.noise:
            return np.float64
        return np.int64 if max(self._shape.ceiling, *self.weights) < 2**62 else object


def _is_flat(values: Wholes, errors: Wholes) -> bool:
    """Whether one number lies within every value's rounding error."""
    return bool((values - errors).max() <= (values + errors).min())


@dataclass(frozen=True, eq=False)
class TolerantQuadratic:
    """`exact`, with the values that rounding errors can explain made identical to the observed one.

    One tolerance for all arrangements would let a huge outlier's error hide real differences. An
    error e in a score changes Q by about 2ewT, with the w and T of the score's group, so what
    counts is how much wT differs between its group here and its observed one.
    """

    exact: Quadratic
    errors: Wholes
    tolerance: float = 0

    @property
    def seconds(self) -> float:
        return self.exact.seconds + 3e-7 * self.exact.layout.size

    @property
    def centre(self) -> Fraction:
        return self.exact.centre

    def identity(self) -> tuple[Any, ...]:
        return (*self.exact.identity(), self.exact.step, self.errors)

    def form(self) -> BetweenGroupsForm:
        return self.exact.form()

    def __call__(self, orders: Ints) -> Array:
        exact, layout = self.exact, self.exact.layout
        observed = self._gradients(np.arange(layout.size)[None])[0]
        changes = np.abs(self._gradients(orders) - observed[orders])
        allowance = 2 * (changes * self.errors[orders]).sum(axis=1) // exact.step
        forms = exact(orders).astype(object)
        forms[np.abs(forms - exact.observed) <= allowance] = exact.observed
        return forms

    def reported(self, values: Array) -> Floats:
        return self.exact.reported(values)

    def _gradients(self, orders: Ints) -> Array:
        """wT of the group at each place."""
        totals = group_totals(self.exact.scores, orders, self.exact.layout).astype(object)
        gradients: Array = totals * np.array(self.exact.weights, dtype=object)
        return gradients[:, self.exact.layout.groups]


# A table this cheap is used without pricing the other engines.
_QUICK_SECONDS = 5e-3


def quadratic_problem(scores: Fixed, layout: Layout) -> tuple[Quadratic, Problem]:
    """The form, for its value and moments, and the problem to solve."""
    is_uneven = uneven_errors.matters(scores.errors)
    form = Quadratic.of(replace(scores, errors=None) if is_uneven else scores, layout)
    shortcut: Shortcut | None = None if is_uneven else _Totals(form)
    if not form.scale:
        shortcut = Constant(0.0)
    elif len(layout.sizes) == 2:
        shortcut = _Distance(form, LinearStatistic.of(scores, layout))
    if is_uneven and scores.errors is not None:
        return form, Problem(layout, TolerantQuadratic(form, scores.errors), shortcut)
    return form, Problem(layout, form, shortcut)


@dataclass(frozen=True, eq=False)
class _Totals:
    form: Quadratic

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        if at is not None and not -1 < at < 2 * self.form.layout.size:
            return Constant(0.0)(request, runner, at)  # The form lies between 0 and N − 1.
        squares = self.form.question(at)
        if self.form.layout.strata is not None:
            offers = _block_offers(squares, request, runner)
        else:
            offers = [shift.offer(squares, request)]
            if not _is_quick(offers, runner):
                offers.append(split.offer(squares, sample_stages(squares), request))
        if not _is_quick(offers, runner):
            from exactperm.engines.k_sample import fourier, partitions, shell, three_groups

            if self.form.layout.strata is not None:
                offers.append(fourier.offer(squares, request))
            elif len(squares.sizes) == 3:
                offers.append(three_groups.offer(squares, request, runner.max_memory))
            else:
                shells = shell.offers(squares)
                offers += [partitions.offer(squares), *shells]
                # Bounds that are only a rounding error apart leave nothing for the series to do.
                if not any(affordable(offer, request, runner) for offer in shells):
                    offers.append(fourier.offer(squares, request))
        return run_cheapest(offers, request, runner)


def _block_offers(
    squares: SumOfSquares, request: Request, runner: Runner
) -> list[Offer[Tails] | None]:
    """The table needs no compiler until it is large, which is worth a little more work."""
    from exactperm.engines.k_sample import block_shift

    plan = block_stages(squares)
    lists, table = split.offer(squares, plan, request), block_shift.offer(squares, plan, request)
    if (
        lists
        and table
        and table.seconds < 2.5 * lists.seconds
        and affordable(table, request, runner)
    ):
        lists = replace(lists, seconds=max(lists.seconds, table.seconds))
    return [table, lists]


def _is_quick(offers: list[Offer[Tails] | None], runner: Runner) -> bool:
    return any(o and o.seconds <= _QUICK_SECONDS and o.memory <= runner.max_memory for o in offers)


@dataclass(frozen=True, eq=False)
class _Distance:
    """For two groups, Q − floor = (w₁ + w₂)(T₁ − E T₁)²: its upper tail is the distance tail."""

    form: Quadratic
    total: LinearStatistic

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
        return distance_tails(total, request, runner, at)


def distance_tails(
    total: LinearStatistic, request: Request, runner: Runner, at: float | None
) -> Tails:
    """The lower and upper tails of |T − E T|."""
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
