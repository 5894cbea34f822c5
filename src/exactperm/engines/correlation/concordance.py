"""Kendall's S, concordant less discordant pairs, reported as tau-b; and the engines for it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.correlation import inversions
from exactperm.engines.correlation.listing import ListedPairings, Tabled
from exactperm.engines.k_sample import network
from exactperm.engines.k_sample.compositions import composition_counts, has_keys
from exactperm.engines.k_sample.jonckheere import JonckheereStatistic
from exactperm.engines.k_sample.tail_counts import START_WEIGHT, cuts_for
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request, affordable, run_cheapest
from exactperm.engines.probability import COUNTABLE, Tails
from exactperm.engines.problem import Constant, Problem
from exactperm.engines.resampling.forms import ConcordanceForm
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.ranking import Ranking
from exactperm.sorting import grouped

_QUICK_SECONDS = 0.5
_FEW_RUNS = 100
# From so many pairs on, samplers bring one pairing at a time, and the compiled count pays.
_SAMPLED_SINGLY = 20_000
# The network is threaded, and this much more work brings all 5 × 5 tables of 60 pairs within reach.
_THREADED_PATIENCE = 1.5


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
        return _score(self._rises.layout.groups, self.y.levels)

    @cached_property
    def divisor(self) -> float:
        """Tau-b's: the geometric mean of the pairs that are untied in x, and in y; else 1."""
        return math.sqrt(untied_pairs(self.x_ties) * untied_pairs(self.y.counts)) or 1.0

    def identity(self) -> tuple[Any, ...]:
        return ("concordance", self.x_ties, self.y.levels)

    def form(self) -> ConcordanceForm:
        return ConcordanceForm(self.y.levels, self._rises.layout.groups)

    def __call__(self, orders: Ints) -> Ints:
        if len(orders) == 1 and self.y.size < _SAMPLED_SINGLY:
            return np.array([_score(self._rises.layout.groups, self.y.levels[orders[0]])])
        return self._rises(orders) - int(self._rises.centre)

    def reported(self, values: Array) -> Floats:
        return np.asarray(values / self.divisor, dtype=np.float64)

    def problem(self) -> Problem:
        is_flat = min(len(self.x_ties), len(self.y.counts)) == 1
        layout = Layout.of_pairings(self.y.size)
        return Problem(layout, self, Constant(0.0) if is_flat else _ConcordantPairs(self, layout))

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
class _ConcordantPairs(ListedPairings):
    """S depends on the two patterns of ties alone, so either variable may stand as the groups."""

    measure: Concordance
    layout: Layout

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        groups, ties = self._patterns
        count = (self._score_at(at) + untied_pairs(groups)) / 2
        if ties.max() > 1:
            patient = replace(request, seconds=request.seconds * _THREADED_PATIENCE)
            return self._as_jonckheere(count, patient if len(groups) > 2 else request, runner)
        cuts = cuts_for(count, Fraction(untied_pairs(groups), 2), request)
        offers = inversions.offers(groups, [Fraction(cut) for cut in cuts])
        prices = [offer.seconds for offer in offers if affordable(offer, request, runner)]
        # A few long runs leave the transform no quick decay, but suit the engines for sums.
        if not prices or (min(prices) > _QUICK_SECONDS and len(groups) < _FEW_RUNS):
            with suppress(TooLargeError):
                tails = self._as_jonckheere(count, request, runner)
                if not prices or tails.lower.inclusive.guarantee == "exact":
                    return tails
        return run_cheapest(offers, request, runner)

    def tabling_offers(self, request: Request) -> list[Offer[Tabled]]:
        groups, ties = self._patterns
        if ties.max() == 1:
            return [inversions.tabling_offer(groups)]
        return [offer for offer in (_swept(groups, ties), _swept(ties, groups)) if offer]

    @cached_property
    def _patterns(self) -> list[Ints]:
        """The runs of ties in the variable with fewer values, and in the other."""
        return sorted((self.measure.x_ties, self.measure.y.counts), key=len)

    def _score_at(self, at: float | None) -> Fraction:
        """The S that a reported value stands for; a half where it lies between two."""
        if at is None:
            return Fraction(self.measure.observed)
        score = Fraction(min(max(at, -2.0), 2.0) * self.measure.divisor)
        if abs(score - round(score)) <= abs(score) / 2**50:
            return Fraction(round(score))
        return math.floor(score) + Fraction(1, 2)

    def _as_jonckheere(self, count: Fraction, request: Request, runner: Runner) -> Tails:
        groups, ties = self._patterns
        ranking = Ranking(np.repeat(np.arange(len(ties)), ties), ties)
        shortcut = JonckheereStatistic(ranking, Layout(tuple(groups.tolist()))).problem().shortcut
        assert shortcut
        return shortcut(request, runner, float(count))


def _swept(rows: Ints, columns: Ints) -> Offer[Tabled] | None:
    """The whole distribution of S from the network, where floats can hold its counts."""
    caps = columns.tolist()
    if not Layout(tuple(caps)).has_fewer_than(COUNTABLE) or not has_keys(caps):
        return None
    vectors, taken = composition_counts(caps), np.concatenate([[0], rows.cumsum()])
    cells = vectors[taken] * (taken**2 * (1 - (columns @ columns) / taken[-1] ** 2) + 1)
    prices = network.row_seconds(vectors[rows], vectors[taken], cells)
    signs = np.sign(np.subtract.outer(range(len(caps)), range(len(caps))))

    def run(runner: Runner) -> Tabled:
        _, lows, _, weights = network.sweep(
            rows.tolist(), caps, lambda x: x @ signs, runner, prices
        )
        seen = np.flatnonzero(weights)
        return lows[0] + seen, (weights[seen] / START_WEIGHT).astype(np.int64)

    memory = 16 * cells.max() + 40 * len(caps) * vectors.max()
    return Offer(network.ENGINE, "exact", float(prices.sum()), float(memory), run)
