"""The tilt's chances and constant, in arithmetic of 106 bits with an unbounded exponent."""

import math
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Bools, Floats, Ints
from exactperm.kernels.items import Items
from exactperm.kernels.jit import kernel

# (high + low) · 2^(256 · scale), with 2^−128 ≤ high < 2^128.
Long: TypeAlias = tuple[float, float, int]

_UNIT = 2.0**256
_EDGE = 2.0**128


@kernel
def _halves(value: float) -> tuple[float, float]:
    stretched = 134217729.0 * value
    upper = stretched - (stretched - value)
    return upper, value - upper


@kernel
def _times(a: Long, b: Long) -> Long:
    """Dekker's product, with a relative error under 2⁻¹⁰¹."""
    product = a[0] * b[0]
    a_upper, a_lower = _halves(a[0])
    b_upper, b_lower = _halves(b[0])
    lost = ((a_upper * b_upper - product) + a_upper * b_lower + a_lower * b_upper) + (
        a_lower * b_lower
    )
    lost += a[0] * b[1] + a[1] * b[0]
    high = product + lost
    low = lost - (high - product)
    scale = a[2] + b[2]
    if high >= _EDGE:
        return high / _UNIT, low / _UNIT, scale + 1
    if high < 1 / _EDGE:
        return high * _UNIT, low * _UNIT, scale - 1
    return high, low, scale


@kernel
def _one_plus(high: float, low: float) -> Long:
    """Knuth's error-free sum, with `low` added to what it loses."""
    total = 1.0 + high
    part = total - 1.0
    return total, (1.0 - (total - part)) + (high - part) + low, np.int64(0)  # type: ignore[return-value]


@kernel
def _times_power(product: Long, base: Long, exponent: int) -> Long:
    while exponent:
        if exponent & 1:
            product = _times(product, base)
        exponent >>= 1
        if exponent:
            base = _times(base, base)
    return product


@kernel
def _byte_powers(base: Long, largest: int) -> tuple[Floats, Ints]:
    """base^(digit · 256^place) for each digit and place that an exponent up to `largest` has."""
    parts, scales = np.empty((8, 256, 2)), np.empty((8, 256), np.int64)
    for place in range(8):
        power = _one_plus(0.0, 0.0)
        for digit in range(min(256, (largest >> 8 * place) + 1)):
            parts[place, digit, 0], parts[place, digit, 1], scales[place, digit] = power
            power = _times(power, base)
        base = power
    return parts, scales


@kernel
def weigh(
    items: Items, log_odds: Floats, step: float, cut: int
) -> tuple[Floats, Bools, float, int]:
    """The chances of the tilt in which an item of score a in stratum k has odds Aₖρᵃ.

    ρ is exactly 1 + `step`, and Aₖ is a float near e^log_odds[k] that is then taken as exact.
    Returns min(p, 1 − p) for each score, within 3 roundings or 2⁻¹²⁸; whether p > 1/2; and
    Π(1 + odds) / (ρ^cut · Π Aₖ^picks · the number of draws) as a float and a power of two.
    Every factor is positive, so nothing cancels; a power ρᵃ has at most a times the error of one
    product. About 20 ns an item. Needs |log ρ| · Σa ≤ 2⁶⁰.
    """
    one = _one_plus(0.0, 0.0)
    ratio = _one_plus(step, 0.0)
    parts, scales = _byte_powers(ratio, items.scores.max())
    chances, likely = np.empty(len(items.scores)), np.empty(len(items.scores), np.bool_)
    above, below = one, _times_power(one, ratio, cut)
    for stratum in range(len(items.picks)):
        scale = round(log_odds[stratum] / math.log(_UNIT))
        odds = (math.exp(log_odds[stratum] - scale * math.log(_UNIT)), 0.0, scale)
        picks, size = items.picks[stratum], items.sizes[stratum]
        below = _times_power(below, odds, picks)
        below = _times_power(below, _one_plus(1.0, 0.0), 0 if picks else size)
        for factor in range(picks):
            above = _times(above, _one_plus(float(factor), 0.0))
            below = _times(below, _one_plus(float(size - factor - 1), 0.0))
        score = 0
        for j in range(items.starts[stratum], items.starts[stratum + 1]):
            gap, score, place = items.scores[j] - score, items.scores[j], 0
            while gap:
                digit = gap & 255
                power = (parts[place, digit, 0], parts[place, digit, 1], scales[place, digit])
                odds = _times(odds, power)
                gap, place = gap >> 8, place + 1
            likely[j] = odds[2] > 0 or (odds[2] == 0 and odds[0] > 1)
            if odds[2]:
                chances[j], both = 0.0, (odds if odds[2] > 0 else one)
            else:
                both = _one_plus(odds[0], odds[1])
                chances[j] = min(odds[0], 1.0) / (both[0] + both[1])
            above = _times_power(above, both, items.counts[j])
    return chances, likely, above[0] / below[0], 256 * (above[2] - below[2])


def _seconds(items: Items, *_: object) -> float:
    places = int(items.scores.max()).bit_length() // 8 + 1
    products = 2 * int(items.picks.sum()) + places * 256 + (places + 2) * len(items.scores)
    return 2.5e-6 * products + 1e-4 * len(items.picks)


weigh.interpret(_seconds)
