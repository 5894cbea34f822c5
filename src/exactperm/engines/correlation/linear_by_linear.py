"""The linear-by-linear statistic Σ uᵢvⱼnᵢⱼ of a table with fixed margins, and its engines.

Spearman's rho and Pearson's r rise with it, and it is the statistic of the test for trend: Agresti,
Mehta and Patel (1990), Journal of the American Statistical Association 85, 453-458.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import SAFE_SUM
from exactperm.engines.correlation import network, split
from exactperm.engines.correlation.margins import Margin, Window
from exactperm.engines.k_sample.tail_counts import TailCounts, tails_at
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Offer, Request, run_cheapest
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant
from exactperm.engines.tables.trend import ScoreProducts, TrendTails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed, to_float

# Work this brief is done in NumPy sooner than a compiled engine is loaded.
_QUICK_SECONDS = 0.03
# On so few levels, and scores so near together, Fourier inversion reaches any number of pairs.
_FEW_LEVELS, _COARSE = 5, 12
# The relative error of a reported value, from the few roundings that made it a float.
_REPORTING_ERROR = Fraction(1, 2**51)


@dataclass(frozen=True, eq=False)
class LinearByLinear:
    """The shortcut for `origin + unit * T`. Values of T within `tolerance` of another equal it."""

    rows: Margin
    columns: Margin
    observed: int
    unit: Fraction = Fraction(1)
    origin: Fraction = Fraction(0)
    tolerance: int = 0

    @cached_property
    def mean(self) -> Fraction:
        return Fraction(self.rows.sum * self.columns.sum, self.rows.size)

    @cached_property
    def variance(self) -> Fraction:
        return self.rows.spread * self.columns.spread / max(self.rows.size - 1, 1)

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        if not self.variance or (at is not None and math.isinf(at)):
            return Constant(to_float(self.origin + self.unit * self.observed))(request, runner, at)
        point, slack = Fraction(self.observed), Fraction(self.tolerance)
        if at is not None:
            point = (Fraction(at) - self.origin) / self.unit
            slack += abs(Fraction(at)) * _REPORTING_ERROR / self.unit
        if min(len(self.rows.totals), len(self.columns.totals)) == 2:
            return self._as_sum(point, slack)(request, runner, 0.0)
        points = [point]
        if request.distance:
            points.append(point if abs(point - self.mean) <= slack else 2 * self.mean - point)
        (rows, u, row_step), (columns, v, column_step) = self.rows.reduced(), self.columns.reduced()
        offset = u * self.columns.sum + v * self.rows.sum - u * v * rows.size
        step, reach = row_step * column_step, rows.size * rows.largest * columns.largest + 1

        def window(centre: Fraction) -> Window:
            low, high = ((centre + side - offset) / step for side in (-slack, slack))
            low, high = (min(max(end, Fraction(-reach)), Fraction(reach)) for end in (low, high))
            return math.ceil(low), math.floor(high)

        windows = list(map(window, points))
        offers = [quick := split.offer(rows, columns, windows)]
        if not quick or quick.seconds > _QUICK_SECONDS or quick.memory > runner.max_memory:
            offers.append(network.offer(rows, columns, windows, request))
        try:
            return run_cheapest([_as_tails(o, points) for o in offers if o], request, runner)
        except TooLargeError:
            fewer = min(len(rows.totals), len(columns.totals))
            if (
                self.tolerance
                or fewer > _FEW_LEVELS
                or max(rows.largest, columns.largest) > _COARSE
            ):
                raise
        return self._as_trend()(request, runner, to_float(self.origin + self.unit * point))

    def _as_trend(self) -> TrendTails:
        """On the table that pairs the scores in order, which has the right margins."""
        rows, columns = self.rows, self.columns
        ends = np.minimum.outer(rows.totals.cumsum(), columns.totals.cumsum())
        table = np.diff(np.diff(ends, axis=0, prepend=0), axis=1, prepend=0)
        products = ScoreProducts.of(table, Fixed(rows.scores), Fixed(columns.scores))
        origin = self.origin + self.unit * products.origin
        return TrendTails(replace(products, unit=self.unit * products.unit, origin=origin))

    def _as_sum(self, point: Fraction, slack: Fraction) -> LinearStatistic:
        """With two scores on one side, T − point is a sum over those with the higher one."""
        two, other = self.rows, self.columns
        if len(two.totals) != 2:
            two, other = other, two
        low, high = map(int, two.scores)
        origin, errors = low * other.sum - point, None
        # A doubt of under half a step can only mean the nearest total.
        steps, nearest = slack / (high - low), round(origin / (high - low)) * (high - low)
        if steps >= Fraction(1, 2):
            errors = np.zeros(other.size, dtype=np.int64 if steps < SAFE_SUM else object)
            errors[0] = math.floor(steps + Fraction(1, 2))
        elif abs(origin - nearest) <= slack:
            origin = Fraction(nearest)
        layout = Layout((int(two.totals[1]), int(two.totals[0])))
        return LinearStatistic(other.items(), errors, layout, Fraction(high - low), origin)


def _as_tails(offer: Offer[list[TailCounts]], points: list[Fraction]) -> Offer[Tails]:
    def run(runner: Runner) -> Tails:
        return tails_at(offer.engine, points, offer.run(runner))

    return Offer(offer.engine, offer.guarantee, offer.seconds, offer.memory, run)
