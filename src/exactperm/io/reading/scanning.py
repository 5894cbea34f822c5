"""Plain numbers from many cells at once, eight characters to a machine word.

This is only a short cut: whatever it is not sure of, it leaves to `spelling.number`.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.io.reading.grid import BATCH, Grid

# A decimal of up to 15 digits is always the shortest form of its nearest float.
_SHORT = 10**15
_EXACT_POWER = 22
_MOST_POWER = 250
_TENS = 10.0 ** np.arange(_EXACT_POWER + 1)
_WHOLE_TENS = 10 ** np.arange(20, dtype=np.uint64)
_EACH_BYTE = 0x0101010101010101
_WORDS = 3
_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Scan:
    """Each cell's nearest float, or NaN if it was not read.

    `surplus` is 0 where the cell is its float's shortest form. Elsewhere the cell is that float
    printed to more digits than it needs, and `surplus` is how many digits it has.
    """

    values: Floats
    surplus: Array
    places: Array  # digits after the decimal mark


def scan(grid: Grid, cells: Ints, mark: str) -> Scan:
    count = len(cells)
    found = Scan(np.empty(count), np.zeros(count, np.int8), np.empty(count, np.uint8))
    for start in range(0, count, BATCH):
        part = slice(start, start + BATCH)
        starts = grid.starts.take(cells[part]).astype(np.int64)
        ends = grid.ends.take(cells[part]).astype(np.int64)
        negative = _pass_sign(grid, starts)
        digits, places, good = _digits(grid, starts, ends, mark)
        powers = -places.astype(np.int64)
        if not good.all():
            rest = np.flatnonzero(~good)
            cut, power, has_power = _exponents(grid, starts[rest], ends[rest])
            rest, cut, power = rest[has_power], cut[has_power], power[has_power]
            digits[rest], places[rest], good[rest] = _digits(grid, starts[rest], cut, mark)
            powers[rest] = power - places[rest]
        values = _nearest(digits, powers, found.surplus[part])
        values[~good] = np.nan
        values.view(np.uint64)[:] |= negative.astype(np.uint64) << 63
        found.values[part], found.places[part] = values, places
        found.surplus[part] *= good
    return found


def _pass_sign(grid: Grid, starts: Ints) -> Bools:
    """Move `starts` past any sign, and say which are minus."""
    first = grid.octets.take(starts)
    negative: Bools = first == ord("-")
    starts += negative | (first == ord("+"))
    return negative


def _digits(grid: Grid, starts: Ints, ends: Ints, mark: str) -> tuple[Array, Array, Bools]:
    """Each cell's digits as one integer, how many follow the mark, and if it has nothing else."""
    lengths = ends - starts
    places, marks = np.zeros((2, len(ends)), np.uint8)
    total, wrong = np.zeros((2, len(ends)), np.uint64)
    for k in range(min((int(lengths.max(initial=0)) + 7) // 8, _WORDS)):
        word = grid.word(ends, lengths, k, flip=ord("0") * _EACH_BYTE)
        scale = _WHOLE_TENS.take(8 * k - marks, mode="clip") if marks.any() else _WHOLE_TENS[8 * k]
        # A 1 in each byte that is no digit: adding 0x76 carries into the top bit from 10 up.
        other = ((word + 0x76 * _EACH_BYTE) | word) >> 7 & _EACH_BYTE
        if other.any():
            word ^= other * (ord(mark) ^ ord("0"))
            wrong |= word & other * 0xFF
            here = np.bitwise_count(other)
            before = other - here
            word += (word & before) * 0xFF  # the digits before the mark move up to close the gap
            places += here * (8 * k + 7) - (np.bitwise_count(before) >> 3)
            marks += here
        word = _joined(word)
        if k == _WORDS - 1:
            wrong |= word >= 10**19 // scale
        total += word * scale
    return total, places, (wrong == 0) & (marks <= 1) & (lengths > marks) & (lengths <= 8 * _WORDS)


def _joined(word: Array) -> Array:
    """Eight digits, one to a byte, as a number: in twos, then fours, then all."""
    word = (word * (10 << 8 | 1)) >> 8 & 0x00FF00FF00FF00FF
    word = (word * (100 << 16 | 1)) >> 16 & 0x0000FFFF0000FFFF
    word = (word * (10_000 << 32 | 1)) >> 32
    return word


def _exponents(grid: Grid, starts: Ints, ends: Ints) -> tuple[Ints, Ints, Bools]:
    """Where the "e" of each cell stands, the power after it, and whether there is one."""
    cut = starts
    for back in range(5, 1, -1):
        at = np.maximum(ends - back, starts)
        cut = np.where(grid.octets.take(at, mode="clip") | 0x20 == ord("e"), at, cut)
    after = np.minimum(cut + 1, ends)
    negative = _pass_sign(grid, after)
    # With "0" for a mark, no mark is allowed.
    size, _, good = _digits(grid, after, ends, "0")
    power = np.where(negative, -1, 1) * size.astype(np.int64)
    return cut, power, good & (cut > starts) & (size <= _MOST_POWER)


def _nearest(digits: Array, powers: Ints, surplus: Array) -> Floats:
    """The floats nearest to `digits * 10**powers`, or NaN; fills `surplus`."""
    hard = np.flatnonzero((digits >= _SHORT) | (powers < -_EXACT_POWER) | (powers > 0))
    # Both operands are exact, so the one division rounds correctly.
    values: Floats = digits.view(np.int64) / _TENS.take(-powers, mode="clip")
    if len(hard):
        values[hard], surplus[hard] = _nearest_to_long(digits.take(hard), powers.take(hard))
    return values


def _nearest_to_long(digits: Array, powers: Ints) -> tuple[Floats, Array]:
    """The product is taken to 100 bits, which shows how far each float is from its decimal."""
    whole = powers == 0
    last = digits - digits // 10 * 10
    zeros = np.flatnonzero((last == 0) & (digits >= _SHORT))
    while len(zeros):
        digits[zeros] //= 10
        powers[zeros] += 1
        last[zeros] = digits[zeros] % 10
        zeros = zeros[(last[zeros] == 0) & (digits[zeros] >= _SHORT)]
    unit, unit_top, unit_rest = (t.take(powers + _MOST_POWER, mode="clip") for t in _powers())
    top = (digits >> 32).view(np.int64) * 2.0**32
    bottom = (digits & 0xFFFFFFFF).view(np.int64).astype(np.float64)
    high = top + bottom
    low = bottom - (high - top)
    product = high * unit
    high_top = _top_half(high)
    high_end, unit_end = high - high_top, unit - unit_top
    error = high_top * unit_top - product + high_top * unit_end + high_end * unit_top
    error += high_end * unit_end + (high * unit_rest + low * unit)
    values = product + error
    binade = (values.view(np.int64) & 0x7FF << 52).view(np.float64)
    # Both in units of the last digit: the decimal less the float, and half the gap between floats.
    miss, reach = (product - values + error) / unit, binade * 2.0**-53 / unit
    short = digits < _SHORT
    from_shorter = 5 - np.abs(np.abs(last.view(np.int64) - miss) - 5)
    needless = ~short & (from_shorter < reach)
    miss = np.abs(miss)
    sure = (miss < reach * (1 - _MARGIN)) & (miss < 0.5 - _MARGIN) & (np.abs(powers) <= _MOST_POWER)
    sure &= short | (np.abs(from_shorter - reach) > _MARGIN)
    # Floats are twice as dense under a power of two; a long whole number means every digit.
    sure &= (values != binade) | (short & (miss < reach / 4))
    sure &= ~(whole & needless)
    values[~sure & (digits > 0)] = np.nan
    surplus = np.zeros(len(digits), np.int8)
    needless &= sure
    surplus[needless] = np.searchsorted(_WHOLE_TENS, digits[needless], "right")
    return values, surplus


def _top_half(values: Floats) -> Floats:
    """The first 26 bits, after Dekker: products of such halves are exact."""
    spread = values * (2.0**27 + 1)
    return spread - (spread - values)


@cache
def _powers() -> tuple[Floats, Floats, Floats]:
    """Powers of ten as floats, their top halves, and what each float leaves out."""
    exact = [Fraction(10) ** power for power in range(-_MOST_POWER, _MOST_POWER + 1)]
    nearest = np.array([float(power) for power in exact])
    rest = np.array([float(power - Fraction(float(power))) for power in exact])
    return nearest, _top_half(nearest), rest
