"""The characteristic function of three groups' totals, and the transform of a sector of the plane.

docs/algorithms/groups-sectors.md has the proofs.
"""

import math

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

LANES = 256
# An edge whose exponent changes by less than this is integrated by the trapezoid rule.
SHORT_EDGE = 1e-3


@kernel
def characteristic_of_three(
    angles: Floats,
    items: Floats,
    program: Ints,
    first: Floats,
    second: Floats,
    cutoff: float,
    terms: Floats,
    lanes: Floats,
    values: Floats,
) -> None:
    """E[e^(iθ·T); every group has its size] for independent items, at each row θ of `angles`.

    A row of `items` has a score, its ties and its chances for the three groups. `program` is
    Horner's rule in the exponents: a row's index multiplies by its factor, and −1 squares. A row of
    `first` or `second` has e^(iu) and e^(−iun), for that group's size n and one angle u of a grid.
    `values` gains the sum over the grid of e^(−iu·n) Πⱼ Σᵢ pⱼᵢ e^(i(uᵢ + θᵢaⱼ)), less each u whose
    decay Σⱼ Σ_{i<h} pⱼᵢpⱼₕ(1 − cos) passes the cutoff. Costs one program for each u that is kept.
    `terms` (4 for each score) and `lanes` (8 rows of `LANES`) are scratch.
    """
    for index in range(len(angles)):
        w0 = w1 = x0 = y0 = x1 = y1 = x2 = y2 = 0.0
        for level in range(len(items)):
            score, ties, rest = items[level, 0], items[level, 1], items[level, 4]
            p, q = items[level, 2], items[level, 3]
            a, b = p * math.cos(angles[index, 0] * score), p * math.sin(angles[index, 0] * score)
            c, d = q * math.cos(angles[index, 1] * score), q * math.sin(angles[index, 1] * score)
            terms[level, 0], terms[level, 1], terms[level, 2], terms[level, 3] = a, b, c, d
            w0, w1 = w0 + ties * p * rest, w1 + ties * q * (p + rest)
            x0, y0 = x0 + ties * a * rest, y0 + ties * b * rest
            x1, y1 = x1 + ties * c * rest, y1 + ties * d * rest
            x2, y2 = x2 + ties * (a * c + b * d), y2 + ties * (a * d - b * c)
        i = j = 0
        while i < len(first):
            used = 0
            while i < len(first) and used < LANES:
                a, b = first[i, 0], first[i, 1]
                fixed = w0 + w1 - x0 * a + y0 * b
                x, y = x1 + x2 * a + y2 * b, y1 + y2 * a - x2 * b
                if fixed - math.sqrt(x * x + y * y) > cutoff:
                    j = len(second)
                while j < len(second) and used < LANES:
                    c, d = second[j, 0], second[j, 1]
                    if fixed - x * c + y * d <= cutoff:
                        lanes[0, used], lanes[1, used], lanes[2, used], lanes[3, used] = a, b, c, d
                        lanes[4, used], lanes[5, used] = 1.0, 0.0
                        lanes[6, used] = first[i, 2] * second[j, 2] - first[i, 3] * second[j, 3]
                        lanes[7, used] = first[i, 2] * second[j, 3] + first[i, 3] * second[j, 2]
                        used += 1
                    j += 1
                if j == len(second):
                    i, j = i + 1, 0
            # Whole vectors only: the spare lanes are not read.
            width = (used + 7) & -8
            for lane in range(used, width):
                lanes[4, lane] = lanes[5, lane] = 0.0
            for step in range(len(program)):
                level = program[step]
                if level < 0:
                    for lane in range(width):
                        x, y = lanes[4, lane], lanes[5, lane]
                        lanes[4, lane], lanes[5, lane] = x * x - y * y, 2 * x * y
                    continue
                a, b, c, d = terms[level, 0], terms[level, 1], terms[level, 2], terms[level, 3]
                rest = items[level, 4]
                for lane in range(width):
                    e, f, g, h = lanes[0, lane], lanes[1, lane], lanes[2, lane], lanes[3, lane]
                    x, y = rest + (a * e - b * f) + (c * g - d * h), a * f + b * e + (c * h + d * g)
                    e, f = lanes[4, lane], lanes[5, lane]
                    lanes[4, lane], lanes[5, lane] = e * x - f * y, e * y + f * x
            for lane in range(used):
                x, y = lanes[4, lane], lanes[5, lane]
                values[index, 0] += x * lanes[6, lane] - y * lanes[7, lane]
                values[index, 1] += x * lanes[7, lane] + y * lanes[6, lane]


@kernel
def along_edges(
    waves: Floats, rate_x: float, rate_y: float, corners: Floats, values: Floats
) -> None:
    """∫ g·e^(−iθ·x) dy along a broken line, at each row θ of `waves`, where g ∝ e^(−rates·x).

    A row of `corners` has x, y and g. Each edge has a closed form, at one sine and cosine.
    """
    for index in range(len(waves)):
        real = imag = last_real = last_imag = 0.0
        for at in range(len(corners)):
            phase = waves[index, 0] * corners[at, 0] + waves[index, 1] * corners[at, 1]
            new_real, new_imag = corners[at, 2] * math.cos(phase), -corners[at, 2] * math.sin(phase)
            if at:
                dx, dy = corners[at, 0] - corners[at - 1, 0], corners[at, 1] - corners[at - 1, 1]
                a, b = rate_x * dx + rate_y * dy, waves[index, 0] * dx + waves[index, 1] * dy
                square = a * a + b * b
                if square < SHORT_EDGE * SHORT_EDGE:
                    real += dy * (last_real + new_real) / 2
                    imag += dy * (last_imag + new_imag) / 2
                else:
                    x, y, scale = last_real - new_real, last_imag - new_imag, dy / square
                    real, imag = real + (x * a + y * b) * scale, imag + (y * a - x * b) * scale
            last_real, last_imag = new_real, new_imag
        values[index, 0], values[index, 1] = real, imag
