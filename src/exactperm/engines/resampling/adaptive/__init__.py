"""Sampling until the interval is narrow: plain draws, tilted draws or multilevel splitting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

import numpy as np

from exactperm import limits
from exactperm.engines import planner
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import (
    NEVER,
    Probability,
    Side,
    Tail,
    Tails,
    exp_fraction,
    log_fraction,
)
from exactperm.engines.problem import Constant, Problem
from exactperm.engines.resampling import enumeration, forms, monte_carlo
from exactperm.engines.resampling.adaptive import (
    abreast,
    centre,
    importance,
    likeness,
    medians,
    splitting,
)
from exactperm.engines.resampling.adaptive.choice import direct_walker, walker_for
from exactperm.engines.resampling.adaptive.goal import Goal, SamplingBudget
from exactperm.engines.resampling.adaptive.importance import TiltingPlan
from exactperm.engines.resampling.adaptive.levels import SplittingPlan, descent, pilot
from exactperm.engines.resampling.adaptive.plain import PlainSample
from exactperm.engines.resampling.adaptive.tilts import families_for, first_families_for, is_empty
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.counting import centre_of
from exactperm.engines.resampling.sweep import Band, Sweep
from exactperm.engines.resampling.width import ONLY_A_BOUND, wanted_width
from exactperm.errors import TooLargeError, warn
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

# The work is threaded, so "auto" may count on two cores.
_CORES = 2
_LEAST_DRAWS, _SURVEY_DRAWS, _USUAL_DRAWS = 999, 9_999, 99_999
# Plain draws that take no longer than this are made without asking what splitting would cost.
_BRIEF_SECONDS = 0.05
# Above these chances no other scheme saves anything, or enough to pay for loading its kernels.
_COMMON, _FAIRLY_COMMON = 0.1, 0.001
_ANNOUNCED_SECONDS = 120
_WORKING_BYTES = 2**26
# Walks are of no use on more observations than this, and setting them up takes memory.
_MOST_OBSERVATIONS, _BYTES_EACH = 2_000_000, 500
_LEAST_BYTES = 2**23
# A second tail this much smaller than the first, as a log, needs only a bound.
_NEGLIGIBLE = math.log(1e-3)
# The measure itself does this much work sooner than a kernel for its form is loaded.
_LOADING_SECONDS = 0.4
# No kernel is quicker than a measure that takes this long for each observation.
_A_PASS = 2.5e-9
_SURVEY, _PLAIN, _PILOT, _REPEATS, _DESCENT, _TILTING = range(6)
_Plan = TiltingPlan | SplittingPlan


def solve(problem: Problem, request: Request, runner: Runner, only: Side | None = None) -> Tails:
    """Estimates of the tails, of which the smaller is to have the width that `Goal` states.

    If `only` the lower or the upper is wanted, that one is pursued instead.
    """
    layout, insists = problem.layout, request.method == "adaptive"
    seconds = limits.EXACT_SECONDS_PER_CORE if insists else _CORES * request.seconds
    if isinstance(problem.shortcut, Constant):
        return problem.shortcut(request, runner)
    if layout.has_fewer_than(_USUAL_DRAWS + 2):
        whole = enumeration.offer(problem, request)
        _announce(whole.seconds, runner)
        return whole.take(runner)
    # The few tables at a corner are listed sooner than they are sampled.
    at_corner = getattr(problem.shortcut, "at_corner", None)
    if insists and at_corner and (tails := at_corner(request, runner)):
        return cast(Tails, tails)
    is_table = isinstance(forms.form_of(problem.measure), forms.CellForm)
    is_huge = layout.size > min(_MOST_OBSERVATIONS, runner.max_memory // _BYTES_EACH)
    if (is_huge and not is_table) or runner.max_memory < _LEAST_BYTES:
        price = monte_carlo.offer(problem, replace(request, n_resamples=_LEAST_DRAWS)).seconds
        draws = min(max(int(_LEAST_DRAWS * seconds / price), _LEAST_DRAWS), _USUAL_DRAWS)
        offer = monte_carlo.offer(problem, replace(request, n_resamples=draws))
        _announce(offer.seconds, runner)
        return offer.take(runner)
    seed = monte_carlo.draw(layout, request, runner).seed
    sampler = _Sampler(problem, request, runner, SamplingBudget(seconds, insists), seed)
    return sampler.tails(only)


@dataclass(frozen=True, eq=False)
class _Sampler:
    problem: Problem
    request: Request
    runner: Runner
    budget: SamplingBudget
    seed: int

    def tails(self, only: Side | None) -> Tails:
        walker = self._walker(_LEAST_DRAWS)
        price = walker.draw_seconds
        draws = min(max(int(_BRIEF_SECONDS / 10 / price), _LEAST_DRAWS), _SURVEY_DRAWS)
        _announce(2 * draws * price, self.runner)
        below, reached = self._counts(walker, [self._own], draws, (_SURVEY,))
        sign = 1.0 if (only == "upper" if only else draws - below <= reached) else -1.0
        hits = draws - below if sign > 0 else reached
        # Two tails that are added share the work, and the second needs some of the width.
        goal = Goal(self.request.rtol, 0.9 if self.request.distance else 1.0)
        chance = Fraction(hits + 1, draws + 1)
        is_uncommon = chance < _FAIRLY_COMMON or self.runner.untilted_sampling
        brief = _BRIEF_SECONDS if is_uncommon else _LOADING_SECONDS
        if hits > 3 and (chance > _COMMON or _draws_for(chance, goal) * price <= brief):
            return self._plain(sign, chance, goal, self._images(chance))
        may_count = self._is_current and not hits
        if may_count and (counted := medians.counted(self.problem, self.request, self.runner)):
            return counted
        first = replace(self.budget, seconds=self.budget.seconds / (1 + self.request.distance))
        self.budget.spend(first.seconds)
        plan = self._pilot(sign, [self._own], -math.inf, first)
        chance = chance if hits > 20 else min(exp_fraction(plan.depth), chance)
        images = self._images(chance)
        is_beyond = all(self._is_opposite(image, sign) for image in images)
        if not is_beyond or self._is_plain_better(plan, chance, goal, first):
            self.budget.spend(-first.seconds)
            return self._plain(sign, chance, goal, images, plan.is_whole)
        (near,), visited = self._estimate(plan, [self._own], goal, first)
        self.budget.spend(-first.seconds)
        near, distant = self._holding_the_observed(near), None
        if images:
            far, more = self._far_tail(-sign, images, near.inclusive)
            distant = Tail(near.inclusive + far.inclusive, near.strict + far.strict)
            visited += more
        lower, upper = (near.opposite(), near) if sign > 0 else (near, near.opposite())
        return Tails(plan.engine, lower, upper, distant, visited)

    @cached_property
    def _direct(self) -> Walker:
        return direct_walker(self.problem)

    @cached_property
    def _quickest(self) -> Walker:
        return walker_for(self.problem)

    @cached_property
    def _with_form(self) -> Problem:
        return likeness.with_form(self.problem)

    def _walker(self, draws: float) -> Walker:
        """The one to judge so many independent draws."""
        if self.runner.untilted_sampling:
            return self._quickest
        seconds = self.problem.measure.seconds
        if draws * seconds <= _LOADING_SECONDS or seconds <= _A_PASS * self.problem.layout.size:
            return self._direct
        return min(self._direct, self._quickest, key=lambda walker: walker.draw_seconds)

    @property
    def _room(self) -> int:
        return min(_WORKING_BYTES, self.runner.max_memory // 2)

    @property
    def _is_current(self) -> bool:
        """Whether no checkpoint of an earlier release fixes the choices."""
        return not (self.runner.untilted_sampling or self.runner.first_tilts_only)

    @property
    def _own(self) -> Band:
        return Band.around(self._direct.observed, self.problem.measure.tolerance)

    def _is_opposite(self, image: Band, sign: float) -> bool:
        return image.high < self._own.low if sign > 0 else image.low > self._own.high

    def _images(self, chance: Fraction) -> list[Band]:
        """The observed value's mirror images, if the tail of |T − E T| is wanted.

        A mean from B draws leaves a normal tail at z uncertain by about 13 z / √B.
        """
        if not self.request.distance:
            return []
        problem, observed = self.problem, self._direct.observed
        measure = problem.measure
        if not self.runner.untilted_sampling:
            if measure.centre is None and (known := centre.of_medians(problem)):
                return monte_carlo.mirror_images(observed, known, measure)
            measure = centre.steadied(self._direct)
        sample = monte_carlo.RandomArrangements(problem.layout, _LEAST_DRAWS, self.seed)
        z_squared = max(-2 * log_fraction(chance), 1)
        wanted = z_squared * (30 / wanted_width(2 * chance, self.request.rtol)) ** 2
        price = Sweep(sample, measure).price
        if self._is_current:
            wanted = min(wanted, max(wanted * centre.share_of_draws(measure), 1 / price))
        draws = max(int(min(wanted, min(self.budget.seconds / 2, 3600) / price)), _LEAST_DRAWS)
        draws = problem.layout.total - 1 if problem.layout.has_fewer_than(draws + 2) else draws
        sweep = Sweep(replace(sample, draws=draws), measure)
        mean = centre_of(sweep, observed, self.runner)
        if problem.measure.centre is None:
            self.budget.spend(sweep.seconds)
        if problem.layout.has_fewer_than(draws + 2):
            mean = replace(mean, standard_error=Fraction(0))
        return monte_carlo.mirror_images(observed, mean, problem.measure)

    def _counts(
        self, walker: Walker, bands: Sequence[Band], draws: int, key: tuple[int, ...]
    ) -> list[int]:
        job = PlainSample(walker, tuple(bands), draws, (self.seed, *key))
        self.budget.spend(job.seconds)
        walker.expect(draws)
        return self.runner.add_up(job)

    def _plain(
        self, sign: float, guess: Fraction, goal: Goal, images: list[Band], is_hopeful: bool = True
    ) -> Tails:
        """Rounds of fresh draws, the first as large as `guess` calls for."""
        walker = self._walker(_draws_for(guess, goal))
        bands, price = [self._own, *images], walker.draw_seconds
        observed = walker.measured(walker.observed_state)
        counts = own = [count for band in bands for count in band.count(observed)]
        more = max(1.1 * _draws_for(guess, goal), min(_BRIEF_SECONDS / price, _USUAL_DRAWS))
        self._check_cost(more * price)
        patience = max(10 * more * price * is_hopeful, _CORES * limits.AUTO_SECONDS)
        most, done = min(self.budget.seconds, patience) / price, 0
        while True:
            draws = max(int(min(more, most - done)), _LEAST_DRAWS)
            found = self._counts(walker, bands, draws, (_PLAIN, done))
            counts, done = [a + b for a, b in zip(counts, found, strict=True)], done + draws
            tails = monte_carlo.tails_of(counts, own[:2], done, None)
            shortfall = goal.shortfall((tails.upper if sign > 0 else tails.lower).inclusive)
            if shortfall <= 1 or most - done < done / 20:
                return tails
            more = done * min(1.1 * shortfall - 1, 10)

    def _is_plain_better(
        self, plan: _Plan, chance: Fraction, goal: Goal, budget: SamplingBudget
    ) -> bool:
        price = min(self._direct.draw_seconds, plan.walker.draw_seconds)
        if not plan.is_whole:  # Which of the two gives the lower upper bound?
            draws = min(budget.seconds, _CORES * limits.AUTO_SECONDS) / price
            return chance * Fraction(max(draws, _LEAST_DRAWS)) > 5
        return _draws_for(chance, goal) * price <= 1.5 * _price(plan, goal)

    def _pilot(
        self, sign: float, bands: Sequence[Band], floor: float, budget: SamplingBudget
    ) -> _Plan:
        """A tilt where one serves, as its cost hardly grows with the depth; else levels."""
        room, rng = self._room, np.random.default_rng([self.seed, _TILTING, sign > 0])
        is_new = not self.runner.untilted_sampling
        choose = first_families_for if self.runner.first_tilts_only else families_for
        problem = self._with_form if self._is_current else self.problem
        for family in choose(problem, sign, bands, room) if is_new else ():
            walker = self._walker(_SURVEY_DRAWS)
            if tilting := importance.pilot(walker, sign, family, bands, budget, room, rng):
                return tilting
        walker = self._quickest.towards(sign, splitting.edge_of(self._quickest, sign, bands))
        walker = abreast.quickened(walker) if is_new else walker
        rng = np.random.default_rng([self.seed, _PILOT, sign > 0])
        plan = pilot(walker, sign, splitting.edge_of(walker, sign, bands), floor, budget, room, rng)
        return replace(plan, stretch=walker.most_stretch) if is_new else plan

    def _estimate(
        self, plan: _Plan, bands: Sequence[Band], goal: Goal, budget: SamplingBudget
    ) -> tuple[list[Tail], int]:
        self._check_cost(_price(plan, goal))
        key = self.seed, _REPEATS, int(plan.sign > 0)
        if isinstance(plan, TiltingPlan):
            return importance.estimate(plan, bands, goal, budget, key, self.runner)
        descended = None
        if self._own in bands:
            descended = descent(plan, budget, np.random.default_rng([self.seed, _DESCENT]))
        return splitting.estimate(plan, bands, goal, budget, key, self.runner, descended)

    def _far_tail(self, sign: float, images: list[Band], near: Probability) -> tuple[Tail, int]:
        if splitting.edge_of(self._quickest, sign, images) > self._quickest.ceiling(sign):
            return Tail(NEVER, NEVER), 0
        if self._is_current and is_empty(self.problem, sign, images, self._room):
            return Tail(NEVER, NEVER), 0
        plan = self._pilot(sign, images, log_fraction(near.value) + _NEGLIGIBLE, self.budget)
        tails, visited = self._estimate(plan, images, Goal(self.request.rtol, 1, near), self.budget)
        return monte_carlo.hull(tails), visited

    def _holding_the_observed(self, tail: Tail) -> Tail:
        """No tail is under 1/total, and one known only from above is given as that bound."""
        chance, layout = tail.inclusive, self.problem.layout
        least = Fraction(1, layout.total) if layout.log_total < 10_000 else Fraction(0)
        low, high = max(chance.low, least), max(chance.high, least)
        if chance.value and chance.width <= ONLY_A_BOUND:
            return Tail(Probability.between(low, chance.value, high, "sampled"), tail.strict)
        return Tail(*(Probability.between(end, high, high, "sampled") for end in (low, 0)))

    def _check_cost(self, seconds: float) -> None:
        if self.budget.insists:
            _announce(seconds, self.runner)


def _price(plan: _Plan, goal: Goal) -> float:
    """What it should cost to meet the goal."""
    if isinstance(plan, TiltingPlan):
        return plan.draws_for(goal) * plan.draw_seconds
    effort, count = splitting.first_round(plan, goal)
    return count * plan.seconds(effort)


def _draws_for(chance: Fraction, goal: Goal) -> float:
    """The plain draws that meet the goal, where a tail has this chance."""
    odds = float(min((1 - chance) / chance, Fraction(10**100)))
    return odds * (2 * 2.6 / goal.log_ratio(chance)) ** 2


def _announce(seconds: float, runner: Runner) -> None:
    """Nobody expects a sample to take so long, so they are told before it starts."""
    if seconds <= _ANNOUNCED_SECONDS:
        return
    cost = planner.cost_in_words(Offer("", "sampled", seconds, 0, lambda _: None), runner)
    words = (
        f"Sampling to the width wanted takes {cost}. For a fixed amount of work, use "
        "method='monte-carlo' with n_resamples."
    )
    if seconds > limits.EXACT_SECONDS_PER_CORE:
        raise TooLargeError(words)
    warn(words, at_once=True)
