"""S = Σ w·e^(iva) on a regular grid of frequencies, by one FFT."""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.sums.spectral.tilted import rotations

# Covers the rounding errors of the binning and of the FFT, as a share of Σw.
_ROUNDING = 1e-7


def fft_size(cycle: int, cells: int, centred: bool, slack: float) -> int:
    """The bins for `cells` steps, of which `cycle` make a turn, and an error under slack · Σw."""
    reach = cells / 2 if centred else cells
    return min(cycle, 1 << math.ceil(math.log2(reach * 2 * math.pi / math.sqrt(8 * slack))))


def sampled(
    scores: Ints, weights: Floats, cycle: int, span: tuple[int, int], slack: float
) -> tuple[Array, Floats]:
    """S at v = 2πg / cycle for each g of `span`, both ends included, and bounds on the errors.

    `cycle` is a power of two, and the span lies within half of it. Each weight is shared between
    the two bins nearest to its angle, which replaces an arc of the unit circle by its chord.
    """
    first, last = span
    middle = (first + last) // 2 if first else 0
    size = fft_size(cycle, last - first, bool(first), min(slack, 0.25))
    angles = scores.view(np.uint64) * np.uint64(2**64 // cycle)
    shift = 64 - (size.bit_length() - 1)
    bins = (angles >> np.uint64(shift)).view(np.int64)
    beyond = (angles & np.uint64(2**shift - 1)) / 2.0**shift if size < cycle else None

    def binned(values: Floats) -> Array:
        if beyond is None:
            return np.bincount(bins, values, size).astype(np.float64, copy=False)
        lower, upper = values * (1 - beyond), values * beyond
        return np.bincount(bins, lower, size) + np.bincount((bins + 1) & (size - 1), upper, size)

    steps = np.arange(first - middle, last - middle + 1)
    if middle:
        turned = weights * rotations(angles * np.uint64(middle))
        sums = np.fft.fft(binned(turned.real) - 1j * binned(turned.imag))[steps]
    else:
        sums = np.fft.rfft(binned(weights))[: last + 1]
    arcs = (steps * (2 * math.pi / size)) ** 2 / 8 if size < cycle else np.zeros(1)
    return sums.conj(), arcs * weights.sum(where=scores != 0) + _ROUNDING * weights.sum()
