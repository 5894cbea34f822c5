"""Random arrangements, no two alike. docs/algorithms/exchange.md has the proof.

Each is made by selection sampling (Knuth's Algorithm S), from the generator SplitMix64 (Steele, Lea
and Flood 2014). Draws are numbered by a Feistel cipher (Black and Rogaway 2002).
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from exactperm.arrays import Ints
from exactperm.kernels.jit import kernel

_u = np.uint64
_signed = cast(Callable[[Any], int], np.int64)
_GOLDEN = _u(0x9E3779B97F4A7C15)
_ROUNDS = 10
_BLOCK = 512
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
    return _signed(((_mixed(state) >> _u(26)) * _u(bound)) >> _u(38))


@kernel
def shuffled_tickets(seed: int, tickets: int, start: int, stop: int) -> Ints:
    """Entries start … stop − 1 of a keyed permutation of range(tickets) that leaves 0 in place.

    A Feistel network permutes the numbers of 2h bits whatever its round function, and following a
    cycle until it comes back into range permutes the range. Cost: O(1) an entry, on average.
    Limit: 2⁵³ tickets.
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
def _share(held: int, wanted: int, chance: int, left: int) -> int:
    """(held × wanted + chance) // left, for up to 2⁵³ tickets, without overflow."""
    if wanted < 1024:
        return _signed(_u(held * wanted + chance) // _u(left))
    whole = _signed(_u(held) // _u(left))
    return whole * wanted + _signed(_u((held - whole * left) * wanted + chance) // _u(left))


@kernel
def deal(links: Ints, seed: int, tickets: int, drawn: Ints, orders: Ints) -> None:
    """Turn each drawn ticket into an arrangement of range(N), a row of `orders`.

    Observations go to a link's first group one by one, each with the chance wanted / left. The
    `held` tickets from `low` on have made the same choices so far, and are split in that ratio,
    rounded at random by a number that they share. Never are more tickets held than there are ways
    to go on, so no two end alike. Ticket 0 always takes the first branch, and is the observed
    arrangement. Cost: O(N) a row for each group but the last. Limits: N < 2²⁶, 2⁵³ tickets.
    """
    size = orders.shape[1]
    before, chances = np.empty(size, dtype=np.int64), np.empty(_BLOCK, dtype=np.int64)
    for row in range(len(orders)):
        for place in range(size):
            orders[row, place] = place
        ticket, low, held = drawn[row], 0, tickets
        stream, touched = _mixed(~_u(seed)), 0
        for link in range(len(links)):
            start, m, n = links[link, 0], links[link, 1], links[link, 2]
            place, end, wanted = start, start + m + n, m
            # A pair is one toss, with no loops to set up.
            if m + n == 2 and held == 1 and low != 0:
                stream += _GOLDEN
                toss = _below(stream, 2)
                kept, other = orders[row, _u(start + toss)], orders[row, _u(start + 1 - toss)]
                orders[row, _u(start)], orders[row, _u(start + 1)] = kept, other
                continue
            for earlier in range(start, touched):
                before[_u(earlier)] = orders[row, _u(earlier)]
            while wanted and place < end and (held > 1 or low == 0):
                stream += _GOLDEN
                chance = _below(stream, end - place)
                share = max(_share(held, wanted, chance, end - place), _signed(low == 0))
                take = ticket < low + share
                orders[row, _u(start + m - wanted if take else place + wanted)] = place
                low, held = (low, share) if take else (low + share, held - share)
                if take == (m <= n):  # Where tickets part, the rarer branch starts a new stream.
                    stream = _mixed(~stream)
                place, wanted = place + 1, wanted - take
            # A ticket on its own goes by the same rule, in vectors and without a branch.
            while place < end:
                count = min(_BLOCK, end - place)
                for step in range(count):
                    chances[step] = _below(stream + _u(step + 1) * _GOLDEN, end - place - step)
                stream += _u(count) * _GOLDEN
                for step in range(count):
                    take = chances[step] < wanted
                    to = place + wanted + take * (start + m - 2 * wanted - place)
                    orders[row, _u(to)] = place
                    place, wanted = place + 1, wanted - take
            # A later link of a stratum has dealt the places that the one before it filled.
            for earlier in range(start, touched):
                orders[row, _u(earlier)] = before[_u(orders[row, _u(earlier)])]
            touched = end


@kernel
def relabel(places: Ints, orders: Ints) -> None:
    """Turn arrangements of range(N) into the same ones of `places`. Cost: O(N) a row."""
    dealt = np.empty(len(places), dtype=np.int64)
    for row in range(len(orders)):
        for place in range(len(places)):
            dealt[place] = places[_u(orders[row, place])]
        for place in range(len(places)):
            orders[row, _u(places[place])] = dealt[place]
