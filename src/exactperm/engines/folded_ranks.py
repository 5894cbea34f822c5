"""Lepage's statistic, from the rank sums below and above the middle of the pooled sample.

Let A and B add up the distances from the middle rank of x's lower and upper values. Wilcoxon's sum
goes with B − A and Ansari and Bradley's with A + B, so the tail is the outside of an ellipse in
(A, B). Given how many of x's values are low, A and B are independent, and each has the shift table
of Streitberg and Röhmel (1986).
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer
from exactperm.engines.probability import COUNTABLE, Probability, Tail, Tails
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner

ENGINE = "folded-ranks"
_CELL_SECONDS, _ROW_SECONDS, _JOIN_SECONDS, _ROOT_SECONDS = 0.7e-9, 1.5e-6, 15e-9, 5e-6
# Counts are floats, and a running sum over more cells than this could lose too many digits.
_MOST_LOG_TOTAL, _LONGEST_ROW, _MOST_VALUES = 700, 150_000, 20_000
_STRETCH, _ROW_BYTES = 16, 100
_ROOT = np.frompyfunc(math.isqrt, 1, 1)


def ellipse(a: int, b: Wholes, c: Wholes) -> tuple[Wholes, Wholes]:
    """The least and the greatest whole t with a t² + 2 b t + c ≤ 0, for a > 0; or 1 and 0."""
    square = b * b - a * c
    is_real = square >= 0
    root = _ROOT(np.where(is_real, square, 0))
    least, most = -((b + root) // a), (root - b) // a
    is_real &= least <= most
    return np.where(is_real, least, 1), np.where(is_real, most, 0)


@dataclass(frozen=True, eq=False)
class FoldedRanks:
    """The statistic weights[0] (B − A)² + weights[1] (N (A + B) − m Σ |ranks|)².

    `ranks` are the observations' doubled mid-ranks, less their mean; x's come first.
    """

    layout: Layout
    ranks: Ints
    weights: tuple[int, int]

    def offer(self) -> Offer[Tails] | None:
        if self.layout.strata is not None or self.layout.log_total > _MOST_LOG_TOTAL:
            return None
        if self.layout.size > _MOST_VALUES:
            return None
        halves = [_SumsByPicks(items, *self.layout.sizes) for items in self._halves()]
        widths = [half.widths(len(half.items)) for half in halves]
        longest = max(int(width.max()) for width in widths)
        if longest > _LONGEST_ROW:
            return None
        cells, sums = sum(int(width.sum()) for width in widths), int(halves[0].most[-1]) + 1
        seconds = sum(sum(half.prices) for half in halves) + 2 * cells * _JOIN_SECONDS
        memory = 8 * cells + _ROW_BYTES * longest + 500 * sums
        seconds += sums * _ROOT_SECONDS
        return Offer(ENGINE, "exact", seconds, memory, lambda runner: self._run(halves, runner))

    def _halves(self) -> list[Ints]:
        return [np.sort(-self.ranks[self.ranks <= 0]), np.sort(self.ranks[self.ranks > 0])]

    def _run(self, halves: list["_SumsByPicks"], runner: Runner) -> Tails:
        (low, high), m, total = halves, self.layout.sizes[0], self.layout.total
        lows, highs = _tables(halves, runner)
        inside = self._inside(np.arange(low.most[-1] + 1).astype(object))

        def outside(k: int) -> list[float]:
            """The inclusive and the strict count, where k of x's values are low."""
            row, other, counts = low.row(k, lows), high.row(m - k, highs), []
            under, over = np.append(0, other.cumsum()), np.append(other[::-1].cumsum()[::-1], 0)
            sums = slice(low.least[k], low.least[k] + low.step * len(row), low.step)
            for least, most in inside:
                first = (-((high.least[m - k] - least[sums]) // high.step)).clip(0, len(other))
                end = ((most[sums] - high.least[m - k]) // high.step + 1).clip(first, len(other))
                counts.append(float((row * (under[first] + over[end])).sum()))
            return counts

        cells, each = sum(map(len, lows + highs)), _ROW_BYTES * max(map(len, lows + highs))
        share = runner.max_memory * each / max(runner.max_memory - 8 * cells, each)
        parts = runner.spread(outside, low.counts, 2 * cells * _JOIN_SECONDS, share)
        found = (Fraction(math.fsum(part)) for part in zip(*parts, strict=True))
        upper = Tail(
            *(
                Probability.of(int(count), total)
                if total < COUNTABLE
                else Probability.exact(count / total)
                for count in found
            )
        )
        return Tails(ENGINE, upper.opposite(), upper)

    def _inside(self, lows: Wholes) -> list[list[Ints]]:
        """For each A, the range of B with the statistic under the observed one, and not over it."""
        (u, w), m, size = self.weights, self.layout.sizes[0], self.layout.size
        x, mean = self.ranks[:m], m * int(np.abs(self.ranks).sum())
        observed = u * int(x.sum()) ** 2 + w * (size * int(np.abs(x).sum()) - mean) ** 2
        spread = size * lows - mean
        a, b, c = u + w * size**2, w * size * spread - u * lows, u * lows**2 + w * spread**2
        ranges = (ellipse(a, b, c - limit) for limit in (observed - 1, observed))
        return [[end.astype(np.int64) for end in ends] for ends in ranges]


def _tables(halves: list["_SumsByPicks"], runner: Runner) -> list[list[Floats]]:
    """The halves take their items side by side, a stretch at a time."""
    tables = [[np.ones(1)] for _ in halves]
    longest = max(len(half.items) for half in halves)
    stretches = [slice(start, start + _STRETCH) for start in range(0, longest, _STRETCH)]
    prices = [sum(sum(half.prices[stretch]) for half in halves) for stretch in stretches]

    def extend(stretch: slice, side: int) -> None:
        for seen in range(len(halves[side].items))[stretch]:
            leave_if_abandoned()
            halves[side].add(seen, tables[side])

    for stretch, price in runner.steps(list(zip(stretches, prices, strict=True)), prices):
        runner.spread(partial(extend, stretch), (0, 1), price)
    return tables


class _SumsByPicks:
    """Row k counts the ways to pick k of the ascending `items` with each sum, from the least.

    To pick k is to leave the rest, so only the rows up to the middle one are kept.
    """

    def __init__(self, items: Ints, m: int, n: int) -> None:
        self.items, self.fewer = items, min(m, n)
        self.counts = range(max(len(items) - n, 0), min(len(items), m) + 1)
        self.step = int(np.gcd.reduce(items - items[0])) or 1
        self.least = np.append(0, items.cumsum())
        self.most = np.append(0, items[::-1][:m].cumsum())
        self.prices = [
            float(widths.sum()) * _CELL_SECONDS + len(widths) * _ROW_SECONDS
            for widths in map(self.widths, range(len(items)))
        ]

    def widths(self, seen: int) -> Ints:
        """Of the rows that are kept after so many items."""
        k = np.arange(min(seen // 2, self.fewer) + 1)
        spans: Ints = self.least[seen] - self.least[seen - k] - self.least[k]
        return spans // self.step + 1

    def row(self, k: int, rows: list[Floats]) -> Floats:
        """Once all the items are in."""
        return rows[k] if k < len(rows) else rows[len(self.items) - k][::-1]

    def add(self, seen: int, rows: list[Floats]) -> None:
        """Bring the rows from so many items to one more."""
        widths = self.widths(seen).tolist()
        if seen % 2 and len(rows) <= self.fewer:
            rows.append(np.zeros(self.widths(len(self.items))[len(rows)]))
            rows[-1][: widths[-1]] = rows[-2][: widths[-1]][::-1]
        shifts = ((self.items[seen] - self.items[: len(rows)]) // self.step).tolist()
        for k in reversed(range(len(rows) - 1)):
            rows[k + 1][shifts[k] : shifts[k] + widths[k]] += rows[k][: widths[k]]
