"""The exchanges of a walk: proposing them, making them, and making them again.

A chain is a row of `orders`, and `moves[chain, step]` is a proposed exchange: two places, or two
observations written as ~index. Proposals do not depend on the state and each undoes itself, so
refusing those that fall below a level leaves the uniform law above it stationary.
"""

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.sampling import _GOLDEN, _below, _mixed

_u = np.uint64
_HALF, _LOW_HALF = _u(32), _u(2**32 - 1)
_PLENTY = 8192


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
