"""The loops of the network algorithm for r × c tables (Mehta and Patel 1983).

A node is a block of columns with given row totals. Its list holds the distinct keys of the block
that fall in the node's window, ascending, with their chances; `outside` has the chances of a key
below and above the window. A kernel returns its cost in nanoseconds, by counted operations. It
returns −1 if its output is full, and stops early once the cost has passed `most`.
"""

import math
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel, shared

# What an edge of `branches` holds: the codes of the two blocks' row totals; the code of the rest
# and the key of the column taken; or nothing and the key of the last two columns.
SPLIT, COLUMN, LAST = 0, 1, 2


@shared
def _binomial(size: int, odds: float, floor: float, chances: Floats) -> tuple[int, int]:
    """The binomial chances down to `floor` times the largest, and the first and last of them."""
    first = last = min(int((size + 1) * (odds / (1 + odds))), size)
    chances[first] = total = 1.0
    while last < size and chances[last] > floor:
        chances[last + 1] = chances[last] * (odds * (size - last) / (last + 1))
        last += 1
        total += chances[last]
    while first > 0 and chances[first] > floor:
        chances[first - 1] = chances[first] * (first / (odds * (size - first + 1)))
        first -= 1
        total += chances[first]
    share = 1 / total
    for at in range(first, last + 1):
        chances[at] *= share
    return first, last


@shared
def _code(counts: Ints, digits: Ints) -> int:
    """The code of row totals, after sorting them in place among rows of one kind."""
    places, kinds = digits[0], digits[1]
    for row in range(1, len(counts)):
        count, at = counts[row], row
        while at > 0 and kinds[at - 1] == kinds[row] and counts[at - 1] > count:
            counts[at] = counts[at - 1]
            at -= 1
        counts[at] = count
    code = 0
    for row in range(len(counts)):
        code += counts[row] * places[row]
    return code


@kernel
def branches(
    nodes: Ints,
    windows: Floats,
    digits: Ints,
    drawn: int,
    bounds: Floats,
    terms: Ints,
    mode: int,
    floor: float,
    most: float,
    starts: Ints,
    edges: Ints,
    chances: Floats,
    outside: Floats,
) -> float:
    """The ways to take `drawn` observations from each node that leave its key undecided.

    Taking x of a row's m adds between bounds[0, row, x] + bounds[1, row, m − x], which is convex in
    x, and bounds[2, row, x] + bounds[3, row, m − x]. The rows are walked depth first, and all the
    ways that share a decided beginning go to `outside` at once: the x are independent binomials,
    given their sum. Equal rows take descending x, and stand for all their orders. Ways whose chance
    is below about `floor` are dropped. Cost: a few operations for each way near the window.
    """
    rows, width = digits.shape[1], drawn + 2
    last = rows - 1
    size = 0
    for row in range(rows):
        size += nodes[0] // digits[0, row] % (digits[2, row] + 1)
    odds = drawn / (size - drawn)
    # For each row: its own, and that of all the rows from it on.
    own, onward = np.empty((rows, size + 1)), np.empty((rows, size + 1))
    low, low_onward = np.empty((rows, width)), np.empty((rows, width))
    high, high_onward = np.empty((rows, width)), np.empty((rows, width))
    state, sums = np.empty((14, rows), np.int64), np.empty((3, rows))
    totals, least, greatest, least_onward, greatest_onward = (
        state[0],
        state[1],
        state[2],
        state[3],
        state[4],
    )
    likely_from, likely_to, run, same, taken = state[5], state[6], state[7], state[8], state[9]
    stop, left, key_before, scratch = state[10], state[11], state[12], state[13]
    low_before, high_before, chance_before = sums[0], sums[1], sums[2]
    cost, filled = 0.0, 0
    for node in range(len(nodes)):
        starts[node] = filled
        for row in range(rows):
            totals[row] = nodes[node] // digits[0, row] % (digits[2, row] + 1)
            is_tied = row > 0 and totals[row] == totals[row - 1]
            is_tied = is_tied and digits[1, row] == digits[1, row - 1]
            run[row] = run[row - 1] + 1 if is_tied else 1
        behind = 0
        for row in range(last, -1, -1):
            total = totals[row]
            behind += total
            first, final = _binomial(total, odds, floor, own[row])
            first, final = max(first, total - size + drawn), min(final, drawn)
            least[row], greatest[row] = first, final
            cost += 100 + 12 * (final - first)
            for x in range(first, final + 1):
                low[row, x] = bounds[0, row, x] + bounds[1, row, total - x]
                high[row, x] = bounds[2, row, x] + bounds[3, row, total - x]
            if row == last:
                least_onward[row], greatest_onward[row] = first, final
                for x in range(first, final + 1):
                    low_onward[row, x], high_onward[row, x] = low[row, x], high[row, x]
            elif row > 0:
                likely_from[row], likely_to[row] = _binomial(behind, odds, floor, onward[row])
                x, y, y_final = first, least_onward[row + 1], greatest_onward[row + 1]
                least_onward[row], greatest_onward[row] = x + y, min(final + y_final, drawn)
                for t in range(x + y, greatest_onward[row] + 1):
                    low_onward[row, t] = low[row, x] + low_onward[row + 1, y]
                    # Both parts are convex, so the best split of t + 1 is next to that of t.
                    if y == y_final or (
                        x < final
                        and low[row, x + 1] - low[row, x]
                        < low_onward[row + 1, y + 1] - low_onward[row + 1, y]
                    ):
                        x += 1
                    else:
                        y += 1
                    highest = math.inf
                    if rows > 3:  # With three rows, it would cost as much as it could save.
                        highest = -math.inf
                        for z in range(
                            max(first, t - y_final), min(final, t - least_onward[row + 1]) + 1
                        ):
                            highest = max(highest, high[row, z] + high_onward[row + 1, t - z])
                        cost += 0.5 * (final - first)
                    high_onward[row, t] = highest
                cost += 8 * (greatest_onward[row] - least_onward[row])
        if cost > most:
            return cost
        bottom, top = windows[node, 0], windows[node, 1]
        under = over = inside = 0.0
        low_before[0], high_before[0], chance_before[0] = 0.0, 0.0, 1.0
        left[0], key_before[0] = drawn, 0
        row, is_new = 0, True
        while row >= 0:
            if is_new:
                taken[row] = max(least[row], left[row] - greatest_onward[row + 1]) - 1
                stop[row] = min(greatest[row], left[row] - least_onward[row + 1])
                if run[row] > 1:
                    stop[row] = min(stop[row], taken[row - 1])
                is_new = False
            owed, total, is_last = left[row], totals[row], row == last - 1
            low_so_far, high_so_far = low_before[row], high_before[row]
            chance_so_far, tied, is_next_tied = chance_before[row], run[row], run[row + 1] > 1
            below = above = between = 0.0
            x, x_final = taken[row], stop[row]
            cost += 15 - 2 * x
            while x < x_final:
                x += 1
                rest = owed - x
                chance, equal = chance_so_far * own[row, x], 1
                if tied > 1:
                    equal = same[row - 1] + 1 if x == taken[row - 1] else 1
                    chance *= tied / equal
                if is_last:
                    if is_next_tied:
                        if rest > x:
                            continue
                        chance *= run[last] / (equal + 1 if rest == x else 1)
                    whole = chance * own[last, rest]
                elif likely_from[row + 1] <= rest <= likely_to[row + 1]:
                    whole = chance * onward[row + 1, rest]
                else:
                    continue
                # Part of a run of equal rows has no chance of its own in closed form.
                if is_last or not is_next_tied:
                    if low_so_far + low[row, x] + low_onward[row + 1, rest] > top:
                        above += whole
                        continue
                    if high_so_far + high[row, x] + high_onward[row + 1, rest] < bottom:
                        below += whole
                        continue
                key = key_before[row] + terms[0, row, x] + terms[1, row, total - x]
                taken[row] = x
                if not is_last:
                    same[row], left[row + 1], key_before[row + 1] = equal, rest, key
                    low_before[row + 1] = low_so_far + low[row, x]
                    high_before[row + 1] = high_so_far + high[row, x]
                    chance_before[row + 1], is_new = chance, True
                    break
                if filled == len(chances):
                    return -1.0
                key += terms[0, last, rest] + terms[1, last, totals[last] - rest]
                code = 0
                if mode != LAST:
                    taken[last] = rest
                    for at in range(rows):
                        scratch[at] = totals[at] - taken[at]
                    code = _code(scratch, digits)
                    if mode == SPLIT:
                        for at in range(rows):
                            scratch[at] = taken[at]
                        key = _code(scratch, digits)
                    cost += 40 + 4 * rows
                edges[0, filled], edges[1, filled], chances[filled] = code, key, whole
                between += whole
                filled += 1
                cost += 3
            under, over, inside = under + below, over + above, inside + between
            cost += 2 * x
            if cost > most:
                return float(cost)
            row += 1 if is_new else -1
        share = 1 / (under + over + inside)
        outside[node, 0], outside[node, 1] = under * share, over * share
        for at in range(starts[node], filled):
            chances[at] *= share
    starts[len(nodes)] = filled
    return cost


@kernel
def merge_lists(
    nodes: Ints,
    windows: Floats,
    edge_starts: Ints,
    edges: Ints,
    edge_chances: Floats,
    child_starts: Ints,
    child_keys: Ints,
    child_chances: Floats,
    child_outside: Floats,
    most: float,
    starts: Ints,
    keys: Ints,
    chances: Floats,
    outside: Floats,
) -> float:
    """The lists of these nodes: their children's lists, each moved by its edge's key, merged.

    Row 0 of `chances` has each key's chance, and row 1 that of it or a later key in its list.
    `outside` comes with the chances of the decided edges. A child's window holds its parent's, less
    the edge's key. Keys are dealt into as many buckets as there are keys and then put in order by
    insertion, so the cost is about linear in the keys before merging.
    """
    room = len(keys)
    loose_keys, loose_chances = np.empty(room, np.int64), np.empty(room)
    buckets = np.empty(room + 1, np.int32)
    cost, filled = 0.0, 0
    for place in range(len(nodes)):
        node = nodes[place]
        starts[place] = filled
        bottom, top = int(max(windows[node, 0], -1.0)), int(min(windows[node, 1], 2.0**62))
        count, smallest, largest, under, over = 0, top, bottom, 0.0, 0.0
        for edge in range(edge_starts[node], edge_starts[node + 1]):
            child, shift, chance = edges[0, edge], edges[1, edge], edge_chances[edge]
            at, end = child_starts[child], child_starts[child + 1]
            if filled + count + end - at > room:
                return -1.0
            below, above = child_outside[child, 0], child_outside[child, 1]
            cost += 4 - at
            while at < end and child_keys[at] + shift < bottom:
                below += child_chances[0, at]
                at += 1
            while at < end and child_keys[at] + shift <= top:
                key = child_keys[at] + shift
                loose_keys[count], loose_chances[count] = key, chance * child_chances[0, at]
                smallest, largest = min(smallest, key), max(largest, key)
                count += 1
                at += 1
            cost += at
            if at < end:
                above += child_chances[1, at]
            under, over = under + chance * below, over + chance * above
        outside[place, 0] += under
        outside[place, 1] += over
        cost += 30 + 14 * count
        if cost > most:
            return cost
        scale = (count - 1) / (largest - smallest + 1.0)
        for at in range(count + 1):
            buckets[at] = 0
        for at in range(count):
            buckets[int((loose_keys[at] - smallest) * scale) + 1] += 1
        for at in range(count):
            buckets[at + 1] += buckets[at]
        first = filled
        for at in range(count):
            bucket = int((loose_keys[at] - smallest) * scale)
            to = first + buckets[bucket]
            buckets[bucket] += 1
            keys[to], chances[0, to] = loose_keys[at], loose_chances[at]
        for at in range(first, first + count):
            key, chance, to = keys[at], chances[0, at], filled
            while to > first and keys[to - 1] > key:
                to -= 1
            if to > first and keys[to - 1] == key:
                chances[0, to - 1] += chance
                continue
            for moved in range(filled, to, -1):
                keys[moved], chances[0, moved] = keys[moved - 1], chances[0, moved - 1]
            keys[to], chances[0, to] = key, chance
            filled += 1
        later = 0.0
        for at in range(filled - 1, first - 1, -1):
            later += chances[0, at]
            chances[1, at] = later
    starts[len(nodes)] = filled
    return cost


@kernel
def join_lists(
    ones: Ints,
    others: Ints,
    weights: Floats,
    starts: Ints,
    keys: Ints,
    chances: Floats,
    outside: Floats,
    other_starts: Ints,
    other_keys: Ints,
    other_chances: Floats,
    other_outside: Floats,
    cuts: Ints,
    masses: Floats,
) -> None:
    """Adds to `masses` the chance that two nodes' keys add up to each of five stretches.

    Stretch k is from cuts[k − 1] to just before cuts[k]. A key outside its window decides the sum
    whatever the other is. As one key rises the other's cuts only fall, so the cost is the two
    lists' lengths, for each of the weighted pairs.
    """
    for pair in range(len(weights)):
        one, other, weight = ones[pair], others[pair], weights[pair]
        first, end = other_starts[other], other_starts[other + 1]
        under, over, passed = 0.0, 0.0, 0.0
        high = low = end
        for at in range(starts[one], starts[one + 1]):
            key, chance = keys[at], chances[0, at]
            while high > first and key + other_keys[high - 1] >= cuts[3]:
                high -= 1
            while low > first and key + other_keys[low - 1] >= cuts[0]:
                low -= 1
                under += passed * other_chances[0, low]
            if high < end:
                over += chance * other_chances[1, high]
            for near in range(low, high):
                total = key + other_keys[near]
                stretch = 1 + (total >= cuts[1]) + (total >= cuts[2])
                masses[stretch] += weight * chance * other_chances[0, near]
            passed += chance
        for at in range(first, low):
            under += passed * other_chances[0, at]
        masses[0] += weight * (outside[one, 0] + passed * other_outside[other, 0] + under)
        masses[4] += weight * (outside[one, 1] + passed * other_outside[other, 1] + over)


# The same loops in plain Python, at these prices, finish a small table before a compiler would.
def _branches_seconds(nodes: Ints, windows: Floats, digits: Ints, drawn: int, *_: Any) -> float:
    totals = np.minimum(nodes[:, None] // digits[0] % (digits[2] + 1), drawn) + 1.0
    return float(1e-6 * totals[:, :-1].prod(axis=1).sum() + 5e-6 * totals.sum())


def _merge_seconds(
    nodes: Ints, windows: Floats, starts: Ints, edges: Ints, chances: Floats, lists: Ints, *_: Any
) -> float:
    return float(3e-6 * (starts[nodes + 1] - starts[nodes]).sum() * (1 + lists[-1] / len(lists)))


def _join_seconds(*arguments: Any) -> float:
    ones, starts, other_starts = arguments[0], arguments[3], arguments[7]
    lengths = starts[-1] / len(starts) + other_starts[-1] / len(other_starts)
    return float(1.5e-6 * len(ones) * (3 + lengths))


branches.twin(_branches_seconds)(branches.py_func)
merge_lists.twin(_merge_seconds)(merge_lists.py_func)
join_lists.twin(_join_seconds)(join_lists.py_func)
