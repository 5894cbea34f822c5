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
_NO_MARK = "0"  # a digit is never taken for a mark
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
        starts, ends = _edges(grid, cells[part])
        negative = _pass_sign(grid, starts)
        digits, powers, found.places[part], good = _decimals(grid, starts, ends, mark)
        found.values[part] = _nearest(digits, powers, found.surplus[part])
        if negative.any():
            found.values[part].view(np.uint64)[:] |= negative.astype(np.uint64) << 63
        if not good.all():
            found.values[part][~good], found.surplus[part][~good] = np.nan, 0
    return found


def scan_wholes(grid: Grid, cells: Ints) -> Ints | None:
    """The cells as int64, if every one is a plain integer that fits."""
    parts = []
    for start in range(0, len(cells), BATCH):
        starts, ends = _edges(grid, cells[start : start + BATCH])
        negative = _pass_sign(grid, starts)
        digits, _, good = _digits(grid, starts, ends, _NO_MARK)
        if not good.all() or digits.max() >= 2**63:
            return None
        parts.append(digits.view(np.int64) * (1 - 2 * negative))
    return np.concatenate(parts)


def _edges(grid: Grid, cells: Ints) -> tuple[Ints, Ints]:
    return grid.starts.take(cells).astype(np.int64), grid.ends.take(cells).astype(np.int64)


def _decimals(grid: Grid, starts: Ints, ends: Ints, mark: str) -> tuple[Array, Ints, Array, Bools]:
    """As `_digits`, with the power of ten by which to multiply the digits."""
    # Where the first cell has an exponent they usually all do, and one pass is enough.
    if b"e" in grid.data[starts[0] : ends[0]].lower():
        cuts, powers = _exponents(grid, starts, ends)
        digits, places, good = _digits(grid, starts, cuts, mark)
        return digits, powers - places, places, good
    digits, places, good = _digits(grid, starts, ends, mark)
    powers = np.negative(places, dtype=np.int64)
    if not good.all():
        rest = np.flatnonzero(~good)
        cuts, power = _exponents(grid, starts[rest], ends[rest])
        digits[rest], places[rest], good[rest] = _digits(grid, starts[rest], cuts, mark)
        powers[rest] = power - places[rest]
    return digits, powers, places, good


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
    good = lengths <= 8 * _WORDS
    count = min(max((int(lengths.max()) + 7) // 8, 1), _WORDS)
    words = grid.words(ends, lengths, count, flip=ord("0") * _EACH_BYTE)
    for k, word in enumerate(words):
        scale = _WHOLE_TENS.take(8 * k - marks, mode="clip") if marks.any() else _WHOLE_TENS[8 * k]
        # The top bit of each byte that is no digit: adding 0x76 carries into it from 10 up.
        other = word + 0x76 * _EACH_BYTE
        other |= word
        other &= 0x80 * _EACH_BYTE
        if other.any():
            other >>= 7
            word ^= other * (ord(mark) ^ ord("0"))
            good &= word & other * 0xFF == 0
            here = np.bitwise_count(other)
            other -= here  # now all the bytes before the mark, which move up to close the gap
            places += here * (8 * k + 7) - (np.bitwise_count(other) >> 3)
            marks += here
            other &= word
            other *= 0xFF
            word += other
        _join(word)
        if k == _WORDS - 1 and word.max() >= 1000:  # more than 19 digits would overflow
            good &= word < 10**19 // scale
        if k:
            word *= scale
            words[0] += word
    return words[0], places, good & (marks <= 1) & (lengths > marks)


def _join(word: Array) -> None:
    """Turn eight digits, one to a byte, into their number: in twos, then fours, then all."""
    for bits, keep in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0)):
        word *= 10 ** (bits // 8) << bits | 1
        word >>= bits
        if keep:
            word &= keep


def _exponents(grid: Grid, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Where the "e" of each cell stands and the power after it, or else the cell's end and 0."""
    tail = grid.words(ends, ends - starts, 1)[0].view(np.uint8)
    is_e = (tail | 0x20 == ord("e")).view("<u8")
    cuts = ends - 8 + (np.bitwise_count(is_e - 1) >> 3)
    after = np.minimum(cuts + 1, ends)
    negative = _pass_sign(grid, after)
    size, _, good = _digits(grid, after, ends, _NO_MARK)
    good &= size <= _MOST_POWER
    return np.where(good, cuts, ends), size.view(np.int64) * (1 - 2 * negative) * good


def _nearest(digits: Array, powers: Ints, surplus: Array) -> Floats:
    """The floats nearest to `digits * 10**powers`, or NaN; fills `surplus`."""
    hard = np.flatnonzero((digits >= _SHORT) | (powers < -_EXACT_POWER) | (powers > 0))
    if 2 * len(hard) > len(digits):  # quicker than picking them out
        nearest, surplus[:] = _nearest_to_long(digits, powers)
        return nearest
    # Both operands are exact, so the one division rounds correctly.
    values: Floats = digits.view(np.int64) / _TENS.take(-powers, mode="clip")
    if len(hard):
        values[hard], surplus[hard] = _nearest_to_long(digits.take(hard), powers.take(hard))
    return values


def _nearest_to_long(digits: Array, powers: Ints) -> tuple[Floats, Array]:
    """The product is taken to 100 bits, which shows how far each float is from its decimal."""
    whole = powers == 0
    last = (digits - digits // 10 * 10).astype(np.uint8)
    zeros = np.flatnonzero((last == 0) & (digits >= _SHORT))
    while len(zeros):
        digits[zeros] //= 10
        powers[zeros] += 1
        last[zeros] = digits[zeros] % 10
        zeros = zeros[(last[zeros] == 0) & (digits[zeros] >= _SHORT)]
    unit, unit_top, unit_rest = (t.take(powers + _MOST_POWER, mode="clip") for t in _powers())
    top = (digits >> 32).astype(np.uint32) * 2.0**32
    bottom = digits.astype(np.uint32).astype(np.float64)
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
    from_shorter = 5 - np.abs(np.abs(last - miss) - 5)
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
