"""Linear statistics over their null standard deviation, for batches of small samples.

Each row is ranked on its own, and its variance is that given its own ties.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.samples.ranking import tie_runs
from exactperm.statistics.pool import Pool, Ties, Zeros
from exactperm.statistics.scores import SCORES
from exactperm.statistics.ties import at_every_midrank

_OF_RANKS = {
    score.name: score.function
    for score in SCORES
    if not (score.numeric or score.censored or score.strata == "required")
}
TWO_SAMPLE_NAMES = (*_OF_RANKS, "mean")


@dataclass(frozen=True)
class TwoSampleZ:
    """For "mean", x and y hold the values as whole numbers; else any numbers in the same order."""

    name: str
    ties: Ties | None

    def __call__(self, x: Array, y: Array) -> Floats:
        m, n, pooled = x.shape[1], y.shape[1], np.hstack([x, y])
        if self.name == "mean":
            scores, in_x = (pooled - pooled[:, :1]).astype(np.float64), np.arange(m + n) < m
        else:
            keys = np.sort(2 * pooled + (np.arange(m + n) < m), axis=1)
            scores, in_x = self._scores(*tie_runs(keys >> 1), m + n), keys & 1
            scores = scores - scores[:, :1]  # So that equal scores leave no rounding error.
        centred = scores - scores.mean(axis=1, keepdims=True)
        variance = (centred**2).sum(axis=1) * (m * n / ((m + n) * (m + n - 1)))
        return _quotient((centred * in_x).sum(axis=1), variance)

    def signed_squares(self, x: Array, y: Array) -> Array:
        m, n, pooled = x.shape[1], y.shape[1], np.hstack([x, y]).astype(object)
        total = pooled.sum(axis=1)
        deviation = (m + n) * pooled[:, :m].sum(axis=1) - m * total
        spread = m * n * ((m + n) * (pooled * pooled).sum(axis=1) - total * total)
        return _fractions(deviation * abs(deviation) * (m + n - 1), spread)

    def _scores(self, first: Ints, last: Ints, size: int) -> Floats:
        if self.ties == "midrank":
            return _at_midranks(self.name, size).take(first + last)
        running = _running_totals(self.name, size)
        means: Floats = (running[last] - running[first - 1]) / (last - first + 1)
        return means


@dataclass(frozen=True)
class PairedZ:
    """x and y hold the values as whole numbers."""

    name: str
    zeros: Zeros

    def __call__(self, x: Array, y: Array) -> Floats:
        gaps = x - y
        if self.name == "wilcoxon":
            gaps = np.take_along_axis(gaps, np.abs(gaps).argsort(axis=1), axis=1)
            first, last = tie_runs(np.abs(gaps))
            dropped = (gaps == 0).sum(axis=1, keepdims=True) * (self.zeros == "drop")
            gaps = np.sign(gaps) * (first + last - 2 * dropped)
        terms = (np.sign(gaps) if self.name == "sign" else gaps).astype(np.float64)
        return _quotient(terms.sum(axis=1), (terms**2).sum(axis=1))

    def signed_squares(self, x: Array, y: Array) -> Array:
        gaps = (x - y).astype(object)
        total = gaps.sum(axis=1)
        return _fractions(total * abs(total), (gaps * gaps).sum(axis=1))


def _fractions(tops: Array, bottoms: Array) -> Array:
    return np.array([Fraction(a, b or 1) for a, b in zip(tops, bottoms, strict=True)])


def _quotient(deviation: Floats, variance: Floats) -> Floats:
    return deviation / np.sqrt(np.where(variance > 0, variance, 1))


@lru_cache(maxsize=256)
def _at_midranks(name: str, size: int) -> Floats:
    """The score at each doubled mid-rank."""
    table = np.zeros(2 * size + 1)
    for doubled, scores in at_every_midrank(_OF_RANKS[name], size):
        table[doubled] = scores.floats()
    return table


@lru_cache(maxsize=256)
def _running_totals(name: str, size: int) -> Floats:
    untied = Pool(np.arange(size), Layout((1, size - 1)), "average")
    return np.concatenate([[0], _OF_RANKS[name](untied).floats().cumsum()])
