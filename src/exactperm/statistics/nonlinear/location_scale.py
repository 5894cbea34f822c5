"""Lepage's and Cucconi's statistics: a location score and a spread score, squared and added."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.totals import Limbs, first_totals
from exactperm.lazy import cached_property
from exactperm.statistics.approximation import chi_square
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear.measures import Key, Settled
from exactperm.statistics.pool import Pool


def lepage(pool: Pool) -> Evaluated:
    """The squares of the standardised Wilcoxon and Ansari-Bradley sums of mid-ranks, added."""
    ranks = _centred_ranks(pool)
    return _evaluated(pool, (ranks, _centred(np.abs(ranks), pool)), Fraction(1))


def cucconi(pool: Pool) -> Evaluated:
    """(U² + V² − 2ρUV) / 2(1 − ρ²), for the standardised sums U of r² and V of (N + 1 − r)².

    That is half a squared Mahalanobis distance, and so the same for any two scores that span r and
    r². Two uncorrelated ones are taken, with the moments that the observed ties give.
    """
    ranks, ties = _centred_ranks(pool), pool.ranking.counts
    squares = _centred(ranks * ranks, pool)
    spread = (ties * ranks * ranks).sum() * squares - (ties * ranks * squares).sum() * ranks
    return _evaluated(pool, (ranks, spread), Fraction(1, 2))


def _centred_ranks(pool: Pool) -> Wholes:
    return (pool.ranking.doubled_midranks - pool.layout.size - 1).astype(object)


def _centred(scores: Wholes, pool: Pool) -> Wholes:
    centred: Wholes = pool.layout.size * scores - (pool.ranking.counts * scores).sum()
    return centred


def _evaluated(pool: Pool, scores: tuple[Wholes, ...], factor: Fraction) -> Evaluated:
    """From centred scores, one for each level. A score that cannot vary adds nothing."""
    layout, ranking = pool.layout, pool.ranking
    (m, n), size = layout.sizes, layout.size
    limbs, weights = [], []
    for score in scores:
        score = score // (np.gcd.reduce(score) or 1)
        variance = Fraction(m * n * (ranking.counts * score * score).sum(), size * (size - 1))
        limbs.append(Limbs.of(score[ranking.levels]))
        weights.append(factor / variance if variance else Fraction(0))
    measure = _Squares(layout, tuple(limbs), tuple(weights))
    degrees = max(1, sum(map(bool, weights)))
    law = chi_square(measure.observed / factor, degrees) if layout.strata is None else None
    return Evaluated(measure.observed, Problem(layout, measure), law)


@dataclass(frozen=True, eq=False)
class _Squares(Settled):
    """Σ weight × (x's total of a score)²."""

    scores: tuple[Limbs, ...]
    weights: tuple[Fraction, ...]

    @property
    def seconds(self) -> float:
        return 15e-9 + len(self._digits) * (3e-9 + 0.5e-9 * self.layout.sizes[0])

    def identity(self) -> tuple[Any, ...]:
        return ("squares", self._digits, self.weights, self.layout.sizes)

    def summaries(self, orders: Ints) -> Array:
        return first_totals(self._digits, orders, self.layout).T

    def rough(self, summaries: Array) -> Floats:
        terms = (float(w) * score.rounded(t) ** 2 for w, score, t in self._terms(summaries.T))
        return sum(terms, np.zeros(len(summaries)))

    def key(self, summary: Array) -> Key:
        return sum((w * score.whole(t) ** 2 for w, score, t in self._terms(summary)), Fraction(0))

    def _terms(self, totals: Array) -> list[tuple[Fraction, Limbs, Ints]]:
        split = len(self.scores[0])
        return list(zip(self.weights, self.scores, (totals[:split], totals[split:]), strict=True))

    @cached_property
    def _digits(self) -> Ints:
        return np.concatenate([score.digits for score in self.scores])
