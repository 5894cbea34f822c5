"""The characteristic function of a stratum's sum under a tilt.

A small stratum goes through a recursion over its picks, and a large one takes a mean over a second
angle. Angles are whole numbers of 2⁻⁶⁴ turns, so frequency × score wraps round without error.
docs/algorithms/fourier.md names the symbols and counts the roundings.
"""

import cmath
import math
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.items import BernoulliTrials
from exactperm.kernels.jit import kernel, shared

HALF_RADIANS = math.pi / 2.0**64
# Taylor coefficients, highest first; what they leave out up to π/2 is under 2⁻⁵⁵.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))


@kernel
def chord(angle: np.uint64) -> tuple[float, float, float]:
    """e^(ix) − 1 and its length, within 12 roundings of that length. Unlike libm, it vectorises."""
    return half_chord(float(np.int64(angle)) * HALF_RADIANS)


@shared
def half_chord(half: Any) -> tuple[Any, Any, Any]:
    square, sine, cosine = half * half, 0.0, 0.0
    for k in range(len(_SINE)):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k]
    sine *= half
    return -2 * sine * sine, 2 * sine * cosine, 2 * abs(sine)


ROUNDING = 2.0**-53
_RECURSION_TILE = 64


@kernel
def recursions(trials: BernoulliTrials, strata: Ints, frequencies: Array) -> tuple[Array, Floats]:
    """E[e^(ivT); size = picks] for each stratum and frequency, and bounds on the rounding errors.

    After each item, row k holds E[e^(ivT); size = k] over the items so far, for every k from which
    `picks` can still be reached. A draw's term passes through one step an item, so its relative
    error is at most 10 roundings an item and the error of its angles; the terms' sizes add up to
    the chance of the size, which the last column carries along at frequency 0. About 0.4 ns for
    each of picks × (size − picks) cells and each frequency. Every stratum must have picks.
    """
    values = np.empty((len(strata), len(frequencies)), np.complex128)
    errors = np.empty(values.shape)
    rows = trials.picks[strata].max() + 1
    real, imaginary = np.empty((rows, _RECURSION_TILE)), np.empty((rows, _RECURSION_TILE))
    across, up, load = (
        np.empty(_RECURSION_TILE),
        np.empty(_RECURSION_TILE),
        np.empty(_RECURSION_TILE),
    )
    tile = np.empty(_RECURSION_TILE, np.uint64)
    for start in range(0, len(frequencies), _RECURSION_TILE - 1):
        length = min(_RECURSION_TILE - 1, len(frequencies) - start)
        width = (length + 16) & ~15
        for f in range(_RECURSION_TILE):
            tile[f] = frequencies[start + f] if f < length else np.uint64(0)
        for row in range(len(strata)):
            stratum = strata[row]
            picks, size, seen = trials.picks[stratum], trials.sizes[stratum], 0
            for f in range(width):
                real[0, f], imaginary[0, f], load[f] = 1.0, 0.0, 10.0 * size
            for j in range(trials.starts[stratum], trials.starts[stratum + 1]):
                score, count = np.uint64(trials.scores[j]), trials.counts[j]
                taken, left = trials.chances[j], 1 - trials.chances[j]
                if trials.likely[j]:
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
                errors[row, start + f] = ROUNDING * load[f] * real[picks, length]
    return values, errors


TILE = 256
# An item goes through the series while p·|y| and p·|ε| are at most this.
LIGHT = 0.25
MOST_POWERS = 36
# Taylor coefficients of atanh(z)/z, highest first; what they leave out up to 1/7 is under 2⁻⁶⁰.
ATANH = tuple(1 / (2 * k + 1) for k in range(9, -1, -1))

# Scratch arrays keep the real and imaginary parts of a number in two rows, so that loops vectorise.
# With a column for each item of a tile:
_TERM, _CHANGE, _POWER, _CHANCE, _COUNT, _LENGTH = 0, 2, 4, 6, 7, 8
# With a column for each u:
STEP, PRODUCT, _BASE, ERROR = 0, 2, 4, 6


@kernel
def _folded(work: Floats, length: int) -> complex:
    """The sum of the terms, which it overwrites, in a tree of depth log₂ length."""
    while length > 1:
        half = length >> 1
        length -= half
        for j in range(half):
            other = np.uint64(length + j)
            work[_TERM, j] += work[_TERM, other]
            work[_TERM + 1, j] += work[_TERM + 1, other]
    return complex(work[_TERM, 0], work[_TERM + 1, 0])


@kernel
def _resultant(
    scores: Ints, weights: Floats, span: tuple[int, int], frequency: np.uint64, work: Floats
) -> complex:
    """S − W = Σ w·(e^(iva) − 1) over a range of scores."""
    total = 0j
    for start in range(span[0], span[1], TILE):
        length = min(TILE, span[1] - start)
        for j in range(length):
            item = np.uint64(start + j)
            x, y, _ = chord(np.uint64(scores[item]) * frequency)
            work[_TERM, j], work[_TERM + 1, j] = weights[item] * x, weights[item] * y
        total += _folded(work, length)
    return total


@kernel
def resultants(trials: BernoulliTrials, strata: Ints, frequencies: Array) -> Array:
    """S = Σ w·e^(iva) for each stratum and frequency, within 1e-9 of Σw. About 2 ns a score."""
    work = np.empty((2, TILE))
    found = np.empty((len(strata), len(frequencies)), np.complex128)
    for row in range(len(strata)):
        span = trials.firsts[strata[row]], trials.stops[strata[row]]
        for column in range(len(frequencies)):
            lack = _resultant(trials.scores, trials.weights, span, frequencies[column], work)
            found[row, column] = trials.spreads[strata[row]] + lack
    return found


@kernel
def _expand(work: Floats, length: int, powers: int, sums: Array) -> None:
    """Adds Σ c·log(1 + d) to column 0 of `sums` and Σ c·qᵏ to column k, q = (p + d)/(1 + d).

    Needs |d| ≤ 1/4. Row 0 of `sums` holds the totals, and row 1 what Kahan's summation has lost.
    """
    for j in range(length):
        d, count = complex(work[_CHANGE, j], work[_CHANGE + 1, j]), work[_COUNT, j]
        # log(1 + d) = 2 atanh(d / (2 + d)).
        z = d * (2 + d.conjugate()) * (1 / ((2 + d.real) ** 2 + d.imag**2))
        square, series = z * z, 0j
        for k in range(len(ATANH)):
            series = series * square + ATANH[k]
        series *= z
        q = (work[_CHANCE, j] + d) * (1 + d.conjugate()) * (1 / ((1 + d.real) ** 2 + d.imag**2))
        work[_TERM, j], work[_TERM + 1, j] = 2 * count * series.real, 2 * count * series.imag
        work[_CHANGE, j], work[_CHANGE + 1, j] = q.real, q.imag
        work[_POWER, j], work[_POWER + 1, j] = count, 0.0
    for power in range(powers + 1):
        for j in range(length if power else 0):
            term = complex(work[_POWER, j], work[_POWER + 1, j])
            term *= complex(work[_CHANGE, j], work[_CHANGE + 1, j])
            work[_POWER, j] = work[_TERM, j] = term.real
            work[_POWER + 1, j] = work[_TERM + 1, j] = term.imag
        term = _folded(work, length) - sums[1, power]
        total = sums[0, power] + term
        sums[1, power] = (total - sums[0, power]) - term
        sums[0, power] = total


@kernel
def _multiply(lanes: Floats, width: int, chance: float, d: complex, count: int) -> None:
    """Multiplies the product for each u by (1 + d + (p + d)ε)^count."""
    width = (width + 15) & ~15
    for r in range(width):
        change = d + (chance + d) * complex(lanes[STEP, r], lanes[STEP + 1, r])
        lanes[_BASE, r], lanes[_BASE + 1, r] = 1 + change.real, change.imag
    while count:
        for r in range(width if count & 1 else 0):
            term = complex(lanes[PRODUCT, r], lanes[PRODUCT + 1, r])
            term *= complex(lanes[_BASE, r], lanes[_BASE + 1, r])
            lanes[PRODUCT, r], lanes[PRODUCT + 1, r] = term.real, term.imag
        count >>= 1
        for r in range(width if count else 0):
            base = complex(lanes[_BASE, r], lanes[_BASE + 1, r])
            base *= base
            lanes[_BASE, r], lanes[_BASE + 1, r] = base.real, base.imag


@shared
def powers_needed(most: float) -> int:
    """The length of the series for the light items, if no p·|ε| is above `most`."""
    ratio = min(most, LIGHT) / (1 - LIGHT)  # At least |qε|, and at most 1/3.
    return math.ceil(37.5 / -math.log(ratio)) if ratio else 0


@kernel
def _side(
    items: tuple[Ints, Floats, Ints],
    span: tuple[int, int, int],
    angles: tuple[np.uint64, np.uint64],
    scratch: tuple[Floats, Floats, Array],
) -> None:
    """Multiplies the product for each u by Π(1 + p(e^(i(x + u)) − 1))^c over a range of scores.

    The error row gains the roundings that this costs, relative to the envelope of the product.
    """
    (scores, chances, counts), (first, stop, width) = items, span
    (frequency, centre), (work, lanes, sums) = angles, scratch
    widest = math.sqrt(-2 * lanes[STEP, 0])
    powers, loads, heavy, stray = -1, 0j, 0.0, 0.0
    for start in range(first, stop, TILE):
        length, light, far = min(TILE, stop - start), 0, 0
        for j in range(length):
            item = np.uint64(start + j)
            x, y, size = chord(np.uint64(scores[item]) * frequency - centre)
            chance, count = chances[item], float(counts[item])
            work[_CHANGE, j], work[_CHANGE + 1, j] = chance * x, chance * y
            work[_CHANCE, j], work[_COUNT, j] = chance, count
            work[_TERM, j], work[_TERM + 1, j] = count * chance * size, count * chance
            work[_LENGTH, j] = chance * max(size, widest)
            light += work[_LENGTH, j] <= LIGHT
            far += chance * size > LIGHT / 16
        loads += _folded(work, length)
        stray = max(stray, LIGHT if far else LIGHT / 16)
        for j in range(length if light < length else 0):
            if work[_LENGTH, j] > LIGHT:
                d = complex(work[_CHANGE, j], work[_CHANGE + 1, j])
                _multiply(lanes, width, work[_CHANCE, j], d, counts[start + j])
                heavy += work[_COUNT, j]
                work[_CHANGE, j] = work[_CHANGE + 1, j] = work[_CHANCE, j] = work[_COUNT, j] = 0.0
        if light:
            # The chances are monotone along a side.
            needed = powers_needed(max(chances[start], chances[start + length - 1]) * widest)
            for power in range(powers + 1, needed + 1):
                sums[0, power] = sums[1, power] = 0
            powers = max(powers, needed)
            _expand(work, length, needed, sums)
    load, mass = loads.real, loads.imag
    for r in range(width):
        step = complex(lanes[STEP, r], lanes[STEP + 1, r])
        size = math.sqrt(-2 * step.real)
        growth = 1 + 6 * max(stray, min(size / 2, LIGHT))
        lanes[ERROR, r] += 48 * growth * (load + size * (mass + load)) + 5.5 * heavy + 12
        if powers >= 0:
            series = 0j
            for power in range(powers, 0, -1):
                series = step * (sums[0, power] * (1 / power) - series)
            product = complex(lanes[PRODUCT, r], lanes[PRODUCT + 1, r])
            product *= cmath.exp(sums[0, 0] + series)
            lanes[PRODUCT, r], lanes[PRODUCT + 1, r] = product.real, product.imag


@kernel
def means(
    trials: BernoulliTrials,
    strata: Ints,
    frequencies: Array,
    sums: Array,
    grid: tuple[Ints, Floats],
) -> tuple[Array, Floats, Array]:
    """E[e^(ivT); size = picks] for each stratum and frequency, and bounds on the rounding errors.

    `sums` holds S. `grid` gives each stratum an odd number of angles u over which to average, and a
    level: a u at which the envelope e^(−W + |S| cos u) is below that is left out. An item with
    p > 1/2 is counted by its absence, so the values lack the turn v · (the score of all such
    items), and a further turn that is returned, summed over the strata. About 15 ns a score and
    frequency; items too heavy for the series cost more, but few are heavy where φ is not small.
    """
    points, neglect = grid
    values = np.zeros((len(strata), len(frequencies)), np.complex128)
    errors, turns = np.zeros(values.shape), np.zeros(len(frequencies), np.uint64)
    lanes = np.zeros((ERROR + 1, points.max() + 16))
    scratch = np.empty((_LENGTH + 1, TILE)), lanes, np.empty((2, MOST_POWERS), np.complex128)
    items = trials.scores, trials.chances, trials.counts
    for row in range(len(strata)):
        stratum, count = strata[row], points[row]
        surplus, angle = trials.surplus[stratum], 2 * math.pi / count
        first, stop = trials.firsts[stratum], trials.stops[stratum]
        turn = min(max(trials.turns[stratum], first), stop)
        is_falling = trials.likely[trials.starts[stratum]]
        ends = (first, turn, turn, stop) if is_falling else (turn, stop, first, turn)
        # The allowance covers the rounding errors of S and W.
        spread = trials.spreads[stratum] * (1 - 1e-8)
        least = spread + math.log(neglect[row])
        for column in range(len(frequencies)):
            length, centre = sums[row, column].real, np.uint64(0)
            if trials.picks[stratum]:
                length = abs(complex(sums[row, column]))
                centre = np.uint64(np.int64(cmath.phase(sums[row, column]) / (4 * HALF_RADIANS)))
                centre += centre
            if length <= least:
                continue
            reach = count // 2
            if count > 1 and least > -length:
                reach = min(reach, int(math.acos(least / length) / angle))
            width = 2 * reach + 1
            for r in range(width):
                half = (r - reach) * angle / 2
                sine = math.sin(half)
                lanes[STEP, r], lanes[STEP + 1, r] = -2 * sine * sine, 2 * sine * math.cos(half)
                lanes[PRODUCT, r], lanes[PRODUCT + 1, r], lanes[ERROR, r] = (
                    1.0,
                    0.0,
                    12.0 + width,
                )
            for r in range(width, width + 15):
                # The padding must not decay into slow subnormal numbers.
                lanes[STEP, r] = lanes[STEP + 1, r] = 0.0
                lanes[PRODUCT, r] = lanes[PRODUCT + 1, r] = 0.0
            for side in range(2):
                span = ends[2 * side], ends[2 * side + 1], width
                if span[0] < span[1]:
                    _side(items, span, (frequencies[column], centre), scratch)
                # The likely side comes first: its factors are the conjugates of the others' form.
                for r in range(0 if side else width):
                    lanes[PRODUCT + 1, r] = -lanes[PRODUCT + 1, r]
            real = imaginary = error = 0.0
            for r in range(width):
                whole = ((r - reach) * surplus + count // 2) % count - count // 2
                x, y = lanes[PRODUCT, r], lanes[PRODUCT + 1, r]
                cosine, sine = math.cos(whole * angle), math.sin(whole * angle)
                real += x * cosine - y * sine
                imaginary += x * sine + y * cosine
                error += lanes[ERROR, r] * math.exp(length * (1 + lanes[STEP, r]) - spread)
            values[row, column] = complex(real / count, imaginary / count)
            errors[row, column] = ROUNDING * error / count
            turns[column] -= centre * np.uint64(surplus)
    return values, errors, turns
