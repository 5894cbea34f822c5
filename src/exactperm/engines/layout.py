"""Which rearrangements of the observations are equally likely under the null hypothesis."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from exactperm.arrays import Ints
from exactperm.lazy import cached_property
from exactperm.quick import quick_dataclass

_QUICKLY_COUNTED = 50


@quick_dataclass(frozen=True, eq=False)
class Layout:
    """Pooled observations, one group after another, that may trade places within their strata.

    `strata` numbers each observation's stratum from 0, without gaps. A pair is a stratum with one
    observation in each of two groups, and a block is one with an observation in each of k.
    In a layout `of_pairings`, each group is one x, and holds the y that is paired with it.
    """

    sizes: tuple[int, ...]
    strata: Ints | None = None
    is_pairing: bool = False

    @classmethod
    def of_pairings(cls, pairs: int) -> "Layout":
        return cls((1,) * pairs, is_pairing=True)

    @classmethod
    def of_blocks(cls, blocks: int, treatments: int) -> "Layout":
        layout = cls((blocks,) * treatments, np.concatenate([np.arange(blocks)] * treatments))
        vars(layout)["is_of_pairs"] = treatments == 2
        return layout

    @cached_property
    def size(self) -> int:
        return sum(self.sizes)

    @cached_property
    def is_of_pairs(self) -> bool:
        """Whether the i-th observations of two groups make stratum i."""
        if self.strata is None or len(self.sizes) != 2 or self.sizes[0] != self.sizes[1]:
            return False
        return not np.count_nonzero(self.strata.reshape(2, -1) != np.arange(self.sizes[0]))

    @cached_property
    def groups(self) -> Ints:
        """The group in which each observation was seen."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def table(self) -> Ints:
        """How many observations each stratum (row) has in each group (column)."""
        if self.strata is None:
            return np.array([self.sizes], dtype=np.int64)
        columns = len(self.sizes)
        cells = (int(self.strata.max(initial=-1)) + 1) * columns
        return np.bincount(self.strata * columns + self.groups, minlength=cells).reshape(
            -1, columns
        )

    @cached_property
    def log_total(self) -> float:
        """The natural log of `total`, which is quick at any size."""
        if self.strata is None:
            return _log_multinomial(self.sizes)
        return sum(times * _log_multinomial(row) for row, times in self._distinct_rows())

    @cached_property
    def total(self) -> int:
        """The number of arrangements. With a million observations this takes seconds."""
        if self.is_pairing:
            return math.factorial(len(self.sizes))
        if self.strata is None:
            return _multinomial(self.sizes)
        return math.prod(_multinomial(row) ** times for row, times in self._distinct_rows())

    def has_fewer_than(self, arrangements: int) -> bool:
        if self.size <= _QUICKLY_COUNTED:
            return self.total < arrangements
        return self.log_total < math.log(arrangements) + 1 and self.total < arrangements

    def _distinct_rows(self) -> list[tuple[Sequence[int], int]]:
        if self.is_of_pairs:
            return [((1, 1), self.sizes[0])]
        table = self.table
        if (table == table[:1]).all():
            return [(row, len(table)) for row in table[:1].tolist()]
        rows, times = np.unique(table, axis=0, return_counts=True)
        return list(zip(rows.tolist(), times.tolist(), strict=True))


def _log_multinomial(sizes: Sequence[int]) -> float:
    return math.lgamma(sum(sizes) + 1) - sum([math.lgamma(size + 1) for size in sizes])


def _multinomial(sizes: Sequence[int]) -> int:
    if len(sizes) == 2:
        return math.comb(sizes[0] + sizes[1], sizes[0])
    return math.prod(map(math.comb, accumulate(sizes), sizes))
