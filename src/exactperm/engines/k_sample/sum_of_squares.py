"""The question that the engines for sums of squares answer."""

import math
from dataclasses import dataclass
from fractions import Fraction

from exactperm.arrays import Wholes
from exactperm.lazy import cached_property


def size_weights(sizes: tuple[int, ...]) -> tuple[int, ...]:
    """The least whole numbers in proportion to 1/nᵢ."""
    common = math.lcm(*sizes)
    return tuple(common // size for size in sizes)


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """How often is Q = Σ wᵢTᵢ² under `low`, from `low` to `high`, and over `high`?

    Tᵢ is the total of the whole-number `scores` in group i, and wᵢ is in proportion to 1/nᵢ. The
    sizes ascend. The scores' mean lies within 1 of zero, so Q is little more than `floor` plus the
    weighted squares of Tᵢ − E Tᵢ. For blocks, `scores` has one row a block.
    """

    scores: Wholes
    sizes: tuple[int, ...]
    low: int
    high: int

    @cached_property
    def weights(self) -> tuple[int, ...]:
        return size_weights(self.sizes)

    @cached_property
    def expected(self) -> tuple[Fraction, ...]:
        mean = Fraction(int(self.scores.sum()), self.scores.size)
        return tuple(size * mean for size in self.sizes)

    @cached_property
    def floor(self) -> Fraction:
        """Q where every total is at its expectation."""
        return sum(
            (w * e * e for w, e in zip(self.weights, self.expected, strict=True)), Fraction()
        )

    @cached_property
    def margins(self) -> tuple[float, float]:
        """Q − floor, reckoned in floats, is surely outside the window if it is outside these."""
        margin = 1e-12 * abs(self.high) + 0.5
        return float(self.low - self.floor) - margin, float(self.high - self.floor) + margin

    @cached_property
    def spread(self) -> int:
        return int(self.scores.max()) - int(self.scores.min())

    @cached_property
    def ceiling(self) -> int:
        """A value that Q does not pass."""
        return self.weights[0] * self.sizes[0] * self.scores.size * self.spread**2
