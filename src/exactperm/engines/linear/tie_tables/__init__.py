"""Few distinct scores among many items: a sum over the tables of how many of each are picked.

Under a tilt, the numbers picked at the levels are independent binomials, and the tail is a known
constant times E[e^(rate · (T − cut)); the picks are right and T ≤ cut]. The factor is at most 1, so
dropping tables costs at most their chance under the tilt, which is added up and checked.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes
from exactperm.engines.linear.binomials import PRECISE, exp_precise, log_comb, log_draws
from exactperm.engines.linear.fourier.costs import Budget
from exactperm.engines.linear.question import Question, Sum
from exactperm.engines.linear.tie_tables.plan import TablePlan, plan_tables
from exactperm.engines.linear.tie_tables.tallies import (
    NOTHING,
    JointPmf,
    binomial,
    decayed,
    product,
)
from exactperm.engines.linear.trimming import trim
from exactperm.engines.planner import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.sorting import ascending

# The share of the allowed error that dropped mass may take; rounding has the rest.
_MOST_LOST = EXACT_ERROR / 4
_MOST_VALUES = 20_000
_DEEPEST = 600


def offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    if null.countable or sum(len(stratum.values) for stratum in null.strata) > _MOST_VALUES:
        return None
    trimmed = trim(null, question.cuts[-1])
    budgets = list(map(trimmed.budget, question.cuts))
    plan = plan_tables(trimmed.sum, budgets[-1])
    if plan is None:
        return None

    def run(runner: Runner) -> list[Probability]:
        found, allowance = _tails(plan, budgets, runner), Budget(plan.seconds, runner)
        tails = (
            _alone(trimmed.sum, budget, allowance) if tail is None else tail
            for budget, tail in zip(budgets, found, strict=True)
        )
        return [Probability.exact(trimmed.scaled(tail)) for tail in tails]

    return Offer("tie-tables", "exact", plan.seconds, plan.memory, run)


def _alone(null: Sum, budget: int, allowance: Budget) -> Fraction:
    """A tail that the first tilt did not suit, with a tilt of its own and ever less dropped."""
    extra, runner = 5.0, allowance.runner
    while extra < _DEEPEST:
        plan = plan_tables(null, budget, extra)
        if plan is None or plan.memory > runner.max_memory:
            break
        allowance.spend(plan.seconds)
        (tail,) = _tails(plan, [budget], runner)
        if tail is not None:
            return tail
        extra *= 3
    raise TooLargeError("The tables of tied values that matter are too many to add up.")


def _tails(plan: TablePlan, budgets: list[int], runner: Runner) -> list[Fraction | None]:
    """The tails; `None` for one that the dropped mass could move by too much."""
    row, rate = plan.row, plan.tilt.rate
    strata, log_scale, origin = _tilted(plan)
    tops = [budget - origin for budget in budgets]
    factors: list[JointPmf] = []
    for index in runner.steps(range(len(strata)), plan.folding):
        levels, picks = strata[index]
        if picks is None or index == plan.pivot:
            factors += levels
            continue
        *others, widest = sorted(levels, key=lambda level: len(level.sums))
        closed = product(others, plan.depth).closed(widest, picks, plan.depth)
        mass = float(closed.weights.sum())
        if not mass:
            return [None] * len(budgets)
        log_scale = PRECISE.add(log_scale, PRECISE.ln(Decimal(mass)))
        factors.append(replace(closed, weights=closed.weights / mass, lost=closed.lost / mass))
    shared = None if plan.pivot is None else strata[plan.pivot][1]
    means, lost = _expectations(plan, factors, shared or 0, tops, runner)
    with localcontext(PRECISE):
        log_scale -= log_draws(row.sum)
        return [
            Fraction(mean) * exp_precise(log_scale + Decimal(rate) * top)
            if lost < _MOST_LOST * mean
            else None
            for mean, top in zip(means, tops, strict=True)
        ]


def _tilted(plan: TablePlan) -> tuple[list[tuple[list[JointPmf], int | None]], Decimal, int]:
    """Each stratum's levels and picks, from the likeliest table; its scale, and its T − least.

    A table with the chance q and the sum s stands for e^scale · q · e^(rate · s) draws.
    """
    row, strata = plan.row, []
    values = zip(row.distances.tolist(), row.counts.tolist(), strict=True)
    log_scale, origin, rate = Decimal(0), 0, Decimal(plan.tilt.rate)
    with localcontext(PRECISE):
        for stratum, offset in zip(row.sum.strata, plan.tilt.offsets.tolist(), strict=True):
            levels, picks = [], stratum.picks or 0
            for _, (distance, count) in zip(stratum.values, values, strict=False):
                mode, steps, ratios = binomial(count, Decimal(offset) - rate * distance, plan.depth)
                mass, lost = float(ratios.sum()), 3 * math.exp(-plan.depth)
                sums = steps.astype(stratum.values.dtype) * distance
                level = JointPmf(steps * bool(stratum.picks), sums, ratios / mass, lost)
                levels.append(level.pruned(plan.depth))
                log_scale += log_comb(count, mode) + Decimal(mass).ln()
                origin += (mode - count if distance < 0 else mode) * distance
                picks -= mode
            log_scale -= Decimal(offset) * picks
            strata.append((levels, picks if stratum.picks else None))
    return strata, log_scale, origin


def _expectations(
    plan: TablePlan, factors: list[JointPmf], picks: int, tops: list[int], runner: Runner
) -> tuple[list[float], float]:
    """E[e^(rate · (T − top)); the picks are right and T ≤ top] for each top, and the mass lost."""
    sides = []
    for side in plan.sides:
        sum_list = replace(NOTHING, sums=np.zeros(1, plan.row.sum.strata[0].values.dtype))
        for index in runner.steps(side.folded, plan.folding):
            sum_list = sum_list.times(factors[index], plan.depth)
        sides.append((sum_list, NOTHING if side.inner is None else factors[side.inner]))
    meeting = _Meeting(plan, sides, picks, tops)
    batches = np.array_split(
        meeting.classes, min(1 + int(plan.seconds / 0.02), len(meeting.classes) or 1)
    )
    parts = runner.spread(meeting.add, batches, plan.seconds - plan.folding, plan.memory)
    *means, lost = (math.fsum(column) for column in zip(*parts, strict=True))
    return means, lost + sum(sum_list.lost + inner.lost for sum_list, inner in sides)


class _Meeting:
    """Joins the two sides, for one number of picks on the left at a time."""

    def __init__(
        self, plan: TablePlan, sides: list[tuple[JointPmf, JointPmf]], picks: int, tops: list[int]
    ) -> None:
        self.sides, self.picks, self.tops, self.rate = sides, picks, tops, plan.tilt.rate
        (self.first, self.left), (self.other, self.right) = (p.masses(inner) for p, inner in sides)
        lefts = self.first + np.arange(len(self.left))
        self.classes = np.intersect1d(lefts, picks - self.other - np.arange(len(self.right)))
        peaks = [sum_list.weights.max() * inner.weights.max() for sum_list, inner in sides]
        self.floors = np.array(peaks) * (self.right.max(), self.left.max()) * math.exp(-plan.depth)

    def add(self, classes: Ints) -> list[float]:
        """The expectations over these classes, and then the mass dropped."""
        rows = [self._one(taken) for taken in classes.tolist()]
        return [math.fsum(row[place] for row in rows) for place in range(len(self.tops) + 1)]

    def _one(self, taken: int) -> list[float]:
        rest = self.picks - taken
        partners = (self.right[rest - self.other], self.left[taken - self.first])
        halves, lost = [], 0.0
        for (sum_list, inner), picks, partner, floor in zip(
            self.sides, (taken, rest), partners, self.floors, strict=True
        ):
            sums, weights = sum_list.completed(inner, picks)
            light = weights * partner < floor
            lost += float(weights[light].sum() * partner)
            halves.append((sums[~light], weights[~light]))
        shorter, longer = sorted(halves, key=lambda half: len(half[0]))
        if not len(shorter[0]):
            return [0.0] * len(self.tops) + [lost]
        return [*_pair_up(shorter, longer, self.tops, self.rate), lost]


def _pair_up(
    shorter: tuple[Wholes, Floats], longer: tuple[Wholes, Floats], tops: list[int], rate: float
) -> Iterator[float]:
    rising = ascending(shorter[0])
    sums, weights = shorter[0][rising], shorter[1][rising]
    totals = decayed(sums, weights, rate)
    # Searches in a long list are much quicker in order.
    order = ascending(longer[0]) if len(sums) > 64 else slice(None)
    others, chances = longer[0][order], longer[1][order]
    for top in tops:
        places = np.searchsorted(sums, top - others, side="right") - 1
        met = places >= 0
        places = places[met]
        short = (sums[places] + others[met] - top).astype(np.float64)
        yield float((totals[places] * chances[met] * np.exp(rate * short)).sum())
