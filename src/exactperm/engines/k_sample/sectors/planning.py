"""The choice between the lattice and noise, and the sectors' shares of the work.

These are rules of thumb. A poor one costs time or width, never the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactperm.engines.k_sample.sectors.covering import Sector
from exactperm.engines.k_sample.sectors.lattice_sum import LatticeSum, is_listable
from exactperm.engines.k_sample.sectors.polygon import Noise, PolygonSum
from exactperm.engines.k_sample.sectors.series import TERM_BYTES, TOO_ROUGH, Budget, Goal, Series
from exactperm.engines.k_sample.sectors.transform import transform_for
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

_MOST_MEMORY = 2**29
_FEWEST_TERMS, _MOST_TERMS = 400, 2**19
_TERM_SECONDS = 2e-6
# No sum of a sector needs fewer values of φ.
_PEAK_TERMS = 60
# A plane that the noise raises by more gives no useful bound, and soon overflows.
_MOST_LOG_GROWTH = 100


@dataclass(frozen=True, eq=False)
class Plan:
    """The sectors' series; any noise, and about the width that it adds; the work done."""

    series: list[Series]
    noise: Noise | None
    blur: float
    spent: float


def plan(sectors: list[Sector], budget: Budget, runner: Runner) -> Plan:
    """On the lattice if that does well in the likeliest sector, or better than noise does."""
    goals = _goals(sectors, budget)
    share = math.exp(sectors[0].log_guess - budget.log_unit)
    sums: Sequence[LatticeSum | PolygonSum] = []
    best, width, spent = None, 2 * budget.widest, 0.0
    if is_listable(sectors[0].disc):
        exact = [LatticeSum(*pair) for pair in zip(sectors, goals, strict=True)]
        is_cheap = sum(one.least_seconds for one in exact) < budget.seconds / 3
        if is_cheap and max(one.memory for one in exact) <= budget.memory:
            first = exact[0].series()
            spent += first.spent
            if 2 * first.error / share < width:
                best, width, sums = Plan([first], None, 0, 0), 2 * first.error / share, exact
    blur = _blur(sectors, goals, budget) if width > budget.rtol else math.inf
    while (
        blur < width and budget.is_worth(1.5 * blur) and (blurred := _blurred(sectors, goals, blur))
    ):
        first = blurred[0].series()
        spent, left_out = spent + first.spent, 2 * first.error / share
        if blur + left_out < width:
            best, width, sums = Plan([first], blurred[0].noise, blur, 0), blur + left_out, blurred
        # More noise would leave less of a ridge that is too long to list.
        if left_out < 3 * blur or spent > budget.seconds / 4:
            break
        blur = min(math.sqrt(blur * left_out), max(budget.widest / 2, 3 * blur))
    if best is None or not budget.is_worth(width / 2):
        raise TooLargeError(TOO_ROUGH)
    seconds, memory = best.series[0].spent * len(sums[1:]), max(one.memory for one in sums)
    others = runner.spread(lambda one: one.series(), sums[1:], seconds, memory)
    spent += sum(series.spent for series in others)
    return Plan([*best.series, *others], best.noise, best.blur, spent)


def _goals(sectors: list[Sector], budget: Budget) -> list[Goal]:
    """The likelier a sector, the more terms it may list."""
    price = transform_for(sectors[0].tilt, 1e-9).seconds
    if _PEAK_TERMS * price * len(sectors) > budget.seconds:
        raise TooLargeError(TOO_ROUGH)
    shares = np.exp([(sector.log_guess - budget.log_unit) / 3 for sector in sectors])
    shares /= shares.sum()
    most = min(_MOST_TERMS, budget.memory // 3 // TERM_BYTES)
    terms = shares * np.minimum(1.5 * budget.seconds / (price + _TERM_SECONDS), most)
    error = budget.rtol / 100 / len(sectors)
    return [
        Goal(budget.log_unit, error, int(count) + _FEWEST_TERMS, share * budget.seconds / 3)
        for count, share in zip(terms.tolist(), shares.tolist(), strict=True)
    ]


def _blur(sectors: list[Sector], goals: list[Goal], budget: Budget) -> float:
    """As little as `rtol` needs and the tables afford; more where it damps more than it blurs."""
    blur = 0.4 * budget.rtol
    if not (fine := _blurred(sectors, goals, blur)):
        return math.inf
    dear = sum(one.table_seconds for one in fine) / (0.4 * budget.seconds)
    long = max(one.memory for one in fine) / min(_MOST_MEMORY, budget.memory)
    rough = fine[0].roughness() / math.exp(sectors[0].log_guess - budget.log_unit)
    # The terms that are left out grow as the root of the highest frequency.
    return float(max(blur * max(dear, long, 1), (rough * math.sqrt(blur)) ** (2 / 3)))


def _blurred(sectors: list[Sector], goals: list[Goal], blur: float) -> list[PolygonSum]:
    """Empty if so much noise is too much for the disc, or for the steepest tilt."""
    noise = Noise.of(sectors[0].disc, blur, math.hypot(*sectors[0].rates))
    if not noise or max(map(noise.log_growth, sectors)) > _MOST_LOG_GROWTH:
        return []
    return [PolygonSum(sector, noise, goal) for sector, goal in zip(sectors, goals, strict=True)]
