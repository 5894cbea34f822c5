"""Mid-ranks of many columns, from their non-zero values alone.

Column j holds `values[starts[j]:starts[j + 1]]`, ascending and none of them 0 or NaN, and `groups`
has the group of each.
"""

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def rank_columns(
    values: Floats, groups: Ints, starts: Ints, zeros: Ints, levels: Ints, ends: Ints, sums: Ints
) -> None:
    """Each column's distinct values, and each group's sum of doubled mid-ranks.

    `zeros[j, g]` starts as the size of group g, and ends as its number of zeros. Column j gets the
    `levels` from `ends[j]` to `ends[j + 1]`: row 0 has their doubled mid-ranks, and row 1 their
    counts. `sums` must start at 0. The cost is linear in the non-zero values and the groups.
    """
    level = 0
    for column in range(len(zeros)):
        at, stop = starts[column], starts[column + 1]
        unplaced, below, rank_of_zero = at - stop, 0, 0
        for group in range(zeros.shape[1]):
            unplaced += zeros[column, group]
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
                    zeros[column, groups[tied]] -= 1
                at += count
            levels[0, level], levels[1, level] = 2 * below + count + 1, count
            below, level = below + count, level + 1
        for group in range(zeros.shape[1]):
            sums[column, group] += zeros[column, group] * rank_of_zero
        ends[column + 1] = level
