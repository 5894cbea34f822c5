"""Random walks among the tables of counts that have given margins."""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.sampling import _GOLDEN, _mixed

_u = np.uint64
_HALF, _LOW_HALF = _u(32), _u(2**32 - 1)


@kernel
def walk_tables(
    tables: Ints,
    seeds: Ints,
    sign: float,
    level: float,
    trace: Floats,
    moves: Array,
    terms: Ints,
    starts: Ints,
    origin: int,
    log_factorials: Floats,
    precisions: Floats,
) -> None:
    """Walk each table, in place, by steps that depend on `seeds[chain]` alone.

    A step adds ±δ to the corners of a rectangle (Diaconis and Sturmfels 1998), under Metropolis's
    rule for the hypergeometric law. δ is uniform from 1 to 1 + (Σ precisions)^(−1/2) over the
    corners. The statistic is Σ terms[starts + count] − origin. An accepted step writes its two
    corners and δ to `moves`, which must hold 0s. Cost: O(1) a step.
    """
    rows, columns = starts.shape
    for chain in range(len(tables)):
        total, stream = -origin, _mixed(_u(seeds[chain]))
        for row in range(rows):
            for column in range(columns):
                total += terms[starts[row, column] + tables[chain, row, column]]
        for step in range(trace.shape[1]):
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
                    moves[chain, step, 0], moves[chain, step, 1], moves[chain, step, 4] = (
                        i,
                        j,
                        delta,
                    )
                    moves[chain, step, 2], moves[chain, step, 3] = k, m
            trace[chain, step] = sign * total


@kernel
def replay_tables(tables: Ints, moves: Array, chains: Ints, stops: Ints, picked: Ints) -> None:
    """Table i of `picked` becomes chain `chains[i]` after its first `stops[i]` moves.

    The picks must ascend. Cost: O(cells) a pick and O(1) a move.
    """
    done = 0
    for at in range(len(picked)):
        chain = chains[at]
        goes_on = at > 0 and chain == chains[at - 1]
        for row in range(tables.shape[1]):
            for column in range(tables.shape[2]):
                picked[at, row, column] = (
                    picked[at - 1, row, column] if goes_on else tables[chain, row, column]
                )
        for step in range(_u(done * goes_on), _u(stops[at])):
            i, j = _u(moves[chain, step, 0]), _u(moves[chain, step, 1])
            k, m, delta = (
                _u(moves[chain, step, 2]),
                _u(moves[chain, step, 3]),
                moves[chain, step, 4],
            )
            picked[at, i, j] += delta
            picked[at, i, m] -= delta
            picked[at, k, j] -= delta
            picked[at, k, m] += delta
        done = stops[at]
