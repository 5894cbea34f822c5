"""Walks of many chains abreast, in vector instructions. `moves.py` says what a chain is."""

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel

_u = np.uint64


@kernel
def walk_abreast(
    orders: Ints,
    proposed: Array,
    codes: Ints,
    sign: float,
    level: float,
    trace: Floats,
    log: Ints,
    groups: Array,
    scores: Floats,
    linear: Floats,
    matrix: Floats,
    held: Floats,
    slopes: Floats,
    values: Floats,
    gains: Floats,
) -> None:
    """u′ T + T′ M T over the groups' totals T of the scores; a `matrix` of one row is M's diagonal.

    Each run of `len(values)` chains shares a row of `proposed`, whose moves must be between the
    places of two groups. A chain has a lane in each working array: the score `held` at each place,
    each group's slope u + 2 M T, the value, and what the first place gains by a step. `trace` gets
    sign × the value after each step, and `log` the move's number in `codes`, or 0 if it was refused
    or between equal scores.
    Cost: O(N) a chain, and O(1) a step, or O(groups) with a whole matrix.
    """
    lanes, is_whole = _u(len(values)), len(matrix) > 1
    for run in range(len(proposed)):
        first = run * len(values)
        count = _u(min(len(values), len(orders) - first))
        for lane in range(lanes):
            chain = min(first + int(np.int64(lane)), len(orders) - 1)
            for group in range(len(linear)):
                slopes[group, lane] = linear[group]
            value = total = 0.0
            for place in range(len(scores)):
                g, held[place, lane] = _u(groups[place]), scores[_u(orders[chain, place])]
                total += held[place, lane]
                if place + 1 == len(scores) or groups[place + 1] != groups[place]:
                    row = g * _u(is_whole)
                    value += total * (slopes[g, lane] + matrix[row, g] * total)
                    least = 0 if is_whole else groups[place]
                    for group in range(least, least + len(matrix)):
                        slopes[group, lane] += 2 * matrix[row, group] * total
                    total = 0.0
            values[lane] = value
        for step in range(proposed.shape[1]):
            a, b = _u(proposed[run, step, 0]), _u(proposed[run, step, 1])
            g, h = _u(groups[a]), _u(groups[b])
            own, other = (matrix[g, g], matrix[h, h]) if is_whole else (matrix[0, g], matrix[0, h])
            curve = own + other - (2 * matrix[g, h] if is_whole else 0.0)
            for lane in range(lanes):
                gain = held[b, lane] - held[a, lane]
                new = values[lane] + gain * (slopes[g, lane] - slopes[h, lane] + gain * curve)
                is_made = sign * new >= level
                values[lane], gains[lane] = (
                    new if is_made else values[lane],
                    gain if is_made else 0.0,
                )
            for lane in range(lanes):
                given, taken, is_made = held[a, lane], held[b, lane], gains[lane] != 0
                held[a, lane], held[b, lane] = (
                    taken if is_made else given,
                    given if is_made else taken,
                )
            for turn in range(len(matrix) if is_whole else 2):
                if is_whole:
                    row, rate = _u(turn), 2 * (matrix[g, turn] - matrix[h, turn])
                else:
                    row, rate = (h, -2 * other) if turn else (g, 2 * own)
                for lane in range(lanes):
                    slopes[row, lane] += rate * gains[lane]
            code = codes[run, step, 0]
            for lane in range(count):
                trace[_u(first) + lane, step] = sign * values[lane]
                log[_u(first) + lane, step] = code * (gains[lane] != 0)
