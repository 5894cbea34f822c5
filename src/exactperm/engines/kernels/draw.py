"""Random arrangements, no two alike. docs/algorithms/exchange.md has the proof."""

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.kernels.jit import kernel

_u = np.uint64
_GOLDEN = _u(0x9E3779B97F4A7C15)
_ROUNDS = 10
# A Feistel network on very few bits is far from a uniform permutation.
_LEAST_HALF_BITS = 6


@kernel
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word = (word ^ (word >> _u(30))) * _u(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _u(27))) * _u(0x94D049BB133111EB)
    return word ^ (word >> _u(31))


@kernel
def _below(state: np.uint64, bound: int) -> int:
    """A number below `bound` < 2²⁶, each with its due chance to within 2⁻³⁸."""
    return np.int64(((_mixed(state) >> _u(26)) * _u(bound)) >> _u(38))  # type: ignore[return-value]


@kernel
def shuffled_tickets(seed: int, tickets: int, start: int, stop: int) -> Ints:
    """Entries start … stop − 1 of a keyed permutation of range(tickets) that leaves 0 in place.

    A Feistel network permutes the numbers of 2h bits whatever its round function, and following a
    cycle until it comes back into range permutes the range. Cost: O(1) an entry, on average.
    Limit: 2⁶² tickets.
    """
    half = _LEAST_HALF_BITS
    while 1 << 2 * half < tickets:
        half += 1
    mask = _u((1 << half) - 1)
    shuffled = np.zeros(stop - start, dtype=np.int64)
    for index in range(max(start, 1), stop):
        ticket = _u(index)
        while True:
            left, right = ticket >> _u(half), ticket & mask
            for turn in range(_ROUNDS):
                key = _mixed(_u(seed) + _u(turn) * _GOLDEN)
                left, right = right, left ^ (_mixed(key + right * _GOLDEN) & mask)
            ticket = (left << _u(half)) | right
            if _u(0) < ticket < _u(tickets):
                break
        shuffled[index - start] = ticket
    return shuffled


@kernel
def deal(links: Ints, seed: int, tickets: int, drawn: Ints, orders: Ints) -> None:
    """Turn each drawn ticket into an arrangement of range(N), a row of `orders`.

    Observations go to a link's first group one by one, each with the chance wanted / left. The
    `held` tickets from `low` on have made the same choices so far, and are split in that ratio,
    rounded at random by a number that they share. Never are more tickets held than there are ways
    to go on, so no two end alike. Ticket 0 always takes the first branch, and is the observed
    arrangement. Cost: O(N) a row for each group but the last. Limit: N < 2²⁶.
    """
    key = _mixed(~_u(seed))
    passed = np.empty(orders.shape[1] + 1, dtype=np.int64)
    for row in range(len(orders)):
        order = orders[row]
        for place in range(len(order)):
            order[place] = place
        ticket, low, held = drawn[row], 0, tickets
        stream, clock = _mixed(key), _u(0)
        for link in range(len(links)):
            start, m, n = links[link, 0], links[link, 1], links[link, 2]
            taken = 0
            for seen in range(m + n):
                wanted, left = m - taken, m + n - seen
                clock += _GOLDEN
                chance = _below(stream + clock, left)
                if held == 1 and low:
                    take = chance < wanted
                else:
                    share = held // left * wanted + (held % left * wanted + chance) // left
                    if low == 0 and wanted:
                        share = max(share, 1)
                    take = ticket < low + share
                    if take:
                        held = share
                    else:
                        low, held = low + share, held - share
                        stream = _mixed(key + _u(low) * _GOLDEN)
                # Written to both groups and kept by one: a branch here could not be predicted.
                order[_u(start + taken)] = passed[_u(seen - taken)] = order[_u(start + seen)]
                taken += take
            for place in range(n):
                order[_u(start + m + place)] = passed[place]
