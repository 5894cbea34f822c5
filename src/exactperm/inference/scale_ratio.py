"""The ratio of two scales, by inverting a rank test for spread (Bauer 1972).

Measure both samples from their common centre, and divide x by s. As s rises past a positive ratio
xᵢ / yⱼ, those two values trade ranks, and the statistic takes a step. The interval spans every s
that the test accepts, under its null without ties.
"""

import math
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from exactperm.inference.acceptance import acceptance
from exactperm.inference.estimator import Estimator, Interval, Misses
from exactperm.samples.decimals import is_infinite
from exactperm.statistics.pool import Pool
from exactperm.statistics.scores import SCORES

_NAMES = ("mood", "ansari-bradley", "siegel-tukey", "klotz")
_SCORES = {score.name: score for score in SCORES if score.name in _NAMES}
# With more ratios than this, the steps are searched for as if the statistic never rose.
_MOST_LISTED = 2_000_000
_QUICK_SIZE = 400
# Signs more lopsided than this show that the centre is not 0.
_MOST_LOPSIDED = NormalDist().inv_cdf(1 - 0.001 / 2)


def estimator(name: str, pool: Pool) -> Estimator | None:
    """About 0 where that may be the centre, as in R and coin; else about the pooled median."""
    if pool.layout.strata is not None or is_infinite(pool.values).any():
        return None
    above, below = np.count_nonzero(pool.values > 0), np.count_nonzero(pool.values < 0)
    may_be_zero = above and below and abs(above - below) <= _MOST_LOPSIDED * (above + below) ** 0.5
    return (ABOUT_ZERO if may_be_zero else _ABOUT_MEDIAN)[name]


@dataclass(frozen=True, eq=False)
class _Spreads:
    """The centred samples, ascending, and the untied statistic, which is large where x is wider."""

    x: Floats
    y: Floats
    untied: LinearStatistic

    @classmethod
    def of(cls, name: str, about_zero: bool, pool: Pool) -> "_Spreads":
        fixed, size = pool.fixed, pool.layout.size
        if about_zero and fixed.origin:
            values = pool.values.astype(np.float64)
        else:
            # Whole numbers, so that ratios which are equal in decimals are equal in floats.
            middle = np.sort(fixed.values)[[(size - 1) // 2, size // 2]].sum()
            values = 2 * fixed.values - (0 if about_zero else middle)
            spare = max(int(np.abs(values).max()).bit_length() - 900, 0)
            values = (values >> spare).astype(np.float64)
        score = _SCORES[name]
        scores = score.function(Pool(np.arange(size), pool.layout, score.ties[0]))
        if score.flipped:
            scores = type(scores)(-scores.values, errors=scores.errors)
        x, y = np.split(values, pool.layout.sizes[:1])
        return cls(np.sort(x), np.sort(y), LinearStatistic.of(scores, pool.layout))

    @property
    def is_listed(self) -> bool:
        return len(self.x) * len(self.y) <= _MOST_LISTED

    def total_at(self, ratio: float) -> int:
        """Where x and y both hold the centre itself, those values alternate evenly in rank."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            below = self.y.searchsorted(np.where(self.x == 0, 0, self.x / ratio))
        own, other = np.count_nonzero(self.x == 0), np.count_nonzero(self.y == 0)
        below[self.x == 0] += (2 * np.arange(own) + 1) * other // (2 * int(own) or 1)
        return int(self.untied.scores[np.arange(len(self.x)) + below].sum())

    def steps(self) -> tuple[Floats, Ints]:
        """The ratios from 0 to infinity, and the total between each and the next."""
        scores, signs = self.untied.scores, np.sign(self.x)
        i, j = np.nonzero(np.multiply.outer(signs, np.sign(self.y)) > 0)
        ratios = self.x[i] / self.y[j]
        order = ratios.argsort()
        jumps = (scores[i + j] - scores[i + j + 1]) * signs[i].astype(np.int64)
        totals = self.total_at(0.0) + np.concatenate([[0], jumps[order].cumsum()])
        edges = np.concatenate([[0], ratios[order], [math.inf]])
        is_wide = edges[1:] > edges[:-1]
        return np.append(edges[:-1][is_wide], math.inf), totals[is_wide]

    def span(self, below: float, above: float) -> tuple[float, float]:
        """The least ratio whose total is under `below`, and the greatest whose is over `above`."""
        if not self.is_listed:
            return self._falls_to(below - 1), self._falls_to(above)
        edges, totals = self.steps()
        under, over = np.flatnonzero(totals < below), np.flatnonzero(totals > above)
        low = edges[under[0]] if len(under) else math.inf
        return float(low), float(edges[over[-1] + 1]) if len(over) else 0.0

    def _falls_to(self, total: float) -> float:
        low, high = -700.0, 700.0
        if self.total_at(0.0) <= total or self.total_at(math.exp(high)) > total:
            return 0.0 if self.total_at(0.0) <= total else math.inf
        while high - low > 1e-11:
            middle = (low + high) / 2
            low, high = (middle, high) if self.total_at(math.exp(middle)) > total else (low, middle)
        return math.exp(high)


def _estimate(name: str, about_zero: bool, pool: Pool) -> float:
    """The middle of the ratios at which the statistic meets its null mean."""
    spreads = _Spreads.of(name, about_zero, pool)
    if not spreads.x.any() or not spreads.y.any():
        return math.inf if spreads.x.any() else 0.0 if spreads.y.any() else math.nan
    mean, slack = spreads.untied.mean, spreads.untied.tolerance
    return sum(spreads.span(math.ceil(mean - slack), math.floor(mean + slack))) / 2


def _interval(
    name: str, about_zero: bool, pool: Pool, misses: Misses, request: Request, runner: Runner
) -> Interval:
    spreads = _Spreads.of(name, about_zero, pool)
    slack = spreads.untied.tolerance
    region = acceptance(spreads.untied.reduction, misses, request, runner, slack)
    low, high = spreads.span(
        math.inf if region.too_high is None else region.too_high - slack,
        -math.inf if region.too_low is None else region.too_low + slack,
    )
    if not spreads.x.any() and not spreads.y.any():
        low, high = 0.0, math.inf
    # A centre that was estimated from the data leaves the level approximate.
    is_proven = about_zero and spreads.is_listed
    guarantee = region.guarantee if is_proven else "asymptotic"
    return Interval(min(low, high), max(low, high), region.level, guarantee)


def _estimators(centre: str, about_zero: bool) -> dict[str, Estimator]:
    return {
        name: Estimator(
            f"ratio of scales about {centre}",
            partial(_estimate, name, about_zero),
            partial(_interval, name, about_zero),
            _QUICK_SIZE,
        )
        for name in _NAMES
    }


ABOUT_ZERO = _estimators("0", about_zero=True)
_ABOUT_MEDIAN = _estimators("the pooled median", about_zero=False)
