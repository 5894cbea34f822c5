"""Tables of the costs of paths through half a network, and the join of two such tables.

A table is one flat array of rows, a row for each node; row i is `starts[i]:starts[i + 1]`. Long
sums are taken in runs, so that their rounding errors do not grow with their length.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

Half: TypeAlias = tuple[Ints, Ints, Floats]

_SHORT_RUN, _LONG_RUN, LANES = 64, 4096, 128
# A pair of rows is first joined in so many blocks, to see how much doubt it holds.
FIRST_BLOCKS = 8
# So many cells are joined exactly for the price of one block.
_CELLS_A_BLOCK = 5


@kernel
def shift_rows(old: Floats, new: Floats, moves: Ints, ways: Floats) -> None:
    """Add `ways` times each old row to its new row, shifted; what overhangs goes to the end cell.

    A move is (old start, old stop, new start, new stop, shift), and those to one new row are
    adjacent. Nothing is subtracted. An overhang is Kahan's sum of the sums of short runs, with at
    most 66 roundings. Cost: a multiplication and an addition for each old cell.
    """
    for move in range(len(moves)):
        start, stop, first, end = moves[move, 0], moves[move, 1], moves[move, 2], moves[move, 3]
        if move == 0 or first != moves[move - 1, 2]:
            for cell in range(np.uint64(first), np.uint64(end)):
                new[cell] = 0.0
        offset, weight = first + moves[move, 4] - start, ways[move]
        low = min(max(first - offset, start), stop)
        high = min(max(end - offset, start), stop)
        for side in range(2):
            at, last, total, lost = high if side else start, stop if side else low, 0.0, 0.0
            while at < last:
                run = -lost
                for cell in range(np.uint64(at), np.uint64(min(at + _SHORT_RUN, last))):
                    run += old[cell]
                grown = total + run
                at, total, lost = at + _SHORT_RUN, grown, (grown - total) - run
            new[end - 1 if side else first] += weight * total
        source, target = np.uint64(low), np.uint64(low + offset if low < high else 0)
        for cell in range(np.uint64(high - low)):
            new[target + np.uint64(cell)] += weight * old[source + np.uint64(cell)]


@kernel
def accumulate_rows(cells: Floats, starts: Ints, sums: Floats, backward: bool) -> None:
    """Each row's running sums, from its first cell or from its last."""
    for row in range(len(starts) - 1):
        before, mirror = 0.0, starts[row] + starts[row + 1] - 1
        for first in range(starts[row], starts[row + 1], _LONG_RUN):
            run = 0.0
            for cell in range(first, min(first + _LONG_RUN, starts[row + 1])):
                run += cells[mirror - cell if backward else cell]
                sums[cell] = before + run
            before += run


@kernel
def find_undecided(
    left: Ints, right: Ints, bands: Ints, cuts: Ints, left_hull: Ints, right_hull: Ints
) -> tuple[float, float, float]:
    """Widen each row's hull to hold every b such that the costs b and b + 1 may end differently.

    A row is (score, least cost, greatest cost, entries), and left row i meets the right rows
    `bands[i]`. Returns the number of undecided pairs, the length of their overlaps and the number
    of their entries. Cost: a few comparisons for each pair in the bands.
    """
    pairs, overlap, entries = 0.0, 0.0, 0.0
    for i in range(len(left)):
        least, most = left[i, 1], left[i, 2]
        for j in range(bands[i, 0], bands[i, 1]):
            inner, outer = cuts[left[i, 0] + right[j, 0], 0], cuts[left[i, 0] + right[j, 0], 1]
            if inner >= most + right[j, 2] or outer < least + right[j, 1]:
                continue
            low, high = max(inner - right[j, 2], least), min(outer - right[j, 1], most - 1)
            left_hull[i, 0], left_hull[i, 1] = min(left_hull[i, 0], low), max(left_hull[i, 1], high)
            pairs, overlap = pairs + 1, overlap + (high - low + 1)
            entries += left[i, 3] + right[j, 3]
            right_hull[j, 0] = min(right_hull[j, 0], max(inner - most, right[j, 1]))
            right_hull[j, 1] = max(right_hull[j, 1], min(outer - least, right[j, 2] - 1))
    return pairs, overlap, entries


@kernel
def join_lists(
    left: Half,
    right: Half,
    bands: Ints,
    cuts: Ints,
    step: int,
    found: Floats,
    some: tuple[int, int],
    places: tuple[Ints, Ints],
) -> None:
    """For some left rows, add to `found[i]` the weight of whole paths at or under each of two cuts.

    A half is its rows (as in `find_undecided`), their starts and their running sums. Only the
    cells in use are listed, and one at the place p of its row costs least + p × `step`. Cost: a
    merge for each undecided pair of rows and each cut.
    """
    (rows, starts, sums), (other_rows, other_starts, other_sums) = left, right
    own, others = places
    for i in range(some[0], some[1]):
        for j in range(bands[i, 0], bands[i, 1]):
            score, least = rows[i, 0] + other_rows[j, 0], rows[i, 1] + other_rows[j, 1]
            if cuts[score, 1] < least:
                continue
            total = sums[starts[i + 1] - 1] * other_sums[other_starts[j + 1] - 1]
            is_open, last = cuts[score, 0] < rows[i, 2] + other_rows[j, 2], 0
            for side in range(2):
                cut = (cuts[score, side] - least) // step
                if is_open and (side == 0 or cut > last):
                    total = run = before = 0.0
                    at, last = other_starts[j + 1] - 1, cut
                    for cell in range(starts[i], starts[i + 1]):
                        while at >= other_starts[j] and own[cell] + others[at] > cut:
                            at -= 1
                        if at < other_starts[j]:
                            break
                        run += (sums[cell] - before) * other_sums[at]
                        before = sums[cell]
                        if not cell % _LONG_RUN:
                            total, run = total + run, 0.0
                    total += run
                found[i, side] += total


@kernel
def _products(one: Floats, at: int, other: Floats, to: int, count: int, lanes: Floats) -> float:
    """Σ one[at + p] × other[to + p], added up side by side in `lanes` so as to use vectors."""
    whole, total = np.uint64, 0.0
    span = width = min(count // 64 * 16, LANES)
    for lane in range(whole(width)):
        lanes[lane] = 0.0
    while span:
        a, b, gap = whole(at), whole(to), whole(span)
        for lane in range(gap):
            i, j = a + whole(lane), b + whole(lane)
            first = one[i] * other[j] + one[i + gap] * other[j + gap]
            i, j = i + gap + gap, j + gap + gap
            lanes[lane] += first + (one[i] * other[j] + one[i + gap] * other[j + gap])
        at, to, count = at + 4 * span, to + 4 * span, count - 4 * span
        span = min(count // 64 * 16, span)
    for cell in range(count):
        total += one[whole(at + cell)] * other[whole(to + cell)]
    for lane in range(0, width, 4):
        total += (lanes[lane] + lanes[lane + 1]) + (lanes[lane + 2] + lanes[lane + 3])
    return total


@kernel
def join_rows(
    left: Half,
    right: Half,
    bands: Ints,
    cuts: Ints,
    step: int,
    found: Floats,
    some: tuple[int, int],
    cells: tuple[Floats, Ints, Floats],
    grain: float,
) -> None:
    """As `join_lists`, for full rows. The left ones should fit the cache together.

    `cells` has their own cells, each row from its last; where each row starts there; and `LANES`
    spare floats. With `grain` 0 the weights are exact. Otherwise a left row's undecided cells go in
    blocks, each taken at its worst end. A pair with the doubt d after `FIRST_BLOCKS` blocks gets
    √d / `grain` times as many, which leaves it about √d × `grain`; `found[i, 2]` gains √d.
    """
    (rows, starts, sums), (other_rows, other_starts, other_sums) = left, right
    (backward, firsts, lanes), whole = cells, np.uint64
    first, end = len(other_rows), 0
    for i in range(some[0], some[1]):
        first, end = min(first, bands[i, 0]), max(end, bands[i, 1])
    for j in range(first, end):
        other, last = other_starts[j], other_starts[j + 1] - other_starts[j] - 1
        for i in range(some[0], some[1]):
            score, least = rows[i, 0] + other_rows[j, 0], rows[i, 1] + other_rows[j, 1]
            if j < bands[i, 0] or j >= bands[i, 1] or cuts[score, 1] < least:
                continue
            one, size = starts[i], starts[i + 1] - starts[i]
            sure = possible = sums[one + size - 1] * other_sums[other + last]
            if cuts[score, 0] < rows[i, 2] + other_rows[j, 2]:
                inner, outer = (cuts[score, 0] - least) // step, (cuts[score, 1] - least) // step
                sides = 1 if outer == inner else 2
                length = min(min(size, last + 1), min(outer + 1, size + last + 1 - inner))
                most = min(length * sides // _CELLS_A_BLOCK, _LONG_RUN)
                blocks = FIRST_BLOCKS if grain else -1
                while blocks > 0:
                    start, stop = min(max(inner - last + 1, 0), size), min(outer + 1, size)
                    before = sums[one + start - 1] if start else 0.0
                    sure = possible = before * other_sums[other + last]
                    stride = (stop - start + blocks - 1) // blocks
                    while start < stop:
                        top = min(start + stride, stop) - 1
                        upto, reach = sums[whole(one + top)], min(outer - start, last)
                        if top <= inner:
                            sure += (upto - before) * other_sums[whole(other + inner - top)]
                        possible += (upto - before) * other_sums[whole(other + reach)]
                        start, before = top + 1, upto
                    if blocks > FIRST_BLOCKS:
                        break
                    doubt = math.sqrt(possible - sure) if possible > sure else 0.0
                    found[i, 2] += doubt
                    wanted = FIRST_BLOCKS * doubt / grain
                    blocks = (
                        -1 if wanted > most else int(wanted) + 1 if wanted > FIRST_BLOCKS else 0
                    )
                for side in range(sides if blocks < 0 else 0):
                    cut = outer if side else inner
                    start, stop = min(max(cut - last + 1, 0), size), min(max(cut + 1, 0), size)
                    possible = sums[one + start - 1] * other_sums[other + last] if start else 0.0
                    at, to = firsts[i - some[0]] + size - stop, other + cut - stop + 1
                    if start < stop:
                        possible += _products(backward, at, other_sums, to, stop - start, lanes)
                    sure = sure if side else possible
            found[i, 0] += sure
            found[i, 1] += possible


def _shift_seconds(_: Floats, __: Floats, moves: Ints, ___: Floats) -> float:
    return float(1e-5 * len(moves) + 5e-7 * (moves[:, 1] - moves[:, 0]).sum())


def _undecided_seconds(_: Ints, __: Ints, bands: Ints, *___: Ints) -> float:
    return float(4e-6 * np.maximum(bands[:, 1] - bands[:, 0], 1).sum())


def _join_seconds(left: Any, _: Any, bands: Ints, *rest: Any) -> float:
    start, stop = rest[3]
    pairs = np.maximum(bands[start:stop, 1] - bands[start:stop, 0], 1)
    return float((pairs * (1e-5 + 5e-7 * np.diff(left[1][start : stop + 1]))).sum())


shift_rows.interpret(_shift_seconds, 0.3)
accumulate_rows.interpret(lambda cells, starts, *_: 4e-7 * len(cells) + 3e-6 * len(starts), 0.2)
find_undecided.interpret(_undecided_seconds, 0.3)
join_lists.interpret(_join_seconds, 0.5)
join_rows.interpret(_join_seconds, 1.0)
