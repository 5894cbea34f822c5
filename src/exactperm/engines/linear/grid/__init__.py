"""Proven bounds for any scores: two tails of the scores rounded to a grid enclose the true one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from exactperm.arrays import SAFE_SUM, Ints
from exactperm.engines.linear import power_sums
from exactperm.engines.linear.partial_sums import Row
from exactperm.engines.linear.question import Question, Stratum, Sum, plain_stratum
from exactperm.engines.linear.tilting import coarse, find_tilt
from exactperm.engines.linear.trimming import Trimmed, trim
from exactperm.engines.planner import Offer
from exactperm.engines.probability import ALWAYS, EXACT_ERROR, NEVER, Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Rounded:
    """T − least = step · (G − least of G) + E, where G is `sum` and E adds up rounding errors.

    Rounding keeps the order of the scores, so the least draw is least in both, and has E = 0. For
    the draws that matter, `lowest` ≤ E ≤ `highest`.
    """

    sum: Sum
    step: int
    lowest: int
    highest: int

    def enclosing(self, budget: int) -> tuple[int, int]:
        """G ≤ the first implies T − least ≤ budget, which implies G ≤ the second."""
        inner, outer = ((budget - error) // self.step for error in (self.highest, self.lowest))
        return self.sum.least + inner, self.sum.least + outer

    def question(self, budgets: list[int], rtol: float) -> Question:
        """The grid tails that the bounds need; there may be none."""
        cuts = {cut for budget in budgets for cut in self.enclosing(budget)}
        inside = sorted(cut for cut in cuts if self.sum.least <= cut < self.sum.most)
        return Question(self.sum, tuple(inside), rtol)

    def tails(self, budget: int, found: dict[int, Probability]) -> tuple[Probability, Probability]:
        """The two grid tails between which the true one lies."""
        low, high = (
            found.get(cut, NEVER if cut < self.sum.least else ALWAYS)
            for cut in self.enclosing(budget)
        )
        return low, high


def rounded(null: Sum, step: int, budget: int) -> Rounded:
    """The sum on a grid, with bounds on E that hold for the tails up to `budget`."""
    strata, errors = [], []
    spare = (step * null.size // SAFE_SUM).bit_length()
    for stratum in null.strata:
        # Wide scores mostly fit int64 one by one.
        fits = max(int(stratum.values[-1]), step) < SAFE_SUM
        values = stratum.values.astype(np.int64 if fits else object, copy=False)
        cells = (values + step // 2) // step
        errors.append(
            np.repeat(((values - cells * step) >> spare).astype(np.int64), stratum.counts)
        )
        starts = np.flatnonzero(np.diff(cells, prepend=-1 if stratum.picks else 0))
        if len(starts) > bool(stratum.picks):
            strata.append(
                plain_stratum(cells[starts], np.add.reduceat(stratum.counts, starts), stratum.picks)
            )
    # A draw within the first enclosing cut is at most this far over the budget.
    farthest = budget + step * null.size
    ranges = [
        _range(stratum, error, spare, farthest)
        for stratum, error in zip(null.strata, errors, strict=True)
    ]
    lowest, highest = (sum(ends) for ends in zip(*ranges, strict=True))
    return Rounded(Sum.of([stratum for stratum in strata if stratum]), step, lowest, highest)


def most_swaps(stratum: Stratum, budget: int) -> int:
    """The most items by which a draw within the budget can differ from the least draw."""
    picks = stratum.picks or 0
    costs = (
        stratum.items[picks : 2 * picks] - stratum.items[picks - 1 :: -1]
        if picks
        else stratum.items
    )
    return int(np.searchsorted(np.cumsum(costs), min(budget, stratum.most), side="right"))


def _range(stratum: Stratum, errors: Ints, spare: int, budget: int) -> tuple[int, int]:
    """The least and the most that swaps can add to the least draw's rounding error.

    The errors have lost their last `spare` bits, which moves a difference by under one unit.
    """
    swaps, picks = most_swaps(stratum, budget), stratum.picks or 0
    joining = np.sort(errors[picks:])
    leaving = np.sort(errors[:picks]) if picks else np.zeros(swaps, np.int64)
    falls = joining[:swaps] - leaving[::-1][:swaps] - bool(spare)
    rises = joining[::-1][:swaps] - leaving[:swaps] + bool(spare)
    return int(falls[falls < 0].sum()) << spare, int(rises[rises > 0].sum()) << spare


SumOffer: TypeAlias = Offer[list[Probability]]
Engines: TypeAlias = Sequence[Callable[[Question], SumOffer | None]]

# The share of the width that a grid is chosen to take, and that its two tails may add.
_GRID_SHARE, _TAIL_SHARE = 0.75, 0.1
_MOST_GRIDS, _MOST_STALLS = 12, 2
# For rounding an item, and for the other engines' offers on the grid.
_ITEM_SECONDS, _ITEM_BYTES = 4e-7, 240
_HELD_BYTES = 64
# Rounding more items than this is left until the offer is taken up.
_PRICED_ITEMS = 50_000


def offer(question: Question, engines: Engines) -> SumOffer | None:
    """The tails on the grid are left to the cheapest of the `engines`."""
    trimmed = trim(question.sum, question.cuts[-1])
    if not trimmed.sum.strata:
        return None
    budgets = list(map(trimmed.budget, question.cuts))
    search = _Refinement(
        trimmed, budgets, question.rtol, engines, question.seconds, question.max_memory
    )
    size = trimmed.sum.size
    seconds, memory = question.seconds, _ITEM_BYTES * size
    is_handful = (
        max(stratum.picks or size for stratum in trimmed.sum.strata) < 100 and not question.sum.wide
    )
    if (size <= _PRICED_ITEMS or is_handful) and memory <= question.max_memory:
        seconds = min([seconds, *(attempt.offer.seconds for attempt in search.first())])
    return Offer("grid", "bounded", seconds, memory, search.run)


@dataclass(frozen=True, eq=False)
class _Attempt:
    grid: Rounded
    cuts: tuple[int, ...]
    offer: SumOffer


@dataclass(frozen=True, eq=False)
class _Refinement:
    trimmed: Trimmed
    budgets: list[int]
    rtol: float
    engines: Engines
    seconds: float
    max_memory: float

    def first(self) -> list[_Attempt]:
        attempts = self._attempts(self.step, _TAIL_SHARE)
        null = self.trimmed.sum
        if self.trimmed.whole.wide:
            # The finest grid in int64 costs no width, and suits engines that take any range.
            finest = 1 + 2 * sum(int(stratum.items.sum()) for stratum in null.strata) // SAFE_SUM
            attempts += self._attempts(finest if null.wide else 1, 0.9)
        return attempts

    @cached_property
    def step(self) -> int:
        """The step at which the range of the rounding errors should move the tail by `rtol`."""
        null, budget = self.trimmed.sum, self.budgets[-1]
        unit = 1 + (null.most >> 200)  # Keeps the planning within the range of floats.
        sketch = Sum(tuple(coarse(stratum) for stratum in null.strata))
        if unit > 1:
            sketch = rounded(sketch, unit, budget).sum
        hazard = find_tilt(Row(sketch), budget // unit).hazard
        steps = 0.0
        for stratum in null.strata:
            swaps = max(most_swaps(stratum, budget), 1)
            sides = (
                (stratum.picks, stratum.size - stratum.picks) if stratum.picks else (stratum.size,)
            )
            share = min(
                swaps,
                stratum.size / 2 if stratum.picks is None else sides[0] * sides[-1] / stratum.size,
            )
            steps += sum(share * (1 - share / side) for side in sides)
        return max(int(_GRID_SHARE * self.rtol / (hazard * (steps + 1))), 1) * unit

    def run(self, runner: Runner) -> list[Probability]:
        best: list[Probability] = []
        step, attempts, seconds = self.step, self.first(), self.seconds
        too_fine, too_coarse, stalls = 0, math.inf, 0
        for _ in range(_MOST_GRIDS):
            answers, spent = self._cheapest(attempts, seconds, runner)
            seconds -= spent + _ITEM_SECONDS * self.trimmed.sum.size
            if answers:
                # A width that finer grids do not shrink is a cluster of sums at the cut.
                stalls += bool(best) and widest(answers) > 0.9 * widest(best)
                best = min(best or answers, answers, key=widest)
                if widest(best) <= self.rtol or stalls > _MOST_STALLS:
                    break
                too_coarse = step
                factor = max(_GRID_SHARE * self.rtol / widest(answers), 1e-3)
            else:
                too_fine = step
                factor = _excess(attempts, seconds, self._room(runner))
            step = max(math.ceil(step * Fraction(factor)), too_fine * 5 // 4 + 1)
            if 3 * step > 2 * too_coarse or seconds <= 0:
                break
            attempts.clear()  # An offer can hold arrays as long as the data.
            attempts = self._attempts(step, _TAIL_SHARE)
        if not best:
            raise TooLargeError("No grid that bounds the answer is within reach.")
        return best

    def _room(self, runner: Runner) -> float:
        """The bytes that are left beside the rounded scores."""
        return max(min(self.max_memory, runner.max_memory) - _HELD_BYTES * self.trimmed.sum.size, 1)

    def _attempts(self, step: int, share: float) -> list[_Attempt]:
        grid = rounded(self.trimmed.sum, step, self.budgets[-1])
        question = grid.question(self.budgets, self.rtol * share)
        if not question.cuts:
            return [_Attempt(grid, (), Offer("grid", "exact", 0.0, 0, lambda _: []))]
        offers = [engine(question) for engine in self.engines]
        offers.append(power_sums.offer(question, question.rtol / 2))
        return [_Attempt(grid, question.cuts, offer) for offer in offers if offer]

    def _cheapest(
        self, attempts: list[_Attempt], seconds: float, runner: Runner
    ) -> tuple[list[Probability], float]:
        """The bounds from the cheapest offer whose own tails are tight enough, and the cost."""
        best: list[Probability] = []
        spent, memory = 0.0, self._room(runner)
        for attempt in sorted(attempts, key=lambda attempt: attempt.offer.seconds):
            if attempt.offer.seconds > seconds - spent or attempt.offer.memory > memory:
                continue
            spent += attempt.offer.seconds
            try:
                tails = attempt.offer.run(runner)
            except TooLargeError:
                continue
            found = dict(zip(attempt.cuts, tails, strict=True))
            answers = [self._bounds(*attempt.grid.tails(budget, found)) for budget in self.budgets]
            best = min(best or answers, answers, key=widest)
            if widest(best) <= self.rtol or widest(tails) <= self.rtol / 4:
                break
        return best, spent

    def _bounds(self, inner: Probability, outer: Probability) -> Probability:
        scaled = self.trimmed.scaled
        if inner.counted and outer.counted and inner.value == outer.value:
            return self.trimmed.probability(int(inner.value * self.trimmed.sum.total))
        if inner is outer and inner.guarantee == "exact" and not self.trimmed.whole.countable:
            return Probability.exact(scaled(inner.value))
        value = (inner.value + outer.value) / 2
        # The ends may be exact answers, whose own error they do not show.
        slack = Fraction(2 * EXACT_ERROR)
        ends = (inner.low * (1 - slack), value, outer.high * (1 + slack))
        low, value, high = map(scaled, ends)
        return Probability.between(low, value, high)


def widest(answers: list[Probability]) -> float:
    return max((answer.width for answer in answers), default=0.0)


def _excess(attempts: list[_Attempt], seconds: float, memory: float) -> float:
    """By what factor the grid must be coarser, if the cost goes with the number of cells."""
    factors = (
        max(attempt.offer.seconds / max(seconds, 1e-3), attempt.offer.memory / memory)
        for attempt in attempts
    )
    return 1.1 * min((factor for factor in factors if 1 < factor < 1000), default=30)
