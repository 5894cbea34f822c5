"""Exponential tilting: independent picks that favour low scores, so a far tail becomes the centre.

Any tilt gives right answers; a good one makes them cheap. So it is found only roughly.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.partial_sums import Row
from exactperm.engines.linear.question import Stratum

_MOST_STEPS = 80
_SKETCH_VALUES = 2000


@dataclass(frozen=True, eq=False)
class Tilt:
    """An item at the distance d from stratum u's border has the odds e^(offsets[u] − rate · d).

    `chances` has one entry for each value of the row, and `spread` is about the standard deviation
    of the sum, given the numbers picked.
    """

    rate: float
    offsets: Floats
    chances: Floats
    spread: float

    @property
    def hazard(self) -> float:
        """About how fast the tail grows, relative to itself, for each unit that the cut moves."""
        return self.rate + 0.8 / (self.spread * (1 + self.rate * self.spread))


def find_tilt(row: Row, budget: int) -> Tilt:
    """The tilt under which, on average, strata give their picks and T − least is the budget."""
    strata = row.sum.strata
    owners = np.repeat(np.arange(len(strata)), [len(stratum.values) for stratum in strata])
    picks = np.array([stratum.picks or 0 for stratum in strata])
    offsets = np.array([math.log(u.picks / (u.size - u.picks)) if u.picks else 0.0 for u in strata])
    unit = float(np.abs(row.distances).max())
    distances, target = row.distances.astype(np.float64) / unit, (budget + 0.5) / unit
    rate, low, high = 0.0, 0.0, math.inf
    for _ in range(_MOST_STEPS):
        offsets = _centred(offsets, rate * distances, row.counts, owners, picks)
        odds = offsets[owners] - rate * distances
        chances, misses = _logistic(odds), _logistic(-odds)
        cost = float(
            (row.counts * np.abs(distances) * np.where(distances < 0, misses, chances)).sum()
        )
        weights = row.counts * chances * misses
        centres = np.bincount(owners, weights * distances) / np.bincount(owners, weights)
        variance = float((weights * (distances - (centres * (picks > 0))[owners]) ** 2).sum())
        found = Tilt(rate / unit, offsets, chances, max(math.sqrt(variance) * unit, 0.1))
        near = abs(cost - target) <= 0.1 * min(
            math.sqrt(variance), max(target, 10 * variance / target)
        )
        if near or (not rate and cost < target):
            break
        low, high = (rate, high) if cost > target else (low, rate)
        rate += math.log(cost / target) * cost / max(variance, 1e-300)
        if not low < rate < high:
            rate = (low + high) / 2
    return found


def coarse(stratum: Stratum) -> Stratum:
    """A likeness with few values, for planning: finest at the ends and the border."""
    size = len(stratum.values)
    if size <= _SKETCH_VALUES:
        return stratum
    border = int(np.searchsorted(stratum.values, stratum.items[stratum.picks or 0]))
    steps = np.geomspace(1, size, _SKETCH_VALUES // 8).astype(np.int64)
    even = np.linspace(0, size, _SKETCH_VALUES // 4).astype(np.int64)
    starts = np.concatenate((even, steps, size - steps, border - steps, border + steps - 1))
    starts = np.unique(starts[(starts >= 0) & (starts < size)])
    middles = (starts + np.append(starts[1:], size) - 1) // 2
    return Stratum(stratum.values[middles], np.add.reduceat(stratum.counts, starts), stratum.picks)


def _centred(offsets: Floats, pulls: Floats, counts: Ints, owners: Ints, picks: Ints) -> Floats:
    """Damped Newton steps to the offsets under which each stratum gives its picks on average."""
    for _ in range(_MOST_STEPS):
        chances = _logistic(offsets[owners] - pulls)
        excess = (np.bincount(owners, counts * chances) - picks) * (picks > 0)
        variances = np.bincount(owners, counts * chances * (1 - chances)) + 1e-12
        if (excess**2 <= 1e-5 * variances).all():
            break
        offsets = offsets - np.clip(excess / variances, -1.5, 1.5)
    return offsets


def _logistic(odds: Floats) -> Floats:
    chances: Floats = 1 / (1 + np.exp(-np.clip(odds, -300, 300)))
    return chances
