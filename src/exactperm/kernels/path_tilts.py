"""The law exp(V) of the lattice paths of two groups, for a sum V of steps; and draws from it.

Level l has the observations from `ends[l]` to `ends[l + 1]`, and the first group has m in all. For
each level and each count that the group can have before it, `chances` has the distribution function
of its count at the level, less the last value, which is 1. A level's part begins at `starts[l]`.
"""

import math

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

_u = np.uint64
# A term this far below another, as a log, adds nothing to it.
_LOST = -40.0


@kernel
def tabulate(
    ends: Ints, m: int, terms: Floats, starts: Ints, work: Floats, chances: Floats
) -> tuple[float, float]:
    """Fill `chances`, and give the log of Σ exp(V) over the arrangements and the law's mean of V.

    It goes from the last level back. The rows of `work` have those two for the rest of the path,
    by the count so far; and the log of the ways and of the term, by the count at the level.
    Cost: O(1) a chance.
    """
    n = ends[len(ends) - 1] - m
    work[0, m] = work[1, m] = work[2, 0] = 0.0
    for level in range(len(ends) - 2, -1, -1):
        seen, tied, at = ends[level], ends[level + 1] - ends[level], starts[level]
        k, d, e, linear = terms[0, level], terms[1, level], terms[2, level], terms[3, level]
        width = min(tied, m)
        for taken in range(width):
            work[2, taken + 1] = work[2, taken] + math.log((tied - taken) / (taken + 1))
        for before in range(max(seen - n, 0), min(seen, m) + 1):
            fewest, most = max(seen + tied - n - before, 0), min(tied, m - before)
            slope, top, total, mean = linear + 2 * k * before, -math.inf, 0.0, 0.0
            for taken in range(fewest, most + 1):
                step = taken * (slope + taken * (k + d + taken * e))
                work[3, _u(taken)] = work[2, _u(taken)] + step + work[0, _u(before + taken)]
                top = max(top, work[3, _u(taken)])
            for taken in range(width + 1):
                below = work[3, _u(taken)] - top if fewest <= taken <= most else _LOST
                if below > _LOST:
                    share = math.exp(below) if below else 1.0
                    step = taken * (slope + taken * (k + d + taken * e))
                    total, mean = total + share, mean + share * (step + work[1, _u(before + taken)])
                work[3, _u(taken)] = total
            for taken in range(width):
                chances[_u(at + taken)] = work[3, _u(taken)] / total
            work[0, _u(before)], work[1, _u(before)] = top + math.log(total), mean / total
            at += width
    return work[0, 0], work[1, 0]


@kernel
def draw_paths(
    ends: Ints,
    m: int,
    starts: Ints,
    chances: Floats,
    uniforms: Floats,
    items: Ints,
    terms: Floats,
    below: Ints,
    orders: Ints,
    sums: Floats,
) -> None:
    """Fill `orders` with a path for each column of `uniforms`, and add its steps to `sums`.

    Each row of those has its own `terms`. `below` is the paths' counts, from 0. Which of a level's
    `items` a group takes does not matter, so the first takes the first. Cost: O(N) a path.
    """
    n = ends[len(ends) - 1] - m
    for level in range(len(ends) - 1):
        seen, tied = ends[level], ends[level + 1] - ends[level]
        width = min(tied, m)
        origin = starts[level] - max(seen - n, 0) * width
        for path in range(len(orders)):
            before, taken, left = below[path], 0, width
            at, uniform = origin + before * width, uniforms[level, path]
            while left > 1:
                half = left >> 1
                taken += half * (chances[_u(at + taken + half - 1)] <= uniform)
                left -= half
            taken += chances[_u(at + taken)] <= uniform
            for slot in range(tied):
                place = before + slot + (slot >= taken) * (m + seen - 2 * before - taken)
                orders[path, _u(place)] = items[_u(seen + slot)]
            for row in range(len(sums)):
                k, d, e = terms[row, 0, level], terms[row, 1, level], terms[row, 2, level]
                slope = terms[row, 3, level] + 2 * k * before
                sums[row, path] += taken * (slope + taken * (k + d + taken * e))
            below[path] = before + taken
