"""The tail of a quadratic form in three groups, for data with three distinct values."""

import math

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def _run(
    logs: Floats, margins: tuple[int, int, int], first: int, last: int, log_scale: float
) -> tuple[float, int]:
    """Σ e^log_scale / (y!(r − y)!(m − y)!(s − m + y)!) from `first` to `last`, and its terms.

    The terms fall away from their mode, and are left out from the first that is under 1.
    """
    r, s, m = margins
    first, last = max(first, m - s, 0), min(last, m, r)
    if first > last:
        return 0.0, 0
    start = min(max((m + 1) * (r + 1) // (r + s + 2), first), last)
    log = log_scale - logs[start] - logs[r - start] - logs[m - start] - logs[s - m + start]
    if log < 0:
        return 0.0, 0
    peak = total = math.exp(log)
    term, y = peak, start
    while y < last and term >= 1:
        term *= (r - y) * (m - y) / ((y + 1) * (s - m + y + 1))
        total, y = total + term, y + 1
    term, z = peak, start
    while z > first and term >= 1:
        term *= z * (s - m + z) / ((r - z + 1) * (m - z + 1))
        total, z = total + term, z - 1
    return total, y - z + 1


@kernel
def sum_tables(
    logs: Floats,
    margins: tuple[Ints, Ints, Ints],
    form: tuple[Floats, float, int],
    log_floor: float,
    x0: int,
) -> Floats:
    """The chance that Q ≥ a cut, over the 3 × 3 tables whose first cell is x0, in units of a floor.

    `logs` holds log factorials; `margins` the groups' sizes, the levels' ties and their scores;
    `form` the weights, the cut and the grand total. Given the first row and the next cell, the tail
    is two runs of a hypergeometric law. Whatever is left out is counted, and each count stands for
    less than one unit. Gives the sum, that count, and the cells tried and the terms added.
    """
    (n0, n1, n2), (t0, t1, t2), (a0, a1, a2) = margins
    (w0, w1, w2), cut, total = form
    constant = logs[n0] + logs[n1] + logs[n2] + logs[t0] + logs[t1] + logs[t2]
    constant -= logs[n0 + n1 + n2] + log_floor
    out, r0 = np.zeros(4), t0 - x0
    for x1 in range(max(n0 - x0 - t2, 0), min(n0 - x0, t1) + 1):
        x2 = n0 - x0 - x1
        r1, r2, row = t1 - x1, t2 - x2, constant - logs[x0] - logs[x1] - logs[x2]
        if row + logs[n1 + n2] - logs[n1] - logs[n2] - logs[r0] - logs[r1] - logs[r2] < 0:
            out[1] += 1
            continue
        own = a0 * x0 + a1 * x1 + a2 * x2
        rest, room = total - own, cut - w0 * own * own
        middle = rest * w2 / (w1 + w2)
        half = math.sqrt(max(room - w1 * middle * rest, 0.0) / (w1 + w2))
        low, high = math.floor(middle - half) - 1, math.ceil(middle + half) + 1
        while low <= high and w1 * low * low + w2 * (rest - low) * (rest - low) >= room:
            low += 1
        while low <= high and w1 * high * high + w2 * (rest - high) * (rest - high) >= room:
            high -= 1
        found, pooled = 0.0, logs[r1 + r2] - logs[r1] - logs[r2]
        for y0 in range(max(n1 - r1 - r2, 0), min(n1, r0) + 1):
            m, cell = n1 - y0, row - logs[y0] - logs[r0 - y0]
            if cell + pooled - logs[m] - logs[r1 + r2 - m] < 0:
                out[1] += 1
                continue
            # The second total is `most` less (a2 − a1) for each item of the middle level.
            most = a0 * y0 + a2 * m
            ends = (most - high - 1) // (a2 - a1), (most - low) // (a2 - a1) + 1
            for first, last in ((0, ends[0]), (ends[1], m)):
                part, terms = _run(logs, (r1, r2, m), first, last, cell)
                found += part
                out[3] += terms
            out[1] += m + 1
            out[2] += 1
        out[0] += found
    return out
