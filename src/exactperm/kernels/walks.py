"""Random walks by exchanges that keep a statistic at or above a level (Metropolis et al. 1953).

`moves.py` says what a chain and a move are. Every `walk_*` kernel leaves `orders` alone, and works
on a copy of each row in `order`, whose inverse is `where`. It writes sign × the statistic to
`starts[chain]`, and after each step to `trace[chain, step]`. It rewrites each move as the two
places that it exchanged, or as (0, 0) if it was refused.

The few lines that read and make a move are in each kernel, since Numba counts references to the
arrays of a call, which would slow a step by a third.
"""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel, shared

_u = np.uint64
# Stands in for a sum of squares of 0.
_TINY = 1e-200


@shared
def _begin(orders: Ints, chain: int, order: Array, where: Array) -> None:
    for place in range(len(order)):
        order[place] = orders[chain, place]
        where[_u(orders[chain, place])] = place


@kernel
def walk_totals(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    order: Array,
    where: Array,
    groups: Array,
    scores: Floats,
    weights: Floats,
    slopes: Floats,
) -> None:
    """Σ (u T + w T²) over the groups' totals T of the scores, where (u, w) is a row of `weights`.

    `slopes` is to hold each group's u + 2 w T. Cost: O(N) a chain and O(1) a step.
    """
    for chain in range(len(orders)):
        _begin(orders, chain, order, where)
        value = total = 0.0
        for place in range(len(order)):
            g = _u(groups[place])
            total += scores[_u(order[place])]
            if place + 1 == len(order) or groups[place + 1] != groups[place]:
                slopes[g] = weights[g, 0] + 2 * weights[g, 1] * total
                value, total = value + total * (weights[g, 0] + weights[g, 1] * total), 0.0
        starts[chain] = sign * value
        for step in range(moves.shape[1]):
            i, j = moves[chain, step, 0], moves[chain, step, 1]
            a, b = (_u(where[_u(~i)]), _u(where[_u(~j)])) if i < 0 else (_u(i), _u(j))
            g, h, given, taken = _u(groups[a]), _u(groups[b]), _u(order[a]), _u(order[b])
            gain = scores[taken] - scores[given] if g != h else 0.0
            change = gain * (slopes[g] - slopes[h] + gain * (weights[g, 1] + weights[h, 1]))
            if sign * (value + change) >= level:
                value += change
                slopes[g] += 2 * weights[g, 1] * gain
                slopes[h] -= 2 * weights[h, 1] * gain
                order[a], order[b], where[given], where[taken] = taken, given, b, a
            else:
                a = b = _u(0)
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, sign * value


@kernel
def walk_sums(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    order: Array,
    where: Array,
    groups: Array,
    scores: Floats,
    weights: Floats,
    is_ratio: bool,
    sums: Floats,
) -> None:
    """Σ S[k]² over the `sums` S[k] = Σ weights[group, k] × scores[observation, k].

    If it `is_ratio`, S[0] / √S[1]. Cost: O(N) a chain and O(1) a step, for each sum.
    """
    for chain in range(len(orders)):
        _begin(orders, chain, order, where)
        value, now = 0.0, _u(0)
        for k in range(scores.shape[1]):
            total = 0.0
            for place in range(len(order)):
                total += weights[_u(groups[place]), k] * scores[_u(order[place]), k]
            sums[now, k] = total
            value += total * total
        if is_ratio:
            value = sums[now, 0] / math.sqrt(max(sums[now, 1], _TINY))
        starts[chain] = value = sign * value
        for step in range(moves.shape[1]):
            i, j = moves[chain, step, 0], moves[chain, step, 1]
            a, b = (_u(where[_u(~i)]), _u(where[_u(~j)])) if i < 0 else (_u(i), _u(j))
            g, h, given, taken = _u(groups[a]), _u(groups[b]), _u(order[a]), _u(order[b])
            new, tried = 0.0, now ^ _u(1)
            for k in range(scores.shape[1]):
                gain = (weights[g, k] - weights[h, k]) * (scores[taken, k] - scores[given, k])
                sums[tried, k] = total = sums[now, k] + gain
                new += total * total
            if is_ratio:
                new = sums[tried, 0] / math.sqrt(max(sums[tried, 1], _TINY))
            if sign * new >= level:
                value, now = sign * new, tried
                order[a], order[b], where[given], where[taken] = taken, given, b, a
            else:
                a = b = _u(0)
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value


@kernel
def walk_concordance(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    order: Array,
    where: Array,
    levels: Ints,
    runs: Ints,
    ys: Array,
) -> None:
    """Kendall's S between x, which stays with the places, and the observations' `levels`.

    `runs[place]` is the place's slot in the order of x, and the ends of its run of equal x; `ys` is
    to hold the levels by slot. An exchange changes only the pairs with a value between its two in
    both orders. The `starts` must be given. Cost: O(N) a step, in vector instructions.
    """
    for chain in range(len(orders)):
        _begin(orders, chain, order, where)
        for place in range(len(order)):
            ys[_u(runs[place, 0])] = levels[_u(order[place])]
        value = starts[chain]
        for step in range(moves.shape[1]):
            i, j = moves[chain, step, 0], moves[chain, step, 1]
            a, b = (_u(where[_u(~i)]), _u(where[_u(~j)])) if i < 0 else (_u(i), _u(j))
            if runs[a, 0] > runs[b, 0]:
                a, b = b, a
            u, v, change = ys[_u(runs[a, 0])], ys[_u(runs[b, 0])], 0
            if u != v and runs[a, 1] != runs[b, 1]:
                low, high = min(u, v), max(u, v)
                change = _between(ys, runs[a, 1], runs[a, 2], low, high)
                change += 2 * _between(ys, runs[a, 2], runs[b, 1], low, high)
                change += _between(ys, runs[b, 1], runs[b, 2], low, high)
            new = value + sign * (change if u > v else -change)
            if new >= level:
                value, ys[_u(runs[a, 0])], ys[_u(runs[b, 0])] = new, v, u
                given, taken = _u(order[a]), _u(order[b])
                order[a], order[b], where[given], where[taken] = taken, given, b, a
            else:
                a = b = _u(0)
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value


@kernel
def walk_pairs(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    order: Array,
    where: Array,
    groups: Array,
    levels: Ints,
    terms: Floats,
    weights: Floats,
    origins: Floats,
    bits: int,
    ramp: Floats,
    counts: Floats,
    below: Floats,
    passed: Floats,
) -> None:
    """A statistic of the groups' distribution functions, as a sum over pairs of observations.

    With (K, D, E, L, R) the columns of `terms` and c a group's count at a level, V is origins[0]
    plus, for each group that has a weight, that times Σ K[the higher level] over its ordered pairs
    + Σ (D c² + E c³ + L c). The statistic is V; with two origins it is d / √V, where d is
    origins[1] plus the first group's total of R.

    `below` and `passed` are to hold each group's running totals of 1 and of K: in row 0 those
    before each block of 2^bits levels, and in row 1 + b those within block b. `ramp` is a block of
    0s and then 1s.
    Cost: O(N + groups × levels) a chain, O(1) a refused step, O(√levels) an accepted one.
    """
    size, count, is_ratio, width = len(levels), len(terms), len(origins) > 1, 1 << bits

    def change(g: int, u: int, v: int) -> float:
        """In V, when one of group g's observations goes from level u to level v."""
        total = terms[_u(u), 0] + terms[_u(v), 0] - 2 * terms[_u(max(u, v)), 0]
        for side in range(2):
            at, way = (_u(v), 1.0) if side else (_u(u), -1.0)
            block, slot, c = at >> _u(bits), at & _u(width - 1), counts[_u(g), at]
            seen = below[_u(g), 0, block] + below[_u(g), block + _u(1), slot]
            added = passed[_u(g), 0, block] + passed[_u(g), block + _u(1), slot]
            total += way * (2 * (terms[at, 0] * seen - added) + terms[at, 3])
            total += terms[at, 1] * (2 * way * c + 1) + terms[at, 2] * (3 * c * (way * c + 1) + way)
        return float(weights[_u(g)] * total)

    for chain in range(len(orders)):
        _begin(orders, chain, order, where)
        total, d = origins[0], origins[-1]
        for g in range(len(weights)):
            for at in range(count):
                counts[g, at] = 0
        for place in range(size):
            if groups[place] < len(weights):
                counts[_u(groups[place]), _u(levels[_u(order[place])])] += 1
                d += terms[_u(levels[_u(order[place])]), 4]
        for g in range(len(weights)):
            seen = added = own = 0.0
            for block in range(below.shape[1] - 1):
                below[g, 0, block], passed[g, 0, block] = seen, added
                inside = gained = 0.0
                for slot in range(min(width, count - (block << bits))):
                    row = _u((block << bits) + slot)
                    c, k = counts[g, row], terms[row, 0]
                    alone = terms[row, 3] + c * (terms[row, 1] + c * terms[row, 2])
                    own += c * (k * (2 * (seen + inside) + c) + alone)
                    inside, gained = inside + c, gained + c * k
                    below[g, block + 1, slot], passed[g, block + 1, slot] = inside, gained
                seen, added = seen + inside, added + gained
            total += weights[g] * own
        value = sign * (d / math.sqrt(max(total, _TINY)) if is_ratio else total)
        starts[chain] = value
        for step in range(moves.shape[1]):
            a, b = moves[chain, step, 0], moves[chain, step, 1]
            if a < 0:
                a, b = where[_u(~a)], where[_u(~b)]
            a, b = min(a, b), max(a, b)
            g, h, given, taken = groups[_u(a)], groups[_u(b)], order[_u(a)], order[_u(b)]
            u, v = levels[_u(given)], levels[_u(taken)]
            if g != h and u != v:
                sides = 1 + (h < len(weights))
                moved, e = total, d + terms[_u(v), 4] - terms[_u(u), 4]
                for side in range(sides):
                    moved += change(h if side else g, v if side else u, u if side else v)
                new = sign * (e / math.sqrt(max(moved, _TINY)) if is_ratio else moved)
                if new < level:
                    moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = 0, 0, value
                    continue
                total, d, value = moved, e, new
                for part in range(2 * sides):
                    group, at = _u(g if part < 2 else h), v if part & 1 else u
                    way = 1.0 if 0 < part < 3 else -1.0
                    counts[group, _u(at)] += way
                    term, row = way * terms[_u(at), 0], _u(1 + (at >> bits))
                    # Whole rows, under a mask from `ramp`: such loops run in vectors.
                    outer, inner = _u(width) - row, _u(width - (at & (width - 1)))
                    for each in range(_u(width)):
                        below[group, 0, each] += way * ramp[outer + each]
                        passed[group, 0, each] += term * ramp[outer + each]
                    for each in range(_u(width)):
                        below[group, row, each] += way * ramp[inner + each]
                        passed[group, row, each] += term * ramp[inner + each]
            order[_u(a)], order[_u(b)], where[_u(given)], where[_u(taken)] = taken, given, b, a
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value


@shared
def _between(ys: Array, start: int, stop: int, low: int, high: int) -> int:
    """Twice the number of these slots' levels from low to high, with either end as a half."""
    count, least, above = np.int32(0), np.uint32(low), np.uint32(low + 1)
    span = np.uint32(high - low)
    for slot in range(_u(start), _u(stop)):
        y = np.uint32(ys[slot])
        count = np.int32(count + (np.uint32(y - least) < span) + (np.uint32(y - above) < span))
    return int(count)


@kernel
def walk_medians(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    order: Array,
    where: Array,
    levels: Ints,
    values: Floats,
    ties: Ints,
    m: int,
    direction: float,
    target: float,
    tree: Ints,
) -> None:
    """Twice the median of the first m less that of the rest; `values` ascend with the levels.

    With a `target` that is not NaN, the statistic is instead −direction × the least number of
    ranks by which the first median must go up, and the second down, to differ by that much. Ties
    make no plateau of that. `ties` is the levels' counts as a Fenwick tree, whose length is a power
    of two, and the first group has a tree too. Cost: O(N) a chain and O(log levels) a step.
    """
    size = len(levels)

    def gap(shift: int) -> float:
        total = 0.0
        for part in range(4):
            count = m if part < 2 else size - m
            rank = ((count - 1 + (part & 1)) >> 1) + (shift if part < 2 else -shift)
            if not 0 <= rank < count:
                return math.inf
            node, stride = 0, len(tree) >> 1
            while stride:
                own = tree[_u(node + stride)]
                held = own if part < 2 else ties[_u(node + stride)] - own
                node, rank = node + stride * (held <= rank), rank - held * (held <= rank)
                stride >>= 1
            total += values[_u(node)] if part < 2 else -values[_u(node)]
        return total

    for chain in range(len(orders)):
        _begin(orders, chain, order, where)
        for node in range(len(tree)):
            tree[node] = 0
        for place in range(m):
            tree[_u(levels[_u(order[place])] + 1)] += 1
        for node in range(1, len(tree)):
            if node + (node & -node) < len(tree):
                tree[node + (node & -node)] += tree[node]
        known = 0.0 if math.isnan(target) or math.isnan(starts[chain]) else starts[chain]
        value, shift, a, b = 0.0, int(abs(known)), 0, 0
        # Step −1 makes no move, and finds the start.
        for step in range(-1, moves.shape[1]):
            if step >= 0:
                a, b = moves[chain, step, 0], moves[chain, step, 1]
                if a < 0:
                    a, b = where[_u(~a)], where[_u(~b)]
                a, b = min(a, b), max(a, b)
            u, v = (levels[order[a]], levels[order[b]]) if a < m <= b else (0, 0)
            for part in range(4 if u != v or step < 0 else 0):
                node = 1 + (v if part & 1 else u)
                while node < len(tree):
                    tree[_u(node)] += 1 if 0 < part < 3 else -1
                    node += node & -node
                if part != 1:
                    continue
                if math.isnan(target):
                    new = sign * gap(0)
                else:
                    way = 1 if gap(shift) < target else -1
                    while shift + way >= 0 and (gap(shift + way) < target) == (way > 0):
                        shift += way
                    shift += way > 0
                    new = -sign * direction * shift
                if step < 0 or new >= level:
                    value = new
                    break
                a = b = 0  # Parts 2 and 3 put the tree back.
            if step < 0:
                starts[chain] = value
                continue
            given, taken = order[a], order[b]
            order[a], order[b], where[given], where[taken] = taken, given, b, a
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value
