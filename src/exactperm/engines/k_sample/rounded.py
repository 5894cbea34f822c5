"""Bounds for a few real scores: round them to a grid, and count by the shift algorithm.

√(Q − floor) is a seminorm of the scores, so the residuals move it by their own norm at most. The
count of the rounded form within that distance of the cut is all that stays in doubt.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.engines.k_sample import shift
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Probability, Tail, Tails, rounding
from exactperm.execution.runner import Runner

ENGINE = "k-sample-rounded"
_MOST_SCORES = 75
_TRIAL_SPREAD = 1000
_MOST_MEMORY = 2**30
# The grids that are tried have ranges down to this share of the longest that is affordable.
_SHORTEST = 0.75
_GRIDS = 4000


@dataclass(frozen=True, eq=False)
class RoundedCount:
    """The count on the rounded scores, and the share of the radius that it leaves in doubt."""

    count: Offer[Tails]
    blur: float

    @classmethod
    def of(cls, squares: SumOfSquares, request: Request, memory: float) -> "RoundedCount | None":
        """On the finest grid that the request's time and this much memory afford."""
        if squares.scores.size > _MOST_SCORES or squares.spread < 2 * _TRIAL_SPREAD:
            return None
        memory, spread = min(memory, _MOST_MEMORY), float(_TRIAL_SPREAD)
        for _ in range(2):
            if (count := shift.offer(_rounded(squares, spread), request)) is None:
                return None
            # Each table has two axes.
            spread *= 0.97 / math.sqrt(max(count.seconds / request.seconds, count.memory / memory))
            spread = max(spread, 8)
        coarse = _rounded(squares, _best_spread(squares, min(spread, 2**20)))
        count = shift.offer(coarse, request)
        if count is None or count.seconds > request.seconds or count.memory > memory:
            return None
        low, high = (
            math.sqrt(max(float(cut - coarse.floor), 0)) for cut in (coarse.low, coarse.high)
        )
        return cls(count, 1 - low / high)

    def bounds(self, runner: Runner) -> Tails:
        upper = self.count.run(runner).upper
        low, high = upper.strict, upper.inclusive
        middle = (low.value + high.value) / 2
        chance = Probability.between(low.value - rounding(low), middle, high.value + rounding(high))
        return Tails(ENGINE, Tail(chance, chance).opposite(), Tail(chance, chance))


def _rounded(squares: SumOfSquares, spread: float) -> SumOfSquares:
    """Its inclusive upper tail holds both of the true ones, and they hold its strict one."""
    ellipsoid = Ellipsoid.rounded(squares, spread, 0)
    low, high = ellipsoid.cuts
    return SumOfSquares(ellipsoid.scores, squares.sizes, math.floor(low), math.ceil(high))


def _best_spread(squares: SumOfSquares, longest: float) -> float:
    """Of many ranges, the one on whose grid the scores happen to lie most nearly."""
    spreads = np.linspace(_SHORTEST * longest, longest, _GRIDS)
    real = np.asarray((squares.scores - squares.scores.min()) / squares.spread, dtype=float)
    scaled = np.outer(spreads, real)
    return float(spreads[((scaled - np.rint(scaled)).std(axis=1) / spreads).argmin()])
