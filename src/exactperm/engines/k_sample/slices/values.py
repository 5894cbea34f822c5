"""Two ways to φ for a stack of tilts, each with a bound on its error."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import JointTilt
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.transform import Transform
from exactperm.engines.k_sample.slices.recursion import Recursion
from exactperm.lazy import cached_property

_MANY_TIES = 8
_CALL_SECONDS = 8e-5


@dataclass(frozen=True, eq=False)
class _Stack:
    """`logs` are those of the chances, by level, group and tilt; the tilts are much like `middle`.

    A chance of `stray` is too small to matter. A value costs `seconds`, and all of them `overhead`
    more. `values` gives E[e^(iθ·(T − E T)); the right sizes] for each tilt with its row θ, and its
    error, where the chances and phases have added up to `rounding` to each arrangement's term.
    """

    disc: Disc
    middle: JointTilt
    logs: Floats
    stray: float


class ByCounts(_Stack):
    """The recursion over the items. Wider windows show what its own leave out."""

    @cached_property
    def _recursions(self) -> tuple[Recursion, Recursion]:
        depth = max(0.8 * (self.middle.log_size_chance - math.log(5 * self.stray)), 3)
        sure = Recursion.sure(self.disc, self.logs, self.stray)
        likely = Recursion.likely(self.disc, self.logs, depth)
        ends = np.clip(likely.windows, sure.windows[..., :1], sure.windows[..., 1:])
        return Recursion(self.disc, self.logs, ends), sure

    @property
    def seconds(self) -> float:
        return self._recursions[0].seconds

    @property
    def overhead(self) -> float:
        return max(self.logs.shape[2], 64) * sum(one.seconds for one in self._recursions)

    @property
    def memory(self) -> int:
        return self._recursions[1].memory

    @cached_property
    def _chances(self) -> list[Floats]:
        every = np.arange(self.logs.shape[2])
        return [one.values(every, np.zeros((len(every), 2))).real for one in self._recursions]

    def values(self, tilts: Ints, angles: Floats, rounding: float) -> tuple[Array, Floats]:
        from exactperm.kernels.k_sample_slices import WAVE_ERROR

        (held, whole), waves = self._chances, 2 * sum(self.disc.sizes) * WAVE_ERROR
        # No value changes by more than the chance that the windows leave out.
        doubts = whole - held + self.stray + 4 * (rounding + waves) * whole
        return self._recursions[0].values(tilts, angles), doubts[tilts]


class ByAngles(_Stack):
    """The mean over angles for the sizes, in which a level's ties are a power."""

    memory = 0

    @staticmethod
    def suits(disc: Disc) -> bool:
        ties = disc.levels[1]
        return bool(ties.sum() - ties.max() > _MANY_TIES * len(ties))

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self.middle, self.stray, np.exp(self.logs).transpose(2, 0, 1))

    @property
    def seconds(self) -> float:
        return self._transform.seconds

    @property
    def overhead(self) -> float:
        return float(self.logs.shape[2] * _CALL_SECONDS)

    def values(self, tilts: Ints, angles: Floats, rounding: float) -> tuple[Array, Floats]:
        values, doubts = np.empty(len(tilts), dtype=complex), np.empty(len(tilts))
        for tilt in np.unique(tilts).tolist():
            own = tilts == tilt
            values[own], doubts[own] = self._transform.values(angles[own], tilt)
        return values * np.exp(-1j * angles @ self.disc.centre[:2]), doubts + 4 * rounding
