"""Random walks by exchanges that keep a statistic at or above a level (Metropolis et al. 1953).

A chain is a row of `orders`, and `moves[chain, step]` is a proposed exchange: two places, or two
observations written as ~index. Proposals do not depend on the state and each undoes itself, so the
uniform law on the arrangements above the level is stationary.

Every `walk_*` kernel leaves `orders` alone. It writes sign × the statistic to `starts[chain]`, and
after each step to `trace[chain, step]`, and rewrites each move as the two places that it exchanged,
or as (0, 0) if it was refused.
"""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.sampling import _GOLDEN, _below, _mixed

_u = np.uint64
_HALF, _LOW_HALF = _u(32), _u(2**32 - 1)
# Stands in for a sum of squares of 0.
_TINY = 1e-200
_PLENTY = 8192


@kernel
def draw(places: Ints, ends: Ints, kept: Ints, seed: int, orders: Ints) -> None:
    """Fill `orders` with independent uniform arrangements, by Fisher and Yates's shuffle.

    Stratum s has `places[ends[s - 1]:ends[s]]`. Its last `kept[s]` are of one group, and take what
    is left. Cost: O(N) a row. Limit: N < 2²⁶.
    """
    stream = _mixed(_u(seed))
    for row in range(len(orders)):
        for place in range(len(places)):
            orders[row, place] = place
        start = 0
        for stratum in range(len(ends)):
            end = ends[stratum]
            for slot in range(start, end - kept[stratum]):
                stream += _GOLDEN
                a, b = _u(places[_u(slot)]), _u(places[_u(slot + _below(stream, end - slot))])
                orders[row, a], orders[row, b] = orders[row, b], orders[row, a]
            start = end


@kernel
def propose(places: Ints, movers: Array, pairs: Array, seed: int, moves: Array) -> None:
    """Fill `moves` with exchanges between two groups of one stratum.

    A row of `movers` is a place, its stratum's first slot in `places`, how many of the stratum's
    slots are of other groups, and its own group's first slot and size. If there are `pairs` of
    observations, three moves in four are one of those. Once there are plenty of moves, a chain
    takes a random run of the earlier ones. Cost: O(1) a move.
    """
    stream, length, flat = _mixed(_u(seed)), moves.shape[1], moves.reshape(-1)
    fresh = min(len(moves), 8 + (_PLENTY + 4 * len(places)) // length)
    for move in range(_u(fresh * length)):
        stream += _GOLDEN
        word, at = _mixed(stream), _u(2) * move
        if len(pairs) and word & _u(3):
            pair = ((word >> _HALF) * _u(len(pairs))) >> _HALF
            flat[at], flat[at + _u(1)] = pairs[pair, 0], pairs[pair, 1]
            continue
        mover = ((word >> _HALF) * _u(len(movers))) >> _HALF
        slot = _u(movers[mover, 1]) + (((word & _LOW_HALF) * _u(movers[mover, 2])) >> _HALF)
        slot += _u(slot >= _u(movers[mover, 3])) * _u(movers[mover, 4])
        flat[at], flat[at + _u(1)] = movers[mover, 0], places[slot]
    for chain in range(fresh, len(moves)):
        stream += _GOLDEN
        source, target = _u(2 * _below(stream, (fresh - 1) * length)), _u(2 * chain * length)
        for each in range(_u(2 * length)):
            flat[target + each] = flat[source + each]


@kernel
def replay(
    orders: Ints, moves: Array, chains: Ints, stops: Ints, renames: bool, picked: Ints
) -> None:
    """Row i of `picked` becomes chain `chains[i]` after its first `stops[i]` moves.

    The picks must ascend. If it `renames`, the moves are rewritten as pairs of observations.
    Cost: O(N) a pick and O(1) a move.
    """
    done = 0
    for row in range(len(picked)):
        chain = chains[row]
        if row and chain == chains[row - 1]:
            for place in range(picked.shape[1]):
                picked[row, place] = picked[row - 1, place]
        else:
            done = 0
            for place in range(picked.shape[1]):
                picked[row, place] = orders[chain, place]
        for move in range(done, stops[row]):
            a, b = _u(moves[chain, _u(move), 0]), _u(moves[chain, _u(move), 1])
            first, second = picked[row, a], picked[row, b]
            picked[row, a], picked[row, b] = second, first
            if renames:
                moves[chain, _u(move), 0], moves[chain, _u(move), 1] = ~first, ~second
        done = stops[row]


@kernel
def exchange(orders: Ints, where: Ints, moves: Array, first: int, stop: int, back: Array) -> None:
    """Make each chain's moves first … stop − 1, for a statistic that is evaluated elsewhere.

    If `back` has a flag for each chain, the flagged chains undo those moves instead, as refused.
    `where` is the inverse of `orders`, and stays so. Cost: O(1) a move.
    """
    for chain in range(len(orders)):
        if len(back) and not back[chain]:
            continue
        for count in range(stop - first):
            move = stop - 1 - count if len(back) else first + count
            a, b = moves[chain, move, 0], moves[chain, move, 1]
            if a < 0:
                a, b = where[chain, ~a], where[chain, ~b]
            i, j = orders[chain, a], orders[chain, b]
            orders[chain, a], orders[chain, b] = j, i
            where[chain, i], where[chain, j] = b, a
            moves[chain, move, 0], moves[chain, move, 1] = (0, 0) if len(back) else (a, b)


@kernel
def walk_totals(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    groups: Array,
    scores: Floats,
    weights: Floats,
) -> None:
    """Σ (u T + w T²) over the groups' totals T of the scores, where (u, w) is a row of `weights`.

    `slopes` holds each group's u + 2 w T. Cost: O(N) a chain and O(1) a step.
    """
    size = len(scores)
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    slopes, curves = np.empty(len(weights)), np.empty(len(weights))
    for chain in range(len(orders)):
        value = total = 0.0
        for place in range(size):
            item, g = _u(orders[chain, place]), _u(groups[place])
            order[place], where[item] = item, place
            total += scores[item]
            if place + 1 == size or groups[place + 1] != groups[place]:
                u, w = sign * weights[g, 0], sign * weights[g, 1]
                slopes[g], curves[g] = u + 2 * w * total, w
                value, total = value + total * (u + w * total), 0.0
        starts[chain] = value
        for step in range(moves.shape[1]):
            first, second = moves[chain, step, 0], moves[chain, step, 1]
            if first < 0:
                first, second = where[_u(~first)], where[_u(~second)]
            a, b = _u(first), _u(second)
            g, h, given, taken = _u(groups[a]), _u(groups[b]), _u(order[a]), _u(order[b])
            gain = scores[taken] - scores[given] if g != h else 0.0
            new = value + gain * (slopes[g] - slopes[h] + gain * (curves[g] + curves[h]))
            if new >= level:
                value, order[a], order[b], where[given], where[taken] = new, taken, given, b, a
                slopes[g] += 2 * curves[g] * gain
                slopes[h] -= 2 * curves[h] * gain
            else:
                a = b = _u(0)
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value


@kernel
def walk_sums(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    groups: Array,
    scores: Floats,
    weights: Floats,
    is_ratio: bool,
) -> None:
    """Σ S[j]² over the sums S[j] = Σ weights[group, j] × scores[observation, j].

    If it `is_ratio`, S[0] / √S[1]. Cost: O(N) a chain and O(1) a step, for each sum.
    """
    size, columns = scores.shape
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    sums, tried = np.empty(columns), np.empty(columns)
    for chain in range(len(orders)):
        for place in range(size):
            order[place] = orders[chain, place]
            where[_u(orders[chain, place])] = place
        value = 0.0
        for j in range(columns):
            total = 0.0
            for place in range(size):
                total += weights[_u(groups[place]), j] * scores[_u(order[place]), j]
            sums[j] = total
            value += total * total
        if is_ratio:
            value = sums[0] / math.sqrt(max(sums[1], _TINY))
        starts[chain] = sign * value
        for step in range(moves.shape[1]):
            first, second = moves[chain, step, 0], moves[chain, step, 1]
            if first < 0:
                first, second = where[_u(~first)], where[_u(~second)]
            a, b, new = _u(first), _u(second), 0.0
            g, h, given, taken = _u(groups[a]), _u(groups[b]), _u(order[a]), _u(order[b])
            for j in range(columns):
                gain = (weights[g, j] - weights[h, j]) * (scores[taken, j] - scores[given, j])
                tried[j] = total = sums[j] + gain
                new += total * total
            if is_ratio:
                new = tried[0] / math.sqrt(max(tried[1], _TINY))
            if sign * new >= level:
                value, order[a], order[b], where[given], where[taken] = new, taken, given, b, a
                for j in range(columns):
                    sums[j] = tried[j]
            else:
                a = b = _u(0)
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, sign * value


@kernel
def walk_concordance(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    levels: Ints,
    runs: Ints,
) -> None:
    """Kendall's S between x, which stays with the places, and the observations' `levels`.

    `runs[place]` is the place's slot in the order of x, and the ends of its run of equal x. An
    exchange changes only the pairs with a value between its two in both orders. A start that is not
    NaN is trusted; the others are counted with a Fenwick tree in O(N log N). Cost: O(N) a step, in
    vector instructions.
    """
    size = len(levels)
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    ys, run_start = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int64)
    tree = np.empty(size + 1, dtype=np.int64)
    for place in range(size):
        run_start[runs[place, 0]] = runs[place, 1]

    def between(start: int, stop: int, low: int, high: int) -> int:
        """Twice the number of these slots' levels from low to high, with either end as a half."""
        count, least, above = np.int32(0), np.uint32(low), np.uint32(low + 1)
        span = np.uint32(high - low)
        for slot in range(_u(start), _u(stop)):
            y = np.uint32(ys[slot])
            count = np.int32(count + (np.uint32(y - least) < span) + (np.uint32(y - above) < span))
        return int(count)

    for chain in range(len(orders)):
        for place in range(size):
            order[place] = orders[chain, place]
            where[_u(orders[chain, place])] = place
            ys[_u(runs[place, 0])] = levels[_u(orders[chain, place])]
        if math.isnan(starts[chain]):
            for node in range(size + 1):
                tree[node] = 0
            total = entered = 0
            for slot in range(size):
                while entered < run_start[slot]:
                    node = ys[entered] + 1
                    while node <= size:
                        tree[node] += 1
                        node += node & -node
                    entered += 1
                total -= entered
                for node in range(ys[slot], ys[slot] + 2):
                    while node:
                        total += tree[node]
                        node &= node - 1
            starts[chain] = sign * total
        value = starts[chain]
        for step in range(moves.shape[1]):
            a, b = moves[chain, step, 0], moves[chain, step, 1]
            if a < 0:
                a, b = where[_u(~a)], where[_u(~b)]
            if runs[a, 0] > runs[b, 0]:
                a, b = b, a
            u, v, change = ys[runs[a, 0]], ys[runs[b, 0]], 0
            if u != v and runs[a, 1] != runs[b, 1]:
                low, high = min(u, v), max(u, v)
                change = between(runs[a, 1], runs[a, 2], low, high)
                change += 2 * between(runs[a, 2], runs[b, 1], low, high)
                change += between(runs[b, 1], runs[b, 2], low, high)
            new = value + sign * (change if u > v else -change)
            if new >= level:
                value, ys[runs[a, 0]], ys[runs[b, 0]] = new, v, u
                given, taken = order[a], order[b]
                order[a], order[b], where[given], where[taken] = taken, given, b, a
            else:
                a = b = 0
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value


@kernel
def walk_pairs(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    groups: Array,
    levels: Ints,
    terms: Floats,
    weights: Floats,
    origins: Floats,
) -> None:
    """A statistic of the groups' distribution functions, as a sum over pairs of observations.

    With (K, D, E, L, R) the columns of `terms` and c a group's count at a level, V is origins[0]
    plus, for each group that has a weight, that times Σ K[the higher level] over its ordered pairs
    + Σ (D c² + E c³ + L c). The statistic is V; with two origins it is d / √V, where d is
    origins[1] plus the first group's total of R.

    Each group's running totals of 1 and of K are kept within blocks of levels and over whole
    blocks. Cost: O(N + groups × levels) a chain, O(1) a refused step, O(√levels) an accepted one.
    """
    size, count, bits, is_ratio = len(levels), len(terms), 1, len(origins) > 1
    while 1 << 2 * bits < count:
        bits += 1
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    width = 1 << bits
    blocks = (count + width - 1) >> bits
    counts = np.empty((len(weights), count))
    # Row 0 has the totals before each block, and row 1 + b those within block b up to each level.
    below = np.zeros((len(weights), 1 + blocks, width))
    passed = np.zeros((len(weights), 1 + blocks, width))
    ramp = np.zeros(2 * width + 1)
    for at in range(width, len(ramp)):
        ramp[at] = 1.0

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
        total, d = origins[0], origins[-1]
        for g in range(len(weights)):
            for at in range(count):
                counts[g, at] = 0
        for place in range(size):
            item = _u(orders[chain, place])
            order[place], where[item] = item, place
            if groups[place] < len(weights):
                counts[_u(groups[place]), _u(levels[item])] += 1
                d += terms[_u(levels[item]), 4]
        for g in range(len(weights)):
            seen = added = own = 0.0
            for block in range(blocks):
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


@kernel
def walk_medians(
    orders: Ints,
    moves: Array,
    sign: float,
    level: float,
    starts: Floats,
    trace: Floats,
    levels: Ints,
    values: Floats,
    ties: Ints,
    m: int,
    direction: float,
    target: float,
) -> None:
    """Twice the median of the first m less that of the rest; `values` ascend with the levels.

    With a `target` that is not NaN, the statistic is instead −direction × the least number of
    ranks by which the first median must go up, and the second down, to differ by that much. Ties
    make no plateau of that. `ties` is the levels' counts as a Fenwick tree, whose length is a power
    of two, and the first group has a tree too. Cost: O(N) a chain and O(log levels) a step.
    """
    size = len(levels)
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    tree = np.empty(len(ties), dtype=np.int64)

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
        for node in range(len(tree)):
            tree[node] = 0
        for place in range(size):
            item = _u(orders[chain, place])
            order[place], where[item] = item, place
            tree[_u(levels[item] + 1)] += place < m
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
            given, taken = order[a], order[b]
            u, v = (levels[given], levels[taken]) if a < m <= b else (0, 0)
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
            if a != b:
                order[a], order[b], where[given], where[taken] = taken, given, b, a
            moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = a, b, value


@kernel
def walk_tables(
    tables: Ints,
    seeds: Ints,
    stops: Ints,
    sign: float,
    level: float,
    trace: Floats,
    terms: Ints,
    starts: Ints,
    origin: int,
    log_factorials: Floats,
    precisions: Floats,
) -> None:
    """Walk each table, in place, for `stops[chain]` steps that depend on `seeds[chain]` alone.

    A step adds ±δ to the corners of a rectangle (Diaconis and Sturmfels 1998), under Metropolis's
    rule for the hypergeometric law. δ is uniform from 1 to 1 + (Σ precisions)^(−1/2) over the
    corners. The statistic is Σ terms[starts + count] − origin. Cost: O(1) a step.
    """
    rows, columns = starts.shape
    for chain in range(len(tables)):
        total, stream = -origin, _mixed(_u(seeds[chain]))
        for row in range(rows):
            for column in range(columns):
                total += terms[starts[row, column] + tables[chain, row, column]]
        for step in range(stops[chain]):
            stream += _u(2) * _GOLDEN
            word, chances = _mixed(stream), _mixed(stream - _GOLDEN)
            # Each product's high half is a choice, and its low half serves for the next.
            down, across = (word >> _HALF) * _u(rows), (word & _LOW_HALF) * _u(columns)
            i, j = down >> _HALF, across >> _HALF
            k = ((down & _LOW_HALF) * _u(rows - 1)) >> _HALF
            m = ((across & _LOW_HALF) * _u(columns - 1)) >> _HALF
            k, m = k + _u(k >= i), m + _u(m >= j)
            precision = (precisions[i, j] + precisions[k, m]) + (
                precisions[i, m] + precisions[k, j]
            )
            delta = 1 + int(float(chances >> _HALF) * 2.0**-32 / math.sqrt(precision))
            a, b = tables[chain, i, j], tables[chain, i, m]
            c, d = tables[chain, k, j], tables[chain, k, m]
            if min(b, c) >= delta:
                new = total + terms[_u(starts[i, j] + a + delta)] - terms[_u(starts[i, j] + a)]
                new += terms[_u(starts[i, m] + b - delta)] - terms[_u(starts[i, m] + b)]
                new += terms[_u(starts[k, j] + c - delta)] - terms[_u(starts[k, j] + c)]
                new += terms[_u(starts[k, m] + d + delta)] - terms[_u(starts[k, m] + d)]
                log_odds = log_factorials[_u(a)] - log_factorials[_u(a + delta)]
                log_odds += log_factorials[_u(b)] - log_factorials[_u(b - delta)]
                log_odds += log_factorials[_u(c)] - log_factorials[_u(c - delta)]
                log_odds += log_factorials[_u(d)] - log_factorials[_u(d + delta)]
                chance = (float(chances & _LOW_HALF) + 0.5) * 2.0**-32
                # As 1 + x ≤ eˣ, the first test often spares the second.
                if sign * new >= level and (chance < 1 + log_odds or chance < math.exp(log_odds)):
                    total = new
                    tables[chain, i, j], tables[chain, i, m] = a + delta, b - delta
                    tables[chain, k, j], tables[chain, k, m] = c - delta, d + delta
            trace[chain, step] = sign * total
