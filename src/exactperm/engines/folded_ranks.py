"""Lepage's statistic, from the rank sums below and above the middle of the pooled sample.

Let A and B add up the distances from the middle rank of x's lower and upper values. Wilcoxon's sum
goes with B − A and Ansari and Bradley's with A + B, so the tail is the outside of an ellipse in
(A, B). Given how many of x's values are low, A and B are independent, and each has the shift table
of Streitberg and Röhmel (1986).
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer
from exactperm.engines.probability import COUNTABLE, Probability, Tail, Tails
from exactperm.execution.runner import Runner

ENGINE = "folded-ranks"
_CELL_SECONDS, _ROW_SECONDS, _JOIN_SECONDS, _ROOT_SECONDS = 0.4e-9, 1.5e-6, 40e-9, 3e-6
# Counts are floats, and a running sum over more cells than this could lose too many digits.
_MOST_LOG_TOTAL, _LONGEST_ROW, _MOST_VALUES = 700, 150_000, 20_000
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
        seconds = sum(sum(half.prices) for half in halves) + cells * _JOIN_SECONDS
        memory = 8 * cells + 100 * longest + 500 * sums
        seconds += sums * _ROOT_SECONDS
        return Offer(ENGINE, "exact", seconds, memory, lambda runner: self._run(halves, runner))

    def _halves(self) -> list[Ints]:
        return [np.sort(-self.ranks[self.ranks <= 0]), np.sort(self.ranks[self.ranks > 0])]

    def _run(self, halves: list["_SumsByPicks"], runner: Runner) -> Tails:
        (low, high), m, total = halves, self.layout.sizes[0], self.layout.total
        lows, highs = low.table(runner), high.table(runner)
        inside = self._inside(np.arange(low.most[-1] + 1).astype(object))
        parts: list[list[float]] = [[], []]
        counts = low.counts(len(low.items))
        for k in runner.steps(counts, sum(map(len, lows.values())) * _JOIN_SECONDS):
            row, other = lows[k], highs[m - k]
            under, over = np.append(0, other.cumsum()), np.append(other[::-1].cumsum()[::-1], 0)
            sums = low.least[k] + low.step * np.arange(len(row))
            for part, (least, most) in zip(parts, inside, strict=True):
                first = (-((high.least[m - k] - least[sums]) // high.step)).clip(0, len(other))
                end = ((most[sums] - high.least[m - k]) // high.step + 1).clip(first, len(other))
                part.append(float((row * (under[first] + over[end])).sum()))
        found = (Fraction(math.fsum(part)) for part in parts)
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


class _SumsByPicks:
    """Row k counts the ways to pick k of the ascending `items` with each sum, from the least."""

    def __init__(self, items: Ints, m: int, n: int) -> None:
        self.items, self.m, self.n = items, m, n
        self.step = int(np.gcd.reduce(items - items[0])) or 1
        self.least = np.append(0, items.cumsum())
        self.most = np.append(0, items[::-1][:m].cumsum())
        self.prices = [
            float(widths.sum()) * _CELL_SECONDS + len(widths) * _ROW_SECONDS
            for widths in map(self.widths, range(len(items)))
        ]

    def counts(self, seen: int) -> range:
        return range(max(seen - self.n, 0), min(seen, self.m) + 1)

    def widths(self, seen: int) -> Ints:
        """Of the rows in use after so many items."""
        counts = self.counts(seen)
        k = np.arange(counts.start, counts.stop)
        spans: Ints = self.least[seen] - self.least[seen - k] - self.least[k]
        return spans // self.step + 1

    def table(self, runner: Runner) -> dict[int, Floats]:
        rows, size = {0: np.ones(1)}, len(self.items)
        for seen in runner.steps(range(size), self.prices):
            counts, widths = self.counts(seen), self.widths(seen).tolist()
            rows.pop(counts.start - 1, None)
            for k in reversed(range(counts.start, min(counts.stop, self.m))):
                if k + 1 not in rows:
                    last = min(size, k + 1 + self.n)
                    span = self.least[last] - self.least[last - k - 1] - self.least[k + 1]
                    rows[k + 1] = np.zeros(span // self.step + 1)
                shift, width = (
                    (self.items[seen] - self.items[k]) // self.step,
                    widths[k - counts.start],
                )
                rows[k + 1][shift : shift + width] += rows[k][:width]
        return rows
