"""Joining the partitions of a subset of the items with those of the rest."""

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def count_partitions(
    shares: Floats,
    limits: Floats,
    ways: Ints,
    partitions: tuple[Array, Ints, bool],
    units: tuple[float, float],
    room: tuple[Floats, Array, Array],
    found: Ints,
) -> None:
    """Add to `found` the pairs of partitions that reach each of two cuts, for some subsets.

    A partition is a column of three or four groups, and its value is the sum of their `shares`.
    The right partitions come first; those from `stops[m]` to `stops[m + 1]` are left ones, and
    count `ways[subset, m]` times. `units` has what a step of the right values is worth in left
    ones, and the bins for one such step. `limits[subset]` has both cuts less the right values'
    origin, that origin, and the last bin. A bin counts for the first cut if any of it passes, and
    for the second if all does. Costs a few passes over the partitions and the bins for each subset.
    """
    (groups, stops, has_fourth), (step, fineness), (values, bins, counts) = partitions, units, room
    whole = np.uint64  # Unsigned indices spare the test for negative ones.
    rights = whole(stops[0])
    for at in range(len(shares)):
        low, high, origin, top = limits[at, 0], limits[at, 1], limits[at, 2], limits[at, 3]
        kinds = 0
        while kinds < ways.shape[1] and ways[at, kinds]:
            kinds += 1
        used = whole(stops[kinds])
        for part in range(used):
            pair = shares[at, groups[0, part]] + shares[at, groups[1, part]]
            values[part] = pair + shares[at, groups[2, part]]
        for part in range(used * whole(has_fourth)):
            values[part] += shares[at, groups[3, part]]
        # Clipping has loops of its own, which vectorise; elsewhere it would become a branch.
        for part in range(rights):
            place = (values[part] - origin) * fineness
            bins[0, part] = np.int32(place if place < top else top)
        for part in range(rights, used):
            first = np.ceil((low - values[part]) / step) * fineness
            second = np.ceil((high - values[part]) / step * fineness)
            bins[0, part] = np.int32(first if first > 0 else 0.0)
            bins[1, part] = np.int32(second if second > 0 else 0.0)
        last = whole(top)
        for place in range(last + whole(1)):
            counts[place] = 0
        for part in range(rights):
            counts[bins[0, part]] += 1
        running = 0
        for place in range(last + whole(1)):
            running += counts[last - place]
            counts[last - place] = running
        for kind in range(kinds):
            larger = smaller = 0
            for part in range(whole(stops[kind]), whole(stops[kind + 1])):
                larger, smaller = larger + counts[bins[0, part]], smaller + counts[bins[1, part]]
            found[0] += ways[at, kind] * larger
            found[1] += ways[at, kind] * smaller
