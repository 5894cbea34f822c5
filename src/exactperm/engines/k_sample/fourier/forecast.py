"""Rules of thumb for the lattice and the price. A poor one costs time or width, never the proof."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.pooling import MANY_SCORES
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.planner import Request
from exactperm.lazy import cached_property

# For three groups and for four: the price of a row; that of a distinct score, or of a distinct
# block's order, in an untilted series; and the least that half the entropy must pass the tail's by.
_ROW_SECONDS = {3: 7e-7, 4: 1e-6}
_SCORE_SECONDS = {3: 3e-5, 4: 8e-3}
_ORDER_SECONDS = {3: 2e-5, 4: 4e-4}
_LEAST_ENTROPY = {3: 14, 4: 21}
_SMOOTH_MARGIN = {3: 18, 4: 25}
# A tilted series costs this many times more, and its window is this many deviations wide.
_TILTED = 4
_WINDOW = 14
# What the decay tables cost for each unit of range, until samples are so large as to share them.
_TABLE_SECONDS = 1e-6
_SHARING = 2500
_MILD_RADIUS = 4.5
_TINY_GROUP, _LARGE = 12, 1000
_FEWEST_LEVELS, _FEW_LEVELS, _MANY_LEVELS = 4, 6, 300
_LEAST_SPREAD, _MOST_SPREAD = 2**11, 2**19


@dataclass(frozen=True, eq=False)
class SeriesForecast:
    squares: SumOfSquares
    request: Request

    @property
    def groups(self) -> int:
        return len(self.squares.sizes)

    @property
    def _in_blocks(self) -> bool:
        return self.squares.scores.ndim == 2

    @property
    def _symmetries(self) -> int:
        sizes = self.squares.sizes
        return math.factorial(self.groups) if sizes[0] == sizes[-1] else 1

    @cached_property
    def _variance(self) -> float:
        """Of the scores, in units of their range, and within their blocks if there are any."""
        scores = np.asarray(self.squares.scores / self.squares.spread, dtype=float)
        return float(scores.var(axis=-1, ddof=1).mean())

    @cached_property
    def radius(self) -> float:
        """The root of the reported statistic: the cut's distance in standard deviations."""
        squares = self.squares
        unit = squares.weights[0] * squares.sizes[0] * squares.spread**2
        return math.sqrt(max(float((squares.low - squares.floor) / unit), 0) / self._variance)

    @cached_property
    def hazard(self) -> float:
        """About how fast the log of the tail falls with the radius."""
        scores = self.squares.scores
        greatest = scores.size - (len(scores) if self._in_blocks else 1)
        return max(self.radius, 0.5) / math.sqrt(max(1 - self.radius**2 / greatest, 0.05))

    @cached_property
    def _series(self) -> float:
        """The work, in untilted series without symmetry."""
        if self.radius < 6:
            return 1.5 / self._symmetries
        cells = 1.5 * self.radius if self.groups == 3 else 1.5 * self.radius**2
        return _TILTED * (cells / self._symmetries + (self._symmetries > 1))

    @cached_property
    def _distinct(self) -> int:
        scores = self.squares.scores
        return len(np.unique(np.sort(scores), axis=0) if self._in_blocks else np.unique(scores))

    @cached_property
    def _escape(self) -> float:
        """A chance that is negligible beside the tail; 0 where floats would not hold it."""
        return self.request.rtol / 100 * math.exp(-(self.hazard**2) / 2 - 5) * (self.hazard < 34)

    @cached_property
    def _blur(self) -> float:
        """The relative width that rounding leaves, times the range of the rounded scores."""
        likely = 2.5 * self.groups * math.log(2 * self.groups / (self._escape or 1e-300))
        moved = math.sqrt(min(self.squares.scores.size, likely) / 12)
        return 2 * moved * (self.hazard + 0.5) / math.sqrt(self._variance)

    @property
    def _margin(self) -> float:
        """The log of the tail over the envelope, where the smallest group alone differs."""
        smallest, *others = self.squares.sizes
        return _half_entropy((smallest, sum(others))) - self.radius**2 / 2

    @cached_property
    def _spread(self) -> int | None:
        """The range to round the scores to, if any: finer costs more distinct scores, and in small
        samples more frequencies at which one group alone differs from the rest."""
        squares, size = self.squares, self.squares.scores.size
        if self._in_blocks:
            return None
        smooth = _LEAST_SPREAD * 2 ** min(0.7 * max(self._margin - 10, 0), 20)
        spread = min(self._blur / (0.6 * self.request.rtol), smooth, _MOST_SPREAD)
        if self.radius > 6 and size < _SHARING:
            spread = min(spread, self.request.seconds / 8 / self.radius / _TABLE_SECONDS)
        scores = 0.6 * self.request.seconds / self._series / _SCORE_SECONDS[self.groups]
        # Ties cost a product for each bit of their number.
        fewer = scores / (1 + max(math.log2(size / scores), 0) / 3)
        if self._distinct > scores and self._blur / fewer < 0.05:
            return int(min(spread, fewer)) + 1
        return int(spread) + 1 if squares.spread > min(2 * spread, _MOST_SPREAD) else None

    @property
    def beats_sectors(self) -> bool:
        """Whether one untilted series should do better for three samples than the sectors' many.

        It does for large samples, until the sectors pool their scores; for whole scores that have
        few levels; and for a tiny group, unless real scores are few.
        """
        if self.radius > _MILD_RADIUS:
            return False
        squares, size = self.squares, self.squares.scores.size
        is_tiny = squares.sizes[0] <= min(_TINY_GROUP, size / 8)
        if is_tiny and (squares.spread < _MOST_SPREAD or self._distinct > _MANY_LEVELS):
            return True
        if size < _LARGE:
            return self._spread is None and self._distinct <= _FEW_LEVELS
        fewest = _FEWEST_LEVELS if self._spread is None else _FEW_LEVELS + 1
        is_smooth = self._margin >= _SMOOTH_MARGIN[self.groups] and self._distinct > fewest
        return is_smooth and self._distinct <= MANY_SCORES and self.width() < self.request.rtol

    def width(self) -> float:
        """About the least relative width of the bounds; 1 where the law is too rough for any."""
        squares = self.squares
        if self._in_blocks:
            entropy = len(squares.scores) * math.lgamma(self.groups + 1) / 2
        else:
            entropy = _half_entropy(squares.sizes)
        if entropy - 0.3 * self.radius**2 < _LEAST_ENTROPY[self.groups]:
            return 1.0
        if self._in_blocks and squares.spread > _LEAST_SPREAD * 8:
            return 1.0
        return self._blur / self._spread if self._spread else 0.0

    def seconds(self) -> float:
        """The work on the main peak; or the whole allowance, where others may well use it up."""
        if self._in_blocks:
            each = self._distinct * math.factorial(self.groups) * _ORDER_SECONDS[self.groups]
        else:
            each = min(self._distinct, self._spread or math.inf) * _SCORE_SECONDS[self.groups]
        seconds = 0.1 + self._series * each + 2e-7 * self.squares.scores.size
        is_rough = not self._in_blocks and self._margin < _SMOOTH_MARGIN[self.groups]
        # Rounding for a far tail is made as fine as the allowance bears.
        is_stretched = self.radius > 6 and self._spread is not None
        return max(seconds, self.request.seconds * (is_rough or is_stretched))

    def lattice(self) -> Ellipsoid:
        if self._spread is None:
            return Ellipsoid.of(self.squares)
        return Ellipsoid.rounded(self.squares, self._spread, self._escape)

    def mesh_density(self) -> int:
        steepness = self.hazard * max(self.radius, 1)
        return int(min(20 * steepness, 5e4) if self.groups == 3 else min(2 * steepness, 250)) + 8

    def wants_smoothing(self, ellipsoid: Ellipsoid) -> bool:
        """Smoothing blurs the edge by about a cell either way, which may not matter."""
        blur = 3 * self.hazard * math.sqrt(2 * ellipsoid.weights[0]) / self._deviation(ellipsoid)
        seconds = self._rows_seconds(ellipsoid, 2 * self.radius) / self._symmetries**0.7
        return blur < self.request.rtol / 3 or seconds > 0.4 * self.request.seconds

    def in_strips(self, ellipsoid: Ellipsoid, cells: int) -> Ellipsoid:
        """With strips as wide as `rtol` allows, or wider if time is short, where they save any."""
        seconds, allowed = (
            self._rows_seconds(ellipsoid, _WINDOW) * cells / 2,
            self.request.seconds / 3,
        )
        cell = math.sqrt(ellipsoid.weights[0] + ellipsoid.weights[-1])
        width = self._deviation(ellipsoid) * self.request.rtol / 6 / self.hazard
        if seconds > allowed:
            # Without their symmetry, there are more cells.
            strips = (seconds * self._symmetries**0.8 / allowed) ** (1 / (self.groups - 2))
            width = max(width, cell * (strips + 2))
        elif self._symmetries > 1:
            return ellipsoid
        return ellipsoid.in_strips(width)

    def _deviation(self, ellipsoid: Ellipsoid) -> float:
        """One standard deviation, in the units of the ellipsoid's radii."""
        unit = self._variance * ellipsoid.weights[0] * ellipsoid.sizes[0]
        return math.sqrt(unit) * float(np.ptp(ellipsoid.scores))

    def _rows_seconds(self, ellipsoid: Ellipsoid, deviations: float) -> float:
        """The cost of all the rows in a box so many standard deviations wide."""
        lengths = np.linalg.norm(ellipsoid.basis[:-1], axis=1) * self._deviation(ellipsoid)
        return float((lengths * deviations).prod()) * _ROW_SECONDS[self.groups]


def _half_entropy(sizes: tuple[int, ...]) -> float:
    """About minus the log of the envelope where all these groups' frequencies differ."""
    return sum(size * math.log(sum(sizes) / size) for size in sizes) / 2
