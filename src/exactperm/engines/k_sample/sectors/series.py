"""A sector's chance as a Fourier series: Σ ĝ(θ)·φ(θ), where g is the tilt's plane on the sector."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import JointTilt

TOO_ROUGH = "The distribution is too rough for proven bounds in the time allowed."
# The most that is held for each term that a series may list, while it is being listed.
TERM_BYTES = 600


@dataclass(frozen=True, eq=False)
class Series:
    """The terms that may be worth evaluating, for a larger region and for a smaller one.

    Term t is the real part of a coefficient times φ at `frequencies[t]`·`step`, and is at most
    `bounds[t]`. `coefficients` gives both regions' for some terms, with a bound on their error, at
    `seconds` a term; none is over `sizes[t]`. `error` bounds all other terms, and the aliases.
    φ repeats after `period` steps, if that is given. Listing the terms took `spent` seconds.
    """

    tilt: JointTilt
    step: float
    period: int | None
    frequencies: Ints
    bounds: Floats
    sizes: Floats
    coefficients: Callable[[Ints], tuple[Array, Floats]]
    seconds: float
    error: float
    spent: float

    def distinct(self, terms: Ints) -> tuple[Ints, Ints, Ints]:
        """The frequencies at which these terms need φ; the first term of each; and each term's."""
        frequencies = self.frequencies[terms]
        if self.period is None:
            return frequencies, np.arange(len(terms)), np.arange(len(terms))
        half = self.period // 2
        frequencies = (frequencies + half) % self.period
        codes = frequencies[:, 0] * self.period + frequencies[:, 1]
        _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
        return frequencies[firsts] - half, firsts, places


@dataclass(frozen=True, slots=True)
class Budget:
    """The width to aim at, the greatest that is of use, and the seconds and bytes for the work.

    Chances are in units of e^log_unit, which is a guess at the answer. `is_worth` tells whether
    bounds of some width would still be the best to be had.
    """

    log_unit: float
    rtol: float
    widest: float
    seconds: float
    memory: int
    is_worth: Callable[[float], bool]


@dataclass(frozen=True, slots=True)
class Goal:
    """A series may leave out `error`, and list so many `terms` in about so many `seconds`."""

    log_unit: float
    error: float
    terms: int
    seconds: float


def greatest(bounds: Floats, threshold: float, most: int) -> tuple[Ints, float]:
    """The places of so many at `most` of the bounds over a threshold, and the sum of the others."""
    kept = np.flatnonzero(bounds > threshold)
    if len(kept) > most:
        kept = kept[np.argpartition(-bounds[kept], most)[:most]]
    others = bounds.copy()
    others[kept] = 0
    return kept, float(others.sum())
