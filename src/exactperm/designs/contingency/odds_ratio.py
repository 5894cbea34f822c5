"""The conditional odds ratio of 2 × 2 tables, and its exact interval.

Given the margins, the sum of the first cells has a law that depends on the odds ratio alone. The
estimate makes the observed sum its mean, and each limit leaves a tail of α/2 at the observed sum
(Cornfield 1956; for several strata, Gart 1970).
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.inference.estimator import Estimator, Interval, Misses
from exactperm.statistics.pool import Pool

# Chances this far below the largest are dropped; no confidence level is near enough to 1 to tell.
_NEGLIGIBLE = 1e-40
_STEPS = 200
# About so many laws are worked out for an interval, at so many seconds for each stratum and value.
_LAWS, _STRATUM_SECONDS, _VALUE_SECONDS = 12, 4e-5, 2e-7


class _Law(NamedTuple):
    """The chances of `first`, `first` + 1, and so on."""

    first: int
    chances: Floats

    def plus(self, other: "_Law") -> "_Law":
        chances = np.convolve(self.chances, other.chances)
        kept = np.flatnonzero(chances > _NEGLIGIBLE * chances.max())
        return _Law(self.first + other.first + int(kept[0]), chances[kept[0] : kept[-1] + 1])

    def repeated(self, times: int) -> "_Law":
        if times == 1:
            return self
        doubled = self.plus(self).repeated(times // 2)
        return doubled.plus(self) if times % 2 else doubled

    def moments(self) -> tuple[float, float]:
        values = self.first + np.arange(len(self.chances))
        mean = float(self.chances @ values)
        return mean, float(self.chances @ (values - mean) ** 2)


def _noncentral(cells: tuple[int, ...], log_ratio: float) -> _Law:
    """Fisher's noncentral hypergeometric law, of the first cell less its observed value."""
    a, b, c, d = cells
    least, most, ratio = -min(a, d), min(b, c), math.exp(log_ratio)
    mode = least + bisect_left(
        range(least, most),
        True,
        key=lambda x: ratio * (b - x) * (c - x) < (a + x + 1) * (d + x + 1),
    )
    reach = 80 + 16 * math.isqrt(min(a + mode, d + mode, b - mode, c - mode))
    up, down = (
        np.arange(mode, min(most, mode + reach)),
        np.arange(mode, max(least, mode - reach), -1),
    )
    rising = (ratio * (b - up) / (a + 1 + up) * (c - up) / (d + 1 + up)).cumprod()
    falling = ((a + down) / (b + 1 - down) * (d + down) / (c + 1 - down) / ratio).cumprod()
    chances = np.concatenate([falling[::-1], [1.0], rising])
    return _Law(mode - len(down), chances / chances.sum())


@dataclass(frozen=True)
class _Strata:
    """The tables whose first cell can vary, each with how often it occurs."""

    tables: Counter[tuple[int, ...]]

    @classmethod
    def of(cls, counts: Ints) -> "_Strata":
        tables = map(tuple, counts.reshape(-1, 4).tolist())
        return cls(Counter(t for t in tables if min(t[0], t[3]) or min(t[1], t[2])))

    def turned(self) -> "_Strata":
        """With the columns exchanged, which inverts the odds ratio."""
        return _Strata(Counter({(b, a, d, c): n for (a, b, c, d), n in self.tables.items()}))

    @property
    def is_least(self) -> bool:
        return not any(min(a, d) for a, _, _, d in self.tables)

    @property
    def seconds(self) -> float:
        values = sum(math.isqrt(times * min(cells)) for cells, times in self.tables.items())
        return _LAWS * (_STRATUM_SECONDS * len(self.tables) + 32 * _VALUE_SECONDS * values)

    def estimate(self) -> float:
        if not self.tables:
            return math.nan
        if self.is_least or self.turned().is_least:
            return 0.0 if self.is_least else math.inf

        def excess(log_ratio: float) -> tuple[float, float]:
            moments = [_noncentral(cells, log_ratio).moments() for cells in self.tables]
            mean, variance = np.array(list(self.tables.values())) @ np.array(moments)
            return float(mean), float(variance)

        return math.exp(_root(excess, self._rough()[0]))

    def lower_limit(self, miss: float, runner: Runner) -> float:
        if self.is_least or not miss:
            return 0.0

        def excess(log_ratio: float) -> tuple[float, float]:
            law = _Law(0, np.ones(1))
            for cells, times in runner.steps(list(self.tables.items()), self.seconds / _LAWS):
                law = law.plus(_noncentral(cells, log_ratio).repeated(times))
            tail = law.chances[max(-law.first, 0) :]
            if not (chance := float(tail.sum())):
                return -math.inf, 0.0
            beyond = _Law(max(law.first, 0), tail / chance)
            return math.log(chance / miss), beyond.moments()[0] - law.moments()[0]

        centre, error = self._rough()
        return math.exp(_root(excess, centre - error * math.sqrt(-math.log(miss))))

    def _rough(self) -> tuple[float, float]:
        """Mantel and Haenszel's log odds ratio, kept finite, and about its standard error."""
        times = np.array(list(self.tables.values()))
        a, b, c, d = cells = np.array(list(self.tables)).T + 0.5 / times.sum()
        weights = times / cells.sum(axis=0)
        one, other = float(weights @ (a * d)), float(weights @ (b * c))
        return math.log(one / other), min(1 / math.sqrt(times @ (1 / (1 / cells).sum(axis=0))), 2)


def _root(rising: Callable[[float], tuple[float, float]], start: float) -> float:
    """Newton's method on a function that gives its slope too, kept inside a bracket of the root."""
    low, high, point = -math.inf, math.inf, start
    for _ in range(_STEPS):
        value, slope = rising(point)
        low, high = (point, high) if value < 0 else (low, point)
        step = min(max(-value / slope, -4.0), 4.0) if slope > 0 else math.copysign(4.0, -value)
        if abs(step) < 1e-12 or high - low < 1e-13:
            return min(max(point + step, low), high)
        point = point + step if low < point + step < high else (low + high) / 2
    raise ArithmeticError("The search for an odds ratio did not converge.")


def _conditional_estimate(pool: Pool) -> float:
    return _Strata.of(pool.values).estimate()


def _conditional_interval(pool: Pool, misses: Misses, request: Request, runner: Runner) -> Interval:
    strata = _Strata.of(pool.values)
    # A search takes dozens of questions' allowance elsewhere, so only a report's is too short.
    if request.seconds < 1 and strata.seconds > request.seconds:
        raise TooLargeError("The interval takes too long for a report.")
    low = strata.lower_limit(float(misses[0]), runner)
    return _between(low, strata.turned().lower_limit(float(misses[1]), runner), misses)


def _between(low: float, inverse_of_high: float, misses: Misses) -> Interval:
    return Interval(
        low, 1 / inverse_of_high if inverse_of_high else math.inf, float(1 - sum(misses))
    )


def _paired_estimate(pool: Pool) -> float:
    _, one, other, _ = pool.values.ravel().tolist()
    return float(one / other if other else math.inf if one else math.nan)


def _paired_interval(pool: Pool, misses: Misses, request: Request, runner: Runner) -> Interval:
    """Clopper and Pearson's interval for the share of one kind of discordant pair, as odds."""
    from scipy.special import betaincinv

    def lower_limit(hits: int, others: int, miss: Fraction) -> float:
        share = float(betaincinv(hits, others + 1, float(miss))) if hits and miss else 0.0
        return share / (1 - share)

    _, one, other, _ = pool.values.ravel().tolist()
    return _between(lower_limit(one, other, misses[0]), lower_limit(other, one, misses[1]), misses)


_ANY_SIZE = 2**63
ODDS_RATIO = Estimator(
    "conditional odds ratio", _conditional_estimate, _conditional_interval, _ANY_SIZE
)
COMMON_ODDS_RATIO = Estimator(
    "conditional common odds ratio", _conditional_estimate, _conditional_interval, _ANY_SIZE
)
PAIRED_ODDS_RATIO = Estimator(
    "matched-pairs odds ratio", _paired_estimate, _paired_interval, _ANY_SIZE
)
