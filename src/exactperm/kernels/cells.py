"""The cells of a large file: their numbers, and which of them have the same text.

Cell i is `octets[starts[i]:ends[i]]`. Indices are unsigned, which spares a test for negative ones.
"""

import math
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel

_MOST_POWER = 250
# Each power of ten, from the lowest, as a float; and what that float leaves out.
_POWERS = [Fraction(10) ** power for power in range(-_MOST_POWER, _MOST_POWER + 1)]
_TENS = np.array([(float(power), float(power - Fraction(float(power)))) for power in _POWERS])
_LONGEST = 64
# A shape's letters: bytes, and runs of digits of each length, with and without a leading zero.
LETTERS = 256 + 2 * _LONGEST
# A decimal of up to 15 digits is always the shortest form of its nearest float.
_SHORT = np.uint64(10**15)
_FULL = np.uint64(10**18)
_EXACT_POWER = 22
_MARGIN = 1e-9
_TEN, _ZERO, _ONE = np.uint64(10), np.uint64(ord("0")), np.uint64(1)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def read_numerals(
    text: tuple[Array, Array, Array],
    mark: int,
    tree: tuple[Array, Ints],
    found: tuple[Floats, Array, Array],
) -> None:
    """Each cell's nearest float and surplus digits, supposing that it is a number; and its shape.

    A shape is a text with only the length of each run of digits. Cells of one shape are all
    numbers or all not, so the caller need parse only one. `tree` is a trie of the shapes so far,
    and how many nodes it has; node 0 is its root. The value is NaN past 19 digits or 64 bytes, or
    where its rounding is in doubt, and the shape is 0 if the trie is full. One pass over the bytes.
    """
    octets, starts, ends = text
    children, nodes = tree
    values, surplus, shapes = found
    for cell in range(len(starts)):
        values[cell], surplus[cell], shapes[cell] = math.nan, 0, 0
        if ends[cell] - starts[cell] > _LONGEST:
            continue
        digits, exponent, node = np.uint64(0), np.uint64(0), np.uint16(0)
        count, point = 0, -1
        negative = shrinks = in_exponent = overflows = False
        at, end = np.uint64(starts[cell]), np.uint64(ends[cell])
        while at < end:
            first, letter = at, np.uint64(octets[at])
            at += _ONE
            if letter - _ZERO < _TEN:
                run = exponent if in_exponent else digits
                at = first
                while at < end:
                    digit = np.uint64(octets[at]) - _ZERO
                    if digit >= _TEN:
                        break
                    overflows |= bool(run >= _FULL)
                    run = run * _TEN + digit
                    at += _ONE
                length = int(np.int64(at - first))
                if in_exponent:
                    exponent = min(run, _FULL)
                else:
                    digits, count = run, count + length
                # A zero matters only at the start, where no thousands separator may follow it.
                is_led = (letter == _ZERO) & (count == length) & (not in_exponent)
                letter = np.uint64(254 + 2 * length + is_led)
            elif letter == mark:
                point = count
            elif letter == 0x2D or letter == 0x92 or letter == 0x93:  # the last bytes of -, − and –
                negative, shrinks = negative or not in_exponent, in_exponent
            elif letter == 0x45 or letter == 0x65:  # E and e
                in_exponent = True
            child = children[letter, node]
            if not child and nodes[0] < children.shape[1]:
                child = children[letter, node] = np.uint16(nodes[0])
                nodes[0] += 1
            node = child
            if not node:
                break
        shapes[cell] = node
        places = count - point if point >= 0 else 0
        power = int(np.int64(exponent)) * (1 - 2 * shrinks) - places
        if overflows or abs(power) > _MOST_POWER:
            continue
        if (digits < _SHORT and -_EXACT_POWER <= power <= 0) or not digits:
            # Both operands are exact, so the one division rounds correctly.
            value = np.int64(digits) / _TENS[_MOST_POWER - power, 0]
        else:
            value, surplus[cell] = _nearest(digits, power)
        values[cell] = -value if negative else value


@kernel
def _nearest(digits: np.uint64, power: int) -> tuple[float, int]:
    """The float nearest to `digits * 10**power`, and the count of digits if fewer would do.

    The product is taken to 100 bits, which shows how far the float is from the decimal. NaN if the
    decimal is not that float rounded to so many digits, or if that is too close to call.
    """
    whole = power == 0
    while digits >= _SHORT and not digits % _TEN:
        digits //= _TEN
        power += 1
    if power > _MOST_POWER:
        return math.nan, 0
    unit, unit_rest = _TENS[_MOST_POWER + power, 0], _TENS[_MOST_POWER + power, 1]
    top = float(np.int64(digits >> np.uint64(32))) * 2.0**32
    bottom = float(np.int64(digits & np.uint64(2**32 - 1)))
    high = top + bottom
    low = bottom - (high - top)
    product = high * unit
    high_top, unit_top = _top_half(high), _top_half(unit)
    high_end, unit_end = high - high_top, unit - unit_top
    error = high_top * unit_top - product + high_top * unit_end + high_end * unit_top
    error += high_end * unit_end + (high * unit_rest + low * unit)
    value = product + error
    binade = np.int64(np.float64(value).view(np.int64) & 0x7FF << 52).view(np.float64)
    # Both in units of the last digit: the decimal less the float, and half the gap between floats.
    scale = _TENS[_MOST_POWER - power, 0]
    miss, reach = (product - value + error) * scale, binade * scale * 2.0**-53
    short = digits < _SHORT
    from_shorter = 5 - abs(abs(np.int64(digits % _TEN) - miss) - 5)
    needless = (not short) & (from_shorter < reach)
    sure = abs(miss) < min(reach * (1 - _MARGIN), 0.5 - _MARGIN)
    sure &= short | (abs(from_shorter - reach) > _MARGIN)
    # Floats are twice as dense under a power of two; a long whole number means every digit.
    sure &= (value != binade) | (short & (abs(miss) < reach / 4))
    if not sure or (whole and needless):
        return math.nan, 0
    count = 16 + (digits >= _SHORT * _TEN) + (digits >= _FULL // _TEN) + (digits >= _FULL)
    return value, count * needless


@kernel
def _top_half(value: float) -> float:
    """The first 26 bits, after Dekker: products of such halves are exact."""
    spread = value * (2.0**27 + 1)
    return spread - (spread - value)


@kernel
def read_wholes(text: tuple[Array, Array, Array], wholes: Ints) -> bool:
    """Whether every cell is a plain integer that fits in `wholes`, which gets them. One pass."""
    octets, starts, ends = text
    for cell in range(len(starts)):
        negative = octets[starts[cell]] == 0x2D
        start, size = starts[cell] + negative, np.uint64(0)
        if not 0 < ends[cell] - start < 20:
            return False
        for at in range(np.uint64(start), np.uint64(ends[cell])):
            digit = np.uint64(octets[at]) - _ZERO
            if digit >= _TEN:
                return False
            size = size * _TEN + digit
        if np.int64(size) < 0:
            return False
        wholes[cell] = -np.int64(size) if negative else np.int64(size)
    return True


@kernel
def find_firsts(text: tuple[Array, Array, Array], slots: Array, firsts: Ints, start: int) -> None:
    """For each cell from `start` on, the first cell with the same bytes.

    `slots` is a hash table of those first cells, each plus 1. Its size is a power of two, and it
    must stay half empty. Texts are compared in full, so a shared hash costs only time.
    """
    octets, starts, ends = text
    mask = np.uint64(len(slots) - 1)
    # Hashing in a pass of its own lets the processor wait for several slots at once.
    for cell in range(start, len(starts)):
        key = _MIXER
        for at in range(np.uint64(starts[cell]), np.uint64(ends[cell])):
            key = (key ^ np.uint64(octets[at])) * _MIXER
        firsts[cell] = key >> np.uint64(32) & mask
    for cell in range(start, len(starts)):
        slot, length = firsts[cell], ends[cell] - starts[cell]
        while slots[slot]:
            other, same = slots[slot] - 1, 0
            if ends[other] - starts[other] == length:
                while same < length and octets[starts[other] + same] == octets[starts[cell] + same]:
                    same += 1
                if same == length:
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            slots[slot] = cell + 1
        firsts[cell] = slots[slot] - 1
