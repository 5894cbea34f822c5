"""Joining the partitions of a subset of the items with those of the rest."""

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def count_partitions(
    totals: Floats,
    factors: Floats,
    limits: Floats,
    ways: Ints,
    partitions: tuple[Array, Ints, bool],
    units: tuple[float, float],
    room: tuple[Floats, Floats, Array, Array],
    found: Ints,
) -> None:
    """Add to `found` the pairs of partitions that reach each of two cuts, for some subsets.

    `totals[subset]` has the total T of each possible group, whose share is aT² + bT for its column
    of `factors`. A partition is a column of three or four groups, and its value adds their shares.
    The right partitions come first; those from `stops[m]` to `stops[m + 1]` are left ones, and
    count `ways[subset, m]` times. `limits[subset]` has two cuts, an origin and a last bin. A right
    value's bin is its excess over the origin, and a left one needs the bins from its shortfall of a
    cut on; each is multiplied by its side's entry in `units`, and rounded down. Costs a few passes
    over the partitions and the bins for each subset.
    """
    (groups, stops, has_fourth), (right_unit, left_unit) = partitions, units
    shares, values, bins, counts = room
    whole = np.uint64  # Unsigned indices spare the test for negative ones.
    rights = whole(stops[0])
    for at in range(len(totals)):
        low, high, origin, top = limits[at, 0], limits[at, 1], limits[at, 2], limits[at, 3]
        kinds = 0
        while kinds < ways.shape[1] and ways[at, kinds]:
            kinds += 1
        used = whole(stops[kinds])
        for group in range(whole(len(shares))):
            total = totals[at, group]
            shares[group] = (factors[0, group] * total + factors[1, group]) * total
        for part in range(used):
            pair = shares[groups[0, part]] + shares[groups[1, part]]
            values[part] = pair + shares[groups[2, part]]
        for part in range(used * whole(has_fourth)):
            values[part] += shares[groups[3, part]]
        # Clipping has loops of its own, which vectorise; elsewhere it would become a branch.
        for part in range(rights):
            place = (values[part] - origin) * right_unit
            bins[0, part] = np.int32(place if place < top else top)
        for part in range(rights, used):
            first, second = (low - values[part]) * left_unit, (high - values[part]) * left_unit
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
