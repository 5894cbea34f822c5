"""Finds the tilt under which the cut is a typical value.

Item j of stratum k is taken on its own, with log odds `intercepts[k] − rate · offsets[j]`. No
guarantee rests on this file: any tilt gives true bounds, and a good one gives narrow bounds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.linear.question import Sum
from exactperm.kernels.items import Items

_STEPS = 40
_LOG_ODDS = 300.0
_STEEPEST = 30.0
# The intercept that balances a stratum is within log(2 · size) of 0.
_INTERCEPT = 20.0


@dataclass(frozen=True, eq=False)
class Saddle:
    """A tilt with intercepts that make each stratum's expected size its number of picks.

    `weights` are the variances count · p(1 − p), and `centres` each stratum's offset averaged under
    them. `excess` and `variance` approximate the mean of T − least and the variance of T.
    """

    rate: float
    intercepts: Floats
    weights: Floats
    centres: Floats
    excess: float
    variance: float

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance)


def untilted(items: Items) -> Saddle:
    shares = np.where(items.picks > 0, items.picks / items.sizes, 0.5)
    return _balanced(items, 0.0, np.log(shares / (1 - shares)))


def moved(items: Items, saddle: Saddle, rate: float) -> Saddle:
    """The tilt at another rate, held to what the compiled arithmetic can represent."""
    steepest = min(
        _STEEPEST,
        1e12 / max(items.pivots.max(), 1.0),
        2.0**60 / items.total,
    )
    # The kernel takes e^−rate as 1 + expm1(−rate), so let that be the rate.
    rate = -math.log1p(math.expm1(-min(max(rate, -steepest), steepest)))
    return _balanced(items, rate, saddle.intercepts + (rate - saddle.rate) * saddle.centres)


def reversed_tilt(items: Items, saddle: Saddle, rate: float) -> tuple[Items, Saddle]:
    """The tilt at a negative rate, and the items to go with it."""
    turned = items.favouring(least=False)
    apart = turned.pivots - items.pivots
    start = replace(
        saddle, intercepts=saddle.intercepts - saddle.rate * apart, centres=saddle.centres - apart
    )
    return turned, moved(turned, start, rate)


def aimed(items: Items, start: Saddle, excess: float) -> Saddle:
    """The tilt with the given mean of T − least, but at least one deviation from no tilt.

    Newton's method on log excess against log rate, which is nearly a line in the far tail.
    """
    gentlest = min(1 / start.deviation, 1.0)
    low, high = gentlest, math.inf
    saddle = moved(items, start, max(gentlest, (start.excess - excess) / start.variance))
    for _ in range(_STEPS):
        miss = saddle.excess - excess
        if abs(miss) <= min(1e-3 * excess, 0.1 * saddle.deviation):
            break
        low, high = (saddle.rate, high) if miss > 0 else (low, saddle.rate)
        mean = max(saddle.excess, 1e-9 * excess)
        step = math.log(mean / excess) * mean / (saddle.rate * saddle.variance)
        rate = saddle.rate * math.exp(min(max(step, -2.0), 2.0))
        if not low < rate < high:
            rate = low if low == gentlest and miss < 0 and rate > low / 2 else math.sqrt(low * high)
        if high <= 1.001 * low or rate == math.inf:
            break
        before, saddle = saddle.rate, moved(items, saddle, rate)
        if saddle.rate == before:
            break
    return saddle


def _balanced(items: Items, rate: float, intercepts: Floats) -> Saddle:
    """Solves for the intercepts: as many items should enter the favoured draw as leave it.

    The log of the ratio of those two numbers has a slope between 1/2 and 2, however steep the tilt.
    """
    drawn, step = items.picks > 0, np.zeros(1)
    others = items.counts - items.favoured
    # Four arrays serve every pass, since there may be millions of scores.
    taken, left, entering, leaving = (np.empty(len(others)) for _ in range(4))
    for _ in range(_STEPS):
        intercepts = np.clip(intercepts - step * drawn, -_INTERCEPT, _INTERCEPT)
        np.multiply(items.offsets, -rate, out=taken)
        taken += items.by_score(intercepts)
        np.exp(taken.clip(-_LOG_ODDS, _LOG_ODDS, out=taken), out=taken)
        np.reciprocal(np.add(taken, 1, out=left), out=left)
        taken *= left
        entered = items.by_stratum(np.multiply(others, taken, out=entering))
        gone = items.by_stratum(np.multiply(items.favoured, left, out=leaving)) + ~drawn
        left *= entering
        taken *= leaving
        slopes = items.by_stratum(left), items.by_stratum(taken)
        spreads = slopes[0] + slopes[1]
        surplus = (entered - gone) * drawn
        if (np.abs(surplus) <= 0.02 * np.minimum(np.sqrt(spreads), spreads) + 1e-100).all():
            break
        step = np.log(entered / gone) / (slopes[0] / entered + slopes[1] / gone)
    weights = np.add(left, taken, out=left)
    centres = items.by_stratum(np.multiply(weights, items.offsets, out=taken)) / spreads * drawn
    entering -= leaving
    excess = np.einsum("i,i", entering, items.offsets) - (surplus * centres).sum()
    apart = np.subtract(items.offsets, items.by_score(centres), out=taken)
    variance = np.einsum("i,i,i", weights, apart, apart)
    return Saddle(rate, intercepts, weights, centres, float(excess), max(float(variance), 1e-200))


def lay_out(null: Sum) -> Items:
    strata = sorted(null.strata, key=lambda stratum: -stratum.size)
    scores = np.concatenate([stratum.values for stratum in strata], dtype=np.int64)
    counts = np.concatenate([stratum.counts for stratum in strata], dtype=np.int64)
    lengths = np.array([len(stratum.values) for stratum in strata], dtype=np.int64)
    sizes = np.array([stratum.size for stratum in strata], dtype=np.int64)
    picks = np.array([stratum.picks or 0 for stratum in strata], dtype=np.int64)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return Items(scores, counts, starts, sizes, picks, *np.empty((3, 0))).favouring(least=True)
