"""The characteristic function of three groups' totals, by a recursion on the groups' counts.

docs/algorithms/groups-slices.md has the proofs.
"""

import math

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

LANES = 64
# `_wave` errs by less than this, besides the rounding of its argument.
WAVE_ERROR = 1e-10


@kernel
def _wave(turns: float) -> tuple[float, float]:
    """e^(2πi·turns) from Taylor's series for a quarter of the angle, in a form that vectorises."""
    x = (turns - np.rint(turns)) * (math.pi / 2)
    s = x * x
    cos = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))
    cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * cos)))
    sin = 1 / 5040 - s * (1 / 362880 - s * (1 / 39916800))
    sin = x * (1 - s * (1 / 6 - s * (1 / 120 - s * sin)))
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@kernel
def _row(windows: Ints, step: int, first: int, second: int) -> int:
    """Where these counts of the first two groups are held; 0 if they are outside the window."""
    third, width = step - first - second, windows[step, 1, 1] - windows[step, 1, 0] + 1
    inside = (windows[step, 0, 0] <= first) & (first <= windows[step, 0, 1])
    inside &= (windows[step, 1, 0] <= second) & (second <= windows[step, 1, 1])
    inside &= (windows[step, 2, 0] <= third) & (third <= windows[step, 2, 1])
    row: int = inside * (1 + (first - windows[step, 0, 0]) * width + second - windows[step, 1, 0])
    return row


@kernel
def _add_item(old: Floats, new: Floats, windows: Ints, step: int, factor: Floats) -> None:
    for first in range(windows[step, 0, 0], windows[step, 0, 1] + 1):
        least = max(windows[step, 1, 0], step - first - windows[step, 2, 1])
        for second in range(
            least, min(windows[step, 1, 1], step - first - windows[step, 2, 0]) + 1
        ):
            to = np.uint64(_row(windows, step, first, second) * 2 * LANES)
            i = np.uint64(_row(windows, step - 1, first - 1, second) * 2 * LANES)
            j = np.uint64(_row(windows, step - 1, first, second - 1) * 2 * LANES)
            k = np.uint64(_row(windows, step - 1, first, second) * 2 * LANES)
            for lane in range(LANES):
                x, y = np.uint64(lane), np.uint64(lane + LANES)
                a, b, rest = factor[lane], factor[lane + LANES], factor[lane + 4 * LANES]
                c, d = factor[lane + 2 * LANES], factor[lane + 3 * LANES]
                e, f, g, h = old[i + x], old[i + y], old[j + x], old[j + y]
                real = rest * old[k + x] + (a * e - b * f) + (c * g - d * h)
                imag = rest * old[k + y] + (a * f + b * e) + (c * h + d * g)
                new[to + x], new[to + y] = real, imag


@kernel
def characteristic_by_counts(
    turns: Floats,
    tilts: Ints,
    items: tuple[Floats, Ints, Floats],
    windows: Ints,
    endings: Floats,
    room: tuple[Floats, Floats, Floats],
    values: Floats,
) -> None:
    """E[e^(2πi·t·T); the counts keep to their windows; the ending], at each column t of `turns`.

    `items` are the levels' scores; the items' levels, in order; and the chances, by level, group
    and tilt. Column c takes tilt `tilts[c]`. After j items, group i's count lies between the two
    `windows[j, i]`. `endings` has each tilt's weight for each row of the last window. Columns come
    in whole sets of `LANES`, and `values` gains their real and imaginary parts. Costs 18 operations
    for each column, item and pair of counts. `room` has two tables with zeros in row 0, at
    2·`LANES` a row, and 5·`LANES` more.
    """
    scores, levels, chances = items
    old, new, factor = room
    for start in range(0, len(tilts), LANES):
        for lane in range(LANES):
            old[2 * LANES + lane], old[3 * LANES + lane] = 1.0, 0.0
        for item in range(len(levels)):
            level = levels[item]
            if item == 0 or level != levels[item - 1]:
                score = scores[level]
                for group in range(3):
                    for lane in range(LANES):
                        factor[2 * group * LANES + lane] = chances[
                            level, group, tilts[start + lane]
                        ]
                for group in range(2):
                    for lane in range(LANES):
                        at = np.uint64(2 * group * LANES + lane)
                        cos, sin = _wave(score * turns[group, np.uint64(start + lane)])
                        factor[at], factor[at + np.uint64(LANES)] = (
                            factor[at] * cos,
                            factor[at] * sin,
                        )
            _add_item(old, new, windows, item + 1, factor)
            old, new = new, old
        last = len(levels)
        for first in range(windows[last, 0, 0], windows[last, 0, 1] + 1):
            for second in range(windows[last, 1, 0], windows[last, 1, 1] + 1):
                row = _row(windows, last, first, second)
                for lane in range(LANES if row else 0):
                    weight = endings[row - 1, tilts[start + lane]]
                    values[start + lane, 0] += weight * old[2 * row * LANES + lane]
                    values[start + lane, 1] += weight * old[(2 * row + 1) * LANES + lane]
