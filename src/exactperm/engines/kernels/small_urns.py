"""The characteristic function of a small urn's sum under a tilt, by recursion over the picks."""

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.kernels.angles import chord
from exactperm.engines.kernels.jit import kernel
from exactperm.engines.sums.spectral.coins import Coins

_ROUNDING = 2.0**-53
_TILE = 64


@kernel
def recursions(coins: Coins, urns: Ints, frequencies: Array) -> tuple[Array, Floats]:
    """E[e^(ivT); size = picks] for each urn and frequency, and bounds on the rounding errors.

    After each item, row k holds E[e^(ivT); size = k] over the items so far, for every k from which
    `picks` can still be reached. A draw's term passes through one step an item, so its relative
    error is at most 10 roundings an item and the error of its angles; the terms' sizes add up to
    the chance of the size, which the last column carries along at frequency 0. About 0.4 ns for
    each of picks × (size − picks) cells and each frequency. Every urn must have picks.
    """
    values = np.empty((len(urns), len(frequencies)), np.complex128)
    errors = np.empty(values.shape)
    rows = coins.picks[urns].max() + 1
    real, imaginary = np.empty((rows, _TILE)), np.empty((rows, _TILE))
    across, up, load = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    tile = np.empty(_TILE, np.uint64)
    for start in range(0, len(frequencies), _TILE - 1):
        length = min(_TILE - 1, len(frequencies) - start)
        width = (length + 16) & ~15
        for f in range(_TILE):
            tile[f] = frequencies[start + f] if f < length else np.uint64(0)
        for row in range(len(urns)):
            urn = urns[row]
            picks, size, seen = coins.picks[urn], coins.sizes[urn], 0
            for f in range(width):
                real[0, f], imaginary[0, f], load[f] = 1.0, 0.0, 10.0 * size
            for j in range(coins.starts[urn], coins.starts[urn + 1]):
                score, count = np.uint64(coins.scores[j]), coins.counts[j]
                taken, left = coins.chances[j], 1 - coins.chances[j]
                if coins.likely[j]:
                    taken, left = left, taken
                for f in range(width):
                    x, y, stray = chord(score * tile[f])
                    across[f], up[f] = taken * (1 + x), taken * y
                    load[f] += 12 * count * stray
                for _ in range(count):
                    seen += 1
                    if seen <= picks:
                        for f in range(width):
                            real[seen, f] = imaginary[seen, f] = 0.0
                    for k in range(min(seen, picks), max(picks - size + seen, 1) - 1, -1):
                        for f in range(width):
                            x, y = real[k - 1, f], imaginary[k - 1, f]
                            real[k, f] = left * real[k, f] + (across[f] * x - up[f] * y)
                            imaginary[k, f] = left * imaginary[k, f] + (across[f] * y + up[f] * x)
                    for f in range(width):
                        real[0, f] *= left
            for f in range(length):
                values[row, start + f] = complex(real[picks, f], imaginary[picks, f])
                errors[row, start + f] = _ROUNDING * load[f] * real[picks, length]
    return values, errors
