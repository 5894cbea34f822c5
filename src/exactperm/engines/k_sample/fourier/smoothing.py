"""The sum of a Fourier series over an ellipsoid, without visiting its rows.

In the form's own coordinates the ellipsoid is a ball. Convolved with a ball of radius δ, a ball
that is smaller by δ lies under its indicator, and one that is larger by δ lies over it. Poisson's
formula sums a wave times either over the lattice: one term is known, and the aliases are bounded.
"""

import math
from itertools import product

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid

# The radii that are tried, in wavelengths of the first alias.
_RADII = 2.0 ** np.arange(-5, 2.1, 0.7)
_NEAR = 8
_FAR = 2**12
TERM_SECONDS = 3e-7 * len(_RADII)


def _first_alias(ellipsoid: Ellipsoid) -> float:
    """No alias of zero with j as its greatest index is nearer than j times this."""
    return 2 * math.pi / float(np.linalg.norm(np.linalg.inv(ellipsoid.basis), axis=0).max())


def overhang(ellipsoid: Ellipsoid) -> float:
    """How far the smoothed balls may reach beyond the outer radius."""
    return 2 * float(_RADII[-1]) * 2 * math.pi / _first_alias(ellipsoid)


def smoothed_sums(ellipsoid: Ellipsoid, frequencies: Ints, period: int, terms: Array) -> Floats:
    """Bounds on Σ f·F, where f is the real part of Σ terms·e^(−iθx).

    The first is from below, for an F under the indicator of Q < the first cut. The second is from
    above, for an F over that of the second.
    """
    axes, first = ellipsoid.axes, _first_alias(ellipsoid)
    angles = 2 * math.pi * (frequencies - (2 * frequencies > period) * period) / period
    lengths = np.linalg.norm(angles @ ellipsoid.basis, axis=1)
    turned = (terms * np.exp(-1j * (angles @ ellipsoid.centre[:-1]))).real
    # Each angle is at most π, so an alias with j as its greatest index is j − ½ steps out or more.
    shells = np.arange(1.0, _FAR + 1)
    counts = (2 * shells + 1) ** axes - (2 * shells - 1) ** axes
    # Out there the terms fall as 1/j², so the rest is under 2·_FAR times the last.
    counts[-1] *= 2 * _FAR
    indices = np.array([m for m in product(range(-_NEAR, _NEAR + 1), repeat=axes) if any(m)])
    near = 2 * math.pi * np.linalg.norm(indices @ ellipsoid.basis, axis=1) - first / 16
    far = (shells - 0.5) * first
    low = lengths < first / 16
    sizes = float(np.abs(terms[low]).sum()), float(np.abs(terms[~low]).sum())
    aliases = np.concatenate([near, far])
    shares = counts * (sizes[1] + sizes[0] * (shells > _NEAR))
    shares = np.concatenate([np.full(len(near), sizes[0]), shares])
    unit = (math.pi if axes == 2 else 4 * math.pi / 3) * abs(float(np.linalg.det(ellipsoid.basis)))
    bounds = []
    for sign, radius in zip((-1, 1), ellipsoid.radii, strict=True):
        found = []
        for delta in _RADII * (2 * math.pi / first):
            ball = radius + sign * delta
            # Too small a ball would have aliases that fall late; 0 is under any indicator.
            ball *= sign > 0 or ball * first > 1
            value = (turned * _ball(ball * lengths, axes) * _ball(delta * lengths, axes)).sum()
            rest = (
                shares * _envelope(ball * aliases, axes) * _envelope(delta * aliases, axes)
            ).sum()
            found.append(unit * ball**axes * (sign * value + 1.001 * rest + 1e-12 * sum(sizes)))
        bounds.append(sign * min(found))
    return np.array(bounds)


def _ball(x: Floats, axes: int) -> Floats:
    """The characteristic function of the uniform law on the unit ball."""
    from scipy.special import j1, spherical_jn

    x = np.maximum(x, 1e-9)
    return np.asarray(2 * j1(x) / x if axes == 2 else 3 * spherical_jn(1, x) / x)


def _envelope(x: Floats, axes: int) -> Floats:
    """A falling bound on |`_ball`|; √x·|J₁(x)| never passes 0.83."""
    x = np.maximum(x, 1)
    return np.asarray(np.minimum(1, 1.66 / x**1.5 if axes == 2 else 3 * np.sqrt(1 + x * x) / x**3))
