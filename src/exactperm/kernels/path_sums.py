"""Tables of the costs of paths through half a network, and the join of two such tables.

A table is one flat array of rows, a row for each node; row i is `starts[i]:starts[i + 1]`. Long
sums are taken in runs, so that their rounding errors do not grow with their length.
"""

import math
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

_SHORT_RUN, _LONG_RUN, _LANES = 64, 4096, 128
# A pair of rows is first joined in so many blocks, to see how much doubt it holds.
FIRST_BLOCKS = 8
# So many cells are joined exactly for the price of one block.
_CELLS_A_BLOCK = 5


@kernel
def _total(cells: Floats, start: int, stop: int) -> float:
    """Kahan's sum of the sums of short runs: at most 66 roundings."""
    total, lost = 0.0, 0.0
    for first in range(start, stop, _SHORT_RUN):
        run = -lost
        for cell in range(first, min(first + _SHORT_RUN, stop)):
            run += cells[cell]
        grown = total + run
        total, lost = grown, (grown - total) - run
    return total


@kernel
def shift_rows(old: Floats, new: Floats, moves: Ints, ways: Floats) -> None:
    """Add `ways` times each old row to its new row, shifted; what overhangs goes to the end cell.

    A move is (old start, old stop, new start, new stop, shift), and those to one new row are
    adjacent. Nothing is subtracted. Cost: a multiplication and an addition for each old cell.
    """
    for move in range(len(moves)):
        start, stop, first, end = moves[move, 0], moves[move, 1], moves[move, 2], moves[move, 3]
        if move == 0 or first != moves[move - 1, 2]:
            fresh = new[first:end]
            for cell in range(len(fresh)):
                fresh[cell] = 0.0
        offset, weight = first + moves[move, 4] - start, ways[move]
        low = min(max(first - offset, start), stop)
        high = min(max(end - offset, start), stop)
        new[first] += weight * _total(old, start, low)
        new[end - 1] += weight * _total(old, high, stop)
        source, target = old[low:high], new[low + offset : high + offset]
        for cell in range(len(source)):
            target[cell] += weight * source[cell]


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
def _join_listed(one: Floats, places: Ints, other: Floats, others: Ints, cut: int) -> float:
    """The weight of the pairs whose places add up to at most `cut`, by a merge."""
    total, before, j = 0.0, 0.0, len(other) - 1
    for first in range(0, len(one), _LONG_RUN):
        run = 0.0
        for i in range(first, min(first + _LONG_RUN, len(one))):
            while j >= 0 and places[i] + others[j] > cut:
                j -= 1
            if j < 0:
                return total + run
            run += (one[i] - before) * other[j]
            before = one[i]
        total += run
    return total


@kernel
def _join_cells(one: Floats, backward: Floats, other: Floats, cut: int, lanes: Floats) -> float:
    """The weight with i + j ≤ `cut`; `backward` has the cells of `one`, from its last.

    The products are added up side by side in `lanes`, so that the loop can use vectors.
    """
    start, stop = min(max(cut - len(other) + 2, 0), len(one)), min(max(cut + 1, 0), len(one))
    total = one[start - 1] * other[-1] if start else 0.0
    if start >= stop:
        return total
    cells, sums = backward[len(one) - stop : len(one) - start], other[cut - stop + 1 :]
    width, done = min(len(cells) // 64 * 16, _LANES), 0
    for lane in range(width):
        lanes[lane] = 0.0
    span = width
    while span:
        a, b, c, d = (
            np.uint64(done),
            np.uint64(done + span),
            np.uint64(done + 2 * span),
            np.uint64(done + 3 * span),
        )
        for at in range(np.uint64(span)):
            first = cells[a + at] * sums[a + at] + cells[b + at] * sums[b + at]
            lanes[at] += first + (cells[c + at] * sums[c + at] + cells[d + at] * sums[d + at])
        done += 4 * span
        span = min((len(cells) - done) // 64 * 16, span)
    for at in range(np.uint64(done), np.uint64(len(cells))):
        total += cells[at] * sums[at]
    for at in range(0, width, 4):
        total += (lanes[at] + lanes[at + 1]) + (lanes[at + 2] + lanes[at + 3])
    return total


@kernel
def _join_blocks(
    one: Floats, other: Floats, inner: int, outer: int, blocks: int
) -> tuple[float, float]:
    """At most the weight with i + j ≤ `inner`, and at least that with i + j ≤ `outer`.

    The undecided cells of `one` go in about so many blocks, each taken at its worst end.
    """
    last = len(other) - 1
    start, stop = min(max(inner - last + 1, 0), len(one)), min(max(outer + 1, 0), len(one))
    before = one[start - 1] if start else 0.0
    sure = possible = before * other[last]
    stride = max((stop - start + blocks - 1) // blocks, 1)
    while start < stop:
        top = min(start + stride, stop) - 1
        upto = one[np.uint64(top)]
        if top <= inner:
            sure += (upto - before) * other[np.uint64(inner - top)]
        possible += (upto - before) * other[np.uint64(min(outer - start, last))]
        start, before = top + 1, upto
    return sure, possible


@kernel
def join_rows(
    left: tuple[Ints, Ints, Floats, Ints],
    right: tuple[Ints, Ints, Floats, Ints],
    bands: Ints,
    cuts: Ints,
    step: int,
    grain: float,
    found: Floats,
    start: int,
    stop: int,
) -> None:
    """For left rows `start` to `stop`, the weight of whole paths at or under each of two cuts.

    A half is its rows (as in `find_undecided`), their starts, their running sums and, if only the
    cells in use are listed, each one's place in its row. Place p costs least + p × `step`.
    With `grain` 0 the weights are exact. Otherwise a pair with the doubt d after `FIRST_BLOCKS`
    blocks gets √d / `grain` times as many, which leaves it about √d × `grain`.
    `found[i]` gains the two weights and Σ √d. The left rows should fit the cache together.
    """
    rows, starts, sums, places = left
    other_rows, other_starts, other_sums, other_places = right
    first, end = len(other_rows), 0
    lanes, cells = np.empty(_LANES), np.empty(starts[stop] - starts[start])
    for i in range(start, stop):
        first, end, before = min(first, bands[i, 0]), max(end, bands[i, 1]), 0.0
        mirror = starts[i] + starts[i + 1] - 1 - starts[start]
        for cell in range(starts[i], starts[i + 1]):
            cells[mirror - cell], before = sums[cell] - before, sums[cell]
    for j in range(first, end):
        other = other_sums[other_starts[j] : other_starts[j + 1]]
        others = other_places[other_starts[j] : other_starts[j + 1]]
        for i in range(start, stop):
            score, least = rows[i, 0] + other_rows[j, 0], rows[i, 1] + other_rows[j, 1]
            if not bands[i, 0] <= j < bands[i, 1] or cuts[score, 1] < least:
                continue
            sure = possible = sums[starts[i + 1] - 1] * other[-1]
            if cuts[score, 0] < rows[i, 2] + other_rows[j, 2]:
                inner, outer = (cuts[score, 0] - least) // step, (cuts[score, 1] - least) // step
                one, blocks = sums[starts[i] : starts[i + 1]], math.inf
                if grain:
                    sure, possible = _join_blocks(one, other, inner, outer, FIRST_BLOCKS)
                    doubt = math.sqrt(max(possible - sure, 0.0))
                    found[i, 2] += doubt
                    blocks = FIRST_BLOCKS * doubt / grain
                length = min(len(one), len(other), outer + 1, len(one) + len(other) - inner)
                if len(places):
                    own = places[starts[i] : starts[i + 1]]
                    sure = possible = _join_listed(one, own, other, others, inner)
                    if outer > inner:
                        possible = _join_listed(one, own, other, others, outer)
                elif blocks > min(
                    length * (1 if outer == inner else 2) / _CELLS_A_BLOCK, _LONG_RUN
                ):
                    backward = cells[starts[i] - starts[start] : starts[i + 1] - starts[start]]
                    sure = possible = _join_cells(one, backward, other, inner, lanes)
                    if outer > inner:
                        possible = _join_cells(one, backward, other, outer, lanes)
                elif blocks > FIRST_BLOCKS:
                    sure, possible = _join_blocks(one, other, inner, outer, int(blocks) + 1)
            found[i, 0] += sure
            found[i, 1] += possible


def _shift_seconds(_: Floats, __: Floats, moves: Ints, ___: Floats) -> float:
    return float(1e-5 * len(moves) + 5e-7 * (moves[:, 1] - moves[:, 0]).sum())


def _undecided_seconds(_: Ints, __: Ints, bands: Ints, *___: Ints) -> float:
    return float(4e-6 * np.maximum(bands[:, 1] - bands[:, 0], 1).sum())


def _join_seconds(left: Any, _: Any, bands: Ints, *rest: Any) -> float:
    start, stop = rest[-2:]
    pairs = np.maximum(bands[start:stop, 1] - bands[start:stop, 0], 1)
    return float((pairs * (1e-5 + 5e-7 * np.diff(left[1][start : stop + 1]))).sum())


shift_rows.interpret(_shift_seconds, 0.3)
accumulate_rows.interpret(lambda cells, starts, *_: 4e-7 * len(cells) + 3e-6 * len(starts), 0.2)
find_undecided.interpret(_undecided_seconds, 0.3)
join_rows.interpret(_join_seconds, 1.0)
