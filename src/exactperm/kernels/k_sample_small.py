"""Quadratic forms in three special shapes: small equal groups, few blocks, and three levels."""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel

# A side of the split has at most 2·_HALF items.
_HALF = 6


@kernel
def _add_groups(values: Ints, parts: Array, count: int, groups: int, forms: Ints) -> None:
    for part in range(count):
        forms[part] = values[parts[0, part]] + values[parts[1, part]] + values[parts[2, part]]
    for part in range(count if groups > 3 else 0):
        forms[part] += values[parts[3, part]]


@kernel
def count_partitions(
    items: tuple[Ints, Ints, Ints],
    left: tuple[Array, Array, Ints],
    right: tuple[Array, Array],
    cuts: tuple[int, int, int, int],
    span: tuple[int, int],
) -> Ints:
    """The partitions into equal groups with Σ T(T + 1)/2 at or over two cuts, for some subsets.

    Groups are taken in the order of their first items. A subset holds the first j of them, and so
    the first j items; `span` gives the bits of its other items, and how many subsets to take from
    there on. `items` holds the ascending scores, where their runs of ties end, and binomials; the
    subset that has the first items of each run stands for all like it. Each side has its possible
    groups as bits, and its partitions as four rows of groups, numbered from 1 with 0 for none.
    `left[2][m]` of the left partitions have all their first items among the first m. `cuts` holds
    both, then s and the number of groups. The right values go into bins of 2^s; a bin counts for
    the first cut if any of it passes, and for the second if all does. Costs a pass over both
    sides' partitions and the bins for each subset.
    """
    (scores, stops, binomials), (low, high, shift, groups) = items, cuts
    (left_groups, left_parts, usable), (right_groups, right_parts) = left, right
    taken, tied = groups // 2, 0
    for item in range(len(scores) - 1):
        tied |= int(scores[item] == scores[item + 1]) << item
    sides, sums = np.zeros((2, 2 * _HALF), np.int64), np.zeros((2, 1 << _HALF), np.int64)
    first, second = (
        np.zeros(len(left_groups) + 1, np.int64),
        np.zeros(len(right_groups) + 1, np.int64),
    )
    counts, found = np.zeros((max(high, 0) >> shift) + 32, np.int32), np.zeros(2, np.int64)
    forms = np.zeros(right_parts.shape[1], np.int64)
    bins = np.zeros((2, len(forms)), np.uint32)
    bits, spare = span[0], (1 << shift) - 1
    for _ in range(span[1]):
        subset = (bits + 1 << taken) - 1
        # The next number with as many bits (Gosper).
        lowest = bits & -bits
        bits = (bits + lowest) | ((bits ^ (bits + lowest)) >> 2) // lowest
        if subset >> 1 & ~subset & tied:
            continue
        held = rest = start = leading = run = chosen = left_total = right_total = 0
        ways = 1
        for stop in stops:
            before = held
            for item in range(start, stop):
                if subset >> item & 1:
                    sides[0, held] = scores[item]
                    held, left_total = held + 1, left_total + scores[item]
                else:
                    sides[1, rest] = scores[item]
                    rest, right_total = rest + 1, right_total + scores[item]
            if rest and not run:
                leading, run, chosen = start, stop - start, held - before
            else:
                ways *= binomials[stop - start, held - before]
            start = stop
        for side in range(2):
            for half in range(2):
                for place in range(_HALF):
                    for at in range(1 << place):
                        sums[half, (1 << place) + at] = (
                            sums[half, at] + sides[side, half * _HALF + place]
                        )
            members, values = (right_groups, second) if side else (left_groups, first)
            for group in range(len(members)):
                total = (
                    sums[0, np.uint8(members[group] & 63)]
                    + sums[1, np.uint8(members[group] >> _HALF)]
                )
                values[np.uint64(group + 1)] = total * (total + 1) >> 1
        least = (right_total * right_total // (groups - taken) + right_total) >> 1
        top = high - least - ((left_total * left_total // taken + left_total) >> 1)
        top = (max(top, 0) >> shift) + 2
        for at in range(np.uint64(top + 1)):
            counts[at] = 0
        # Clipping has a loop of its own, which vectorises; elsewhere it would become a branch.
        _add_groups(second, right_parts, len(forms), groups - taken, forms)
        for part in range(len(forms)):
            bins[0, part] = min((forms[part] - least) >> shift, top)
        for part in range(len(forms)):
            counts[bins[0, part]] += 1
        running = 0
        for at in range(top, -1, -1):
            running += counts[np.uint64(at)]
            counts[np.uint64(at)] = running
        _add_groups(first, left_parts, usable[leading + chosen], taken, forms)
        for part in range(usable[leading + chosen]):
            bins[0, part] = max((low - least - forms[part]) >> shift, 0)
            bins[1, part] = max((high - least - forms[part] + spare) >> shift, 0)
        # Subsets like this one differ in how much of its first unfinished run comes before a gap.
        larger = smaller = done = 0
        for early in range(chosen + 1):
            for part in range(np.uint64(done), np.uint64(usable[leading + early])):
                larger, smaller = larger + counts[bins[0, part]], smaller + counts[bins[1, part]]
            done, alike = usable[leading + early], ways * binomials[run - early - 1, chosen - early]
            found[0], found[1] = found[0] + alike * larger, found[1] + alike * smaller
    return found


@kernel
def add_block(
    states: tuple[Array, Floats],
    orders: Array,
    ranks: Array,
    out: tuple[Array, Array, Floats],
    size: int,
) -> int:
    """Add each order of a block, one a column, to each state; give the new number of states.

    A state is a row of ascending totals. `ranks[i, r, x]` counts the ways for the totals from the
    i-th on to ascend from over x and add up to r, and their sum over i numbers a state without
    gaps. `out` holds the rows and the numbers of the states met so far, and the weight of every
    number, which is 0 until it is met. Costs about k²/2 vector operations and k look-ups a move.
    """
    rows, weights = states
    merged, numbers, table = out
    groups, lanes = orders.shape
    flat, width = ranks.reshape(-1), np.int32(ranks.shape[2])
    # The sort vectorises if its rows are whole vectors, and the carried one is another array.
    padded = (lanes + 63) // 64 * 64
    sums, carried = np.zeros((groups, padded), np.int16), np.zeros(padded, np.int16)
    codes, rests, places = (
        np.zeros(padded, np.uint32),
        np.zeros(padded, np.uint32),
        np.zeros(padded, np.uint32),
    )
    for state in range(len(rows)):
        for group in range(groups):
            total = rows[state, group]
            for lane in range(lanes):
                carried[lane] = total + orders[group, lane]
            for at in range(group):
                for lane in range(padded):
                    one, other = sums[at, lane], carried[lane]
                    sums[at, lane], carried[lane] = min(one, other), max(one, other)
            for lane in range(padded):
                sums[group, lane] = carried[lane]
        for lane in range(padded):
            codes[lane], rests[lane] = 0, carried[lane] * width
        for back in range(2, groups + 1):
            row = np.uint64(groups - back)
            plane = np.uint32((groups - back) * ranks.shape[1] * width)
            for lane in range(padded):
                rests[lane] += np.int32(sums[row, lane]) * width
                places[lane] = plane + rests[lane] + sums[row, lane]
            for lane in range(lanes):
                codes[lane] += flat[places[lane]]
        # Reading first lets the cache's misses overlap.
        weight, fresh = weights[state], 0
        for lane in range(lanes):
            fresh += table[codes[lane]] == 0
        if not fresh:
            for lane in range(lanes):
                table[codes[lane]] += weight
            continue
        for lane in range(lanes):
            code = codes[lane]
            if table[code] == 0:
                numbers[size] = code
                for group in range(groups):
                    merged[size, group] = sums[group, lane]
                size += 1
            table[code] += weight
    return size


@kernel
def _run(
    logs: Floats, margins: tuple[int, int, int], first: int, last: int, log_scale: float
) -> tuple[float, int]:
    """Σ e^log_scale / (y!(r − y)!(m − y)!(s − m + y)!) from `first` to `last`, and its terms.

    The terms fall away from their mode, and are left out from the first that is under 1.
    """
    r, s, m = margins
    first, last = max(first, m - s, 0), min(last, m, r)
    if first > last:
        return 0.0, 0
    start = min(max((m + 1) * (r + 1) // (r + s + 2), first), last)
    log = log_scale - logs[start] - logs[r - start] - logs[m - start] - logs[s - m + start]
    if log < 0:
        return 0.0, 0
    peak = total = math.exp(log)
    term, y = peak, start
    while y < last and term >= 1:
        term *= (r - y) * (m - y) / ((y + 1) * (s - m + y + 1))
        total, y = total + term, y + 1
    term, z = peak, start
    while z > first and term >= 1:
        term *= z * (s - m + z) / ((r - z + 1) * (m - z + 1))
        total, z = total + term, z - 1
    return total, y - z + 1


@kernel
def sum_tables(
    logs: Floats,
    margins: tuple[Ints, Ints, Ints],
    form: tuple[Floats, float, int],
    log_floor: float,
    x0: int,
) -> Floats:
    """The chance that Q ≥ a cut, over the 3 × 3 tables whose first cell is x0, in units of a floor.

    `logs` holds log factorials; `margins` the groups' sizes, the levels' ties and their scores;
    `form` the weights, the cut and the grand total. Given the first row and the next cell, the tail
    is two runs of a hypergeometric law. Whatever is left out is counted, and each count stands for
    less than one unit. Gives the sum, that count, and the cells tried and the terms added.
    """
    (n0, n1, n2), (t0, t1, t2), (a0, a1, a2) = margins
    (w0, w1, w2), cut, total = form
    constant = logs[n0] + logs[n1] + logs[n2] + logs[t0] + logs[t1] + logs[t2]
    constant -= logs[n0 + n1 + n2] + log_floor
    out, r0 = np.zeros(4), t0 - x0
    for x1 in range(max(n0 - x0 - t2, 0), min(n0 - x0, t1) + 1):
        x2 = n0 - x0 - x1
        r1, r2, row = t1 - x1, t2 - x2, constant - logs[x0] - logs[x1] - logs[x2]
        if row + logs[n1 + n2] - logs[n1] - logs[n2] - logs[r0] - logs[r1] - logs[r2] < 0:
            out[1] += 1
            continue
        own = a0 * x0 + a1 * x1 + a2 * x2
        rest, room = total - own, cut - w0 * own * own
        middle = rest * w2 / (w1 + w2)
        half = math.sqrt(max(room - w1 * middle * rest, 0.0) / (w1 + w2))
        low, high = math.floor(middle - half) - 1, math.ceil(middle + half) + 1
        while low <= high and w1 * low * low + w2 * (rest - low) * (rest - low) >= room:
            low += 1
        while low <= high and w1 * high * high + w2 * (rest - high) * (rest - high) >= room:
            high -= 1
        found, pooled = 0.0, logs[r1 + r2] - logs[r1] - logs[r2]
        for y0 in range(max(n1 - r1 - r2, 0), min(n1, r0) + 1):
            m, cell = n1 - y0, row - logs[y0] - logs[r0 - y0]
            if cell + pooled - logs[m] - logs[r1 + r2 - m] < 0:
                out[1] += 1
                continue
            # The second total is `most` less (a2 − a1) for each item of the middle level.
            most = a0 * y0 + a2 * m
            ends = (most - high - 1) // (a2 - a1), (most - low) // (a2 - a1) + 1
            for first, last in ((0, ends[0]), (ends[1], m)):
                part, terms = _run(logs, (r1, r2, m), first, last, cell)
                found += part
                out[3] += terms
            out[1] += m + 1
            out[2] += 1
        out[0] += found
    return out
