"""Page's L = Σ j·Tⱼ, the treatments' totals weighted by their places, over independent blocks.

Page (1963), Journal of the American Statistical Association 58.
"""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample import convolution
from exactperm.engines.k_sample.compositions import composition_counts, distinct_orders, has_keys
from exactperm.engines.k_sample.convolution import MOST_TERMS, Term
from exactperm.engines.k_sample.network import row_seconds, sweep
from exactperm.engines.k_sample.quadratic import group_totals, totals_seconds
from exactperm.engines.k_sample.tail_counts import (
    LOG_CAPACITY,
    START_WEIGHT,
    cuts_for,
    tails_at,
    within_reach,
)
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Offer, Request, run_cheapest
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Constant, Problem, Shortcut
from exactperm.engines.resampling.forms import LinearForm
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "block-convolution"
# Up to this many treatments, listing a block's orders is quicker than loading a compiler.
_LISTED = 7
_LISTING_SECONDS = 1e-3
_PRICED = 50


@dataclass(frozen=True, eq=False)
class PageStatistic:
    """The measure, for whole-number scores on a layout of blocks; reported in units of `unit`."""

    scores: Ints
    layout: Layout
    unit: Fraction
    tolerance: int = 0

    @cached_property
    def rows(self) -> Ints:
        return self.scores.reshape(len(self.layout.sizes), -1).T

    @property
    def seconds(self) -> float:
        return totals_seconds(self.layout)

    @cached_property
    def centre(self) -> Fraction:
        total = int(self.rows.sum(axis=0, dtype=object).sum())
        return Fraction(total * (len(self.layout.sizes) + 1), 2)

    @cached_property
    def variance(self) -> float:
        treatments = len(self.layout.sizes)
        return float(self.rows.var(axis=1).sum()) * treatments**2 * (treatments + 1) / 12

    @cached_property
    def observed(self) -> int:
        return int(self(np.arange(self.layout.size)[None])[0])

    def identity(self) -> tuple[Any, ...]:
        return ("Trend", self.scores, self.layout.sizes, self.unit)

    def form(self) -> LinearForm:
        return LinearForm(self.scores, np.arange(len(self.layout.sizes)))

    def __call__(self, orders: Ints) -> Ints:
        blocks, treatments = self.rows.shape
        wide = blocks * treatments**2 * self._largest >= 2**62
        places = np.arange(1, treatments + 1).astype(object if wide else np.int64)
        values: Ints = group_totals(self.scores, orders, self.layout) @ places
        return values

    def reported(self, values: Ints) -> Floats:
        return values.astype(np.float64) * float(self.unit)

    def problem(self) -> Problem:
        shortcut: Shortcut = _BlockConvolution(self)
        if not self.variance:
            shortcut = Constant(float(self.observed * self.unit))
        elif len(self.layout.sizes) == 2:
            # T₁ + 2T₂ = 2(T₁ + T₂) − T₁.
            origin = 2 * int(self.scores.sum()) * self.unit
            shortcut = LinearStatistic(-self.scores, None, self.layout, self.unit, origin)
        return Problem(self.layout, self, shortcut)

    @cached_property
    def _largest(self) -> int:
        return int(np.abs(self.scores).max())


@dataclass(frozen=True, eq=False)
class _BlockConvolution:
    """The shortcut: each tie pattern's distribution once, then the convolution of the blocks."""

    trend: PageStatistic

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        return run_cheapest([self._offer(request, at)], request, runner)

    def _offer(self, request: Request, at: float | None) -> Offer[Tails] | None:
        trend = self.trend
        rows = np.sort(trend.rows, axis=1)
        treatments = rows.shape[1]
        offset = int(rows[:, 0].sum()) * treatments * (treatments + 1) // 2
        rows = (rows - rows[:, :1])[rows[:, 0] < rows[:, -1]]
        if len(rows) > MOST_TERMS:
            return None
        step = int(np.gcd.reduce(rows, axis=None))
        rows //= step
        patterns = Counter(map(tuple, rows.tolist()))
        tabling, memory = _tabling_cost(list(patterns))
        if tabling == math.inf:
            return None
        cut = trend.observed if at is None else Fraction(within_reach(at)) / trend.unit
        cuts = [Fraction(value - offset, step) for value in cuts_for(cut, trend.centre, request)]
        width = float(((rows - rows[:, ::-1]) @ np.arange(treatments)).sum())
        adding = convolution.seconds_for(len(rows), len(patterns), width, trend.variance / step**2)

        def run(runner: Runner) -> Tails:
            listed = runner.steps(list(patterns.items()), tabling)
            terms = [(_block_term(pattern, runner), times) for pattern, times in listed]
            tallies = [convolution.count_tails(terms, cut, runner, adding) for cut in cuts]
            return tails_at(ENGINE, cuts, tallies)

        return Offer(ENGINE, "exact", tabling + adding * len(cuts), memory + 32 * width, run)


def _tabling_cost(patterns: list[tuple[int, ...]]) -> tuple[float, float]:
    """The seconds and bytes of all the patterns, judged by an even spread of them."""
    patterns.sort(key=lambda pattern: -len(set(pattern)))
    seconds, memory = zip(*map(_block_cost, patterns[:: len(patterns) // _PRICED + 1]), strict=True)
    return sum(seconds) * len(patterns) / len(seconds), max(memory)


def _block_cost(scores: tuple[int, ...]) -> tuple[float, float]:
    """The seconds and bytes of one block's distribution."""
    if len(scores) <= _LISTED:
        return _LISTING_SECONDS, 0.0
    ties = list(Counter(scores).values())
    if not has_keys(ties) or Layout(tuple(ties)).log_total > LOG_CAPACITY:
        return math.inf, math.inf
    vectors = composition_counts(ties)
    grid = math.gcd(*scores)
    cells = vectors * (np.arange(len(vectors)) ** 2 * (scores[-1] / grid / 6) + 1)
    seconds = row_seconds(np.full(len(scores), float(len(ties))), vectors, cells).sum()
    return float(seconds), float(16 * cells.max() + 40 * len(ties) * vectors.max())


def _block_term(scores: tuple[int, ...], runner: Runner) -> Term:
    """How many distinct orders of one block's scores give each value."""
    if len(scores) <= _LISTED:
        values = distinct_orders(np.array(scores)) @ np.arange(1, len(scores) + 1)
        return Term(int(values.min()), np.bincount(values - values.min()).astype(np.float64))
    grid = math.gcd(*scores)
    levels, ties = np.unique(scores, return_counts=True)
    slope = partial(_place_times_score, levels // grid)
    _, lows, _, counts = sweep(
        [1] * len(scores), ties.tolist(), slope, runner, np.zeros(len(scores))
    )
    cells = np.zeros((len(counts) - 1) * grid + 1)
    cells[::grid] = counts / START_WEIGHT
    return Term(int(lows[0]) * grid, cells)


def _place_times_score(levels: Ints, taken: Ints) -> Ints:
    """The counts add up to the treatment's place, so each of them is weighted by its score."""
    return np.outer(taken @ levels, np.ones_like(levels))
