"""Sums over the distinct values (levels), from how many of each an arrangement gives to x.

Each has a NumPy twin in `statistics.nonlinear.levels`, which states what it computes. All walk the
levels upward with `a` values of x and `b` of y behind them, at a cost of O(N) a row.
"""

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def first_counts(levels: Ints, orders: Ints, m: int, counts: Ints) -> None:
    """Add to `counts[row, level]` the number of x's values at that level."""
    for row in range(len(orders)):
        for place in range(m):
            counts[row, np.uint64(levels[np.uint64(orders[row, place])])] += 1


@kernel
def placement_sums(counts: Ints, ties: Ints, m: int, n: int) -> Ints:
    """Five sums for each row. Limit: N³ < 2⁶³."""
    sums = np.empty((5, len(counts)), dtype=np.int64)
    for row in range(len(counts)):
        a = b = total = x_squares = y_squares = x_cubes = y_cubes = 0
        for level in range(len(ties)):
            c = counts[row, level]
            d = ties[level] - c
            x_place, y_place = 2 * b + d - n, 2 * a + c - m
            total += c * x_place
            x_squares += c * x_place * x_place
            y_squares += d * y_place * y_place
            x_cubes += c * c * c
            y_cubes += d * d * d
            a, b = a + c, b + d
        sums[0, row], sums[1, row], sums[2, row] = total, x_squares, y_squares
        sums[3, row], sums[4, row] = x_cubes, y_cubes
    return sums


@kernel
def widest_gaps(counts: Ints, ties: Ints, m: int, n: int) -> Ints:
    """The largest |n a − m b| in each row."""
    widest = np.empty(len(counts), dtype=np.int64)
    for row in range(len(counts)):
        gap = most = 0
        for level in range(len(ties)):
            gap += (m + n) * counts[row, level] - m * ties[level]
            most = max(most, abs(gap))
        widest[row] = most
    return widest


@kernel
def weighted_gaps(counts: Ints, ties: Ints, m: int, n: int, weights: Floats) -> Floats:
    """Σ weight × (the sum of n a − m b before and after the level)² for each row.

    The terms are positive, so the relative error is under (levels + 4) half-ulps.
    """
    totals = np.empty(len(counts))
    for row in range(len(counts)):
        gap, total = 0, 0.0
        for level in range(len(ties)):
            step = (m + n) * counts[row, level] - m * ties[level]
            middle = float(2 * gap + step)
            total += weights[level] * middle * middle
            gap += step
        totals[row] = total
    return totals


@kernel
def middle_levels(counts: Ints, ties: Ints, m: int, n: int) -> Ints:
    """The levels of x's lower and upper middle values, and of y's."""
    middles = np.empty((4, len(counts)), dtype=np.int64)
    for row in range(len(counts)):
        a = b = x_low = x_high = y_low = y_high = 0
        for level in range(len(ties)):
            a += counts[row, level]
            b += ties[level] - counts[row, level]
            x_low += 2 * a < m
            x_high += 2 * a <= m
            y_low += 2 * b < n
            y_high += 2 * b <= n
        middles[0, row], middles[1, row] = x_low, x_high
        middles[2, row], middles[3, row] = y_low, y_high
    return middles
