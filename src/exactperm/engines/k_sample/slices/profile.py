"""Functions of one projection whose sums over evenly spaced directions bracket the tail.

With h(u) = u/√(u² − b²) beyond b, the integral of h(x·e) over all directions e is π outside the
circle of radius b, and 0 inside. Noise smooths h, so that a finite sum comes near that integral.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.polygon import LEAST_RADIUS, OVERSHOOT, Noise
from exactperm.lazy import cached_property

# The ramp that pays for the finite sum starts so many of the noise's deviations inside the band.
_LEAD = 5


@dataclass(frozen=True, eq=False)
class Profiles:
    """An upper and a lower function, for `count` directions in the disc's wedge.

    Summed over those directions and their mirror images, the first is at least the tail's
    indicator at every point, and the second at most the strict tail's.
    """

    noise: Noise
    count: int

    @classmethod
    def of(cls, disc: Disc, blur: float, steepness: float) -> "Profiles":
        """The noise adds about `blur` to the width, and the finite sum a quarter of that."""
        low, high = disc.radii
        deviation = min(blur / steepness / (2 + 4 * OVERSHOOT), low / LEAST_RADIUS)
        spacing = math.sqrt(0.85 * blur * math.sqrt(steepness * deviation**3) / high)
        # The proof needs ten directions that are all but one with the nearest.
        spacing = min(spacing, 0.2 * math.sqrt(deviation / (high + deviation)))
        return cls(Noise(disc, deviation), math.ceil(disc.span / spacing))

    @property
    def spacing(self) -> float:
        return self.noise.disc.span / self.count

    def numbers(self, start: float, stop: float) -> range:
        """The directions, by number, in an arc. Number m is at m + ½ spacings."""
        return range(round(start / self.spacing), round(stop / self.spacing))

    @property
    def _spike(self) -> float:
        """At w deviations beyond its circle, h is under 1 plus this over √w."""
        return math.sqrt(self.noise.radii[1] / self.noise.deviation / 2)

    @cached_property
    def _ramp(self) -> tuple[float, float]:
        """Where it starts, and its slope."""
        deviation = self.noise.deviation
        bending = (1 + 2 * OVERSHOOT) * (2.49 * self._spike + 1.6) / deviation
        return self.noise.radii[0] - _LEAD * deviation, 1.12 * self.spacing**2 / 16 * bending

    def transforms(self, exponents: Array) -> tuple[Array, Floats]:
        """∫ f(u)·e^(−s(u − r)) du for both functions, at each s; and a bound on their parts."""
        from scipy.special import kve

        s, radius, (start, slope) = exponents, self.noise.disc.radii[0], self._ramp
        inner, outer = (b * kve(1, s * b) * np.exp(s * (radius - b)) for b in self.noise.radii)
        ramp = slope * (start + 1 / s) / s * np.exp(s * (radius - start))
        margin = OVERSHOOT * (inner - outer) + ramp
        scales = self.spacing / math.pi * np.exp((s * self.noise.deviation) ** 2 / 2)
        sizes = (1 + 2 * OVERSHOOT) * np.maximum(np.abs(inner), np.abs(outer)) + np.abs(ramp)
        return np.array([inner + margin, outer - margin]) * scales, sizes * np.abs(scales)

    def log_peak(self, rate: float) -> float:
        """A bound on the log of |f(u)|·e^(−rate·(u − r)), for both functions."""
        start, slope = self._ramp
        peak = (1 + 2 * OVERSHOOT) * (1.22 * self._spike + 1) + slope * (start + 1 / rate)
        growth = rate * (self.noise.disc.radii[0] - start) + (rate * self.noise.deviation) ** 2 / 2
        return math.log(self.spacing / math.pi * peak) + growth
