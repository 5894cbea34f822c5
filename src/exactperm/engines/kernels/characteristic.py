"""The characteristic function of an urn's sum under a tilt, with a bound on its rounding error.

Angles are whole numbers of 2⁻⁶⁴ turns, so frequency × score is reduced modulo a turn without error.
"""

import cmath
import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.kernels.jit import kernel
from exactperm.engines.sums.spectral.coins import Coins

_ROUNDING = 2.0**-53
_HALF_RADIANS = math.pi / 2.0**64
_TILE = 256
# An item goes through the series while its factor stays this near to 1 along both frequencies.
_LIGHT = 0.25
_MOST_POWERS = 36
_SERIES_FROM = 200
# Taylor coefficients, highest first: within 2⁻⁵⁵ for sin and cos up to π/2, and for atanh up to 1/7.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_ATANH = tuple(1 / (2 * k + 1) for k in range(9, -1, -1))


@kernel
def _chord(angle: np.uint64) -> tuple[float, float, float]:
    """e^(ix) − 1 and its length, within 12 roundings of that length. Unlike libm, it vectorises."""
    half = float(np.int64(angle)) * _HALF_RADIANS
    square, sine, cosine = half * half, 0.0, 0.0
    for k in range(len(_SINE)):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k]
    sine *= half
    return -2 * sine * sine, 2 * sine * cosine, 2 * abs(sine)


@kernel
def _folded(terms: Floats, length: int) -> float:
    """The sum of the first terms, which it overwrites, in a tree of depth log₂ length."""
    while length > 1:
        half = length >> 1
        length -= half
        upper = terms[length:]
        for j in range(half):
            terms[j] += upper[j]
    return float(terms[0])


@kernel
def _weighted_sum(coins: Coins, urn: int, frequency: np.uint64, work: Floats) -> complex:
    """S = Σ w·e^(iva), or its real part where coins are tossed."""
    total = complex(coins.spreads[urn], 0.0)
    real, imaginary = work[0], work[1]
    for start in range(coins.starts[urn], coins.starts[urn + 1], _TILE):
        length = min(_TILE, coins.starts[urn + 1] - start)
        scores, weights = coins.scores[start:], coins.weights[start:]
        for j in range(length):
            x, y, _ = _chord(np.uint64(scores[j]) * frequency)
            real[j], imaginary[j] = weights[j] * x, weights[j] * y
        total += complex(_folded(real, length), _folded(imaginary, length))
    return total if coins.picks[urn] else complex(total.real, 0.0)


@kernel
def resultants(coins: Coins, urns: Ints, frequencies: Array) -> Floats:
    """|S| for each urn and frequency, or Re S where coins are tossed. About 2 ns a score."""
    work = np.empty((2, _TILE))
    found = np.empty((len(urns), len(frequencies)))
    for row, urn in enumerate(urns):
        for column, frequency in enumerate(frequencies):
            total = _weighted_sum(coins, urn, frequency, work)
            found[row, column] = abs(total) if coins.picks[urn] else total.real
    return found


@kernel
def _add_tile(sums: Array, place: int, work: Floats, length: int) -> None:
    """Kahan's sum: `sums[0]` holds the totals, and `sums[1]` what they have lost."""
    term = complex(_folded(work[0], length), _folded(work[1], length)) - sums[1, place]
    total = sums[0, place] + term
    sums[1, place] = (total - sums[0, place]) - term
    sums[0, place] = total


@kernel
def _expand(work: Floats, length: int, powers: int, sums: Array) -> None:
    """Adds Σ c·log(1 + d) to place 0 of `sums` and Σ c·gᵏ to place k, g = (p + d)/(1 + d).

    Rows 2 to 5 of `work` hold Re d, Im d, p and c, with |d| ≤ 1/4 and c = 0 for an item left out.
    """
    real, imaginary, across, up = work[0], work[1], work[2], work[3]
    chances, counts, power_real, power_imaginary = work[4], work[5], work[6], work[7]
    for j in range(length):
        d = complex(across[j], up[j])
        # log(1 + d) = 2 atanh(d / (2 + d)).
        z = d * (2 + d.conjugate()) * (1 / ((2 + d.real) ** 2 + d.imag**2))
        square, series = z * z, 0j
        for k in range(len(_ATANH)):
            series = series * square + _ATANH[k]
        series *= z
        real[j], imaginary[j] = 2 * counts[j] * series.real, 2 * counts[j] * series.imag
        g = (chances[j] + d) * (1 + d.conjugate()) * (1 / ((1 + d.real) ** 2 + d.imag**2))
        across[j], up[j] = g.real, g.imag
    _add_tile(sums, np.int64(0), work, length)  # type: ignore[arg-type]
    for j in range(length):
        power_real[j], power_imaginary[j] = counts[j], 0.0
    for power in range(1, powers + 1):
        for j in range(length):
            term = complex(power_real[j], power_imaginary[j]) * complex(across[j], up[j])
            power_real[j] = real[j] = term.real
            power_imaginary[j] = imaginary[j] = term.imag
        _add_tile(sums, power, work, length)


@kernel
def _multiply(lanes: Floats, width: int, chance: float, d: complex, count: int) -> None:
    """Multiplies the products in rows 2 and 3 by (1 + d + (p + d)ε)^count; rows 0 and 1 hold ε."""
    across, up, real, imaginary = lanes[0], lanes[1], lanes[2], lanes[3]
    base_real, base_imaginary = lanes[4], lanes[5]
    for r in range(width):
        change = d + (chance + d) * complex(across[r], up[r])
        base_real[r], base_imaginary[r] = 1 + change.real, change.imag
    while True:
        if count & 1:
            for r in range(width):
                term = complex(real[r], imaginary[r]) * complex(base_real[r], base_imaginary[r])
                real[r], imaginary[r] = term.real, term.imag
        count >>= 1
        if not count:
            return
        for r in range(width):
            base = complex(base_real[r], base_imaginary[r])
            base *= base
            base_real[r], base_imaginary[r] = base.real, base.imag


@kernel
def _side(
    coins: Coins,
    span: tuple[int, int, int],
    angles: tuple[np.uint64, np.uint64],
    scratch: tuple[Floats, Floats, Array],
    expands: bool,
) -> None:
    """Multiplies the products by Π(1 + p(e^(i(x + u)) − 1))^c over a range of scores, for each u.

    Row 6 of the lanes gains the error, relative to the envelope of the whole product.
    """
    (first, stop, width), (frequency, centre), (work, lanes, sums) = span, angles, scratch
    widest = math.hypot(lanes[0, 0], lanes[1, 0])
    across, up, light_chances, light_counts, lengths = work[2], work[3], work[4], work[5], work[8]
    sums[:] = 0
    powers, load, mass, heavy = 0, 0.0, 0.0, 0.0
    for start in range(first, stop, _TILE):
        length = min(_TILE, stop - start)
        scores, chances, counts = coins.scores[start:], coins.chances[start:], coins.counts[start:]
        for j in range(length):
            x, y, lengths[j] = _chord(np.uint64(scores[j]) * frequency - centre)
            across[j], up[j] = chances[j] * x, chances[j] * y
        limit, light = (_LIGHT if expands else -1.0), 0
        for j in range(length):
            work[0, j], work[1, j] = counts[j] * chances[j] * lengths[j], counts[j] * chances[j]
            light_chances[j], light_counts[j] = chances[j], counts[j]
            light += chances[j] * max(lengths[j], widest) <= limit
        load += _folded(work[0], length)
        mass += _folded(work[1], length)
        for j in range(length if light < length else 0):
            if chances[j] * max(lengths[j], widest) > limit:
                _multiply(lanes, width, chances[j], complex(across[j], up[j]), counts[j])
                heavy += counts[j]
                across[j] = up[j] = light_chances[j] = light_counts[j] = 0.0
        if light:
            # The chances are monotone along a side, and |gε| ≤ ratio ≤ 1/3.
            ratio = min(max(chances[0], chances[length - 1]) * widest, _LIGHT) / (1 - _LIGHT)
            needed = math.ceil(37.5 / -math.log(ratio)) if ratio else 0
            powers = max(powers, needed)
            _expand(work, length, needed, sums)
    # Each error grows with how far the factors stray from 1; see "Rounding" in the manual.
    stray = min(max(load, mass * widest), _LIGHT) if heavy or powers > 12 else 0.05
    roundings = 48 * (1 + 8 * stray) if expands else 33.0
    for r in range(width):
        step = complex(lanes[0, r], lanes[1, r])
        lanes[6, r] += roundings * (load + math.sqrt(-2 * step.real) * (mass + load)) + 5.5 * heavy
        if expands:
            series = 0j
            for power in range(powers, 0, -1):
                series = step * (sums[0, power] / power - series)
            product = complex(lanes[2, r], lanes[3, r]) * cmath.exp(sums[0, 0] + series)
            lanes[2, r], lanes[3, r] = product.real, product.imag
            lanes[6, r] += 12


@kernel
def transforms(
    coins: Coins, urns: Ints, frequencies: Array, points: Ints, neglect: Floats
) -> tuple[Array, Floats, Array]:
    """E[e^(ivT); size = picks] for each urn and frequency, as the mean of φ over `points` sizes' u.

    An item with p > 1/2 is counted by its absence, so the values lack the turn v · (the total
    score of such items), and a further turn that is returned, summed over the urns. Values of u
    at which the envelope e^(−W + |S| cos u) is under `neglect` are left out. The second array
    bounds the rounding errors. `points` must be odd. About 15 ns a score and frequency.
    """
    values = np.zeros((len(urns), len(frequencies)), np.complex128)
    errors, turns = np.zeros(values.shape), np.zeros(len(frequencies), np.uint64)
    work, lanes = np.empty((9, _TILE)), np.empty((7, points.max()))
    scratch = work, lanes, np.empty((2, _MOST_POWERS), np.complex128)
    for row, urn in enumerate(urns):
        count, surplus, spread = points[row], coins.surplus[urn], coins.spreads[urn]
        first, turn, stop = coins.starts[urn], coins.turns[urn], coins.starts[urn + 1]
        expands, angle = coins.sizes[urn] >= _SERIES_FROM, 2 * math.pi / count
        # The allowance covers the rounding errors of S and W.
        least = spread * (1 - 1e-8) + math.log(neglect[row])
        for column, frequency in enumerate(frequencies):
            total = _weighted_sum(coins, urn, frequency, work)
            length = abs(total) if coins.picks[urn] else total.real
            if length <= least:
                continue
            reach = count // 2
            if count > 1 and least > -length:
                reach = min(reach, int(math.acos(least / length) / angle))
            centre = np.uint64(0)
            if coins.picks[urn]:
                centre = np.uint64(np.int64(cmath.phase(total) / (4 * _HALF_RADIANS))) << np.uint64(
                    1
                )
            width = 2 * reach + 1
            for r in range(width):
                half = (r - reach) * angle / 2
                sine = math.sin(half)
                lanes[0, r], lanes[1, r] = -2 * sine * sine, 2 * sine * math.cos(half)
                lanes[2, r], lanes[3, r], lanes[6, r] = 1.0, 0.0, 12.0 + width
            # The likely side first: its factors are the conjugates of the others' form.
            ends = (first, turn, turn, stop) if coins.likely[first] else (turn, stop, first, turn)
            for side in range(2):
                span = ends[2 * side], ends[2 * side + 1], width
                if span[0] < span[1]:
                    _side(coins, span, (frequency, centre), scratch, expands)
                for r in range(0 if side else width):
                    lanes[3, r] = -lanes[3, r]
            value, error = 0j, 0.0
            for r in range(width):
                term = complex(lanes[2, r], lanes[3, r])
                if surplus:
                    whole = ((r - reach) * surplus + count // 2) % count - count // 2
                    term *= cmath.rect(1.0, whole * angle)
                value += term
                error += lanes[6, r] * math.exp(length * (1 + lanes[0, r]) - spread * (1 - 1e-8))
            values[row, column], errors[row, column] = value / count, _ROUNDING * error / count
            turns[column] -= centre * np.uint64(surplus)
    return values, errors, turns
