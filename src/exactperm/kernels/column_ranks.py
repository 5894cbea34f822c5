"""Mid-ranks of many columns, from their non-zero values alone.

Column j holds `values[starts[j]:starts[j + 1]]`, ascending and none of them 0 or NaN, and `groups`
has the group of each.
"""

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def rank_columns(
    values: Floats, groups: Ints, starts: Ints, sizes: Ints, levels: Ints, ends: Ints, sums: Ints
) -> None:
    """Each column's distinct values, and each group's sum of doubled mid-ranks.

    `sizes[j, g]` counts the values of group g, with its zeros. Column j gets the `levels` from
    `ends[j]` to `ends[j + 1]`: row 0 has their doubled mid-ranks, and row 1 their counts. `sums`
    must start at 0. The cost is linear in the non-zero values and the groups.
    """
    zeros, level = np.empty(sizes.shape[1], np.int64), 0
    for column in range(len(sizes)):
        at, stop = starts[column], starts[column + 1]
        unplaced, below, rank_of_zero = at - stop, 0, 0
        for group in range(len(zeros)):
            zeros[group] = sizes[column, group]
            unplaced += zeros[group]
        while at < stop or unplaced:
            if unplaced and (at == stop or values[at] > 0):
                count, unplaced = unplaced, 0
                rank_of_zero = 2 * below + count + 1
            else:
                count = 1
                while at + count < stop and values[at + count] == values[at]:
                    count += 1
                for tied in range(at, at + count):
                    sums[column, groups[tied]] += 2 * below + count + 1
                    zeros[groups[tied]] -= 1
                at += count
            levels[0, level], levels[1, level] = 2 * below + count + 1, count
            below, level = below + count, level + 1
        for group in range(len(zeros)):
            sums[column, group] += zeros[group] * rank_of_zero
        ends[column + 1] = level
