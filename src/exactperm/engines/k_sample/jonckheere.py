"""The Jonckheere-Terpstra statistic: pairs from different groups that rise; ties count ½.

Terpstra (1952), Indagationes Mathematicae 14; Jonckheere (1954), Biometrika 41.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints, ragged_ranges
from exactperm.engines.k_sample import network
from exactperm.engines.k_sample.tail_counts import cuts_for, within_reach
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Request, run_cheapest
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant, Problem
from exactperm.engines.resampling.forms import ConcordanceForm
from exactperm.engines.resampling.totals import wants_kernel
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.ranking import Ranking

_MOST_SCORES = 2_000_000


@dataclass(frozen=True, eq=False)
class JonckheereStatistic:
    """The measure is twice the count, which is Kendall's S plus the number of pairs."""

    ranking: Ranking
    layout: Layout
    tolerance: int = 0

    @property
    def seconds(self) -> float:
        return 2e-9 * self.layout.size * (2 + len(self.ranking.counts).bit_length())

    @cached_property
    def centre(self) -> Fraction:
        return Fraction(self.layout.size**2 - sum(size**2 for size in self.layout.sizes), 2)

    @cached_property
    def observed(self) -> int:
        return int(self(np.arange(self.layout.size)[None])[0])

    def identity(self) -> tuple[Any, ...]:
        return ("RisingPairs", self.ranking.levels, self.layout.sizes)

    def form(self) -> ConcordanceForm:
        return ConcordanceForm(self.ranking.levels)

    def __call__(self, orders: Ints) -> Ints:
        levels, distinct = self.ranking.levels.take(orders), len(self.ranking.counts)
        stops = np.cumsum(self.layout.sizes)
        if wants_kernel(orders, self.layout):
            from exactperm.kernels.network import count_rises

            return count_rises(np.ascontiguousarray(levels), stops, distinct)
        places = levels + distinct * np.arange(len(orders))[:, None]
        seen = np.zeros((len(orders), distinct), dtype=np.int64)
        doubled = np.zeros(len(orders), dtype=np.int64)
        for group in np.split(places, stops[:-1], axis=1):
            doubled += (2 * seen.cumsum(axis=1) - seen).take(group).sum(axis=1)
            seen += np.bincount(group.ravel(), minlength=seen.size).reshape(seen.shape)
        return doubled

    def reported(self, values: Ints) -> Floats:
        return values / 2

    def problem(self) -> Problem:
        flat = len(self.ranking.counts) == 1
        return Problem(self.layout, self, Constant(self.observed / 2) if flat else _Rises(self))


@dataclass(frozen=True, eq=False)
class _Rises:
    pairs: JonckheereStatistic

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        pairs = self.pairs
        count = pairs.observed / 2 if at is None else within_reach(at)
        if total := self._as_sum():
            return total(request, runner, count)
        cuts = cuts_for(2 * Fraction(count) - pairs.centre, Fraction(0), request)
        ties, sizes = pairs.ranking.counts, np.array(pairs.layout.sizes)
        offers = network.kendall_offer(ties, sizes, cuts), network.kendall_offer(sizes, ties, cuts)
        return run_cheapest(offers, request, runner)

    def _as_sum(self) -> LinearStatistic | None:
        """Each group's ranks among itself and the earlier groups, as strata.

        Without ties these are independent, and the order of the groups is immaterial.
        """
        ranking, sizes = self.pairs.ranking, np.array(self.pairs.layout.sizes)
        if len(sizes) == 2:
            scores = ranking.doubled_midranks[ranking.levels][::-1] - 2
            layout = Layout((int(sizes[1]), int(sizes[0])))
        else:
            sizes.sort()
            before = sizes.cumsum()[:-1]
            if len(ranking.counts) < ranking.size or before.sum() + ranking.size > _MOST_SCORES:
                return None
            picked = ragged_ranges(before, before + sizes[1:])
            strata, ranks = np.hstack([picked, ragged_ranges(0 * before, before)])
            scores, layout = 2 * ranks, Layout((int(sizes[1:].sum()), int(before.sum())), strata)
        within = int(sizes[1:] @ (sizes[1:] - 1)) // 2
        return LinearStatistic(scores, None, layout, Fraction(1, 2), Fraction(-within))
