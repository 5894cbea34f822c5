"""Three groups' totals as a point of the plane, in which the tail is the outside of a disc."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import Factors
from exactperm.engines.k_sample.pooling import MANY_SCORES, PooledRuns
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.lazy import cached_property

# Scores with a longer range are scaled down to it, and their lattice is too fine to be of use.
_SPREAD_BITS = 24
_FLOAT_MARGIN = 1e-12
# The change in φ that pooling aims at, as a share of φ(0) times `rtol`.
_POOLING_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Disc:
    """The totals are `centre` + `basis`·x, and then |x|² = Σ (Tᵢ − E Tᵢ)²/nᵢ.

    Groups of one size come first. The angles from 0 to `span` are those at which their totals
    ascend, and the rest of the plane is made of `copies` − 1 mirror images of that wedge.
    With `runs`, the levels only stand in for the true ones.
    """

    squares: SumOfSquares
    runs: PooledRuns | None = None

    def pooled(self, rtol: float) -> "Disc":
        """With runs for very many scores, if that saves much and keeps φ well within `rtol`."""
        levels, ties = self.levels
        if len(levels) <= MANY_SCORES:
            return self
        # About the steepest tilt's exponents, at the frequencies that matter.
        deviations = max(self.radii[0], 0) / self.deviation
        steepness = (deviations + 3) / max(1 - deviations**2 / sum(self.sizes), 0.01)
        radius = steepness / self.deviation / math.sqrt(min(self.sizes))
        runs = PooledRuns.of(levels, ties, radius, _POOLING_SHARE * rtol)
        return Disc(self.squares, runs) if len(runs.counts) < len(levels) / 4 else self

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        sizes = self.squares.sizes
        return sizes[::-1] if sizes[1] == sizes[2] else sizes

    @property
    def copies(self) -> int:
        return math.factorial(4 - len(set(self.sizes)))

    @property
    def span(self) -> float:
        return 2 * math.pi / self.copies

    @cached_property
    def divisor(self) -> int:
        return 1 << max(self.squares.spread.bit_length() - _SPREAD_BITS, 0)

    @property
    def is_whole(self) -> bool:
        return self.divisor == 1 and not self.runs

    @cached_property
    def levels(self) -> tuple[Floats, Ints]:
        """The distinct scores, and their ties."""
        if self.runs:
            return self.runs.levels
        scores = np.asarray(self.squares.scores / self.divisor, dtype=float)
        return np.unique(scores, return_counts=True)

    @cached_property
    def factors(self) -> Factors:
        return Factors.of_items(*self.levels, self.sizes, self.runs)

    @cached_property
    def centre(self) -> Floats:
        scores = self.squares.scores
        mean = int(scores.sum()) / (scores.size * self.divisor)
        return np.array([size * mean for size in self.sizes])

    @cached_property
    def basis(self) -> Floats:
        first, second, third = self.sizes
        pair = first + second
        apart = math.sqrt(third / (pair * (pair + third))) * np.array([-first, -second, pair])
        return np.column_stack([apart, math.sqrt(first * second / pair) * np.array([-1, 1, 0])])

    @cached_property
    def dual(self) -> Floats:
        """y·x is y·`dual` times the first two totals, less their expectations."""
        weights = self.basis.T / self.sizes
        return np.asarray(weights[:, :2] - weights[:, 2:])

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of either coordinate."""
        scores, ties = self.levels
        size = sum(self.sizes)
        return math.sqrt(float(ties @ (scores - ties @ scores / size) ** 2) / (size - 1))

    @cached_property
    def radii(self) -> tuple[float, float]:
        """All of the tail is at least the first from the centre; all past the second is in it."""
        squares = self.squares
        unit = squares.weights[0] * squares.sizes[0] * self.divisor**2
        low, high = (
            math.sqrt(max(float((cut - squares.floor) / unit), 0))
            for cut in (squares.low, squares.high)
        )
        margin = _FLOAT_MARGIN * float(np.ptp(self.levels[0])) * math.sqrt(squares.scores.size)
        return low - margin, high + margin


def directions(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])
