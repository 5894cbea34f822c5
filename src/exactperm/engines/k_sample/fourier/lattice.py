"""The tail of a quadratic form as the outside of an ellipsoid in the lattice of group totals."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.lazy import cached_property

# Under this, floats hold the form and its terms exactly.
_EXACT_FORM = 2**50
_FLOAT_MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """Q ≥ `cuts[0]` holds all of the upper tail, and Q ≥ `cuts[1]` is within the strict one.

    Q = Σ wᵢTᵢ² on `scores`, which have one row a block if there are blocks. The axes are the totals
    of all groups but the last. If `is_sharp`, the two regions are those two tails. Otherwise they
    bracket both, but for arrangements of probability `escape`. On all axes but the last, a total
    stands for a strip of `strips[i]` about it.
    """

    scores: Ints
    sizes: tuple[int, ...]
    weights: Floats
    cuts: tuple[float, float]
    is_sharp: bool
    strips: tuple[int, ...]
    escape: float = 0.0

    @classmethod
    def of(cls, squares: SumOfSquares) -> "Ellipsoid":
        weights, strips = np.array(squares.weights, dtype=float), (1,) * (len(squares.sizes) - 2)
        cuts = float(squares.low), float(squares.high + 1)
        scores = squares.scores.astype(np.int64)
        ellipsoid = cls(scores, squares.sizes, weights, cuts, True, strips)
        return ellipsoid if squares.high < _EXACT_FORM else ellipsoid._widened(0.0)

    @classmethod
    def rounded(cls, squares: SumOfSquares, spread: float, escape: float) -> "Ellipsoid":
        """With the scores of k samples rounded to whole numbers that have this range.

        √(Q − floor) is a seminorm of the scores, so the residuals move it by their own at most.
        """
        step, sizes = squares.spread / Fraction(spread), squares.sizes
        real = np.asarray((squares.scores - squares.scores.min()) / squares.spread, dtype=float)
        real *= spread
        scores = np.rint(real).astype(np.int64)
        residuals = real - scores
        residuals -= residuals.mean()
        scores -= int(scores.sum()) // len(scores)
        weights = np.array(squares.weights, dtype=float)
        exact = cls(scores, sizes, weights, (0, 0), False, (1,) * (len(sizes) - 2))
        ends = (float((end - squares.floor) / step**2) for end in (squares.low, squares.high + 1))
        low, high = (exact.floor + end for end in ends)
        worst = math.sqrt(residuals @ residuals)
        likely = _residual_radius(residuals, sizes, escape) if escape else math.inf
        radius = min(worst, likely) + 1e-14 * spread * math.sqrt(len(scores))
        exact = replace(exact, cuts=(low, high), escape=escape if likely < worst else 0.0)
        return exact._widened(radius * math.sqrt(weights[0] * sizes[0]))

    def in_strips(self, width: float) -> "Ellipsoid":
        """With strips about this wide, in the units of √(Q − floor)."""
        weights, last = self.weights[:-2], self.weights[-1]
        halves = np.floor(width / 2 / np.sqrt(weights + last))
        if not halves.any():
            return self
        strips = tuple((2 * halves + 1).astype(int).tolist())
        reach = math.sqrt(weights @ halves**2 + last * halves.sum() ** 2)
        return replace(self._widened(reach), strips=strips)

    def _widened(self, reach: float) -> "Ellipsoid":
        low, high = (math.sqrt(max(cut - self.floor, 0)) for cut in self.cuts)
        inner = (self.floor + (low - reach) ** 2) * (1 - _FLOAT_MARGIN) if low > reach else -1.0
        outer = (self.floor + (high + reach) ** 2) * (1 + _FLOAT_MARGIN)
        return replace(self, cuts=(inner, outer), is_sharp=False)

    @property
    def axes(self) -> int:
        return len(self.sizes) - 1

    @cached_property
    def total(self) -> int:
        return int(self.scores.sum())

    @cached_property
    def centre(self) -> Floats:
        """Every group's expected total."""
        return np.array([size * self.total / self.scores.size for size in self.sizes])

    @cached_property
    def floor(self) -> float:
        return float(self.weights @ self.centre**2)

    @cached_property
    def radii(self) -> tuple[float, float]:
        """√(Q − floor) at each cut."""
        low, high = (math.sqrt(max(cut - self.floor, 0)) for cut in self.cuts)
        return low, high

    @cached_property
    def basis(self) -> Floats:
        """Takes a unit vector to a point where Q − floor is 1, as an offset from the centre."""
        metric = np.diag(self.weights[:-1]) + self.weights[-1]
        return np.asarray(np.linalg.inv(np.linalg.cholesky(metric)).T, dtype=float)

    @property
    def is_balanced(self) -> bool:
        return self.sizes[0] == self.sizes[-1]

    @property
    def symmetries(self) -> int:
        """The orders of the totals that an ascending one stands for. Strips break the symmetry."""
        return math.factorial(len(self.sizes)) if self.is_balanced and max(self.strips) == 1 else 1

    @cached_property
    def support(self) -> tuple[Ints, Ints]:
        """The least and the greatest total on each axis."""
        if self.scores.ndim == 2:
            ends = self.scores.min(axis=1).sum(), self.scores.max(axis=1).sum()
            return np.full(self.axes, ends[0]), np.full(self.axes, ends[1])
        running, sizes = np.append(0, np.sort(self.scores).cumsum()), np.array(self.sizes[:-1])
        return running[sizes], running[-1] - running[-1 - sizes]


def _residual_radius(residuals: Floats, sizes: tuple[int, ...], escape: float) -> float:
    """What √Σ Tᵢ²/nᵢ of centred residuals passes with probability at most `escape`.

    Bernstein's and Hoeffding's inequalities hold without replacement (Hoeffding 1963, theorem 4).
    """
    log, counts = math.log(2 * len(sizes) / escape), np.array(sizes)
    bernstein = (
        np.sqrt(2 * residuals.var() * log) + np.abs(residuals).max() * log / counts**0.5 / 1.5
    )
    hoeffding = np.ptp(residuals) * math.sqrt(log / 2)
    return math.sqrt((np.minimum(bernstein, hoeffding) ** 2).sum())
