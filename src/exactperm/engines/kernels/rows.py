"""The shift table for each of many small rows of scores."""

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.kernels.jit import kernel


@kernel
def lower_counts(scores: Ints, picks: int, cuts: Ints) -> Ints:
    """For each row of ascending scores, how many draws have a sum of at most each of its cuts.

    A draw is `picks` of the scores or, if `picks` is 0, any subset of them; they must then not be
    negative. After item i, `table[k, e]` counts the draws of k of the items so far whose sum is e
    steps above the least that k items can have. Taking item i as the k-th adds
    `scores[i] − scores[k − 1]` ≥ 0 to that excess, so cells past the last cut are never needed.

    A row costs about picks × (N − picks) × its last cut's excess additions. The number of draws
    must fit int64, and a row's cuts must ascend.
    """
    counts = np.zeros(cuts.shape, dtype=np.int64)
    size = scores.shape[1]
    for row in range(len(scores)):
        items = scores[row]
        least, step = items[:picks].sum(), 0
        if cuts[row, -1] < least:
            continue
        for item in items:
            step = np.gcd(step, item - items[0] if picks else item)
        step = max(step, 1)
        steps = items // step
        width = (cuts[row, -1] - least) // step + 1
        table = np.zeros((picks + 1, width), dtype=np.int64)
        table[0, 0] = 1
        for i in range(size):
            if not picks:
                for excess in range(width - 1, steps[i] - 1, -1):
                    table[0, excess] += table[0, excess - steps[i]]
            for k in range(min(i + 1, picks), max(picks - size + i, 0), -1):
                source, target = table[k - 1], table[k, steps[i] - steps[k - 1] :]
                for excess in range(len(target)):
                    target[excess] += source[excess]
        for at in range(cuts.shape[1]):
            if cuts[row, at] >= least:
                counts[row, at] = table[picks, : (cuts[row, at] - least) // step + 1].sum()
    return counts
