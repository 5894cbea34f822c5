"""Distributions of a statistic of a two-way table, one for each vector of counts so far."""

from typing import TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

# Ascending keys, each distribution's least value, where each starts and ends, and their cells.
Layer: TypeAlias = tuple[Ints, Ints, Ints, Floats]


@kernel
def add_row(
    old: Layer,
    new: Layer,
    counts: Ints,
    moves: tuple[Ints, Ints, Ints, Floats],
    span: tuple[int, int, bool],
) -> None:
    """Make the distributions from `span[0]` up to `span[1]` of the layer with one more row.

    A move x, with its key, slope and number of ways, leads to `counts` c from c − x, and adds
    slope · c to the statistic. With `span[2]`, only note each distribution's least value and, in
    the place of its end, its length. Costs a search and one pass over the source for each move.
    """
    old_keys, old_lows, old_starts, old_cells = old
    keys, lows, starts, cells = new
    taken, move_keys, slopes, ways = moves
    first, stop, measuring = span
    for state in range(first, stop):
        least, most = 2**62, -(2**62)
        for move in range(len(taken)):
            fits, shift = True, 0
            for column in range(counts.shape[1]):
                fits &= taken[move, column] <= counts[state, column]
                shift += slopes[move, column] * counts[state, column]
            if not fits:
                continue
            source, after = 0, len(old_keys)
            while after - source > 1:
                middle = (source + after) // 2
                if old_keys[middle] > keys[state] - move_keys[move]:
                    after = middle
                else:
                    source = middle
            low, length = old_lows[source] + shift, old_starts[source + 1] - old_starts[source]
            if measuring:
                least, most = min(least, low), max(most, low + length)
                continue
            # Unsigned indices spare the test for negative ones, so that the loop vectorises.
            to, at = np.uint64(starts[state] + low - lows[state]), np.uint64(old_starts[source])
            factor = ways[move]
            for cell in range(length):
                cells[to + np.uint64(cell)] += factor * old_cells[at + np.uint64(cell)]
        if measuring:
            lows[state], starts[state + 1] = least, most - least


@kernel
def count_sums(left: Layer, right: Layer, cuts: Ints, span: tuple[int, int]) -> Floats:
    """For each left distribution i, the weight of x + y below, at and above `cuts[i]`.

    y comes from the distribution that is i from the right layer's end. Each side has its own
    running total, so nothing is subtracted. Costs a few passes over both distributions.
    """
    _, lows, starts, cells = left
    _, right_lows, right_starts, right_cells = right
    tallies = np.zeros((3, span[1] - span[0]))
    for state in range(span[0], span[1]):
        partner = len(right_lows) - 1 - state
        begin, end = right_starts[partner], right_starts[partner + 1]
        # The left cell c and the right cell `meet − c` add up to the cut.
        meet = cuts[state] - lows[state] - right_lows[partner] + starts[state] + begin
        below = equal = above = running = 0.0
        at = begin
        for cell in range(starts[state + 1] - 1, starts[state] - 1, -1):
            while at < min(meet - cell, end):
                running += right_cells[at]
                at += 1
            below += cells[cell] * running
            if begin <= meet - cell < end:
                equal += cells[cell] * right_cells[meet - cell]
        at, running = end - 1, 0.0
        for cell in range(starts[state], starts[state + 1]):
            while at > max(meet - cell, begin - 1):
                running += right_cells[at]
                at -= 1
            above += cells[cell] * running
        at = state - span[0]
        tallies[0, at], tallies[1, at], tallies[2, at] = below, equal, above
    return tallies


@kernel
def count_rises(levels: Ints, stops: Ints, distinct: int) -> Ints:
    """For each row: twice the pairs from different groups whose levels rise, plus those that tie.

    A Fenwick tree counts the levels of the groups that are done. Costs N log(distinct) a row.
    """
    doubled = np.zeros(len(levels), np.int64)
    tree, seen = np.zeros(distinct + 1, np.int64), np.zeros(distinct, np.int64)
    for row in range(len(levels)):
        for level in range(distinct):
            tree[level + 1] = seen[level] = 0
        start = count = 0
        for stop in stops:
            for place in range(start, stop):
                node = levels[row, place]
                count += seen[node]
                while node:
                    count += 2 * tree[node]
                    node &= node - 1
            for place in range(start, stop if stop < stops[-1] else start):
                seen[levels[row, place]] += 1
                node = levels[row, place] + 1
                while node <= distinct:
                    tree[node] += 1
                    node += node & -node
            start = stop
        doubled[row] = count
    return doubled
