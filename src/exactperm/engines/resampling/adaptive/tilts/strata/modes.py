"""Directions for groups that lie far apart within their strata.

The tail then has a narrow mode for each of the few orders of the groups in which they can reach it.
"""

import math
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.resampling.adaptive.tilts.directions import Directions, unit
from exactperm.engines.resampling.adaptive.tilts.strata.large import LargeStrata, ProductTilt
from exactperm.engines.resampling.adaptive.tilts.strata.small import SmallStrata

_MOST_GROUPS, _MOST_ORDERS, _MOST_TURNS = 7, 130, 12
# Beyond this share of the greatest length, a law of directions that is fitted blindly fails.
_APART = 0.75
# A mode with e^this of the greatest's mass is left to the law's uniform part.
_SLIGHT = -25
_TRIED, _WIDENINGS = 64, (0.7, 1.5, 3, 6, 12, 25)
_MOST_MOMENT, _MOST_WEIGHT = 6, 30


@dataclass(frozen=True, eq=False)
class StratumModes:
    """The search for the modes `starts` from the sums S of groups that are fully separated."""

    strata: LargeStrata
    starts: Floats

    @classmethod
    def of(cls, strata: LargeStrata, dealer: SmallStrata | None) -> "StratumModes | None":
        """No arrangement has a longer S than the one that separates the groups in its order."""
        sums, groups = strata.sums, len(strata.sums.weights)
        if not sums.is_radial or not 2 < groups <= _MOST_GROUPS:
            return None
        orders, totals = np.array([*permutations(range(groups))]), 0.0
        for stratum, sizes in enumerate(sums.layout.table):
            running = np.append(0, np.sort(sums.scores[sums.strata == stratum]).cumsum())
            totals += np.diff(running[sizes[orders].cumsum(axis=1)], axis=1, prepend=0)
        starts = np.take_along_axis(np.asarray(totals), orders.argsort(axis=1), 1) @ sums.weights
        lengths = np.linalg.norm(starts, axis=1)
        starts = starts[lengths >= min(sums.radii[0], lengths.max()) * (1 - 1e-9)]
        return cls(replace(strata, dealer=dealer), starts) if len(starts) <= _MOST_ORDERS else None

    @property
    def are_apart(self) -> bool:
        return bool(self.radii[0] >= _APART * np.linalg.norm(self.starts, axis=1).max())

    @property
    def radii(self) -> tuple[float, float]:
        return self.strata.sums.radii[0], 1e7

    def tilted(self, radius: float, earlier: Any, rng: np.random.Generator) -> ProductTilt:
        """A mode's direction is that of its mean of S, and its curvature at most that length."""
        tilt, dimensions = self.strata.binned(radius), self.starts.shape[1]
        centres, trials = unit(self.starts), _TRIED
        logs, lengths, live = (
            np.empty(len(centres)),
            np.empty(len(centres)),
            np.arange(len(centres)),
        )
        for _ in range(_MOST_TURNS):
            moments, trials = tilt.moments(centres[live]), trials + len(live)
            lengths[live] = np.linalg.norm(moments[:, 1:], axis=1)
            gains = lengths[live] - (moments[:, 1:] * centres[live]).sum(axis=1)
            logs[live], centres[live] = moments[:, 0] + gains, unit(moments[:, 1:])
            if not len(live := live[gains > 0.05]):
                break
        steepness = float(lengths[logs.argmax()]) + dimensions
        # Several starts may have led to one mode.
        is_same = np.triu(steepness * (1 - centres @ centres.T) < 0.5, 1).any(axis=0)
        kept = ~is_same & (logs >= logs[~is_same].max() + _SLIGHT)
        centres, shares = centres[kept], np.exp(0.8 * (logs[kept] - logs[kept].max()))
        laws = [
            Directions(
                centres,
                shares / shares.sum(),
                math.exp(-math.sqrt(times * (dimensions - 1) / steepness)),
            )
            for times in _WIDENINGS
        ]
        return replace(
            tilt, directions=replace(_best(laws, tilt, rng), trials=trials + len(centres))
        )


def _best(laws: list[Directions], tilt: ProductTilt, rng: np.random.Generator) -> Directions:
    """That whose weights have the least second moment, judged by points from all of them."""
    drawn = np.vstack([law.draw(-(-_TRIED // len(laws)), rng) for law in laws])
    points = np.vstack([drawn, laws[0].centres])
    logs, densities = tilt.log_means(points), np.array([law.density(points) for law in laws])
    masses = np.exp(np.maximum(logs - logs.max(), -300))
    weights = (masses / densities.mean(axis=0))[: len(drawn)]
    ratios = masses / weights.mean() / densities
    moments = ratios[:, : len(drawn)] @ weights / weights.sum()
    best = int(moments.argmin())
    is_even = moments[best] <= _MOST_MOMENT and ratios[best].max() <= _MOST_WEIGHT
    return replace(laws[best], is_even=bool(is_even))
