"""Logarithms in fixed point that add up exactly as the numbers multiply.

Only the logarithms of primes are rounded. That of any other number is the sum of its factors', so
two equal products have the same logarithm to the last bit, however they are written.
"""

import math
from functools import lru_cache

import numpy as np

from exactperm.arrays import Floats, Ints

_BITS = 112


def additive_logs(largest: int, bits: int) -> tuple[Ints, Floats]:
    """2^bits · ln n for n = 0 … largest, with 0 for ln 0; and by how much each is too high."""
    primes, precise = _prime_logs(1 << largest.bit_length())
    primes = primes[primes <= largest]
    shift = _BITS - bits
    rounded = [(log + (1 << shift - 1)) >> shift for log in precise[: len(primes)]]
    logs, errors = np.zeros(largest + 1, dtype=np.int64), np.zeros(largest + 1)
    logs[primes] = rounded
    errors[primes] = [
        ((near << shift) - log) / (1 << shift) for near, log in zip(rounded, precise, strict=False)
    ]
    factor = np.zeros(largest + 1, dtype=np.int64)
    for prime in primes[primes <= math.isqrt(largest)].tolist():
        factor[prime * prime :: prime] = prime
    # Both factors of a number are at most half of it, so each doubling needs only the last.
    for power in range(2, largest.bit_length()):
        numbers = (1 << power) + np.flatnonzero(factor[1 << power : 2 << power])
        one, other = factor[numbers], numbers // factor[numbers]
        logs[numbers], errors[numbers] = logs[one] + logs[other], errors[one] + errors[other]
    return logs, errors


@lru_cache(maxsize=4)
def _prime_logs(limit: int) -> tuple[Ints, list[int]]:
    """The primes below `limit` and their logarithms, by ln(p/q) = 2 artanh((p − q)/(p + q))."""
    is_prime = np.arange(limit) >= 2
    for number in range(2, math.isqrt(limit) + 1):
        if is_prime[number]:
            is_prime[number * number :: number] = False
    primes, logs, log, previous = np.flatnonzero(is_prime), [], 0, 1
    for prime in primes.tolist():
        gap, both = prime - previous, prime + previous
        power, odd = (gap << _BITS + 1) // both, 1
        while power:
            log += power // odd
            power, odd = power * gap * gap // (both * both), odd + 2
        logs.append(log)
        previous = prime
    return primes, logs
