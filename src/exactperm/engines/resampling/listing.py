"""The arrangements that a request calls for, and the distinct values of a statistic on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Floats, Ints, run_starts
from exactperm.engines import planner
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import monte_carlo
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.engines.resampling.sweep import Sweep, mark_at, observed_value, own_error
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

_SORT_SECONDS = 25e-9
# A value and its count, with the copies that merging makes.
_POINT_BYTES = 100
_ROUND_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class Listing:
    """Ascending reported values, and how many of the `total` arrangements visited gave each.

    A sample includes the observed arrangement.
    """

    support: Floats
    counts: Ints
    total: int
    sampled: bool


def source(layout: Layout, price: float, request: Request, runner: Runner) -> Arrangements:
    """All the arrangements or a sample, for work that takes `price` seconds on each.

    "monte-carlo" samples, and so does "auto" where all are too many; other methods then refuse.
    """
    every = Exchanges(layout)
    seconds = planner.seconds_from_log(layout.log_total, every.seconds + price)
    whole: Offer[Arrangements] = Offer("exchange", "exact", seconds, every.memory, lambda _: every)
    may_sample = request.method == "monte-carlo" or (
        request.method == "auto" and not planner.affordable(whole, request, runner)
    )
    if not may_sample:
        return planner.run_cheapest([whole], request, runner)
    return (
        every if monte_carlo.covers(layout, request) else monte_carlo.draw(layout, request, runner)
    )


def values(problem: Problem, request: Request, runner: Runner) -> Listing:
    """The distribution over `source`'s arrangements. Too many values raise `TooLargeError`."""
    measure = problem.measure
    chosen = source(problem.layout, measure.seconds + _SORT_SECONDS, request, runner)
    sweep = Sweep(chosen, measure)
    most = min(limits.SUPPORT_POINTS, runner.max_memory // _POINT_BYTES)

    def distinct_in(unit: int) -> Any:
        return np.unique(np.concatenate([*sweep.values(unit, unit + 1)]), return_counts=True)

    # Rounds of a few units bound the memory, and let a support that is too large show early.
    step = max(1, min(_ROUND_VALUES, most) // sweep.unit)
    found: list[tuple[Array, Ints]] = []
    for first in runner.steps(range(0, sweep.size, step), sweep.seconds):
        units = range(first, min(first + step, sweep.size))
        found += runner.spread(distinct_in, units, sweep.seconds * len(units) / sweep.size)
        points, counts = (np.concatenate(part) for part in zip(*found, strict=True))
        order = points.argsort(kind="stable")
        found = [_merged(points[order], counts[order])]
        if len(found[0][0]) > most:
            raise TooLargeError(f"The statistic takes more than {most:,} values: too many to list.")
    points, counts = found[0]
    # The observed value's equals are one point, and no other joins it: the test told them apart.
    reach = points[:-1] + own_error(points[:-1], measure, observed_value(problem))
    is_new = np.concatenate([[True], points[1:] > reach])
    first, after = mark_at(problem, None).count(points)
    is_new[first:after] = False
    is_new[first : first + 1] = is_new[after : after + 1] = True
    starts = np.flatnonzero(is_new)
    support, counts = _merged(measure.reported(points[starts]), np.add.reduceat(counts, starts))
    return Listing(support, counts, chosen.size, not isinstance(chosen, Exchanges))


def _merged(points: Array, counts: Ints) -> tuple[Array, Ints]:
    """Ascending points, with the equal ones joined."""
    starts = run_starts(points[1:] > points[:-1])
    return points[starts], np.add.reduceat(counts, starts)
