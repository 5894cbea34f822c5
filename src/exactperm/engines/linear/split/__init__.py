"""The split-up algorithm (van de Wiel 2001), or meeting in the middle (Horowitz and Sahni 1974).

It gives true counts for any scores, at the square root of enumeration's cost.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.partial_sums import PartialSums, Row, entry_cost
from exactperm.engines.linear.question import Question, Sum
from exactperm.engines.linear.split import buckets
from exactperm.engines.linear.split.sweep import SweepPlan, plan_sweep
from exactperm.engines.linear.trimming import trim
from exactperm.engines.planner import Offer, Request, run_cheapest, seconds_from_log
from exactperm.engines.probability import Probability
from exactperm.execution.runner import Runner

# Work that NumPy does in this time does not wait for the compiler.
_AT_ONCE_SECONDS = 0.025
_VALUE_SECONDS = 5e-5
_MOST_STRATA, _MOST_VALUES = 500, 2000
_LOG_MOST_TIED_DRAWS = 700
_RATES = 2.0 ** np.arange(0, 6.5, 0.5)


@dataclass(frozen=True, eq=False)
class WholePlan:
    """Both halves held whole in NumPy, less what is over the budget."""

    row: Row
    middle: int
    budget: int
    seconds: float
    memory: float

    def classes(self) -> Iterator[tuple[PartialSums, PartialSums]]:
        """The two halves' entries for each pair of keys that meet the target."""
        edges = (0, self.middle, len(self.row.counts))
        (left, right), target = self.row.sum_lists(edges, self.budget)
        for key in np.intersect1d(left.keys, target - right.keys).tolist():
            yield _with_key(left, key), _with_key(right, target - key)


def offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    if len(null.strata) > _MOST_STRATA:
        return None
    trimmed = trim(null, question.cuts[-1])
    rest = trimmed.sum
    budgets = tuple(map(trimmed.budget, question.cuts))
    if not rest.strata:
        return Offer("split", "exact", 0.0, 0, lambda _: [trimmed.probability(1)] * len(budgets))

    def planned() -> Offer[list[int]] | None:
        if (plan := _plan(rest, budgets)) is None:
            return None
        return Offer("split", "exact", plan.seconds, plan.memory, partial(_counts, plan, budgets))

    def by_buckets(runner: Runner) -> list[int]:
        found = None if runner.is_watched else buckets.counts(rest, budgets)
        return found or run_cheapest([planned()], Request("exact"), runner)

    price = buckets.price(rest, budgets)
    fits = price and price[1] <= question.max_memory
    counting = Offer("split", "exact", *price, by_buckets) if price and fits else planned()
    if counting is None:
        return None

    def run(runner: Runner) -> list[Probability]:
        return [trimmed.probability(count) for count in counting.run(runner)]

    return Offer("split", "exact", counting.seconds, counting.memory, run)


def neighbours(null: Sum, cut: int, runner: Runner) -> tuple[int | None, int | None]:
    """The largest attainable value ≤ cut and the smallest > cut; `None` where there is none.

    It costs about as much as a question with one cut; hopeless work raises `TooLargeError`.
    """
    if not null.least <= cut < null.most:
        return (None, null.least) if cut < null.least else (null.most, None)
    # Swaps of adjacent values lead from the least draw to the largest, so one lands this near.
    reach = max(int(np.diff(stratum.values, prepend=0).max()) for stratum in null.strata)
    budget = cut - null.least
    trimmed = trim(null, cut + reach)
    plan = _plan(trimmed.sum, (trimmed.budget(cut + reach),), nearest=True)
    offers = []
    if plan is not None:
        offers = [Offer("split", "exact", plan.seconds, plan.memory, partial(_gaps, plan, budget))]
    under, over = run_cheapest(offers, Request("exact"), runner)
    return cut - under, cut + over


def _plan(
    null: Sum, budgets: tuple[int, ...], nearest: bool = False
) -> WholePlan | SweepPlan | None:
    row, budget = Row(null), budgets[-1]
    values = len(row.counts)
    if values > _MOST_VALUES or (null.size > values and null.log_total > _LOG_MOST_TIED_DRAWS):
        return None
    middle = _balance(np.log1p(row.counts))
    sizes = (row.log_entries(0, middle), row.log_entries(middle, values))
    entries = float(np.logaddexp(*sizes))
    whole = _whole_plan(row, middle, budget, (entries, entries + math.log(row.passes)))
    if whole.seconds <= _AT_ONCE_SECONDS:
        return whole
    # A sweep of sums that were cut short counts exactly, but cannot name the nearest draws.
    middles = () if nearest and row.spare_bits else sorted({middle, _even_entries(row)})
    sweeps = [plan for at in middles if (plan := plan_sweep(row, at, budgets))]
    # Near the mean a budget prunes next to nothing.
    is_central = sweeps and 4 * budget > 3 * (null.mean - null.least)
    pruned = [] if is_central else [_pruned_plan(row, budget)]
    plans: list[WholePlan | SweepPlan] = [whole, *pruned, *sweeps]
    return min(plans, key=lambda plan: plan.seconds)


def _balance(logs: Floats) -> int:
    """Where to cut a row so that its two halves are most nearly equal in size."""
    running = np.concatenate(([0.0], np.cumsum(logs)))
    return int(np.argmin(np.abs(running - running[-1] / 2)))


def _even_entries(row: Row) -> int:
    """As `_balance`, but mindful that a stratum with few picks has few partial draws."""
    end = len(row.counts)
    return bisect_left(
        range(end), True, key=lambda at: row.log_entries(0, at) >= row.log_entries(at, end)
    )


def _whole_plan(row: Row, middle: int, budget: int, logs: tuple[float, float]) -> WholePlan:
    """`logs` are those of the entries that the lists end with, and of all that are made."""
    tied = row.sum.size > len(row.counts)
    price, size = entry_cost(boxed=row.spare_bits > 0 or (tied and row.sum.log_total > 80))
    seconds = seconds_from_log(logs[0], 0.6 * price) + seconds_from_log(logs[1], 0.2 * price)
    seconds += _VALUE_SECONDS * len(row.counts)
    return WholePlan(row, middle, budget, seconds, seconds_from_log(logs[0], size))


def _pruned_plan(row: Row, budget: int) -> WholePlan:
    """Chernoff's bound: at most e^rate Σ e^(−rate · cost / budget) entries are within budget."""
    logs = row.log_choices(_RATES, budget)
    middle = _balance(logs[np.argmin(_RATES + logs.sum(axis=1) / 2)])
    growth = [
        (_RATES[:, None] + np.sort(half).cumsum(axis=1)).min(axis=0)
        for half in np.hsplit(logs, [middle])
        if half.size
    ]
    entries = np.logaddexp.reduce([sizes[-1] for sizes in growth])
    return _whole_plan(row, middle, budget, (entries, np.logaddexp.reduce(np.concatenate(growth))))


def _counts(plan: WholePlan | SweepPlan, budgets: tuple[int, ...], runner: Runner) -> list[int]:
    if isinstance(plan, SweepPlan):
        # A checkpoint's units are those of the first release.
        return runner.add_up(plan.job(budgets, may_swap=runner.execution.checkpoint is None))
    counts = [0] * len(budgets)
    for left, right in plan.classes():
        running = np.concatenate(([0], np.cumsum(left.weights)))
        if int(running[-1]) * int(right.weights.sum()) >= 2**63:
            running = running.astype(object)
        for index, budget in enumerate(budgets):
            counts[index] += int(running[_places(left, right, budget)] @ right.weights)
    return counts


def _gaps(plan: WholePlan | SweepPlan, budget: int, runner: Runner) -> tuple[int, int]:
    """How far the nearest draws are from the budget: at or below it, and above it."""
    if isinstance(plan, SweepPlan):
        job = plan.job((budget,))
        found = runner.spread(job.nearest, range(job.size), job.seconds)
        return min(unit.under for unit in found), min(unit.over for unit in found)
    misses = []
    for left, right in plan.classes():
        places = _places(left, right, budget)
        for side in (np.maximum(places - 1, 0), np.minimum(places, len(left.sums) - 1)):
            misses.append(left.sums[side] + right.sums - budget)
    miss = np.concatenate(misses)
    return -int(miss[miss <= 0].max()), int(miss[miss > 0].min())


def _places(left: PartialSums, right: PartialSums, budget: int) -> Ints:
    """How many of the left sums fit the budget beside each right sum."""
    return np.searchsorted(left.sums, budget - right.sums, side="right")


def _with_key(sum_list: PartialSums, key: int) -> PartialSums:
    start, stop = np.searchsorted(sum_list.keys, (key, key + 1))
    return PartialSums(*(column[start:stop] for column in sum_list))
