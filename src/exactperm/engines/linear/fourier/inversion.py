"""Tail probabilities from the tilted transform, with an error bound on all that is left out.

On a grid the bound as a rule closes, and the answer is exact. For real scores the step at the cut
is enclosed between two trigonometric polynomials (Vaaler 1985), which gives proven bounds.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.linear.fourier import costs
from exactperm.engines.linear.fourier.aliasing import Period, choose_period
from exactperm.engines.linear.fourier.costs import Budget
from exactperm.engines.linear.fourier.frequency_search import FrequencySearch
from exactperm.engines.linear.fourier.mesh import Envelope, Mesh
from exactperm.engines.linear.fourier.plan import Aim, Plan, Step, least_quote, plan_for
from exactperm.engines.linear.fourier.saddlepoint import moved
from exactperm.engines.linear.fourier.transform import RADIANS, ROUNDING, Tilted, rotations
from exactperm.engines.linear.question import NullTable, Question
from exactperm.engines.planner import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

_PIECE_SECONDS = 0.05
_ATTEMPTS = 3
_MOST_KEPT = 2**17
_GREATEST_SUM = 2**62


@dataclass(frozen=True, slots=True)
class _Estimate:
    """A tail as value ± error, in units of `scale`. More work would not shrink `rounding`."""

    scale: Fraction
    value: float
    smoothing: float
    omitted: float
    rounding: float

    @property
    def error(self) -> float:
        return self.smoothing + self.omitted + self.rounding

    def probability(self, may_be_exact: bool) -> Probability:
        if not 0 < self.value + self.error < math.inf:
            raise TooLargeError("The tilt is beyond the range of floats.")
        if may_be_exact and self.error <= EXACT_ERROR * (self.value - self.error):
            top, bottom = self.value.as_integer_ratio()
            scale = self.scale
            return Probability.exact(Fraction(scale.numerator * top, scale.denominator * bottom))
        value, error = Fraction(self.value), Fraction(self.error)
        return Probability.between(
            self.scale * (value - error), self.scale * value, self.scale * (value + error)
        )


def priced(question: Question, aim: Aim) -> Offer[list[Probability]] | None:
    """The tails, as near to the aim as a budget in proportion to the price allows."""
    if question.sum.wide or question.sum.most >= _GREATEST_SUM:
        return None
    kept, (seconds, memory) = None, least_quote(question.sum)
    if memory <= question.max_memory:
        plan = plan_for(question)
        seconds, memory = plan.quote(aim)
        # An offer may wait unused, so it holds no large arrays.
        kept = plan if len(plan.items.scores) <= _MOST_KEPT else None

    def run(runner: Runner) -> list[Probability]:
        return _answer(kept or plan_for(question), aim, Budget(seconds, runner))

    if aim.blur:
        return Offer("smoothing", "bounded", seconds, memory, run)
    return Offer("fourier", "exact", seconds, memory, run)


def _answer(plan: Plan, aim: Aim, budget: Budget) -> list[Probability]:
    cuts = plan.question.cuts

    def alone(cut: int) -> Probability:
        return _answer(plan_for(replace(plan.question, cuts=(cut,))), aim, budget)[0]

    if cuts[-1] - cuts[0] > plan.saddle.deviation:
        found = [alone(cut) for cut in cuts]
    else:
        found = [estimate.probability(not aim.blur) for estimate in _persist(plan, aim, budget)]
        for place, cut in enumerate(cuts[:-1]):
            # Just below a heavy atom, a cut may need a tilt of its own.
            if found[place].width > max(aim.width, 1.5 * found[-1].width):
                with suppress(TooLargeError):
                    found[place] = min(found[place], alone(cut), key=lambda tail: tail.width)
    return [tail.complement() for tail in reversed(found)] if plan.is_mirrored else found


def _persist(plan: Plan, aim: Aim, budget: Budget) -> list[_Estimate]:
    """Tries again where the tail is thinner, or the density higher, than the plan supposed."""
    tilted, deviation = _centred(plan)
    estimates = _invert(plan, tilted, deviation, aim, budget)
    before = math.inf
    for _ in range(_ATTEMPTS - 1):
        worst = min(estimates, key=lambda estimate: estimate.value / estimate.error)
        if worst.error > 0.6 * before:
            # An atom at the cut: no number of waves will narrow it.
            break
        before = worst.error
        allowed = aim.width / 2 * max(worst.value, worst.error / 100)
        if worst.error <= allowed or (worst.rounding > 0.8 * allowed and not aim.blur):
            break
        aim = replace(
            aim,
            omitted=aim.omitted * min(0.1 * allowed / worst.omitted, 1),
            blur=aim.blur * min(0.6 * allowed / (worst.smoothing + 1e-300), 1),
        )
        try:
            estimates = _invert(plan, tilted, deviation, aim, budget)
        except TooLargeError:
            break
    return estimates


def _centred(plan: Plan) -> tuple[Tilted, float]:
    """The tilt and T's deviation under it. Small strata bias the plan's mean, and biases add up."""
    cut, saddle = plan.question.cuts[-1], plan.saddle
    tilted, deviation = Tilted(plan.items, saddle, cut), saddle.deviation
    for _ in range(8 if len(tilted.strata) > 1 else 0):
        miss, variance = tilted.moments(deviation)
        deviation = math.sqrt(variance)
        rate = saddle.rate + (miss - 0.5) / variance
        rate = min(max(rate, saddle.rate / 2, min(1 / deviation, saddle.rate)), 2 * saddle.rate)
        if abs(rate - saddle.rate) * deviation < 0.4:
            break
        saddle = moved(plan.items, saddle, rate)
        tilted = Tilted(plan.items, saddle, cut)
    return tilted, deviation


@dataclass(frozen=True, slots=True)
class _Frame:
    """What turns the sum of the waves at a cut, at or below the tilt's own, into an estimate."""

    cut: int
    rate: float
    scale: Fraction
    scale_error: float
    period: Period
    dismissed: float

    def estimate(self, cut: int, value: float, smoothing: float, rounding: float) -> _Estimate:
        # The step at an earlier cut is lower by this factor. The aliases are in units of `scale`.
        fall = self.rate * (self.cut - cut)
        factor = math.exp(-fall)
        value = value * factor - self.period.known
        rounding = rounding * factor + abs(value) * (self.scale_error + 4 * ROUNDING * (fall + 1))
        left_out = self.dismissed * factor + self.period.error + 1e-300
        return _Estimate(self.scale, value, max(smoothing, 0) * factor, left_out, rounding)


@dataclass(frozen=True, eq=False)
class _Waves:
    """The transform at some frequencies, the step's coefficients there, and their error in all."""

    angles: Array
    values: Array
    turns: Array
    centre: Array
    spread: Array
    rounding: float

    @classmethod
    def of(cls, tilted: Tilted, mesh: Mesh, step: Step, frequencies: Ints) -> "_Waves":
        angles = mesh.angles(frequencies)
        values, errors, turns = tilted.transform(angles, mesh.floor)
        centre, spread = step.coefficients(frequencies)
        slips = (np.abs(centre) + np.abs(spread)) * (errors + 64 * ROUNDING * np.abs(values))
        return cls(angles, values, turns, centre, spread, float(slips.sum()))

    def sums(self, below: int) -> tuple[float, float, float]:
        """So far below the tilt's cut: their part of the value, the smoothing bound, the error."""
        turned = self.values * rotations(self.turns + self.angles * np.uint64(below))
        return (self.centre * turned).real.sum(), (self.spread * turned).real.sum(), self.rounding


def _series(
    plan: Plan, tilted: Tilted, deviation: float, aim: Aim, budget: Budget
) -> tuple[_Frame, Ints, Callable[[Ints], _Waves]]:
    """The frame, the frequencies that matter, and the way to their waves."""
    omitted = aim.omitted * aim.height(tilted.rate, deviation)
    period = choose_period(plan.question, tilted, deviation, omitted)
    step = aim.step(tilted.rate, deviation, 2**period.bits)
    envelope = Envelope.of(plan.items, tilted.trials.weights, tilted.drifts, tilted.norms)
    mesh = Mesh(envelope, step.period, step.highest, omitted / step.weight)
    frequencies = _survivors(FrequencySearch(tilted, mesh, budget), budget)
    dismissed = omitted if len(frequencies) <= step.highest else 0.0
    # Vaaler's coefficients near the highest frequency are small differences.
    dismissed += 0.0 if step.is_complete else 64 * ROUNDING * step.weight
    frame = _Frame(tilted.cut, tilted.rate, tilted.scale, tilted.scale_error, period, dismissed)
    return frame, frequencies, partial(_Waves.of, tilted, mesh, step)


def _invert(
    plan: Plan, tilted: Tilted, deviation: float, aim: Aim, budget: Budget
) -> list[_Estimate]:
    frame, frequencies, waves_at = _series(plan, tilted, deviation, aim, budget)
    cuts = plan.question.cuts

    def add_up(piece: Ints) -> Floats:
        waves = waves_at(piece)
        return np.array([waves.sums(frame.cut - cut) for cut in cuts])

    each = tilted.prices.evaluating.sum() + costs.FREQUENCY
    length = min(max(int(_PIECE_SECONDS / each), 1 if len(tilted.strata) < 100 else 63), 2**14)
    pieces = [frequencies[start : start + length] for start in range(0, len(frequencies), length)]
    parts = budget.runner.spread(add_up, pieces, each * len(frequencies))
    return [
        frame.estimate(cut, *(math.fsum(part[place, k] for part in parts) for k in range(3)))
        for place, cut in enumerate(cuts)
    ]


def _survivors(search: FrequencySearch, budget: Budget) -> Ints:
    """With frequency 0. Their evaluation is paid for as they are found."""
    found, count = [np.zeros(1, np.int64)], 0
    each = search.tilted.prices.evaluating.sum() + costs.FREQUENCY
    for piece in search.survivors():
        budget.spend(each * len(piece))
        count += len(piece)
        if 32 * count > budget.runner.max_memory:
            raise TooLargeError("The frequencies that matter do not fit in max_memory.")
        found.append(piece)
    return np.concatenate(found)


_AIM = Aim(width=2 * EXACT_ERROR * (1 - 1e-3), omitted=EXACT_ERROR / 40)
_FINEST_GRID = 2**32


def offer(question: Question) -> Offer[list[Probability]] | None:
    """An answer is exact where the bound on its error closes, and bounded where it does not."""
    if question.sum.countable or _is_fixed_point(question):
        return None
    return priced(question, _AIM)


@dataclass(frozen=True, eq=False)
class _Series:
    """A complete series, whose terms at the tilt's own cut are `terms`."""

    frame: _Frame
    angles: Array
    terms: Array
    rounding: float

    @property
    def nbytes(self) -> int:
        return self.angles.nbytes + self.terms.nbytes

    def __call__(self, cuts: Sequence[int]) -> list[Probability]:
        below = np.array([[self.frame.cut - cut] for cut in cuts], np.uint64)
        turned = np.exp((self.angles * below).view(np.int64) * (1j * RADIANS))
        values = (self.terms * turned).real.sum(axis=1).tolist()
        return [
            self.frame.estimate(cut, value, 0.0, self.rounding).probability(may_be_exact=True)
            for cut, value in zip(cuts, values, strict=True)
        ]


def table_offer(window: Question) -> Offer[NullTable] | None:
    """For whole scores, and cuts within a deviation of each other, not far above the mean."""
    if least_quote(window.sum)[1] > window.max_memory or (plan := plan_for(window)).is_mirrored:
        return None
    # The tail at the lowest cut is thinner than the plan supposes.
    aim = replace(_AIM, omitted=_AIM.omitted / 10)
    seconds, memory = plan.quote(aim)

    def run(runner: Runner) -> NullTable:
        frame, frequencies, waves_at = _series(plan, *_centred(plan), aim, Budget(seconds, runner))
        waves = waves_at(frequencies)
        terms = waves.centre * waves.values * rotations(waves.turns)
        # Each term is turned twice, which costs a rotation and a product, and the sum is longer.
        rounding = waves.rounding + 24 * ROUNDING * float(np.abs(terms).sum())
        return _Series(frame, waves.angles, terms, rounding)

    return Offer("fourier", "exact", seconds, memory, run)


def _is_fixed_point(question: Question) -> bool:
    """Whether the scores are rounded real numbers, whose cuts leave room for that rounding.

    Among very many values the rounded scores can be inverted exactly, but their tail differs from
    that of the real ones by 1e-9 and more, so it must not be called exact.
    """
    is_blurred = question.cuts[-1] - question.cuts[0] > 1
    return is_blurred and any(stratum.values[-1] > _FINEST_GRID for stratum in question.sum.strata)


def smoothing_offer(question: Question) -> Offer[list[Probability]] | None:
    """The cost grows as 1 / rtol, and does not depend on the range of the scores."""
    width = min(max(question.rtol, EXACT_ERROR), 0.1)
    return priced(question, Aim(width, omitted=width / 100, blur=width / 3))
