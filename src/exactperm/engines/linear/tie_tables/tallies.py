"""Distributions of (items picked, sum) in floats, with an account of all the mass they drop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines.linear.binomials import PRECISE

# Entries are merged on a dense table where it has no more than this many cells for each of them.
DENSE = 2


@dataclass(frozen=True, eq=False)
class JointPmf:
    """The chance `weights[i]` of `picked[i]` items with the sum `sums[i]`; `picked` ascends.

    The weights add up to at most 1, and fall short of the true ones by at most `lost` in all.
    """

    picked: Ints
    sums: Wholes
    weights: Floats
    lost: float = 0.0

    def pruned(self, depth: float) -> "JointPmf":
        """Without the entries that are e^depth times lighter than the heaviest."""
        kept = self.weights >= self.weights.max(initial=0) * math.exp(-depth)
        if kept.all():
            return self
        lost = self.lost + float(self.weights[~kept].sum())
        return JointPmf(self.picked[kept], self.sums[kept], self.weights[kept], lost)

    def times(self, other: "JointPmf", depth: float) -> "JointPmf":
        """The distribution of the two together."""
        picked = np.add.outer(self.picked, other.picked).ravel()
        sums = np.add.outer(self.sums, other.sums).ravel()
        weights = np.multiply.outer(self.weights, other.weights).ravel()
        return _ordered(JointPmf(picked, sums, weights, self.lost + other.lost), depth)

    def closed(self, level: "JointPmf", picks: int, depth: float) -> "JointPmf":
        """The part of `times(level)` with so many picks, which then no longer need counting."""
        sums, weights = self.completed(level, picks)
        return _ordered(
            JointPmf(np.zeros(len(sums), np.int64), sums, weights, self.lost + level.lost), depth
        )

    def completed(self, level: "JointPmf", picks: int) -> tuple[Wholes, Floats]:
        """The sums and weights with so many picks, when one level of equal scores joins in."""
        first, last = level.picked[0], level.picked[-1]
        start, stop = np.searchsorted(self.picked, (picks - last, picks - first + 1))
        taken = picks - first - self.picked[start:stop]
        return self.sums[start:stop] + level.sums[taken], self.weights[start:stop] * level.weights[
            taken
        ]

    def masses(self, level: "JointPmf") -> tuple[int, Floats]:
        """The fewest picks of `times(level)`, and the chance of each number from there up."""
        own = np.bincount(self.picked - self.picked[0], self.weights)
        return int(self.picked[0] + level.picked[0]), np.convolve(own, level.weights)


NOTHING = JointPmf(np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1))


def product(tallies: Sequence[JointPmf], depth: float) -> JointPmf:
    whole = NOTHING
    for tally in tallies:
        whole = whole.times(tally, depth)
    return whole


def reach(variances: Floats, depth: float) -> Floats:
    """A binomial passes this far beyond its mean with chance under e^−depth (Bernstein)."""
    distances: Floats = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * variances)
    return distances


def binomial(count: int, log_odds: Decimal, depth: float) -> tuple[int, Ints, Floats]:
    """The likeliest number taken of `count` items, the steps from it, and their relative chances.

    Each chance is a product of ratios from the likeliest one, so its relative error is a few
    roundings for each step, however large the count; at most 2e^−depth of the mass is left out.
    """
    odds = float(PRECISE.exp(max(min(log_odds, Decimal(700)), Decimal(-700))))
    mode = min(int((count + 1) * (odds / (1 + odds))), count)
    far = int(reach(np.array(count / (2 + odds + 1 / odds)), depth)) + 2
    up, down = np.arange(mode, min(mode + far, count)), np.arange(mode, max(mode - far, 0), -1)
    above = np.cumprod((count - up) / (up + 1) * odds)
    below = np.cumprod(down / (count - down + 1) / odds)
    return mode, np.arange(-len(down), len(up) + 1), np.concatenate((below[::-1], [1.0], above))


def decayed(sums: Wholes, weights: Floats, rate: float) -> Floats:
    """For each of the ascending sums s, Σ weight · e^(rate · (r − s)) over the sums r up to it.

    Each pass doubles the stretch that a place has gathered. No factor exceeds 1, so nothing
    overflows, and the rounding error grows only with the logarithm of the length.
    """
    totals, factors = weights.copy(), np.exp(-rate * np.diff(sums).astype(np.float64))
    stride = 1
    while len(factors):
        totals[stride:] += totals[:-stride] * factors
        factors = factors[stride:] * factors[:-stride]
        stride *= 2
    return totals


def _ordered(tally: JointPmf, depth: float) -> JointPmf:
    """Pruned and in order of picks; on a narrow grid, with equal entries as one."""
    picked, sums = tally.picked, tally.sums
    if not len(sums):
        return tally
    fewest, least = int(picked.min()), int(sums.min())
    rows, span = int(picked.max()) - fewest + 1, int(sums.max()) - least + 1
    if rows * span <= DENSE * len(sums) and sums.dtype != object:
        weights: Array = np.bincount((picked - fewest) * span + (sums - least), tally.weights)
        cells = np.flatnonzero(weights)
        merged = JointPmf(cells // span + fewest, cells % span + least, weights[cells], tally.lost)
        return merged.pruned(depth)
    tally = tally.pruned(depth)
    order = np.argsort((tally.picked - fewest).astype(np.min_scalar_type(rows)), kind="stable")
    return JointPmf(tally.picked[order], tally.sums[order], tally.weights[order], tally.lost)
