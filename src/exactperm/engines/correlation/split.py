"""Σ uᵢvᵢ over all pairings, for scores of any precision, by meeting in the middle.

The rows' observations are cut in two. Each way to share the columns' observations between the
parts gives two sorted lists of partial sums, whose pairs are counted by bisection: the method of
Horowitz and Sahni (1974), Journal of the ACM 21, 277-292.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, ragged_ranges
from exactperm.engines.correlation.margins import Margin, Window
from exactperm.engines.k_sample.compositions import (
    composition_counts,
    compositions,
    distinct_orders,
)
from exactperm.engines.k_sample.tail_counts import TailCounts
from exactperm.engines.planner import Offer
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "pairing-split"
_MOST_PAIRS = 1000
# 10! sums are sorted well within a second, which keeps Ctrl-C prompt.
_MOST_SUMS = 4e6
_SHARE_SECONDS = 3e-5
_SUM_SECONDS = 4e-9
_TERM_SECONDS = 4e-10
_SEARCH_SECONDS = 1.5e-8
_EXACT_TERM_SECONDS = 1.5e-7


def offer(
    rows: Margin, columns: Margin, windows: Sequence[Window]
) -> Offer[list[TailCounts]] | None:
    """The cheapest cut of either variable."""
    if rows.size > _MOST_PAIRS:
        return None
    jobs = (_best_cut(*pair, tuple(windows)) for pair in ((rows, columns), (columns, rows)))
    job = min(filter(None, jobs), key=lambda job: job.seconds, default=None)
    if job is None:
        return None

    def run(runner: Runner) -> list[TailCounts]:
        counts = [*map(Fraction, runner.add_up(job))]
        return [TailCounts(*counts[at : at + 3]) for at in range(0, len(counts), 3)]

    return Offer(ENGINE, "exact", job.seconds, job.memory, run)


def _best_cut(rows: Margin, columns: Margin, windows: tuple[Window, ...]) -> "Shares | None":
    size = rows.size
    front, back = _orders(rows.totals), _orders(rows.totals[::-1])[::-1]
    terms = front * np.arange(size + 1) + back * np.arange(size, -1, -1)
    each = _SHARE_SECONDS * len(windows) + (front + back) * _SUM_SECONDS + terms * _TERM_SECONDS
    each += 2 * len(windows) * np.minimum(front, back) * _SEARCH_SECONDS
    if _hides_detail(rows, columns):
        each += terms * _EXACT_TERM_SECONDS
    shares = composition_counts(columns.totals.tolist())
    seconds = np.where(np.maximum(front, back) > _MOST_SUMS, np.inf, shares * each)
    cut = 1 + int(seconds[1:-1].argmin())
    if seconds[cut] == np.inf or shares[cut] > 2**40:
        return None
    memory = (
        40 * terms[cut] + 60 * max(front[cut], back[cut]) + 32 * shares[cut] * len(columns.totals)
    )
    return Shares(rows, columns, cut, windows, round(shares[cut]), float(seconds[cut]), int(memory))


def _orders(totals: Ints) -> Floats:
    """The distinct orders of the first 0, 1, 2, … observations, up to e¹⁰⁰."""
    within = ragged_ranges(np.ones_like(totals), totals + 1)[1]
    logs = np.log(np.arange(1, len(within) + 1) / within).cumsum()
    return np.asarray(np.exp(np.concatenate([[0], np.minimum(logs, 100)])))


def _bound(rows: Margin, columns: Margin) -> int:
    """Σ |uᵢvᵢ| is at most this."""
    sizes = (np.sort(np.abs(margin.items())).astype(object) for margin in (rows, columns))
    return int(np.dot(*sizes))


def _hides_detail(rows: Margin, columns: Margin) -> bool:
    """Whether outliers leave floats so coarse that most sums must be worked out in integers."""
    if rows.size * rows.largest * columns.largest < 2**52:
        return False
    gaps = (sorted(np.diff(m.scores).tolist())[len(m.scores) // 2 - 1] for m in (rows, columns))
    return bool(_bound(rows, columns) >> 36 > math.prod(gaps))


class _Part(NamedTuple):
    """Each distinct order of some of the rows' observations, one a column: as levels and scores."""

    levels: Array
    scores: Floats


@dataclass(frozen=True, eq=False)
class Shares:
    """A job whose units are the ways to share the columns' observations between the two parts.

    Its outcome is the weight below, within and above each window.
    """

    kind = "PairingShares"

    rows: Margin
    columns: Margin
    cut: int
    windows: tuple[Window, ...]
    size: int
    seconds: float
    memory: int

    def identity(self) -> tuple[Any, ...]:
        margins = self.rows.scores, self.rows.totals, self.columns.scores, self.columns.totals
        return (*margins, self.cut, str(self.windows))

    def __getstate__(self) -> dict[str, Any]:
        """The lists are made again sooner than they are sent."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __call__(self, start: int, stop: int) -> list[int]:
        totals, scores = self.columns.totals, self._floats[1]
        levels, caps = np.arange(len(totals)), totals.tolist()
        counts = [0] * (3 * len(self.windows))
        for share in self._shares[start:stop]:
            taken = levels.repeat(share), levels.repeat(totals - share)
            sums = [
                np.einsum("k,kp->p", scores[own], part.scores)
                for own, part in zip(taken, self._parts, strict=True)
            ]
            ways = math.prod(map(math.comb, caps, share.tolist()))
            for at, count in enumerate(self._count(taken, sums)):
                counts[at] += ways * count
        return counts

    def _count(self, taken: Sequence[Ints], sums: list[Floats]) -> list[int]:
        few, many = sorted(map(np.sort, sums), key=len)
        few = few[::-1]
        counts: list[int] = []
        for window, (low, high) in zip(self.windows, self._float_windows, strict=True):
            below = int(many.searchsorted(low - few, "left").sum())
            reached = int(many.searchsorted(high - few, "right").sum())
            if self._doubt and reached > below:
                below, reached = self._recount(taken, sums, window, (low, high))
            counts += below, reached - below, len(few) * len(many) - reached
        return counts

    def _recount(
        self, taken: Sequence[Ints], sums: list[Floats], window: Window, near: tuple[float, float]
    ) -> tuple[int, int]:
        """The pairs under the window and those not over it, with integers for the near sums."""
        order = sums[1].argsort()
        starts = sums[1][order].searchsorted(near[0] - sums[0], "left")
        stops = sums[1][order].searchsorted(near[1] - sums[0], "right")
        first = np.flatnonzero(stops > starts)
        edges = np.bincount(starts[first], minlength=len(order) + 1)
        second = np.flatnonzero((edges - np.bincount(stops[first], minlength=len(edges))).cumsum())
        sure = int(starts.sum() - second.searchsorted(starts[first]).sum())
        front, back = (
            self.columns.scores[own].astype(object) @ self._whole_rows[part.levels[:, picked]]
            for own, part, picked in zip(taken, self._parts, (first, order[second]), strict=True)
        )
        back.sort()
        below = int(back.searchsorted(window[0] - front, "left").sum())
        return sure + below, sure + int(back.searchsorted(window[1] - front, "right").sum())

    @cached_property
    def _shares(self) -> Ints:
        return compositions(self.cut, self.columns.totals.tolist())

    @cached_property
    def _whole_rows(self) -> Wholes:
        return self.rows.scores.astype(object)

    @cached_property
    def _parts(self) -> list[_Part]:
        levels = np.arange(len(self.rows.totals)).repeat(self.rows.totals)
        orders = (distinct_orders(part).T for part in np.split(levels, [self.cut]))
        narrow = (np.ascontiguousarray(each, dtype=np.int16) for each in orders)
        return [_Part(each, self._floats[0][each]) for each in narrow]

    @cached_property
    def _units(self) -> list[int]:
        """Powers of two that bring the scores within the range of floats."""
        return [1 << max(m.largest.bit_length() - 400, 0) for m in (self.rows, self.columns)]

    @cached_property
    def _floats(self) -> list[Floats]:
        margins = zip((self.rows, self.columns), self._units, strict=True)
        return [np.asarray(margin.scores / unit, dtype=float) for margin, unit in margins]

    @cached_property
    def _doubt(self) -> float:
        """A bound on the error of a comparison in floats; 0 where they are exact."""
        bound = _bound(self.rows, self.columns)
        return (
            0 if bound < 2**52 else (self.rows.size + 8) * (bound / math.prod(self._units)) / 2**52
        )

    @cached_property
    def _float_windows(self) -> list[tuple[float, float]]:
        unit = math.prod(self._units)
        return [(low / unit - self._doubt, high / unit + self._doubt) for low, high in self.windows]
