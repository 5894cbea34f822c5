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
LINEAR, SQUARES, BETWEEN, WELCH = range(4)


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
    """Fill the rows of `moves` with exchanges between two groups of one stratum.

    A row of `movers` is a place, its stratum's first slot in `places`, how many of the stratum's
    slots are of other groups, and its own group's first slot and size. If there are `pairs` of
    observations, three moves in four are one of those. Cost: O(1) a move.
    """
    stream = _mixed(_u(seed))
    for move in range(len(moves)):
        stream += _GOLDEN
        word = _mixed(stream)
        if len(pairs) and move & 3:
            pair = ((word >> _HALF) * _u(len(pairs))) >> _HALF
            moves[move, 0], moves[move, 1] = pairs[pair, 0], pairs[pair, 1]
            continue
        mover = ((word >> _HALF) * _u(len(movers))) >> _HALF
        slot = _u(movers[mover, 1]) + (((word & _LOW_HALF) * _u(movers[mover, 2])) >> _HALF)
        slot += _u(slot >= _u(movers[mover, 3])) * _u(movers[mover, 4])
        moves[move, 0], moves[move, 1] = movers[mover, 0], places[slot]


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
    shape: int,
    groups: Ints,
    scores: Floats,
    weights: Floats,
    origins: Floats,
) -> None:
    """A function of the sums S[j] = origins[j] + Σ weights[group, j] × scores[observation, j].

    By `shape` it is S[0], Σ S[j]², or S[0] / √(S[1] − S[0]²). For `BETWEEN`, S[g] is group g's own
    total, from origins[g], and the statistic is Σ weights[g, 0] × S[g]².
    Cost: O(N) a chain and O(1) a step, for each column of scores.
    """
    size, columns = scores.shape
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    sums, tried = np.empty(len(origins)), np.empty(len(origins))
    for chain in range(len(orders)):
        for place in range(size):
            order[place] = orders[chain, place]
            where[_u(orders[chain, place])] = place
        value = 0.0
        if shape == BETWEEN:
            place = 0
            for g in range(len(sums)):
                total = origins[g]
                while place < size and groups[_u(place)] == g:
                    total += scores[_u(order[_u(place)]), 0]
                    place += 1
                sums[g] = total
                value += weights[g, 0] * total * total
        else:
            for j in range(columns):
                total = origins[j]
                for place in range(size):
                    total += weights[_u(groups[place]), j] * scores[_u(order[place]), j]
                sums[j] = total
                value += total * total
            if shape == LINEAR:
                value = sums[0]
            elif shape == WELCH:
                value = sums[0] / math.sqrt(max(sums[1] - sums[0] * sums[0], 1e-200))
        starts[chain] = sign * value
        for step in range(moves.shape[1]):
            a, b = moves[chain, step, 0], moves[chain, step, 1]
            if a < 0:
                a, b = where[_u(~a)], where[_u(~b)]
            g, h = groups[_u(a)], groups[_u(b)]
            given, taken = _u(order[_u(a)]), _u(order[_u(b)])
            gain = scores[taken, 0] - scores[given, 0] if g != h else 0.0
            if shape == LINEAR:
                new = value + (weights[_u(g), 0] - weights[_u(h), 0]) * gain
            elif shape == BETWEEN:
                rise = weights[_u(g), 0] * (gain + 2 * sums[_u(g)])
                new = value + gain * (rise + weights[_u(h), 0] * (gain - 2 * sums[_u(h)]))
            else:
                new = 0.0
                for j in range(columns):
                    weight = weights[_u(g), j] - weights[_u(h), j]
                    tried[j] = sums[j] + weight * (scores[taken, j] - scores[given, j])
                    new += tried[j] * tried[j]
                if shape == WELCH:
                    new = tried[0] / math.sqrt(max(tried[1] - tried[0] * tried[0], 1e-200))
            if sign * new >= level:
                value = new
                order[_u(a)], order[_u(b)], where[given], where[taken] = taken, given, b, a
                if shape == BETWEEN:
                    sums[_u(g)] += gain
                    sums[_u(h)] -= gain
                elif shape != LINEAR:
                    for j in range(columns):
                        sums[j] = tried[j]
            else:
                a = b = 0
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
    groups: Ints,
    levels: Ints,
    terms: Floats,
    linear: Floats,
    weights: Floats,
    origins: Floats,
) -> None:
    """A statistic of the groups' distribution functions, as a sum over pairs of observations.

    With (K, D, E, R) the columns of `terms` and c a group's count at a level, V is origins[0] plus,
    for each group, its weight × (Σ K[the higher level] over its ordered pairs + Σ D c² + E c³),
    plus Σ linear[group, level] c. The statistic is V; with two origins it is d / √(V − d²), where d
    is origins[1] plus the first group's total of R.

    Each group's running totals of 1 and K are kept within blocks of levels and over whole blocks.
    Cost: O(N + groups × levels) a chain, O(1) a refused step and O(√levels) an accepted one.
    """
    size, count, bits = len(levels), len(terms), 1
    while 1 << 2 * bits < count:
        bits += 1
    blocks = (count >> bits) + 1
    order, where = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    counts = np.empty((len(weights), count))
    # Pairs of floats: the blocks before each block, and then each level's own block up to it.
    running = np.empty((len(weights), 2 * (blocks + count)))

    def change(g: int, u: int, v: int) -> float:
        """In V, when one of group g's observations goes from level u to level v."""
        total = terms[u, 0] + terms[v, 0] - 2 * terms[max(u, v), 0]
        for side in range(2):
            at, way = (_u(v), 1.0) if side else (_u(u), -1.0)
            outer, inner, c = _u(2) * (at >> _u(bits)), _u(2) * (_u(blocks) + at), counts[g, at]
            below = running[g, outer] + running[g, inner]
            passed = running[g, outer + _u(1)] + running[g, inner + _u(1)]
            total += 2 * way * (terms[at, 0] * below - passed)
            total += terms[at, 1] * (2 * way * c + 1) + terms[at, 2] * (3 * c * (way * c + 1) + way)
        return float(weights[g] * total + linear[g, v] - linear[g, u])

    def add(g: int, at: int, way: float) -> None:
        counts[g, at] += way
        term, block = way * terms[at, 0], at >> bits
        for later in range(_u(block + 1), _u(blocks)):
            running[g, _u(2) * later] += way
            running[g, _u(2) * later + _u(1)] += term
        for later in range(_u(blocks + at), _u(blocks + min((block + 1) << bits, count))):
            running[g, _u(2) * later] += way
            running[g, _u(2) * later + _u(1)] += term

    for chain in range(len(orders)):
        total, d = origins[0], origins[-1]
        for g in range(len(weights)):
            for at in range(count):
                counts[g, at] = 0
        for place in range(size):
            item = _u(orders[chain, place])
            order[place], where[item] = item, place
            counts[_u(groups[place]), _u(levels[item])] += 1
            d += terms[_u(levels[item]), 3] * (groups[place] == 0)
        for g in range(len(weights)):
            below = passed = 0.0
            for block in range(blocks):
                running[g, 2 * block], running[g, 2 * block + 1] = below, passed
                inside = added = 0.0
                for at in range(block << bits, min((block + 1) << bits, count)):
                    c, k = counts[g, _u(at)], terms[_u(at), 0]
                    tied = c * (terms[_u(at), 1] + c * terms[_u(at), 2])
                    own = k * (2 * (below + inside) + c) + tied
                    total += c * (weights[g] * own + linear[g, _u(at)])
                    inside, added = inside + c, added + c * k
                    running[g, _u(2 * (blocks + at))] = inside
                    running[g, _u(2 * (blocks + at) + 1)] = added
                below, passed = below + inside, passed + added
        is_ratio = len(origins) > 1
        value = sign * (d / math.sqrt(max(total - d * d, 1e-200)) if is_ratio else total)
        starts[chain] = value
        for step in range(moves.shape[1]):
            a, b = moves[chain, step, 0], moves[chain, step, 1]
            if a < 0:
                a, b = where[_u(~a)], where[_u(~b)]
            g, h, given, taken = groups[a], groups[b], order[a], order[b]
            u, v = levels[given], levels[taken]
            if g != h and u != v:
                moved = total + change(g, u, v) + change(h, v, u)
                e = d + (terms[v, 3] - terms[u, 3]) * ((g == 0) - (h == 0))
                new = sign * (e / math.sqrt(max(moved - e * e, 1e-200)) if is_ratio else moved)
                if new < level:
                    moves[chain, step, 0], moves[chain, step, 1], trace[chain, step] = 0, 0, value
                    continue
                total, d, value = moved, e, new
                for side in range(4):
                    add(g if side < 2 else h, v if side & 1 else u, 1.0 if 0 < side < 3 else -1.0)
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
    variances: Floats,
) -> None:
    """Walk each table, in place, for `stops[chain]` steps that depend on `seeds[chain]` alone.

    A step adds ±δ to the corners of a rectangle (Diaconis and Sturmfels 1998), under Metropolis's
    rule for the hypergeometric law. δ is uniform from 1 to 1 + (Σ 1/variances)^(−1/2) over the
    corners. The statistic is Σ terms[starts + count] − origin. Cost: O(1) a step.
    """
    rows, columns = starts.shape
    for chain in range(len(tables)):
        total, stream = -origin, _mixed(_u(seeds[chain]))
        for i in range(rows):
            for j in range(columns):
                total += terms[starts[i, j] + tables[chain, i, j]]
        for step in range(stops[chain]):
            i, k = _below(stream + _GOLDEN, rows), _below(stream + _u(2) * _GOLDEN, rows - 1)
            j = _below(stream + _u(3) * _GOLDEN, columns)
            m = _below(stream + _u(4) * _GOLDEN, columns - 1)
            k, m = k + (k >= i), m + (m >= j)
            stream += _u(5) * _GOLDEN
            word = _mixed(stream)
            precision = 1 / variances[i, j] + 1 / variances[i, m]
            precision += 1 / variances[k, j] + 1 / variances[k, m]
            delta = 1 + int(float(word >> _HALF) * 2.0**-32 / math.sqrt(precision))
            if min(tables[chain, i, m], tables[chain, k, j]) >= delta:
                new, log_odds = total, 0.0
                for corner in range(4):
                    row, column = i if corner < 2 else k, m if corner & 1 else j
                    old = tables[chain, row, column]
                    count = old - delta if 0 < corner < 3 else old + delta
                    new += terms[starts[row, column] + count] - terms[starts[row, column] + old]
                    log_odds += log_factorials[old] - log_factorials[count]
                chance = (float(word & _LOW_HALF) + 0.5) * 2.0**-32
                if sign * new >= level and (log_odds >= 0 or chance < math.exp(log_odds)):
                    total = new
                    tables[chain, i, j] += delta
                    tables[chain, k, m] += delta
                    tables[chain, i, m] -= delta
                    tables[chain, k, j] -= delta
            trace[chain, step] = sign * total
