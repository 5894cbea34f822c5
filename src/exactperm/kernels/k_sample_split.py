"""Lists of partial group totals: growing them, and counting the pairs from two of them."""

from typing import Any, TypeAlias

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel

# Rows of totals, and the number of arrangements that each row stands for.
Weighted: TypeAlias = tuple[Ints, Floats]
# Each node's least and greatest totals, and the weight beneath it.
Boxes: TypeAlias = tuple[Ints, Ints, Floats]

# A node holds a range of more than LEAF rows, and halves it. The midpoints of any two nodes are
# thus at least NODE_GAP apart, and midpoint // NODE_GAP numbers the nodes of all the trees.
LEAF = 8
NODE_GAP = LEAF // 2
_DEPTH = 128
_LANES = 128
_MIX = np.uint64(0x9E3779B97F4A7C15)


def room_for_moves(groups: int) -> tuple[Ints, Floats, Array]:
    return np.zeros((groups, _LANES), np.int64), np.zeros(_LANES), np.zeros(_LANES, np.uint64)


def room_for_pairs() -> tuple[Floats, Floats, Floats, Ints]:
    """`count_pairs` leaves its three weights in the first array."""
    return np.zeros(3), np.zeros(3), np.zeros(3), np.zeros((_DEPTH, 2), np.int64)


@kernel
def add_moves(
    states: Weighted,
    moves: Weighted,
    rules: tuple[Ints, Ints],
    out: Weighted,
    slots: Ints,
    size: int,
    room: tuple[Ints, Floats, Array],
) -> int:
    """Merge each state plus each move into the first `size` rows of `out`; give the new size.

    `rules` holds each group's limit, at which a sum is discarded, and the first group with which
    it is interchangeable; those are sorted, so that equivalent states meet. `slots` is an
    open-addressed index of `out`, with −1 where free; its length is a power of two. `out` must
    have room for every sum, and `slots` for more. Costs one look-up for each state and move.
    """
    rows, weights = states
    steps, ways = moves
    limits, starts = rules
    merged, merged_weights = out
    groups, mask = rows.shape[1], len(slots) - 1
    # A few sums at a time, one in each column, so that sorting and hashing vectorise.
    sums, products, codes = room
    state = move = 0
    while state < len(rows):
        lanes = 0
        while lanes < _LANES and state < len(rows):
            fits = True
            for group in range(groups):
                total = rows[state, group] + steps[move, group]
                sums[group, lanes] = total
                fits &= total < limits[group]
            products[lanes], codes[lanes] = weights[state] * ways[move], 0
            lanes += int(fits)
            state, move = (state, move + 1) if move + 1 < len(steps) else (state + 1, 0)
        for group in range(1, groups):
            for at in range(group, starts[group], -1):
                for lane in range(lanes):
                    first, second = sums[at - 1, lane], sums[at, lane]
                    sums[at - 1, lane], sums[at, lane] = min(first, second), max(first, second)
        for group in range(groups):
            for lane in range(lanes):
                code = (codes[lane] + np.uint64(sums[group, lane])) * _MIX
                codes[lane] = code ^ (code >> np.uint64(32))
        for lane in range(lanes):
            slot = np.int64(codes[lane]) & mask
            while slots[slot] >= 0:
                found, same = np.uint64(slots[slot]), True
                for group in range(groups):
                    same &= merged[found, group] == sums[group, lane]
                if same:
                    break
                slot = (slot + 1) & mask
            if slots[slot] < 0:
                slots[slot] = size
                merged_weights[size] = 0.0
                for group in range(groups):
                    merged[size, group] = sums[group, lane]
                size += 1
            merged_weights[slots[slot]] += products[lane]
    return size


@kernel
def split_nodes(points: Weighted, boxes: Boxes, ranges: Ints) -> None:
    """Make a k-d tree node of each range of rows: note its box and weight, and halve it.

    Rows are reordered so that the first half is no greater than the second along the box's longest
    side (Hoare's selection). Costs a few passes over the ranges.
    """
    rows, weights = points
    least, most, node_weights = boxes
    groups = rows.shape[1]
    for index in range(len(ranges)):
        start, stop = ranges[index, 0], ranges[index, 1]
        middle = (start + stop) // 2
        node, axis = middle // NODE_GAP, 0
        for group in range(groups):
            low = high = rows[start, group]
            for at in range(start, stop):
                low, high = min(low, rows[at, group]), max(high, rows[at, group])
            least[node, group], most[node, group] = low, high
            if high - low > most[node, axis] - least[node, axis]:
                axis = group
        weight = lost = 0.0
        for at in range(start, stop):
            term = weights[at] - lost
            lost = ((weight + term) - weight) - term
            weight += term
        node_weights[node] = weight
        stop -= 1
        while start < stop:
            pivot, left, right = rows[middle, axis], start, stop
            while left <= right:
                while rows[left, axis] < pivot:
                    left += 1
                while rows[right, axis] > pivot:
                    right -= 1
                if left <= right:
                    for group in range(groups):
                        rows[left, group], rows[right, group] = (
                            rows[right, group],
                            rows[left, group],
                        )
                    weights[left], weights[right] = weights[right], weights[left]
                    left, right = left + 1, right - 1
            if right < middle:
                start = left
            if middle < left:
                stop = right


@kernel
def count_pairs(
    queries: tuple[Ints, Floats, Ints],
    points: Weighted,
    boxes: Boxes,
    form: tuple[Ints, Floats],
    window: tuple[Ints, Floats],
    room: tuple[Floats, Floats, Floats, Ints],
) -> None:
    """The weight below, inside and above a window of Q = Σ wᵢ(xᵢ + yᵢ)², over pairs of rows.

    Each query x comes with the range of the points y that complete it. A node whose box lies
    wholly on one side, by a margin that covers rounding, is taken whole. For single pairs, Q is
    compared with the window's ends in floats; where that leaves a difference under 2⁶², arithmetic
    modulo 2⁶⁴ gives it exactly, which settles every case while Q < 2¹⁰⁸. `window` holds the ends
    modulo 2⁶⁴, then as floats, then the inner and outer margins for Σ wᵢ(Tᵢ − E Tᵢ)². A query
    among m points costs about m^(1 − 1/(k − 1)).
    """
    totals, ways, ranges = queries
    rows, weights = points
    least, most, node_weights = boxes
    factors, expected = form
    wrapped, ends = window
    low, high, inner, outer = ends[0], ends[1], ends[2], ends[3]
    tallies, lost, found, stack = room
    for query in range(len(totals)):
        stack[0, 0], stack[0, 1], depth = ranges[query, 0], ranges[query, 1], 1
        while depth:
            depth -= 1
            start, stop = stack[depth, 0], stack[depth, 1]
            if stop - start <= LEAF:
                for at in range(start, stop):
                    rounded, exact = 0.0, np.uint64(0)
                    for group in range(len(factors)):
                        total = totals[query, group] + rows[at, group]
                        rounded += factors[group] * float(total) * float(total)
                        exact += np.uint64(factors[group]) * np.uint64(total) * np.uint64(total)
                    under, over = rounded - low, rounded - high
                    if abs(under) < 2.0**62:
                        under = float(np.int64(exact - np.uint64(wrapped[0])))
                    if abs(over) < 2.0**62:
                        over = float(np.int64(exact - np.uint64(wrapped[1])))
                    found[int(under >= 0) + int(over > 0)] += weights[at]
                continue
            middle = (start + stop) // 2
            node, nearest, farthest = middle // NODE_GAP, 0.0, 0.0
            for group in range(len(factors)):
                first = totals[query, group] + least[node, group] - expected[group]
                last = totals[query, group] + most[node, group] - expected[group]
                near, far = max(first, -last, 0.0), max(-first, last)
                nearest += factors[group] * near * near
                farthest += factors[group] * far * far
            if nearest > outer:
                found[2] += node_weights[node]
            elif farthest < inner:
                found[0] += node_weights[node]
            else:
                stack[depth, 1] = middle
                stack[depth + 1, 0], stack[depth + 1, 1] = middle, stop
                depth += 2
        for side in range(3):
            term = found[side] * ways[query] - lost[side]
            grown = tallies[side] + term
            lost[side] = (grown - tallies[side]) - term
            tallies[side], found[side] = grown, 0.0


def _move_seconds(states: Weighted, moves: Weighted, *_: Any) -> float:
    return 5e-6 * states[0].size * len(moves[0])


def _node_seconds(points: Weighted, _: Boxes, ranges: Ints) -> float:
    return float(2e-6 * (ranges[:, 1] - ranges[:, 0]).sum() * points[0].shape[1])


def _pair_seconds(queries: tuple[Ints, Floats, Ints], *_: Any) -> float:
    groups, points = queries[0].shape[1], queries[2][:, 1] - queries[2][:, 0]
    visited = np.minimum(points, 2 * LEAF * points ** (1 - 1 / max(groups - 1, 2)))
    return float(3e-6 * groups * (visited + 1).sum())


add_moves.interpret(_move_seconds, 0.5)
split_nodes.interpret(_node_seconds, 0.4)
count_pairs.interpret(_pair_seconds, 0.6)
