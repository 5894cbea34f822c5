"""Adding a block to a dense table of the treatments' sorted totals."""

from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.kernels.jit import kernel

# Fewer treatments are padded in front with totals of 0, so that one sorting network serves all.
TREATMENTS = 8


@kernel
def add_block(
    states: Array,
    weights: Floats,
    orders: Array,
    numbering: tuple[Array, Array, Array],
    room: Array,
    table: Floats,
) -> None:
    """Add each state's weight to the cell of its sorted sum with each order of a block.

    States are columns and orders are rows, both in int16. `numbering` is that of the engine's
    `_Numbering`, and `room` holds three numbers for each state. The first inner loop, with its 19
    comparisons, vectorises. The second costs two look-ups and an addition for each state.
    """
    strides, heads, tails = numbering
    short, real = np.int16, np.float32
    sa, sb, sc, sd, width = strides[0], strides[1], strides[2], strides[3], strides[5]
    for move in range(len(orders)):
        a0, b0, c0, d0 = orders[move, 0], orders[move, 1], orders[move, 2], orders[move, 3]
        e0, f0, g0, h0 = orders[move, 4], orders[move, 5], orders[move, 6], orders[move, 7]
        for at in range(len(weights)):
            a, b = short(states[0, at] + a0), short(states[1, at] + b0)
            c, d = short(states[2, at] + c0), short(states[3, at] + d0)
            e, f = short(states[4, at] + e0), short(states[5, at] + f0)
            g, h = short(states[6, at] + g0), short(states[7, at] + h0)
            # Batcher's network: sort the pairs, merge them into fours, and merge those.
            a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
            e, f, g, h = min(e, f), max(e, f), min(g, h), max(g, h)
            a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
            e, g, f, h = min(e, g), max(e, g), min(f, h), max(f, h)
            b, c, f, g = min(b, c), max(b, c), min(f, g), max(f, g)
            a, e, b, f = min(a, e), max(a, e), min(b, f), max(b, f)
            c, g, d, h = min(c, g), max(c, g), min(d, h), max(d, h)
            c, e, d, f = min(c, e), max(c, e), min(d, f), max(d, f)
            b, c, d, e, f, g = min(b, c), max(b, c), min(d, e), max(d, e), min(f, g), max(f, g)
            # In floats, since Numba widens whole numbers to 64 bits, which halves the vectors.
            head = real(a) * sa + real(b) * sb + real(c) * sc + real(d) * sd + real(e)
            room[0, at] = np.int32(head)
            room[1, at] = np.int32(real(short(f + g + h)) * width + real(f))
            room[2, at] = short(h - g) >> 1
        for at in range(len(weights)):
            table[np.uint32(heads[room[0, at]] - tails[room[1, at]] - room[2, at])] += weights[at]


def _seconds(_: Array, weights: Floats, orders: Array, *__: Any) -> float:
    return 1e-7 * len(weights) * len(orders) + 3e-5


@add_block.twin(_seconds)
def _add_block_at_once(
    states: Array,
    weights: Floats,
    orders: Array,
    numbering: tuple[Array, Array, Array],
    room: Array,
    table: Floats,
) -> None:
    strides, heads, tails = numbering
    sums = (orders[:, None] + states.T).reshape(-1, TREATMENTS).astype(np.int32)
    sums.sort()
    (f, g, h), places = sums[:, 5:].T, strides.astype(np.int32)
    keys = np.stack([sums[:, :5] @ places[:5], (f + g + h) * places[5] + f, (h - g) // 2])
    np.add.at(table, heads[keys[0]] - tails[keys[1]] - keys[2], np.tile(weights, len(orders)))
    room[:, : len(weights)] = keys[:, -len(weights) :]
