"""Tables of four groups' totals that hold only a spherical shell.

A plane fixes the first total and a row the second too, so that a row is a line through the shell.
A row has eight ascending cuts on the third total, which part it into these zones:

    0 above 1 kept 2 below 3 empty 4 below 5 kept 6 above 7

Only the kept cells are stored, end to end. `engines.k_sample.shell` says what the radii are.
"""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def cut_rows(
    planes: Ints,
    floors: Ints,
    spheres: Floats,
    weights: Floats,
    cuts: Array,
    lengths: Ints,
) -> None:
    """Give each row of these planes its cuts, and its number of kept cells.

    A plane is (table, first total, first row, rows), and all totals count from their least.
    `floors[table, s]` is the least sum for the set of groups with the bits s. `spheres[table]` has
    the centre, then four squared radii from the greatest down. Costs four roots a row.
    """
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    share, inverse = w3 / (w2 + w3), 1 / (w2 + w3)
    for plane in range(len(planes)):
        table, t0, first = planes[plane, 0], planes[plane, 1], planes[plane, 2]
        for t1 in range(planes[plane, 3]):
            row, rest = np.uint64(first + t1), floors[table, 15] - t0 - t1
            start = max(0, floors[table, 5] - t0, floors[table, 6] - t1, floors[table, 7] - t0 - t1)
            top = max(0, floors[table, 9] - t0, floors[table, 10] - t1, floors[table, 11] - t0 - t1)
            stop = rest - top + 1
            d0, d1 = t0 - spheres[table, 0], t1 - spheres[table, 1]
            excess = rest - spheres[table, 2] - spheres[table, 3]
            foot = spheres[table, 2] + share * excess
            nearest = w0 * d0 * d0 + w1 * d1 * d1 + w2 * share * excess * excess
            reach = max(foot - start, stop - foot)
            is_met = start < stop and t0 + t1 >= floors[table, 3] and rest >= floors[table, 12]
            is_met &= nearest + reach * reach * (w2 + w3) >= spheres[table, 7]
            for zone in range(4):
                low = high = 0
                if is_met:
                    low = high = math.ceil(foot)
                    room = spheres[table, 4 + zone] - nearest
                    if room >= 0:
                        half = math.sqrt(room * inverse)
                        low, high = math.ceil(foot - half), math.floor(foot + half) + 1
                    low, high = min(max(low, start), stop), min(max(high, start), stop)
                cuts[row, zone], cuts[row, 7 - zone] = low, high
            lengths[row] = cuts[row, 2] - cuts[row, 1] + cuts[row, 6] - cuts[row, 5]


@kernel
def fill_planes(
    planes: Ints,
    links: Ints,
    old: tuple[Array, Ints, Array],
    new: tuple[Array, Ints, Array],
    sheet: Array,
    width: int,
    settled: Floats,
) -> None:
    """Assign one more item: fill these planes, and put in `settled` what ends below and above.

    `old` and `new` are the rows' cuts, their starts and their cells. A plane is added up in
    `sheet`, which has rows of `width` zeros and is left so. It draws on one plane for each group
    that may have taken the item. `links[table, group]` has the first total that draws on the
    source's plane 0; its planes and its rows a plane; its first row, and the strides of a plane and
    of a row; where its first cell goes in the sheet, and the strides there of a plane, a row and a
    cell. Costs four additions a cell.
    """
    old_cuts, old_starts, old_cells = old
    cuts, starts, cells = new
    whole = np.uint64  # Unsigned indices spare the test for negative ones.
    for plane in range(len(planes)):
        table = planes[plane, 0]
        for group in range(4):
            own, jump = planes[plane, 1] - links[table, group, 0], links[table, group, 9]
            if own < 0 or own >= links[table, group, 1]:
                continue
            row = links[table, group, 3] + own * links[table, group, 4]
            origin = links[table, group, 6] + own * links[table, group, 7]
            for _ in range(links[table, group, 2]):
                at = whole(old_starts[whole(row)])
                for zone in range(1, 6, 4):
                    first = old_cuts[whole(row), zone]
                    count, to = whole(old_cuts[whole(row), zone + 1] - first), origin + first * jump
                    if jump == 1:
                        for cell in range(count):
                            sheet[whole(to) + whole(cell)] += old_cells[at + whole(cell)]
                    else:
                        for cell in range(count):
                            sheet[whole(to)] += old_cells[at + whole(cell)]
                            to += jump
                    at += count
                row, origin = row + links[table, group, 5], origin + links[table, group, 8]
        below = above = 0.0
        for line in range(planes[plane, 3]):
            row = planes[plane, 2] + line
            if cuts[whole(row), 0] == cuts[whole(row), 7]:
                continue
            at = whole(starts[whole(row)])
            for zone in range(7):
                first = cuts[whole(row), zone]
                count, source = (
                    whole(cuts[whole(row), zone + 1] - first),
                    whole(line * width + first),
                )
                if zone & 3 == 1:
                    for cell in range(count):
                        cells[at + whole(cell)] = sheet[source + whole(cell)]
                        sheet[source + whole(cell)] = 0
                    at += count
                elif zone != 3:
                    weight = 0.0
                    for cell in range(count):
                        weight += sheet[source + whole(cell)]
                        sheet[source + whole(cell)] = 0
                    if zone == 2 or zone == 4:
                        below += weight
                    else:
                        above += weight
        settled[plane, 0], settled[plane, 1] = below, above
