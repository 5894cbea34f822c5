"""One variable of a two-way table: its distinct scores, and how many observations have each."""

from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Ints, Wholes, fitted
from exactperm.lazy import cached_property
from exactperm.sorting import numbered

# The whole numbers from the first to the second, which are all taken as equal. It may be empty.
Window: TypeAlias = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Margin:
    """`scores` are whole numbers that ascend, and `totals` are positive."""

    scores: Wholes
    totals: Ints

    @classmethod
    def of(cls, scores: Wholes, totals: Ints | None = None) -> "Margin":
        """From scores in any order, which each count once unless `totals` says otherwise."""
        totals = np.ones(len(scores), dtype=np.int64) if totals is None else np.asarray(totals)
        distinct, levels = numbered(np.asarray(scores)[totals > 0])
        merged = np.zeros(len(distinct), dtype=np.int64)
        np.add.at(merged, levels, totals[totals > 0])
        return cls(fitted(distinct, merged), merged)

    @cached_property
    def size(self) -> int:
        return int(self.totals.sum())

    @cached_property
    def sum(self) -> int:
        return int(self.scores @ self.totals)

    @cached_property
    def largest(self) -> int:
        return max(-int(self.scores[0]), int(self.scores[-1]))

    @cached_property
    def spread(self) -> Fraction:
        """The sum of the squared deviations from the mean."""
        scores = self.scores if self.largest**2 * self.size < 2**63 else self.scores.astype(object)
        return int((scores * scores) @ self.totals) - Fraction(self.sum**2, self.size)

    def reduced(self) -> tuple["Margin", int, int]:
        """The smallest scores s, around 0, for which these are origin + step × s; origin; step."""
        origin = int(self.scores[self.totals.cumsum().searchsorted(self.size / 2)])
        step = int(np.gcd.reduce(self.scores - origin)) or 1
        scores = fitted((self.scores - origin) // step, self.totals)
        return Margin(scores, self.totals), origin, step

    def items(self) -> Wholes:
        """Each observation's score, ascending."""
        return np.repeat(self.scores, self.totals)
