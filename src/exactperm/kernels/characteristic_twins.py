"""NumPy twins of the kernels in `characteristic_function`, which importing this module attaches.

Each makes its kernel's roundings in its kernel's order. So complex products are written out, since
NumPy's may fuse their steps, and exp, sin and cos come from `math`, since NumPy has its own.
"""

import math
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels import characteristic_function as kernels
from exactperm.kernels.items import BernoulliTrials

_CALL_SECONDS, _CELL_SECONDS = 1e-6, 1e-9
# So many frequencies at a time stay in the cache.
_COLUMNS = 256


def _chords(angles: Array) -> tuple[Floats, Floats, Floats]:
    return kernels.half_chord(angles.view(np.int64) * kernels.HALF_RADIANS)


def _times(a: Any, b: Any) -> tuple[Floats, Floats]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _folded(terms: Floats) -> Floats:
    """Sums along the last axis, which it overwrites."""
    length = terms.shape[-1]
    while length > 1:
        half = length >> 1
        length -= half
        terms[..., :half] += terms[..., length : length + half]
    return terms[..., 0]


def _recursion_seconds(trials: BernoulliTrials, strata: Ints, frequencies: Array) -> float:
    picks, sizes, columns = trials.picks[strata], trials.sizes[strata], len(frequencies) + 1
    calls = (20 * sizes + 80).sum() * (1 + columns // _COLUMNS)
    cells = (10 * picks * (sizes - picks) + 60 * sizes).sum() * columns
    return float(calls * _CALL_SECONDS + cells * _CELL_SECONDS)


@kernels.recursions.twin(_recursion_seconds)
def _recursions(trials: BernoulliTrials, strata: Ints, frequencies: Array) -> tuple[Array, Floats]:
    values = np.empty((len(strata), len(frequencies)), np.complex128)
    errors = np.empty(values.shape)
    for start in range(0, len(frequencies), _COLUMNS):
        part = slice(start, start + _COLUMNS)
        tile = np.append(frequencies[part], np.uint64(0))
        for row, stratum in enumerate(strata.tolist()):
            real, imaginary, load = _recursion(trials, stratum, tile)
            values.real[row, part], values.imag[row, part] = real[:-1], imaginary[:-1]
            errors[row, part] = kernels.ROUNDING * load[:-1] * real[-1]
    return values, errors


def _recursion(trials: BernoulliTrials, stratum: int, tile: Array) -> tuple[Floats, Floats, Floats]:
    picks, size, seen = int(trials.picks[stratum]), int(trials.sizes[stratum]), 0
    real, imaginary = np.zeros((2, picks + 1, len(tile)))
    real[0], load = 1.0, np.full(len(tile), 10.0 * size)
    scores = slice(trials.starts[stratum], trials.starts[stratum + 1])
    chords = _chords(np.outer(trials.scores[scores].view(np.uint64), tile))
    coins = (column[scores].tolist() for column in (trials.counts, trials.chances, trials.likely))
    for x, y, stray, count, chance, is_likely in zip(*chords, *coins, strict=True):
        taken, left = (1 - chance, chance) if is_likely else (chance, 1 - chance)
        factor = taken * (1 + x), taken * y
        load += 12 * count * stray
        for _ in range(count):
            seen += 1
            low, high = max(picks - size + seen, 1), min(seen, picks) + 1
            gains = _times(factor, (real[low - 1 : high - 1], imaginary[low - 1 : high - 1]))
            real[low:high] = left * real[low:high] + gains[0]
            imaginary[low:high] = left * imaginary[low:high] + gains[1]
            real[0] *= left
    return real[picks], imaginary[picks], load


def _resultant_seconds(trials: BernoulliTrials, strata: Ints, frequencies: Array) -> float:
    lengths = trials.stops[strata] - trials.firsts[strata]
    calls = 80 * (1 + lengths // kernels.TILE).sum() * (1 + len(frequencies) // _COLUMNS)
    return float(calls * _CALL_SECONDS + 60 * lengths.sum() * len(frequencies) * _CELL_SECONDS)


@kernels.resultants.twin(_resultant_seconds)
def _resultants(trials: BernoulliTrials, strata: Ints, frequencies: Array) -> Array:
    found = np.zeros((len(strata), len(frequencies)), np.complex128)
    for row, stratum in enumerate(strata.tolist()):
        for start in range(trials.firsts[stratum], trials.stops[stratum], kernels.TILE):
            tile = slice(start, min(start + kernels.TILE, trials.stops[stratum]))
            for first in range(0, len(frequencies), _COLUMNS):
                part = slice(first, first + _COLUMNS)
                x, y, _ = _chords(np.outer(frequencies[part], trials.scores[tile].view(np.uint64)))
                found.real[row, part] += _folded(trials.weights[tile] * x)
                found.imag[row, part] += _folded(trials.weights[tile] * y)
        found.real[row] += trials.spreads[stratum]
    return found


def _expand(d: Floats, chances: Floats, counts: Floats, powers: int, sums: Floats) -> None:
    """`sums` has the totals and what they have lost, each with a real and an imaginary row."""
    x, y = d
    scale = 1 / ((2 + x) * (2 + x) + y * y)
    z = [part * scale for part in _times(d, (2 + x, -y))]
    square, series = _times(z, z), (np.zeros(len(x)), np.zeros(len(x)))
    for coefficient in kernels.ATANH:
        series = _times(series, square)
        series = series[0] + coefficient, series[1]
    scale = 1 / ((1 + x) * (1 + x) + y * y)
    q = [part * scale for part in _times((chances + x, y), (1 + x, -y))]
    terms = [tuple(2 * counts * part for part in _times(series, z))]
    power = counts, np.zeros(len(x))
    for _ in range(powers):
        power = _times(power, q)
        terms.append(power)
    totals, lost = sums[:, :, : powers + 1]
    added = _folded(np.array(terms)).T - lost
    total = totals + added
    lost[:] = (total - totals) - added
    totals[:] = total


def _multiplied(product: Any, step: Floats, d: Floats, chances: Floats, counts: Ints) -> Any:
    change = _times(((chances + d[0])[:, None], d[1][:, None]), step)
    bases = 1 + (d[0][:, None] + change[0]), d[1][:, None] + change[1]
    for *parts, count in zip(*bases, counts.tolist(), strict=True):
        base: Any = parts
        while count:
            product = _times(product, base) if count & 1 else product
            count >>= 1
            base = _times(base, base) if count else base
    return product


def _side(
    items: tuple[Ints, Floats, Ints],
    span: tuple[int, int, int],
    angles: tuple[np.uint64, np.uint64],
    scratch: tuple[Floats, Floats, Array],
) -> None:
    (first, stop, width), (frequency, centre), limit = span, angles, kernels.LIGHT
    lanes = scratch[1][:, :width]
    step, product = lanes[kernels.STEP :][:2], lanes[kernels.PRODUCT :][:2]
    widest = math.sqrt(-2 * step[0, 0])
    powers, loads, heavy, stray = -1, np.zeros(2), 0.0, 0.0
    sums = np.zeros((2, 2, kernels.MOST_POWERS))
    for start in range(first, stop, kernels.TILE):
        tile = slice(start, min(start + kernels.TILE, stop))
        scores, chances, counts = items[0][tile], items[1][tile], items[2][tile]
        x, y, size = _chords(scores.view(np.uint64) * frequency - centre)
        d = np.array([chances * x, chances * y])
        loads += _folded(np.array([counts * chances * size, counts * chances]))
        stray = max(stray, limit if (chances * size > limit / 16).any() else limit / 16)
        is_heavy = chances * np.maximum(size, widest) > limit
        product[:] = _multiplied(product, step, d[:, is_heavy], chances[is_heavy], counts[is_heavy])
        heavy += float(counts[is_heavy].sum())
        if not is_heavy.all():
            needed = kernels.powers_needed(max(chances[0], chances[-1]) * widest)
            powers, light = max(powers, needed), 1.0 - is_heavy
            _expand(d * light, chances * light, counts * light, needed, sums)
    (load, mass), sizes = loads, np.sqrt(-2 * step[0])
    growth = 1 + 6 * np.maximum(stray, np.minimum(sizes / 2, limit))
    lanes[kernels.ERROR] += 48 * growth * (load + sizes * (mass + load)) + 5.5 * heavy + 12
    if powers >= 0:
        series: Any = np.zeros((2, width))
        for power in range(powers, 0, -1):
            series = _times(step, sums[0, :, power, None] * (1 / power) - series)
        logs, turns = (sums[0, :, :1] + series).tolist()
        lengths = np.array([math.exp(log) for log in logs])
        factor = [lengths * [wave(turn) for turn in turns] for wave in (math.cos, math.sin)]
        product[:] = _times(product, factor)


def _mean_seconds(trials: BernoulliTrials, strata: Ints, frequencies: Array, *_: Any) -> float:
    lengths = trials.stops[strata] - trials.firsts[strata]
    heavy = np.minimum(lengths, 6 * trials.spreads[strata]) * (trials.picks[strata] > 0)
    calls = (2000 + 3 * lengths + 7 * heavy).sum() * len(frequencies)
    return float(calls * _CALL_SECONDS)


kernels.means.interpret(_mean_seconds, _side=_side)
