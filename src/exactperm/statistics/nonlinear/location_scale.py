"""Lepage's and Cucconi's statistics: a location score and a spread score, squared and added.

Lepage (1971), Biometrika 58, 213-217.
Cucconi (1968), Giornale degli Economisti e Annali di Economia 27, 225-248.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines import network
from exactperm.engines.folded_ranks import FoldedRanks, ellipse
from exactperm.engines.network.graph import PathSums, Region
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.engines.resampling.forms import QuadraticForm
from exactperm.engines.resampling.totals import Limbs, first_totals
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.ranking import Ranking
from exactperm.statistics.approximation import chi_square
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.nonlinear.measures import Key, Settled
from exactperm.statistics.nonlinear.shortcut import counted
from exactperm.statistics.pool import Pool


def lepage(pool: Pool) -> Evaluated:
    """The squares of the standardised Wilcoxon and Ansari-Bradley sums of mid-ranks, added."""
    ranks = _centred_ranks(pool)
    return _evaluated(pool, (ranks, _centred(np.abs(ranks), pool)), Fraction(1), _Lepage)


def cucconi(pool: Pool) -> Evaluated:
    """(U² + V² − 2ρUV) / 2(1 − ρ²), for the standardised sums U of r² and V of (N + 1 − r)².

    That is half a squared Mahalanobis distance, and so the same for any two scores that span r and
    r². Two uncorrelated ones are taken, with the moments that the observed ties give.
    """
    ranks, ties = _centred_ranks(pool), pool.ranking.counts
    squares = _centred(ranks * ranks, pool)
    spread = (ties * ranks * ranks).sum() * squares - (ties * ranks * squares).sum() * ranks
    return _evaluated(pool, (ranks, spread), Fraction(1, 2), _Cucconi)


def _centred_ranks(pool: Pool) -> Wholes:
    return (pool.ranking.doubled_midranks - pool.layout.size - 1).astype(object)


def _centred(scores: Wholes, pool: Pool) -> Wholes:
    centred: Wholes = pool.layout.size * scores - (pool.ranking.counts * scores).sum()
    return centred


def _evaluated(
    pool: Pool, scores: tuple[Wholes, ...], factor: Fraction, kind: "type[_Lepage | _Cucconi]"
) -> Evaluated:
    """From centred scores, one for each level. A score that cannot vary adds nothing."""
    layout, ranking = pool.layout, pool.ranking
    (m, n), size = layout.sizes, layout.size
    limbs, weights = [], []
    scores = tuple(score // (np.gcd.reduce(score) or 1) for score in scores)
    for score in scores:
        variance = Fraction(m * n * (ranking.counts * score * score).sum(), size * (size - 1))
        limbs.append(Limbs.of(score[ranking.levels]))
        weights.append(factor / variance if variance else Fraction(0))
    measure = kind(layout, tuple(limbs), tuple(weights), ranking, scores)
    degrees = max(1, sum(map(bool, weights)))
    law = chi_square(measure.observed / factor, degrees) if layout.strata is None else None
    return Evaluated(measure.observed, counted(layout, measure), law)


@dataclass(frozen=True, eq=False)
class _Squares(Settled):
    """Σ weight × (x's total of a score)²."""

    scores: tuple[Limbs, ...]
    weights: tuple[Fraction, ...]
    ranking: Ranking
    level_scores: tuple[Wholes, ...]

    @property
    def seconds(self) -> float:
        return 15e-9 + len(self._digits) * (3e-9 + 0.5e-9 * self.layout.sizes[0])

    def identity(self) -> tuple[Any, ...]:
        return ("squares", self._digits, self.weights, self.layout.sizes)

    def form(self) -> QuadraticForm:
        roots = np.sqrt([float(weight) for weight in self.weights])
        scores = np.column_stack(self.level_scores).astype(np.float64) * roots
        return QuadraticForm(scores[self.ranking.levels], np.array([[1.0, 1.0], [0.0, 0.0]]))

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


def _whole(*weights: Fraction) -> list[int]:
    """In the same proportions."""
    common = math.lcm(*(weight.denominator for weight in weights))
    return [int(weight * common) for weight in weights]


class _Lepage(_Squares):
    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        size, ties = self.layout.size, self.ranking.counts
        ranks = self.ranking.doubled_midranks - size - 1
        folded = size * np.abs(ranks).astype(object) - int(ties @ np.abs(ranks))
        squares = (ties * ranks.astype(object) ** 2).sum(), (ties * folded**2).sum()
        # Each sum is weighted by the inverse of its variance, unless it cannot vary.
        weights = (squares[1], squares[0]) if squares[1] else (1, 0)
        if offer := FoldedRanks(self.layout, ranks[self.ranking.levels], weights).offer():
            yield offer


class _Cucconi(_Squares):
    """In the network, the score is the total of the ranks, and the cost that of the spread."""

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        sums = PathSums(self.layout, self.ranking.counts, self._step, self._regions, is_even=True)
        return network.offers(sums, request, runner, rival)

    def _step(self, level: int, below: Wholes, taken: Wholes) -> tuple[Wholes, Wholes]:
        return taken * self.level_scores[0][level], taken * self.level_scores[1][level]

    def _regions(self, scores: Wholes) -> list[Region]:
        """Under the ellipse and over it. Where it has no point, they meet between 0 and 1."""
        u, w, observed = _whole(*self.weights, Fraction(self.observed_key))
        # A spread that cannot vary is 0, and any weight will do for it.
        cuts = []
        for limit in (observed, observed - 1):
            least, most = ellipse(w or 1, 0 * scores, u * scores**2 - limit)
            cuts.append((least - 1, -most - 1))
        return [
            Region(sign, strict, inclusive)
            for sign, strict, inclusive in zip((1, -1), *cuts, strict=True)
        ]
