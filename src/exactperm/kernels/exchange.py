"""Arrangements in the exchange order of Odiase and Ogbonmwan (2005), and totals over them."""

import numpy as np

from exactperm.arrays import Ints
from exactperm.kernels.jit import kernel

# Indices are cast to this in hot loops, which spares Numba's test for negative ones.
_at = np.uint64
_CACHED_COLUMNS = 2048


@kernel
def fill_exchanges(
    places: Ints, links: Ints, stages: Ints, positions: Ints, items: Ints, orders: Ints
) -> None:
    """Fill `orders` with successive arrangements of `items`, and leave the state at the next.

    The state's arrangement is the observed one after each link in turn has swapped the first
    `stages[link]` of its `positions`. The links turn like an odometer, and one that has come full
    circle swaps nothing. `base` holds the swaps of all links but the last; a link's swaps are
    disjoint, so repeating them undoes them. Cost: O(N) a row. There must be a link.
    """
    last, row, turned = len(links) - 1, 0, 0
    base = items.copy()

    # Inner functions are inlined, where a kernel would count references to each array it takes.
    def swap(link: int) -> None:
        for pick in range(stages[link]):
            a = _at(places[_at(links[link, 0] + positions[link, 0, pick])])
            b = _at(places[_at(links[link, 0] + links[link, 1] + positions[link, 1, pick])])
            base[a], base[b] = base[b], base[a]

    def turn(link: int) -> None:
        """Step a link to y's next choice, or else x's, or else the next stage, or else stage 0."""
        stage = stages[link]
        for side in range(1, -1, -1):
            pick, room = stage - 1, links[link, 1 + side] - stage
            while pick >= 0 and positions[link, side, _at(pick)] == room + pick:
                pick -= 1
            shift = positions[link, side, pick] + 1 - pick if pick >= 0 else 0
            for later in range(max(pick, 0), stage):
                positions[link, side, _at(later)] = shift + later
            if pick >= 0:
                return
        if stage == min(links[link, 1], links[link, 2]):
            stages[link] = 0
        else:
            stages[link] = stage + 1
            positions[link, 0, stage] = positions[link, 1, stage] = stage

    start, m, n = links[last, 0], links[last, 1], links[last, 2]
    while row < len(orders):
        for link in range(turned, last):
            swap(link)
        # Most steps only move y's last position, so those rows are written in one run.
        stage = stages[last]
        run = min(n - positions[last, 1, stage - 1], len(orders) - row) if stage else 1
        for step in range(run):
            for place in range(len(base)):
                orders[_at(row), place] = base[place]
            for pick in range(stage):
                moved = step if pick == stage - 1 else 0
                a = _at(places[_at(start + positions[last, 0, pick])])
                b = _at(places[_at(start + m + positions[last, 1, pick] + moved)])
                orders[_at(row), a], orders[_at(row), b] = base[b], base[a]
            row += 1
        positions[last, 1, stage - 1] += run - 1
        for turned in range(last, -1, -1):
            if turned < last:
                swap(turned)
            turn(turned)
            if stages[turned]:
                break


@kernel
def first_totals(scores: Ints, orders: Ints, size: int) -> Ints:
    """For each row of `scores`, its total over the first `size` places of each arrangement.

    Cost: `size` additions a total. The caller keeps the totals within int64.
    """
    totals = np.empty((len(scores), len(orders)), dtype=np.int64)
    for kind in range(len(scores)):
        for row in range(len(orders)):
            total = 0
            for place in range(size):
                total += scores[kind, _at(orders[row, place])]
            totals[kind, row] = total
    return totals


@kernel
def choice_sums(scores: Ints, positions: Ints, count: int) -> Ints:
    """The sums of `count` choices of scores, in lexicographic order from `positions` on.

    A step changes only the last few positions, and the sum follows them. There must be at least
    one position and `count` choices left. Cost: O(1) a sum, on average.
    """
    sums = np.empty(count, dtype=np.int64)
    picks, total = len(positions), 0
    for pick in range(picks):
        total += scores[positions[pick]]
    sums[0] = total
    for index in range(1, count):
        pick = picks - 1
        while positions[_at(pick)] == len(scores) - picks + pick:
            pick -= 1
        shift = positions[_at(pick)] + 1 - pick
        for later in range(pick, picks):
            total += scores[_at(shift + later)] - scores[_at(positions[_at(later)])]
            positions[_at(later)] = shift + later
        sums[index] = total
    return sums


@kernel
def count_gains(given: Ints, taken: Ints, low: int, high: int) -> tuple[int, int]:
    """Of all pairs, how many have taken − given < low, and how many have taken − given ≤ high.

    Every pair is visited. The inner loop is two comparisons on a block that stays in the cache, and
    compiles to vector instructions. The caller keeps `given` plus either cut within int64.
    """
    below = above = 0
    for start in range(0, len(taken), _CACHED_COLUMNS):
        block = taken[start : start + _CACHED_COLUMNS]
        for row in range(len(given)):
            least, most = given[row] + low, given[row] + high
            for column in range(len(block)):
                below += block[column] < least
                above += block[column] > most
    return below, len(given) * len(taken) - above
