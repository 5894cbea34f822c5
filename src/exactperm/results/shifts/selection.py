"""The k-th smallest of the sums a[i] + b[j], without listing them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Ints, Wholes

_SORTED = 2_000
_LISTED = 50_000
_PIVOT_SAMPLE = 4096
# Four standard errors of a sample quantile's place, so that two pivots nearly always enclose it.
_PIVOT_MARGIN = 128


@dataclass(frozen=True, eq=False)
class PairSums:
    """The sums `rows[i] + columns[j]` for j from `starts[i]` on; `columns` is ascending."""

    rows: Wholes
    columns: Wholes
    starts: Ints

    @property
    def size(self) -> int:
        return int((len(self.columns) - self.starts).sum())

    def select_all(self, places: Sequence[int]) -> list[int]:
        """The sums with these numbers of others before them."""
        if len(self.rows) * len(self.columns) > _SORTED:
            return [self.select(place) for place in places]
        is_candidate = np.arange(len(self.columns)) >= self.starts[:, None]
        ordered = np.sort((self.rows[:, None] + self.columns)[is_candidate])
        return [int(ordered[place]) for place in places]

    def select(self, k: int) -> int:
        """The sum with k others before it. Each round of pivots leaves about 1/16 of the rest."""
        low, high = self.starts, np.full(len(self.rows), len(self.columns))
        while (live := int((high - low).sum())) > _LISTED:
            places = np.random.default_rng(0).integers(live, size=_PIVOT_SAMPLE)
            sample = np.sort(self._live(low, high, places))
            guess = (k - int((low - self.starts).sum())) * _PIVOT_SAMPLE // live
            for pivot in sample.take([guess - _PIVOT_MARGIN, guess + _PIVOT_MARGIN], mode="clip"):
                below, through = (
                    np.maximum(self.columns.searchsorted(pivot - self.rows, side), self.starts)
                    for side in ("left", "right")
                )
                if k < (below - self.starts).sum():
                    high = np.minimum(high, below)
                elif k >= (through - self.starts).sum():
                    low = np.maximum(low, through)
                else:
                    return int(pivot)
        place = k - int((low - self.starts).sum())
        return int(np.partition(self._live(low, high, np.arange(live)), place)[place])

    def _live(self, low: Ints, high: Ints, places: Ints) -> Wholes:
        """The sums at these places among the candidates, taken row by row."""
        ends = (high - low).cumsum()
        row = ends.searchsorted(places, "right")
        sums: Wholes = self.rows[row] + self.columns[high[row] - (ends[row] - places)]
        return sums
