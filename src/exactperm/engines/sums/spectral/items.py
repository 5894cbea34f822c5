"""The urns of a sum laid end to end, so that thousands of them cost one array operation."""

from typing import NamedTuple

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.engines.sums.question import Sum

_SMALL_SIZE, _SMALL_CELLS = 1000, 10_000


class Items(NamedTuple):
    """Urn k holds the distinct `scores[starts[k]:starts[k + 1]]`. The largest urn comes first.

    `picks` is 0 for the urn that tosses coins. `lowest` says how many items of each score the
    least draw takes. `offsets` are the scores less their urn's `pivots`, which lie half-way
    between the last item of the least draw and the next.
    """

    scores: Ints
    counts: Ints
    lowest: Floats
    offsets: Floats
    starts: Ints
    sizes: Ints
    picks: Ints
    pivots: Floats

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def small(self) -> Bools:
        """The urns whose transform comes quickest from the recursion over picks."""
        cells = self.picks * (self.sizes - self.picks)
        is_small: Bools = (self.picks > 0) & (self.sizes <= _SMALL_SIZE) & (cells <= _SMALL_CELLS)
        return is_small

    def by_urn(self, terms: Array) -> Array:
        """The sum of the terms of each urn."""
        return np.add.reduceat(terms, self.starts[:-1])

    def by_score(self, values: Array) -> Array:
        """Each urn's value, in a shape that broadcasts against its scores."""
        return values if len(values) == 1 else np.repeat(values, self.lengths)


def lay_out(null: Sum) -> Items:
    urns = sorted(null.urns, key=lambda urn: -urn.size)
    scores = np.concatenate([urn.values for urn in urns], dtype=np.int64)
    counts = np.concatenate([urn.counts for urn in urns], dtype=np.int64)
    lengths = np.array([len(urn.values) for urn in urns], dtype=np.int64)
    sizes = np.array([urn.size for urn in urns], dtype=np.int64)
    picks = np.array([urn.picks or 0 for urn in urns], dtype=np.int64)
    through = np.cumsum(counts)
    taken = np.cumsum(sizes) - sizes + picks
    lowest = np.clip(np.repeat(taken, lengths) - (through - counts), 0, counts)
    last, following = scores[np.searchsorted(through, [taken - 1, taken], side="right")]
    doubled = np.where(picks > 0, last + following, 0)
    offsets = (2 * scores - np.repeat(doubled, lengths)) / 2
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return Items(scores, counts, lowest.astype(float), offsets, starts, sizes, picks, doubled / 2)
