"""The tilted step e^(rate·x) · [x ≤ 0], repeated with period L, as a sum of waves."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Ints


@dataclass(frozen=True, slots=True)
class Step:
    """At every whole x, |step − Σ cₗe^(ivx)| ≤ Σ dₗe^(ivx), with |l| ≤ `highest` and v = 2πl/L.

    With all the frequencies up to L/2, c is the discrete transform and d = 0. With fewer, c and d
    are Vaaler's polynomial and its error bound, for the step that falls at x = 1/2.
    """

    rate: float
    period: int
    highest: int

    @property
    def is_complete(self) -> bool:
        return 2 * self.highest == self.period

    @property
    def weight(self) -> float:
        """A bound on Σ |c| + |d| over l ≠ 0."""
        harmonic = 1 + math.log(self.highest)
        if self.is_complete:
            return harmonic / (1 + math.exp(-self.rate))
        return math.exp(self.rate / 2) * (harmonic / math.pi + 1)

    def coefficients(self, frequencies: Ints) -> tuple[Array, Array]:
        """c and d for l ≥ 0, doubled where they also stand for their conjugates at −l."""
        angles = frequencies * (2 * math.pi / self.period)
        twice = np.where((frequencies == 0) | (2 * frequencies == self.period), 1.0, 2.0)
        if self.is_complete:
            # 1 − e^(−rate + iv), in a form without cancellation.
            lack = -math.expm1(-self.rate)
            chords = 2 * np.sin(angles / 2) ** 2 - 1j * np.sin(angles)
            return twice / (self.period * (lack + (1 - lack) * chords)), np.zeros(len(angles))
        exponents = self.rate - 1j * angles
        shifted = twice * np.exp(exponents / 2)
        shares = frequencies / (self.highest + 1)
        damping = (1 - shares) * np.cos(math.pi * shares) / np.sinc(shares) + shares
        fejer = (1 - shares) / (2 * self.highest + 2)
        return (
            shifted * damping / (self.period * exponents),
            shifted * fejer * (1 + self.rate / exponents),
        )
