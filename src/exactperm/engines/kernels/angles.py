"""Angles as whole numbers of 2⁻⁶⁴ turns: frequency × score wraps round a turn without error."""

import math

import numpy as np

from exactperm.engines.kernels.jit import kernel

HALF_RADIANS = math.pi / 2.0**64
# Taylor coefficients, highest first; what they leave out up to π/2 is under 2⁻⁵⁵.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))


@kernel
def chord(angle: np.uint64) -> tuple[float, float, float]:
    """e^(ix) − 1 and its length, within 12 roundings of that length. Unlike libm, it vectorises."""
    half = float(np.int64(angle)) * HALF_RADIANS
    square, sine, cosine = half * half, 0.0, 0.0
    for k in range(len(_SINE)):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k]
    sine *= half
    return -2 * sine * sine, 2 * sine * cosine, 2 * abs(sine)
