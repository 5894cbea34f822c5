"""Compositions and multiset permutations: the ways to assign items to groups."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from exactperm.arrays import Floats, Ints, ragged_ranges
from exactperm.engines.layout import Layout


def compositions(items: int, caps: Sequence[int]) -> Ints:
    """One row for each way to write `items` as a sum with term i in 0 … caps[i], in order."""
    rows = np.zeros((1, len(caps)), dtype=np.int64)
    left, room = np.array([items]), sum(caps)
    for column, cap in enumerate(caps[:-1]):
        room -= cap
        owners, taken = ragged_ranges(np.maximum(left - room, 0), np.minimum(left, cap) + 1)
        rows, left = rows[owners], left[owners] - taken
        rows[:, column] = taken
    rows[:, -1] = left
    return rows


def composition_counts(caps: Sequence[int]) -> Floats:
    """About how many rows `compositions` has for each number of items; at most 1e30."""
    counts = np.ones(1)
    for cap in caps:
        # A moving sum. Only its rising half is computed, where the subtraction loses little.
        size = len(counts) + cap
        rising = np.concatenate([counts, np.zeros(cap)])[: (size + 1) // 2].cumsum()
        rising[cap + 1 :] -= rising[: -cap - 1].copy()
        rising = np.minimum(np.maximum.accumulate(rising), 1e30)
        counts = np.concatenate([rising, rising[: size // 2][::-1]])
    return counts


def multinomials(rows: Ints) -> Floats:
    """The ways to assign distinct items as each row says: exact under 2⁵³, else rounded k times."""
    stride = int(rows.max()) + 1
    codes = rows.cumsum(axis=1) * stride + rows
    pairs = np.unique(codes)
    binomials = np.array([float(math.comb(*divmod(pair, stride))) for pair in pairs.tolist()])
    ways: Floats = binomials[pairs.searchsorted(codes)].prod(axis=1)
    return ways


def log_assignments(items: int, caps: Sequence[int]) -> float:
    """A bound on the log of the ways to assign distinct items with at most caps[i] in group i."""
    subsets = sum(_log_subsets(items, cap) for cap in sorted(caps)[:-1])
    return min(items * math.log(len(caps)), subsets)


def _log_subsets(items: int, most: int) -> float:
    """A bound on log Σ C(items, ≤ most), whose terms fall faster than a geometric series."""
    if 2 * most >= items:
        return items * math.log(2)
    series = (items - most + 1) / (items - 2 * most + 1)
    return Layout((most, items - most)).log_total + math.log(series)


def count_orders(scores: Sequence[int]) -> int:
    """The number of `distinct_orders`."""
    return Layout(tuple(Counter(scores).values())).total


def distinct_orders(scores: Ints) -> Ints:
    """One row for each distinct order of the scores."""
    values, counts = np.unique(scores, return_counts=True)
    rows, left = np.empty((1, 0), dtype=np.int64), counts[None, :]
    for _ in scores:
        owners, levels = left.nonzero()
        rows, left = np.column_stack([rows[owners], values[levels]]), left[owners]
        left[np.arange(len(left)), levels] -= 1
    return rows


def first_of_each_size(sizes: Sequence[int]) -> Ints:
    """For ascending sizes, the first group that has each group's size."""
    return np.searchsorted(sizes, sizes)


def place_values(caps: Sequence[int]) -> Ints:
    """The mixed radix in which counts up to `caps` are one number that sorts as they do."""
    return np.array([math.prod(cap + 1 for cap in caps[i + 1 :]) for i in range(len(caps))])


def has_keys(caps: Sequence[int]) -> bool:
    """Whether the numbers of `place_values` fit in int64."""
    return sum(math.log2(cap + 1) for cap in caps) < 62
