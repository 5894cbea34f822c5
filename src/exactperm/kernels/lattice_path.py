"""Lattice paths that stay within a band, and those that leave it."""

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

# Shares are kept between these by rescaling; one under the first cannot reach the last digit.
_NEGLIGIBLE = 2.0**-700
_RESCALE_BITS = 300
_SMALL = 2.0**-_RESCALE_BITS


@kernel
def walk_band(
    shares: Floats, window: Ints, start: int, bands: Ints, m: int, n: int
) -> tuple[Ints, Floats]:
    """Take one step for each row of `bands`, from diagonal `start`, and list where paths left.

    After t steps, `shares[t % 2, a + 1]` × 2^`window[2]` is the share of the paths to (a, t − a)
    that have stayed in the band, for `window[0]` ≤ a ≤ `window[1]`, and is 0 on either side. Of the
    paths to a cell, a / t come from (a − 1, t − a), so a step is a weighted mean and subtracts
    nothing. Then cells outside the step's band (least a, most a) are taken out and listed as rows
    (t, a, power of two), with their shares. Cost: one division a cell; 3 roundings a step.
    """
    low, high, power = window[0], window[1], window[2]
    # A step widens the window by at most one cell, and each exit narrows it by one.
    cells = np.empty((len(bands) + max(high - low + 1, 0), 3), dtype=np.int64)
    leaving, found = np.empty(len(cells)), 0
    for step in range(len(bands)):
        if low > high:
            break
        t = start + step + 1
        low, high = max(low, t - n), min(high + 1, m)
        old, new = shares[1 - t % 2, low : high + 2], shares[t % 2, low + 1 : high + 2]
        for cell in range(len(new)):
            a = float(low + cell)
            new[cell] = (a * old[cell] + (t - a) * old[cell + 1]) / t
        row = shares[t % 2]
        while low <= high:
            at_low = low < bands[step, 0] or row[low + 1] < _NEGLIGIBLE
            if not (at_low or high > bands[step, 1] or row[high + 1] < _NEGLIGIBLE):
                break
            edge = low if at_low else high
            if not bands[step, 0] <= edge <= bands[step, 1]:
                cells[found, 0], cells[found, 1], cells[found, 2] = t, edge, power
                leaving[found] = row[edge + 1]
                found += 1
            low, high = (low + 1, high) if at_low else (low, high - 1)
        row[low], row[high + 2] = 0.0, 0.0
        if low <= high and row[(low + high) // 2 + 1] < _SMALL:
            largest = 0.0
            for cell in range(low + 1, high + 2):
                largest = max(largest, row[cell])
            if largest < _SMALL:
                for cell in range(low + 1, high + 2):
                    row[cell] /= _SMALL
                power -= _RESCALE_BITS
    window[0], window[1], window[2] = low, high, power
    return cells[:found], leaving[:found]
