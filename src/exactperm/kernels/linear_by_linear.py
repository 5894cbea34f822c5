"""Lists of the values of Σ uᵢvⱼnᵢⱼ over some rows of a table, one for each vector of column counts.

The network algorithm of Mehta and Patel (1983), Journal of the American Statistical Association 78.
"""

from typing import TypeAlias

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel

# Each list's least value, start and stop; and all the lists' offsets from that value, and weights.
Lists: TypeAlias = tuple[Ints, Ints, Ints, Array, Floats]


@kernel
def add_row(
    old: Lists,
    index: Array,
    moves: tuple[Ints, Ints, Floats, int],
    keys: Ints,
    new: Lists,
    scratch: Floats,
) -> None:
    """Make the lists for the vectors `keys`, which have one more row than the `old` ones.

    A move, with its key, shift and number of ways, turns the value t into factor × t + shift. Keys
    are in a mixed radix, where a borrow changes the sum of the digits, so a move fits exactly if
    `index` has an old list for what it leaves. A list is added up in `scratch`, which is zero
    before and after. With an empty `scratch`, only note each list's least value, its span (as its
    start) and its sources' total length (as its stop). Costs that span and length. Limit: spans
    under 2³¹.
    """
    old_lows, old_starts, old_stops, old_offsets, old_weights = old
    lows, starts, stops, offsets, weights = new
    move_keys, shifts, ways, factor = moves
    for state in range(len(keys)):
        least, most, length = 2**62, -(2**62), 0
        for move in range(len(move_keys)):
            if move_keys[move] > keys[state]:
                break
            source = index[np.uint64(keys[state] - move_keys[move])]
            if source < 0:
                continue
            begin, end = old_starts[source], old_stops[source]
            low = factor * old_lows[source] + shifts[move]
            least, most = min(least, low), max(most, low + factor * old_offsets[end - 1])
            length += end - begin
            if len(scratch):
                base, times = low - lows[state], ways[move]
                for at in range(np.uint64(begin), np.uint64(end)):
                    scratch[np.uint64(base + factor * old_offsets[at])] += times * old_weights[at]
        if not len(scratch):
            lows[state], starts[state], stops[state] = least, most - least + 1, length
            continue
        to = np.uint64(starts[state])
        # The last cell is never empty, so writing ahead stays within the list.
        for cell in range(np.uint64(most - least + 1)):
            weight = scratch[cell]
            offsets[to], weights[to], scratch[cell] = cell, weight, 0.0
            to += np.uint64(weight > 0)
        stops[state] = to


@kernel
def count_pairs(left: Lists, right: Lists, factors: Ints, ends: Ints, counts: Floats) -> None:
    """Set `counts[:, i]` to the weight of the pairs from both sides' i-th lists by their sum.

    With each offset multiplied by its side's factor, a sum is under `ends[0, i]`, over `ends[1, i]`
    or between. Each has its own running total, so nothing is subtracted. Costs two merges.
    """
    _, starts, stops, offsets, weights = left
    _, right_starts, right_stops, right_offsets, right_weights = right
    for state in range(len(starts)):
        begin, end = starts[state], stops[state]
        below = within = above = running = 0.0
        at = begin
        for other in range(right_stops[state] - 1, right_starts[state] - 1, -1):
            taken = factors[1] * right_offsets[other]
            while at < end and factors[0] * offsets[np.uint64(at)] < ends[0, state] - taken:
                running += weights[np.uint64(at)]
                at += 1
            below += right_weights[other] * running
            on = at
            while on < end and factors[0] * offsets[np.uint64(on)] <= ends[1, state] - taken:
                within += right_weights[other] * weights[np.uint64(on)]
                on += 1
        at, running = end - 1, 0.0
        for other in range(right_starts[state], right_stops[state]):
            taken = factors[1] * right_offsets[other]
            while at >= begin and factors[0] * offsets[np.uint64(at)] > ends[1, state] - taken:
                running += weights[np.uint64(at)]
                at -= 1
            above += right_weights[other] * running
        counts[0, state], counts[1, state], counts[2, state] = below, within, above
