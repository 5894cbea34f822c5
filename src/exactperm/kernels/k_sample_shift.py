"""Dense tables of group totals. `engines.k_sample.shift` says how they are laid out."""

import math
from typing import Any, TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

# Each table's least and greatest totals, its strides, and where it starts in its buffer.
Shapes: TypeAlias = tuple[Ints, Ints, Ints, Ints]


@kernel
def _rows(lows: Ints, highs: Ints, table: int) -> int:
    rows = 1
    for axis in range(lows.shape[1] - 2):
        rows *= max(highs[table, axis] - lows[table, axis] + 1, 0)
    return rows


@kernel
def _locate(lows: Ints, highs: Ints, table: int, row: int, totals: Ints) -> int:
    """Put the totals that a row fixes, all but the last two, in `totals`, and give their sum."""
    fixed = 0
    for axis in range(lows.shape[1] - 3, -1, -1):
        width = highs[table, axis] - lows[table, axis] + 1
        row, totals[axis] = row // width, lows[table, axis] + row % width
        fixed += totals[axis]
    return int(fixed)


@kernel
def _clear(cells: Floats, start: int, stop: int) -> None:
    # Unsigned indices spare the test for negative ones, so that the loops vectorise.
    for cell in range(np.uint64(start), np.uint64(stop)):
        cells[cell] = 0.0


@kernel
def _add_run(new: Floats, start: int, old: Floats, at: int, jump: int, count: int) -> None:
    to, length = np.uint64(start), np.uint64(count)
    if jump == 1:
        for cell in range(length):
            new[to + np.uint64(cell)] += old[np.uint64(at) + np.uint64(cell)]
    else:
        for cell in range(length):
            new[to + np.uint64(cell)] += old[np.uint64(at)]
            at += jump


@kernel
def add_item(
    buffers: tuple[Floats, Floats],
    shapes: Shapes,
    links: tuple[Ints, Ints],
    step: tuple[int, int, int, int],
    parts: int,
    part: int,
    room: tuple[Ints, Ints, Ints, Ints],
) -> None:
    """Fill one part of the rows of the tables that follow from adding one more item.

    A cell counts the ways to reach its totals: the sum, over the groups, of the cell in which
    that group lacks the item. A table stands for all those that differ from it by swapping groups
    of one size, so the source may be read with two axes swapped. Only cells whose k totals all lie
    within their table's bounds are ever written or read. Costs k additions a cell. `room` is for a
    row's totals, and for its sources' bounds and strides in the terms of the table being filled.
    """
    old, new = buffers
    lows, highs, strides, starts = shapes
    sources, axes = links
    first, stop, score, total = step
    groups = lows.shape[1]
    inner, last = groups - 2, groups - 1
    totals, least, most, jumps = room
    for table in range(first, stop):
        for group in range(groups):
            source, swapped = sources[table, group], axes[table, group]
            for axis in range(groups):
                there = swapped if axis == group else group if axis == swapped else axis
                added = score if axis == group else 0
                least[group, axis] = lows[source, there] + added
                most[group, axis] = highs[source, there] + added
                jumps[group, axis] = strides[source, there]
        rows = _rows(lows, highs, table)
        width = highs[table, inner] - lows[table, inner] + 1
        for row in range(rows * part // parts, rows * (part + 1) // parts):
            rest = total - _locate(lows, highs, table, row, totals)
            begin = max(lows[table, inner], rest - highs[table, last])
            end = min(highs[table, inner], rest - lows[table, last]) + 1
            if begin >= end:
                continue
            origin = starts[table] + row * width - lows[table, inner]
            _clear(new, origin + begin, origin + end)
            for group in range(groups):
                low = max(begin, least[group, inner], rest - most[group, last])
                high = min(end - 1, most[group, inner], rest - least[group, last])
                inside = sources[table, group] >= 0 and low <= high
                at = starts[sources[table, group]]
                totals[inner], totals[last] = low, rest - low
                for axis in range(groups):
                    inside &= least[group, axis] <= totals[axis] <= most[group, axis]
                    at += jumps[group, axis] * (totals[axis] - least[group, axis])
                if not inside:
                    continue
                jump = jumps[group, inner] - jumps[group, last]
                _add_run(new, origin + low, old, at, jump, high - low + 1)


@kernel
def count_table(
    cells: Floats,
    shapes: Shapes,
    weights: Ints,
    window: tuple[int, int, int],
    parts: int,
    part: int,
    room: tuple[Ints, Floats, Floats],
) -> None:
    """The counts below, inside and above a window of Σ wᵢTᵢ², in one part of the last table.

    The sums are compensated (Kahan), so their error does not build with the table. Σ wᵢTᵢ² must fit
    in int64. Costs one pass over the cells. `room` is for a row's totals, then has zeros for the
    three counts and for their errors.
    """
    lows, highs, _, _ = shapes
    low, high, total = window
    table, inner, last = len(lows) - 1, len(weights) - 2, len(weights) - 1
    totals, tallies, lost = room
    rows = _rows(lows, highs, table)
    width = highs[table, inner] - lows[table, inner] + 1
    for row in range(rows * part // parts, rows * (part + 1) // parts):
        rest = total - _locate(lows, highs, table, row, totals)
        fixed = 0
        for axis in range(inner):
            fixed += weights[axis] * totals[axis] * totals[axis]
        begin = max(lows[table, inner], rest - highs[table, last])
        for value in range(begin, min(highs[table, inner], rest - lows[table, last]) + 1):
            form = fixed + weights[inner] * value * value
            form += weights[last] * (rest - value) * (rest - value)
            side = 0 if form < low else 2 if form > high else 1
            term = cells[row * width + value - lows[table, inner]] - lost[side]
            grown = tallies[side] + term
            lost[side] = (grown - tallies[side]) - term
            tallies[side] = grown


def _clear_at_once(cells: Floats, start: int, stop: int) -> None:
    cells[start:stop] = 0.0


def _add_at_once(new: Floats, start: int, old: Floats, at: int, jump: int, count: int) -> None:
    new[start : start + count] += old[at::jump][:count] if jump else old[at]


def _item_seconds(buffers: Any, shapes: Shapes, _: Any, step: Any, parts: int, *__: Any) -> float:
    """Infinite where all the items together would use up the patience."""
    spans = np.maximum(shapes[1] - shapes[0] + 1, 0)
    seconds = 1e-5 * spans.shape[1] * (spans[:, :-2].prod(axis=1, dtype=float) + 2)
    return float(seconds[step[0] : step[1]].sum() / parts) if seconds.sum() < 1.5 else math.inf


def _count_seconds(_: Floats, shapes: Shapes, *__: Any) -> float:
    return float(2e-6 * (shapes[1][-1] - shapes[0][-1] + 1)[:-1].prod(dtype=float))


add_item.interpret(_item_seconds, _clear=_clear_at_once, _add_run=_add_at_once)
count_table.interpret(_count_seconds, 0.5)
