"""Kendall's S, concordant less discordant pairs, reported as tau-b; and the engines for it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.correlation import inversions
from exactperm.engines.k_sample.jonckheere import JonckheereStatistic
from exactperm.engines.k_sample.tail_counts import cuts_for
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request, affordable, run_cheapest
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant, Problem
from exactperm.engines.resampling.forms import ConcordanceForm
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.ranking import Ranking
from exactperm.sorting import grouped

_QUICK_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Concordance:
    """The measure S. The pairs are listed by ascending x, and `y` ranks them in that order."""

    x_ties: Ints
    y: Ranking
    tolerance: int = 0
    centre: Fraction = Fraction(0)

    @classmethod
    def of(cls, x: Ranking, y: Ranking) -> "Concordance":
        return cls(x.counts, Ranking(y.levels[grouped(x.levels)], y.counts))

    @property
    def seconds(self) -> float:
        return self._rises.seconds

    @cached_property
    def observed(self) -> int:
        return int(self(np.arange(self.y.size)[None])[0])

    @cached_property
    def divisor(self) -> float:
        """Tau-b's: the geometric mean of the pairs that are untied in x, and in y; else 1."""
        return math.sqrt(untied_pairs(self.x_ties) * untied_pairs(self.y.counts)) or 1.0

    def identity(self) -> tuple[Any, ...]:
        return ("concordance", self.x_ties, self.y.levels)

    def form(self) -> ConcordanceForm:
        return ConcordanceForm(self.y.levels, self._rises.layout.groups)

    def __call__(self, orders: Ints) -> Ints:
        if len(orders) == 1:
            return np.array([_score(self._rises.layout.groups, self.y.levels[orders[0]])])
        return self._rises(orders) - int(self._rises.centre)

    def reported(self, values: Array) -> Floats:
        return np.asarray(values / self.divisor, dtype=np.float64)

    def problem(self) -> Problem:
        is_flat = min(len(self.x_ties), len(self.y.counts)) == 1
        shortcut = Constant(0.0) if is_flat else _ConcordantPairs(self)
        return Problem(Layout.of_pairings(self.y.size), self, shortcut)

    @cached_property
    def _rises(self) -> JonckheereStatistic:
        return JonckheereStatistic(self.y, Layout(tuple(self.x_ties.tolist())))


def untied_pairs(ties: Ints) -> int:
    return (int(ties.sum()) ** 2 - int(ties @ ties)) // 2


def _score(x: Ints, y: Ints) -> int:
    """S for one pairing of levels, without a compiler: a radix sort of y counts its inversions."""
    cells, ties = np.unique(x * (int(y.max()) + 1) + y, return_counts=True)
    untied = untied_pairs(np.bincount(x)) + untied_pairs(np.bincount(y)) - untied_pairs(ties)
    levels, discordant = np.repeat(cells % (int(y.max()) + 1), ties), 0
    for bit in reversed(range(int(y.max()).bit_length())):
        # Levels that share their higher bits lie in one run, in their first order.
        is_set = (levels >> bit) & 1
        before = is_set.cumsum() - is_set
        is_first = np.diff(levels >> (bit + 1), prepend=-1) != 0
        before -= np.maximum.accumulate(before * is_first)
        discordant += int(before[is_set == 0].sum())
        levels = np.concatenate([levels[is_set == 0], levels[is_set == 1]])
    return untied - 2 * discordant


@dataclass(frozen=True, eq=False)
class _ConcordantPairs:
    """S depends on the two patterns of ties alone, so either variable may stand as the groups."""

    measure: Concordance

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        measure = self.measure
        score = Fraction(measure.observed)
        if at is not None:
            score = Fraction(min(max(at, -2.0), 2.0) * measure.divisor)
            is_whole = abs(score - round(score)) <= abs(score) / 2**50
            score = Fraction(round(score)) if is_whole else math.floor(score) + Fraction(1, 2)
        groups, ties = sorted((measure.x_ties, measure.y.counts), key=len)
        count = (score + untied_pairs(groups)) / 2
        offers = []
        if len(ties) == measure.y.size:
            cuts = cuts_for(count, Fraction(untied_pairs(groups), 2), request)
            offers = inversions.offers(groups, [Fraction(cut) for cut in cuts])
            offers.sort(key=lambda offer: offer.seconds)
        cheap = [offer for offer in offers if affordable(offer, request, runner)]
        if not offers or not cheap or cheap[0].seconds > _QUICK_SECONDS * (1 + len(groups) / 100):
            ranking = Ranking(np.repeat(np.arange(len(ties)), ties), ties)
            shortcut = (
                JonckheereStatistic(ranking, Layout(tuple(groups.tolist()))).problem().shortcut
            )
            assert shortcut
            try:
                tails = shortcut(request, runner, float(count))
                if not cheap or tails.lower.inclusive.guarantee == "exact":
                    return tails
            except TooLargeError:
                if not offers:
                    raise
        return run_cheapest(offers, request, runner)
