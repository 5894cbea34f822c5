"""Tail probabilities from the tilted transform, with an error bound on all that is left out.

On a grid the bound as a rule closes, and the answer is exact. For real scores the step at the cut
is enclosed between two trigonometric polynomials (Vaaler 1985), which gives proven bounds.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.fourier import costs
from exactperm.engines.linear.fourier.aliasing import choose_period
from exactperm.engines.linear.fourier.costs import Budget
from exactperm.engines.linear.fourier.frequency_search import FrequencySearch
from exactperm.engines.linear.fourier.mesh import Envelope, Mesh
from exactperm.engines.linear.fourier.plan import Aim, Plan, Step, least_quote, plan_for
from exactperm.engines.linear.fourier.saddlepoint import moved
from exactperm.engines.linear.fourier.transform import ROUNDING, Tilted, rotations
from exactperm.engines.linear.question import Question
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
            return Probability.exact(self.scale * Fraction(self.value))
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


def _invert(
    plan: Plan, tilted: Tilted, deviation: float, aim: Aim, budget: Budget
) -> list[_Estimate]:
    question, items = plan.question, plan.items
    omitted = aim.omitted * aim.height(tilted.rate, deviation)
    period = choose_period(question, tilted, deviation, omitted)
    step = aim.step(tilted.rate, deviation, 2**period.bits)
    envelope = Envelope.of(items, tilted.trials.weights, tilted.drifts, tilted.norms)
    mesh = Mesh(envelope, step.period, step.highest, omitted / step.weight)
    frequencies = _survivors(FrequencySearch(tilted, mesh, budget), budget)

    each = tilted.prices.evaluating.sum() + costs.FREQUENCY
    length = min(max(int(_PIECE_SECONDS / each), 1 if len(tilted.strata) < 100 else 63), 2**14)
    pieces = [frequencies[start : start + length] for start in range(0, len(frequencies), length)]
    parts = budget.runner.spread(
        lambda piece: _add_up(tilted, mesh, step, piece, question.cuts),
        pieces,
        each * len(frequencies),
    )
    dismissed = omitted if len(frequencies) <= step.highest else 0.0
    # Vaaler's coefficients near the highest frequency are small differences.
    dismissed += 0.0 if step.is_complete else 64 * ROUNDING * step.weight
    scale, estimates = tilted.scale, []
    for place, cut in enumerate(question.cuts):
        value, smoothing, rounding = (math.fsum(part[k, place] for part in parts) for k in range(3))
        # The step at an earlier cut is lower by this factor. The aliases are in units of `scale`.
        fall = tilted.rate * (tilted.cut - cut)
        factor = math.exp(-fall)
        value = value * factor - period.known
        rounding = rounding * factor + abs(value) * (tilted.scale_error + 4 * ROUNDING * (fall + 1))
        left_out = dismissed * factor + period.error + 1e-300
        estimates.append(_Estimate(scale, value, max(smoothing, 0) * factor, left_out, rounding))
    return estimates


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


def _add_up(
    tilted: Tilted, mesh: Mesh, step: Step, frequencies: Ints, cuts: tuple[int, ...]
) -> Floats:
    """For each cut: these frequencies' part of the value, of the smoothing bound, of the error."""
    angles = mesh.angles(frequencies)
    values, errors, turns = tilted.transform(angles, mesh.floor)
    centre, spread = step.coefficients(frequencies)
    sums = np.empty((3, len(cuts)))
    sums[2] = ((np.abs(centre) + np.abs(spread)) * (errors + 64 * ROUNDING * np.abs(values))).sum()
    for place, cut in enumerate(cuts):
        turned = values * rotations(turns + angles * np.uint64(tilted.cut - cut))
        sums[0, place], sums[1, place] = (centre * turned).real.sum(), (spread * turned).real.sum()
    return sums


_AIM = Aim(width=2 * EXACT_ERROR * (1 - 1e-3), omitted=EXACT_ERROR / 40)
_FINEST_GRID = 2**32


def offer(question: Question) -> Offer[list[Probability]] | None:
    """An answer is exact where the bound on its error closes, and bounded where it does not."""
    if question.sum.countable or _is_fixed_point(question):
        return None
    return priced(question, _AIM)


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
