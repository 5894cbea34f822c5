"""What the adaptive sampler needs of a problem: random states, and walks among them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.sweep import Band
from exactperm.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Proposal:
    """How far one step goes, and the pairs of observations that most steps are to exchange."""

    stride: float = 1.0
    pairs: Array = field(default_factory=lambda: np.empty((0, 2), dtype=np.int32))


class Walk(NamedTuple):
    """Where the chains began, their height after each step, and the walker's own log of moves."""

    states: Array
    trace: Floats
    proposal: Proposal
    log: Any


@dataclass(frozen=True, eq=False)
class Walker(ABC):
    """States stand for arrangements, one a row. A state's *height* is a float that rises with the
    measure; heights within `slack` of one another do not tell which is the greater.
    """

    problem: Problem
    # Longer chains save restarts.
    most_stretch: ClassVar[int] = 4
    # Chains are best a multiple of this.
    lanes: ClassVar[int] = 1

    @property
    @abstractmethod
    def slack(self) -> float: ...

    @property
    @abstractmethod
    def state_bytes(self) -> int:
        """For one chain, with what is made in evaluating it."""

    @property
    @abstractmethod
    def draw_seconds(self) -> float:
        """The cost of one random state and its height."""

    @property
    @abstractmethod
    def restart_seconds(self) -> float:
        """The cost of a chain at one level, apart from its steps."""

    @property
    @abstractmethod
    def observed_state(self) -> Array:
        """As a batch of one."""

    @abstractmethod
    def step_seconds(self, proposal: Proposal, chains: int) -> float:
        """The cost of one step of one of so many chains."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent states from the null distribution."""

    @abstractmethod
    def heights(self, states: Array) -> Floats: ...

    @abstractmethod
    def measured(self, states: Array) -> Array:
        """The measure itself."""

    @abstractmethod
    def height_of(self, value: Fraction | float) -> float:
        """The height that goes with a value of the measure."""

    @abstractmethod
    def walk(
        self,
        states: Array,
        starts: Floats,
        sign: float,
        level: float,
        steps: int,
        proposal: Proposal,
        rng: np.random.Generator,
    ) -> Walk:
        """Steps that preserve the null distribution given sign × height ≥ level.

        `starts` and the trace are sign × height.
        """

    @abstractmethod
    def visited(self, walk: Walk, picks: Ints) -> Array:
        """The states at these ascending indices of the flattened trace."""

    @abstractmethod
    def retuned(self, walk: Walk) -> Proposal:
        """The proposal for the next level, from a walk whose log it may spoil."""

    @property
    def sides_seconds(self) -> float:
        """The cost of `sides` for one state."""
        return self.problem.measure.seconds

    @property
    def first_proposal(self) -> Proposal:
        return Proposal()

    def expect(self, count: int) -> None:  # noqa: B027
        """Get ready for so many draws."""

    def step_bytes(self, proposal: Proposal) -> int:
        return 32

    def ceiling(self, sign: float) -> float:
        """A value that sign × height does not pass."""
        return math.inf

    def towards(self, sign: float, edge: float) -> "Walker":
        """The walker with which to split, on the way to sign × height ≥ `edge`."""
        return self

    def window(self, band: Band) -> tuple[float, float]:
        """Heights outside these are surely outside the band."""
        return self.height_of(band.low) - self.slack, self.height_of(band.high) + self.slack

    def sides(self, states: Array, bands: Sequence[Band]) -> Array:
        """For each band, which of the states are below it, and which below or in it."""
        values = self.measured(states)
        return np.array([band.sides(values) for band in bands], dtype=bool)

    def identity(self) -> tuple[Any, ...]:
        layout = self.problem.layout
        strata = () if layout.strata is None else layout.strata
        return layout.sizes, strata, self.problem.measure.identity()

    @cached_property
    def observed(self) -> Any:
        return self.measured(self.observed_state).tolist()[0]


def seed_of(rng: np.random.Generator) -> int:
    return int(rng.bit_generator.random_raw()) >> 1
