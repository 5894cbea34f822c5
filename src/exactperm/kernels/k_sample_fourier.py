"""The joint characteristic function of group totals, and its inversion over a region.

All the kernels have three axes. With three groups, the first is a dummy of one point.
docs/algorithms/groups.md has the proofs.
"""

import math
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel

_LANES = 256
# Phases come from a recurrence, which starts afresh this often to limit its rounding error.
_RESTART = 32
# The distinct frequencies of each axis, their steps, and the period.
Axes: TypeAlias = tuple[Ints, Ints, Ints, Ints, int]


@kernel
def _root(turns: int, period: int) -> complex:
    angle = 2 * math.pi * ((turns % period) / period)
    return complex(math.cos(angle), math.sin(angle))


@kernel
def characteristic(
    frequencies: Ints,
    period: int,
    items: tuple[Ints, Floats, Floats, Ints],
    grid: tuple[Ints, Ints, float],
    evaluate: bool,
) -> tuple[Array, Floats, Ints]:
    """E[e^(iθ·T); every group has its size] for independent items, at θ = 2π·frequency/period.

    `items` holds the distinct scores, their chances for each of four groups, their weights c, and
    a program for Horner's rule in the exponents: a score's index multiplies by its factor, and −1
    squares. `grid` holds the sizes, the number of angles u for each, and a cutoff. The mean over u
    of e^(−iu·n) Πⱼ Σᵢ pⱼᵢ e^(i(uᵢ + θᵢaⱼ)) leaves out each u whose decay
    D = Σⱼ Σ_{i<h} cⱼpⱼᵢpⱼₕ(1 − cos) passes the cutoff. Gives the values, the means of e^(−D) over
    the angles kept, and the angles kept and tried. Costs one program for each angle that is kept.
    """
    scores, chances, ties, program = items
    sizes, points, cutoff = grid
    count, most = len(frequencies), max(points[0], points[1], points[2])
    values, moduli = np.zeros(count, np.complex128), np.zeros(count)
    work = np.zeros((count, 2), np.int64)
    roots = np.zeros((3, most), np.complex128)
    for axis in range(3):
        for at in range(points[axis]):
            roots[axis, at] = _root(at, points[axis])
    terms, sums = np.zeros((len(scores), 4), np.complex128), np.zeros((4, 4), np.complex128)
    near, decays = np.zeros((3, most), np.int64), np.zeros((3, most))
    found, lanes = np.zeros(3, np.int64), np.zeros((8, _LANES))
    turns, first = np.zeros(_LANES, np.complex128), int(sizes[0] == 0)
    for index in range(count):
        weights = np.zeros((4, 4))
        for one in range(4):
            for other in range(4):
                sums[one, other] = 0
        for level in range(len(scores)):
            terms[level, 3] = chances[level, 3]
            for one in range(2, first - 1, -1):
                turn = _root(frequencies[index, one] * scores[level], period)
                terms[level, one] = chances[level, one] * turn
                for other in range(one + 1, 4):
                    weights[one, other] += ties[level] * chances[level, one] * chances[level, other]
                    pair = terms[level, one] * terms[level, other].conjugate()
                    sums[one, other] += ties[level] * pair
        for axis in range(3):
            found[axis] = 0
            for at in range(points[axis]):
                decay = weights[axis, 3] - (sums[axis, 3] * roots[axis, at]).real
                if decay <= cutoff:
                    near[axis, found[axis]], decays[axis, found[axis]] = at, decay
                    found[axis] += 1
        used, rows = 0, found[0] * found[1]
        for row in range(rows + 1):
            if row < rows:
                i, j = divmod(row, found[1])
                u, v = roots[0, near[0, i]], roots[1, near[1, j]]
                fixed = decays[0, i] + decays[1, j] + weights[0, 1]
                fixed -= (sums[0, 1] * u * v.conjugate()).real
                if fixed > cutoff:
                    continue
                fixed += weights[0, 2] + weights[1, 2]
                pull = sums[0, 2] * u + sums[1, 2] * v
                work[index, 1] += found[2]
            for h in range(found[2] if row < rows else 1):
                if row < rows:
                    w = roots[2, near[2, h]]
                    decay = fixed + decays[2, h] - (pull * w.conjugate()).real
                    if decay > cutoff:
                        continue
                    work[index, 0] += 1
                    if not evaluate:
                        continue
                    moduli[index] += math.exp(-decay)
                    turn = roots[0, near[0, i] * sizes[0] % points[0]]
                    turn *= roots[1, near[1, j] * sizes[1] % points[1]]
                    turns[used] = turn * roots[2, near[2, h] * sizes[2] % points[2]]
                    lanes[0, used], lanes[1, used], lanes[2, used] = u.real, u.imag, v.real
                    lanes[3, used], lanes[4, used], lanes[5, used] = v.imag, w.real, w.imag
                    used += 1
                if used == _LANES or (used and row == rows):
                    _multiply(lanes, used, terms, program)
                    for lane in range(used):
                        product = complex(lanes[6, lane], lanes[7, lane])
                        values[index] += product * turns[lane].conjugate()
                    used = 0
        values[index] /= points[0] * points[1] * points[2]
        moduli[index] /= points[0] * points[1] * points[2]
    return values, moduli, work


@kernel
def _multiply(lanes: Floats, used: int, terms: Array, program: Ints) -> None:
    """Run the program at each angle. Rows 0 to 5 hold e^(iu), and rows 6 and 7 get the product."""
    real, imag = np.ones(_LANES), np.zeros(_LANES)
    # Whole vectors only: the spare lanes hold stale or zero angles, and are not read.
    width = (used + 7) // 8 * 8
    for level in program:
        if level < 0:
            for lane in range(width):
                x, y = real[lane], imag[lane]
                real[lane], imag[lane] = x * x - y * y, 2 * x * y
            continue
        a, b, c, rest = terms[level, 0], terms[level, 1], terms[level, 2], terms[level, 3].real
        is_dummy = a == 0
        for lane in range(width):
            x = rest + b.real * lanes[2, lane] - b.imag * lanes[3, lane]
            y = b.real * lanes[3, lane] + b.imag * lanes[2, lane]
            x += c.real * lanes[4, lane] - c.imag * lanes[5, lane]
            y += c.real * lanes[5, lane] + c.imag * lanes[4, lane]
            if not is_dummy:
                x += a.real * lanes[0, lane] - a.imag * lanes[1, lane]
                y += a.real * lanes[1, lane] + a.imag * lanes[0, lane]
            real[lane], imag[lane] = (
                real[lane] * x - imag[lane] * y,
                real[lane] * y + imag[lane] * x,
            )
    for lane in range(used):
        lanes[6, lane], lanes[7, lane] = real[lane], imag[lane]


@kernel
def characteristic_by_sizes(
    frequencies: Ints, period: int, scores: Ints, chances: Floats, sizes: Ints, lanes: int
) -> Array:
    """What `characteristic` computes, by the recursion over the items and the groups' sizes so far.

    There is a score and a row of chances for each item, and `sizes` has all four groups. A cell is
    updated in place from those before it, for `lanes` frequencies at once. Nothing is left out.
    Costs Π(size + 1) cells a frequency, so it is for small samples.
    """
    values = np.zeros(len(frequencies), np.complex128)
    wide = sizes[2] + 2
    deep = (sizes[1] + 2) * wide
    # Each axis has a spare layer of zeros before it.
    cells = (sizes[0] + 2) * deep
    real, imag = np.zeros((cells, lanes)), np.zeros((cells, lanes))
    terms, new_real, new_imag = np.zeros((6, lanes)), np.zeros(lanes), np.zeros(lanes)
    for start in range(0, len(frequencies), lanes):
        for cell in range(cells):
            for lane in range(lanes):
                real[cell, lane], imag[cell, lane] = cell == deep + wide + 1, 0
        for item in range(len(scores)):
            for lane in range(min(lanes, len(frequencies) - start)):
                for axis in range(int(sizes[0] == 0), 3):
                    term = chances[item, axis] * _root(
                        frequencies[start + lane, axis] * scores[item], period
                    )
                    terms[2 * axis, lane], terms[2 * axis + 1, lane] = term.real, term.imag
            rest = chances[item, 3]
            for i in range(min(sizes[0], item + 1), -1, -1):
                for j in range(min(sizes[1], item + 1 - i), -1, -1):
                    left = item + 1 - i - j
                    for h in range(min(sizes[2], left), max(left - sizes[3], 0) - 1, -1):
                        at = (i + 1) * deep + (j + 1) * wide + h + 1
                        own, a, b, c = (
                            np.uint64(at),
                            np.uint64(at - deep),
                            np.uint64(at - wide),
                            np.uint64(at - 1),
                        )
                        for lane in range(lanes):
                            x, y = rest * real[own, lane], rest * imag[own, lane]
                            x += terms[0, lane] * real[a, lane] - terms[1, lane] * imag[a, lane]
                            y += terms[0, lane] * imag[a, lane] + terms[1, lane] * real[a, lane]
                            x += terms[2, lane] * real[b, lane] - terms[3, lane] * imag[b, lane]
                            y += terms[2, lane] * imag[b, lane] + terms[3, lane] * real[b, lane]
                            x += terms[4, lane] * real[c, lane] - terms[5, lane] * imag[c, lane]
                            y += terms[4, lane] * imag[c, lane] + terms[5, lane] * real[c, lane]
                            new_real[lane], new_imag[lane] = x, y
                        for lane in range(lanes):
                            real[own, lane], imag[own, lane] = new_real[lane], new_imag[lane]
        for lane in range(min(lanes, len(frequencies) - start)):
            values[start + lane] = complex(real[cells - 1, lane], imag[cells - 1, lane])
    return values


@kernel
def _phases(out: Array, frequencies: Ints, step: int, period: int, total: int) -> None:
    """e^(−iθ·total) at each frequency."""
    total = -total % period
    turn = _root(step * total, period)
    for at in range(len(frequencies)):
        if at % _RESTART and frequencies[at] - frequencies[at - 1] == step:
            out[at] = out[at - 1] * turn
        else:
            out[at] = _root(frequencies[at] * total, period)


@kernel
def _inside(weights: Floats, room: float, rest: int) -> tuple[int, int]:
    """The first and last z with w₂z² + w₃(rest − z)² < room; first = last + 1 if there is none."""
    both = weights[2] + weights[3]
    middle = rest * weights[3] / both
    half = math.sqrt(max(room - weights[2] * middle * rest, 0.0) / both)
    first, last = math.floor(middle - half) - 1, math.ceil(middle + half) + 1
    while (
        first <= last
        and weights[2] * first * first + weights[3] * (rest - first) * (rest - first) >= room
    ):
        first += 1
    while (
        first <= last
        and weights[2] * last * last + weights[3] * (rest - last) * (rest - last) >= room
    ):
        last -= 1
    return first, last


@kernel
def _orbit(x: int, y: int, z: int, rest: int, groups: int) -> int:
    """The number of distinct orders of these ascending totals, the last of which is rest − z."""
    orbit = tied = 1
    for link in range(4 - groups, 3):
        same = x == y if link == 0 else y == z if link == 1 else 2 * z == rest
        tied = tied + 1 if same else 1
        orbit = orbit * (link + groups - 2) // tied
    return orbit


@kernel
def sum_rows(
    rows: tuple[int, int, int, int, int, int],
    ellipsoid: tuple[Floats, Floats, int, int, bool],
    cell: tuple[Ints, int, float, float],
    axes: Axes,
    series: tuple[Ints, Array, Ints],
) -> Floats:
    """Σ g·f over the points (x, y, z) of a region, for one x, with f a trigonometric polynomial.

    `rows` holds x, the range of y with its step, and the least and greatest z. `ellipsoid` holds
    the form's weights, two cuts, the grand total, the number of groups if they are interchangeable
    or else 0, and whether the region is Q < cut and not Q ≥ cut. Interchangeable totals ascend, and
    a point counts for its orbit. `cell` holds planes c − λ·T in whole numbers, the one that must be
    the lowest, their unit, and an origin: g = e^(unit·plane − origin). `series` holds each term's
    first frequency and its pair, then its coefficient, then each pair's other two frequencies.
    The coefficients have been divided by 1 − e^(−λ − iθ) of the last axis, so that a run of z is
    the difference of two values; where that is 0, they count the run's length.

    Gives the two sums; for the first, Σ(orbit·g)² from above and the sum of the weights of
    all values used; and the rows that held any point. Each of those costs a pass over the pairs.
    """
    x, start, stop, step, least, most = rows
    weights, cuts, total, groups, inside = ellipsoid
    planes, own, unit, origin = cell
    first_axis, second_axis, third_axis, steps, period = axes
    places, coefficients, pairs = series
    phases = np.zeros(max(len(first_axis), len(second_axis), len(third_axis)), np.complex128)
    slab, line = np.zeros(len(pairs), np.complex128), np.zeros(len(third_axis), np.complex128)
    out, runs = np.zeros(5), np.zeros((6, 3), np.int64)
    rate = planes[own, 3] * unit
    level = -1
    for at in range(len(third_axis)):
        if not third_axis[at] and not rate:
            level = at
    for y in range(start, stop, step):
        rest = total - x - y
        low, high = (max(least, y), min(most, rest // 2)) if groups else (least, most)
        if groups == 4 and y < x:
            continue
        height = planes[own, 0] - planes[own, 1] * x - planes[own, 2] * y
        for other in range(len(planes)):
            gap = height - (planes[other, 0] - planes[other, 1] * x - planes[other, 2] * y)
            slope = planes[own, 3] - planes[other, 3]
            if slope > 0:
                low = max(low, gap // slope + 1)
            elif slope < 0:
                high = min(high, gap // slope)
            elif gap > 0 or (gap == 0 and other < own):
                high = low - 1
            if low > high:
                break
        if low > high:
            continue
        ready, seen, value = False, (1, -1), 0.0
        for which in range(2):
            ends = _inside(weights, cuts[which] - weights[0] * x * x - weights[1] * y * y, rest)
            if ends[0] > ends[1]:
                ends = (high + 1, high)
            if which and ends == seen:
                out[1] += value
                break
            seen, value, count = ends, 0.0, 0
            for part in range(1 if inside else 2):
                begin = max(low, ends[0] if inside else ends[1] + 1 if part else low)
                end = min(high, ends[1] if inside else high if part else ends[0] - 1)
                while begin <= end:
                    # A point on a wall has a smaller orbit than those between the walls.
                    last = end
                    if groups and begin == y:
                        last = begin
                    elif groups and begin < end and 2 * end == rest:
                        last = end - 1
                    runs[count, 0], runs[count, 1] = begin, last + 1
                    runs[count, 2] = _orbit(x, y, begin, rest, groups) if groups else 1
                    begin, count = last + 1, count + 1
            if count and not ready:
                if not out[4]:
                    _phases(phases, first_axis, steps[0], period, x)
                    for term in range(len(places)):
                        slab[places[term, 1]] += coefficients[term] * phases[places[term, 0]]
                _phases(phases, second_axis, steps[1], period, y)
                for at in range(len(line)):
                    line[at] = 0
                for pair in range(len(pairs)):
                    line[pairs[pair, 1]] += slab[pair] * phases[pairs[pair, 0]]
                ready = True
                out[4] += 1
            for run in range(count):
                length, orbit, peak = runs[run, 1] - runs[run, 0], runs[run, 2], 0.0
                for side in range(2):
                    z = runs[run, side]
                    weight = orbit * math.exp((height - planes[own, 3] * z) * unit - origin)
                    _phases(phases, third_axis, steps[2], period, z)
                    if level >= 0:
                        phases[level] = 0 if side else length
                    series_sum = 0.0
                    for at in range(len(line)):
                        series_sum += (line[at] * phases[at]).real
                    value += (1 - 2 * side) * weight * series_sum
                    peak = max(peak, weight * math.exp(rate * side))
                    out[3] += weight
                if not which:
                    out[2] += peak * peak * min(length, 1 + 0.5 / (abs(rate) + 1e-300))
            out[which] += value
    return out
