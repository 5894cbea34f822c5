"""The gaps between k groups' distribution functions and the pooled one."""

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def weighted_gaps(counts: Ints, sizes: Ints, ties: Ints, weights: Floats) -> Floats:
    """For each row of the groups' counts at each level: Σ weight × gap² / the group's size.

    A gap is twice the running total of N × count − size × ties, taken halfway through the level, so
    it is a whole number. Cost: one pass over the row. Limit: 2N² must fit int64.
    """
    total = 0
    for size in sizes:
        total += size
    sums = np.zeros(len(counts))
    for row in range(len(counts)):
        for group in range(len(sizes)):
            running, squares = 0, 0.0
            for level in range(len(ties)):
                count = counts[row, np.uint64(group * len(ties) + level)]
                step = total * count - sizes[group] * ties[level]
                gap = float(2 * running + step)
                squares += weights[level] * gap * gap
                running += step
            sums[row] += squares / sizes[group]
    return sums
