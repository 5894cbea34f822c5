"""Exponential tilts: laws of the arrangements under which a far tail is typical.

A draw's weight comes from the chances that were really used, so a poor tilt cannot cause bias.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.adaptive.tilts.crossings import Crossings
from exactperm.engines.resampling.adaptive.tilts.paths import PathFamily
from exactperm.engines.resampling.adaptive.tilts.sums import Contrasts
from exactperm.engines.resampling.sweep import Band


class Tilt(Protocol):
    @property
    def fit_seconds(self) -> float:
        """What it took to set up."""

    @property
    def state_bytes(self) -> int:
        """For one draw, beside its arrangement."""

    @property
    def is_even(self) -> bool:
        """Whether no part of the tail is known to be drawn much less often than it is due."""

    def seconds(self, count: int) -> float:
        """The cost of one call of `draw`."""

    def identity(self) -> tuple[Any, ...]: ...

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Arrangements, and the logs of weights that make their mean that under the null."""


class TiltFamily(Protocol):
    """Tilts that reach further into a tail as their radius grows."""

    @property
    def radii(self) -> tuple[float, float]:
        """The first to try, and the greatest that is of use."""

    def tilted(self, radius: float, earlier: Any, rng: np.random.Generator) -> Tilt:
        """It may learn from the `earlier` tilt of this family, if there is one."""


def family_for(
    problem: Problem, sign: float, bands: Sequence[Band], room: int
) -> TiltFamily | None:
    """For the tail of sign × the measure from the `bands` on, within `room` bytes."""
    if problem.layout.strata is not None:
        return None
    edge = min(band.low if sign > 0 else -band.high for band in bands)
    if sign > 0 and (crossings := Crossings.of(problem, edge, room)):
        return crossings
    return PathFamily.of(problem, sign, edge, room) or Contrasts.of(problem, sign, room)
