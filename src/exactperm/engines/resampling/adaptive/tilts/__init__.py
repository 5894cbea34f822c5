"""Exponential tilts: laws of the arrangements under which a far tail is typical.

A draw's weight comes from the chances that were really used, so a poor tilt cannot cause bias.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.adaptive.tilts.groups.annealing import Annealing
from exactperm.engines.resampling.adaptive.tilts.groups.lengths import Length
from exactperm.engines.resampling.adaptive.tilts.groups.orderings import RandomOrderings
from exactperm.engines.resampling.adaptive.tilts.groups.tangents import Modes
from exactperm.engines.resampling.adaptive.tilts.paths.chords import Chords
from exactperm.engines.resampling.adaptive.tilts.paths.crossings import Crossings
from exactperm.engines.resampling.adaptive.tilts.paths.first import FirstPathFamily
from exactperm.engines.resampling.adaptive.tilts.paths.lattice import PathFamily
from exactperm.engines.resampling.adaptive.tilts.strata.large import LargeStrata
from exactperm.engines.resampling.adaptive.tilts.strata.modes import StratumModes
from exactperm.engines.resampling.adaptive.tilts.strata.small import SmallStrata
from exactperm.engines.resampling.adaptive.tilts.strata.sums import StratumSums
from exactperm.engines.resampling.adaptive.tilts.sums import Contrasts
from exactperm.engines.resampling.adaptive.tilts.table_annealing import TableLengths
from exactperm.engines.resampling.sweep import Band

# More groups than this, if they overlap, need so many tangents that splitting is quicker.
_FEW_GROUPS = 10
# The mean size of a stratum up to which particles are the quicker.
_SMALL = 32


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


def families_for(
    problem: Problem, sign: float, bands: Sequence[Band], room: int
) -> Iterator[TiltFamily]:
    """Those to try in turn for the tail of sign × the measure from the `bands` on, within `room`
    bytes.
    """
    if problem.layout.strata is None:
        edge = _edge(sign, bands)
        if exact := Chords.of(problem, sign, edge, room) or PathFamily.of(problem, sign, room):
            yield exact
    length = Length.of(problem, room) if sign > 0 else None
    if length and length.are_apart:
        yield from filter(None, (Modes.of(length, room), RandomOrderings.of(length, room)))
    for family in first_families_for(problem, sign, bands, room):
        if not isinstance(family, FirstPathFamily):
            yield family
        if (annealing := Annealing.of(family)) and annealing.is_far:
            yield annealing
    if length and not length.are_apart and len(length.sizes) <= _FEW_GROUPS:
        yield from filter(None, [Modes.of(length, room)])
    if (lengths := TableLengths.of(problem, sign, _edge(sign, bands))) and lengths.is_far:
        yield from lengths.efforts()
    if (sums := StratumSums.of(problem, sign, room)) and sums.is_far:
        yield from _within_strata(sums, room)


def is_empty(problem: Problem, sign: float, bands: Sequence[Band], room: int) -> bool:
    """Whether that tail is shown to hold no arrangement."""
    if problem.layout.strata is not None:
        return False
    chords = Chords.of(problem, sign, _edge(sign, bands), room)
    return chords is not None and chords.is_empty


def first_families_for(
    problem: Problem, sign: float, bands: Sequence[Band], room: int
) -> Iterator[TiltFamily]:
    """The choice of the first release with tilts, which its checkpoints need."""
    if problem.layout.strata is not None:
        return
    edge = _edge(sign, bands)
    crossings = Crossings.of(problem, edge, room) if sign > 0 else None
    along_paths = crossings or FirstPathFamily.of(problem, sign, edge, room)
    if family := along_paths or Contrasts.of(problem, sign, room):
        yield family


def _within_strata(sums: StratumSums, room: int) -> Iterator[TiltFamily]:
    """The likeliest to serve cheaply come first."""
    small, large = SmallStrata.of(sums), LargeStrata.of(sums, room)
    modes = StratumModes.of(large, small) if large else None
    families = [modes, large] if modes and modes.are_apart else [large, modes]
    is_small = sums.layout.size <= _SMALL * len(sums.shares) or sums.layout.table.max() == 1
    turn = 0 if is_small else len(families)
    particles = small if small and small.finds_direction else None
    yield from filter(None, [*families[:turn], particles, *families[turn:]])


def _edge(sign: float, bands: Sequence[Band]) -> Fraction | float:
    return min(band.low if sign > 0 else -band.high for band in bands)
