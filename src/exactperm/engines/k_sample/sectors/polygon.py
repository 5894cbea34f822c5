"""The series of a sector of the continuous plane, for totals to which a little noise is added.

The noise damps the high frequencies, so the scores need no lattice. The edge of the disc becomes a
polygon, whose transform has a closed form and falls as the frequency to the power 3/2.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import ROUNDING
from exactperm.engines.k_sample.sectors.covering import Sector
from exactperm.engines.k_sample.sectors.disc import Disc, directions
from exactperm.engines.k_sample.sectors.envelope import Table
from exactperm.engines.k_sample.sectors.series import TERM_BYTES, Goal, Series, greatest
from exactperm.lazy import cached_property

# The tables of more scores may come from FFTs, which take as much again.
_ENTRY_BYTES, _FEW_SCORES = 64, 900
# The tables end where the noise has damped a wave by e^(−x²/2), for this x; the search at twice it.
_DAMPED = 5.3
# The search starts from boxes of which 2^this span a table.
_TOP = 3
# This bound holds where the disc's radius is at least so many of the noise's deviations.
OVERSHOOT, LEAST_RADIUS = 0.27, 110
# A polygon's edge is within so many of them of its circle.
_SAG = 0.3
_PROBES = 1024
_CORNER_SECONDS = 2.5e-8
_BOX_SECONDS = 4e-7
_LEVEL_SECONDS = 4e-4


@dataclass(frozen=True, eq=False)
class Noise:
    """Normal noise with this deviation in each coordinate, and a band as wide about the edge.

    From any point, the noise crosses the whole band at most `OVERSHOOT` times as often as it lands
    in it. So the tail lies between the chances of passing each side of the band, once each has been
    moved away from the other by that share of their difference.
    """

    disc: Disc
    deviation: float

    @classmethod
    def of(cls, disc: Disc, blur: float, steepness: float) -> "Noise | None":
        """That makes the bounds about `blur` wide, where the log of the tail falls so steeply."""
        deviation = blur / steepness / (2 + _SAG) / (1 + 2 * OVERSHOOT)
        return cls(disc, deviation) if disc.radii[0] >= LEAST_RADIUS * deviation else None

    @property
    def radii(self) -> tuple[float, float]:
        low, high = self.disc.radii
        return low - self.deviation, high + self.deviation

    def log_growth(self, sector: Sector) -> float:
        """Of E e^(λ·noise), by which the noise raises the sector's plane."""
        return float(sector.rates @ sector.rates) * self.deviation**2 / 2


@dataclass(frozen=True, eq=False)
class PolygonSum:
    """The larger region is outside the inner polygon, and the smaller outside the outer one.

    Points and waves are in the sector's own frame, whose first axis is its middle ray.
    """

    sector: Sector
    noise: Noise
    goal: Goal

    @cached_property
    def _frame(self) -> Floats:
        middle = sum(self.sector.angles) / 2
        return directions(np.array([middle, middle + math.pi / 2]))

    @cached_property
    def _rates(self) -> Floats:
        return self._frame @ self.sector.rates

    @cached_property
    def _half(self) -> float:
        return (self.sector.angles[1] - self.sector.angles[0]) / 2

    @cached_property
    def _walls(self) -> Floats:
        return directions(np.array([-self._half, self._half]))

    @cached_property
    def _falls(self) -> Floats:
        return self._walls @ self._rates

    @cached_property
    def _polygons(self) -> list[Floats]:
        """Each corner's x, y and g."""
        inner, outer = self.noise.radii
        edges = int(self._half * math.sqrt(outer / self.noise.deviation / _SAG / 2)) + 1
        units = directions(np.linspace(-self._half, self._half, edges + 1))
        height = self.sector.height + self.noise.log_growth(self.sector) - self.goal.log_unit
        polygons = (radius * units for radius in (inner, outer / math.cos(self._half / edges)))
        return [np.column_stack([x, np.exp(height - x @ self._rates)]) for x in polygons]

    @cached_property
    def _peak(self) -> float:
        return float(self._polygons[0][:, 2].max())

    @cached_property
    def _torus(self) -> tuple[float, Ints, float]:
        """A period; how many of each total's own it holds; and a bound on what the aliases add.

        Layer j of the sector is where g may be over e^(−j·depth) of its peak, and not so before.
        """
        sector, stray = self.sector, min(self.goal.error / 16 / self._peak, 0.01)
        windows = np.array([sector.tilt.window(axis, stray / 4) for axis in range(2)])
        depth = -math.log(stray / 8)
        rays = self._polygons[0][:, :2] @ self._frame / self.noise.radii[0]
        lengths = depth / (rays @ sector.rates)
        inner = rays * self.noise.radii[0] @ sector.basis.T + sector.centre
        reach = (rays * lengths[:, None]) @ sector.basis.T
        # The noise stays within 12 deviations of its mean, and the polygon's edges within one.
        drift = (14 + math.hypot(*sector.rates) * self.noise.deviation) * self.noise.deviation
        margin = float(np.linalg.norm(sector.basis, axis=1).max()) * drift
        layer = np.concatenate([inner, inner + reach])
        gaps = windows[:, 1] - layer.min(axis=0), layer.max(axis=0) - windows[:, 0]
        least = np.max(gaps, axis=0) + margin + 1
        period = _round_period(float(least.max()))
        repeats = 2 ** np.log2(np.maximum(period / np.maximum(least, 16), 1)).astype(np.int64)
        layers = np.arange(1, 200)
        extents = np.ptp(inner, axis=0) + np.outer(layers, 2 * np.abs(reach).max(axis=0)) + margin
        sums = (1 + extents // (period / repeats)).prod(axis=1) * np.exp((1 - layers) * depth)
        return (
            period,
            repeats,
            1.01 * self._peak * float((stray + 1e-30) * sums.sum() + sums[1:].sum()),
        )

    @property
    def _step(self) -> float:
        return 2 * math.pi / self._torus[0]

    @property
    def _repeats(self) -> Ints:
        """A frequency stands for so many steps on each axis."""
        return self._torus[1]

    @cached_property
    def _steps(self) -> Floats:
        """The waves that frequencies (1, 0) and (0, 1) stand for."""
        return self._step * self._repeats[:, None] * self.sector.basis @ self._frame.T

    @cached_property
    def _density(self) -> float:
        """Each term's share of dθ/4π², doubled for its conjugate."""
        return abs(float(np.linalg.det(self._steps))) / (2 * math.pi**2)

    @cached_property
    def _needed(self) -> int:
        """The greatest frequency, or difference of two, that the noise has not yet damped."""
        inverse = np.linalg.inv(self._steps)
        columns = np.column_stack(
            [inverse, inverse @ (self._repeats * [1, -1]) / max(self._repeats)]
        )
        return int(np.linalg.norm(columns, axis=0).max() * _DAMPED / self.noise.deviation) + 64

    @property
    def _depth(self) -> int:
        return self._needed.bit_length() - 1 - _TOP

    @property
    def _length(self) -> int:
        """Of the envelope's tables."""
        return (self._needed >> self._depth) + 1 << self._depth

    @cached_property
    def _period(self) -> int | None:
        period, length = int(self._torus[0]), self._length * max(self._repeats)
        return period if self.sector.disc.is_whole and period < 4 * length else None

    @cached_property
    def _grids(self) -> list[tuple[int, float, int, int | None]]:
        """Each pair with its table's step, length and period."""
        repeats, length, period = self._repeats.tolist(), self._length, self._period
        grids = [
            (axis, self._step * each, length, period and period // each)
            for axis, each in enumerate(repeats)
        ]
        return [*grids, (2, self._step, length * max(repeats), period)]

    @property
    def table_seconds(self) -> float:
        return sum(self.sector.envelope.seconds(*grid) for grid in self._grids)

    @property
    def memory(self) -> int:
        entries = sum(self.sector.envelope.entries(*grid) for grid in self._grids)
        is_long = len(self.sector.envelope.scores) > _FEW_SCORES
        return entries * _ENTRY_BYTES * (1 + is_long) + self.goal.terms * TERM_BYTES

    def roughness(self) -> float:
        """About what the terms far from any ridge add up to. No bound rests on it."""
        mean = self.sector.envelope.typical(math.e**3 / self.sector.disc.deviation, _PROBES)
        reach = math.sqrt(self.noise.radii[1] / self.noise.deviation)
        return 4 * self._peak * self._half * reach * mean

    @property
    def term_seconds(self) -> float:
        return 2 * (len(self._polygons[0]) + 8) * _CORNER_SECONDS

    def coefficients(self, frequencies: Ints) -> tuple[Array, Floats]:
        """ĝ for both regions, times the noise's transform, and a bound on its rounding error.

        With s = λ + iθ, the integral of e^(−s·x) over a region is that along its edge, over s₀.
        """
        from exactperm.kernels.k_sample_sectors import SHORT_EDGE, along_edges

        waves = frequencies @ self._steps
        exponents, found = self._rates + 1j * waves, np.empty((2, len(waves), 2))
        for corners, values in zip(self._polygons, found, strict=True):
            along_edges(waves, float(self._rates[0]), float(self._rates[1]), corners, values)
        sums = found.view(complex)[..., 0]
        for end, wall in zip((0, -1), self._walls, strict=True):
            ends = np.array([corners[end] for corners in self._polygons])
            turned = ends[:, 2:] * np.exp(-1j * (ends[:, :2] @ waves.T))
            sums += turned * abs(wall[1]) / (exponents @ wall)
        damping = self.noise.deviation**2 * (1j * waves @ self._rates - (waves**2).sum(axis=1) / 2)
        shift = frequencies * self._repeats @ self.sector.centre * self._step
        scales = np.exp(damping - 1j * shift) / exponents[:, 0] * self._density
        scales[frequencies[:, 0] == 0] /= 2
        phases = np.abs(exponents).sum(axis=1) * self.noise.radii[1] + np.abs(shift) + 64
        roundings = SHORT_EDGE**2 / 4 + 32 * ROUNDING * phases / SHORT_EDGE
        sums += OVERSHOOT * (sums - sums[::-1])
        return sums * scales, 2 * roundings * self._peak * self._perimeter * np.abs(scales)

    @cached_property
    def _perimeter(self) -> float:
        """A bound on ∫ g round the region, over the peak."""
        edges = np.diff(self._polygons[1][:, :2], axis=0)
        return float(np.linalg.norm(edges, axis=1).sum() + (1 / self._falls).sum())

    def greatest_coefficients(self, corners: Ints, side: int) -> Floats:
        """A bound on the coefficients in each box of frequencies, by van der Corput's method."""
        (a, b), (c, d) = self._steps
        first, second = corners + (side - 1) / 2
        x, y = a * first + c * second, b * first + d * second
        reach = (side - 1) / 2 * max(math.hypot(a + c, b + d), math.hypot(a - c, b - d))
        least = np.maximum(np.sqrt(x * x + y * y) - reach, 1e-200)
        cos, sin = self._walls[1]
        x, y = np.abs(x), np.abs(y)
        edges = self._polygons[1][:, :2]
        edge, radius = math.dist(edges[0], edges[1]), math.hypot(*edges[0])
        arc = np.minimum(edge + np.sqrt(48 * radius / least), edge * (len(edges) - 1))
        arc = np.minimum(arc, 6 / np.maximum(y * cos - x * sin - reach, 1e-200))
        fall = self._falls.min()
        for along in (x * cos + y * sin, np.abs(x * cos - y * sin)):
            arc += 1 / np.maximum(along - reach, fall)
        scale = 1.001 * (1 + 2 * OVERSHOOT) * self._peak * self._density
        damping = np.exp(-0.5 * (self.noise.deviation * least) ** 2)
        return np.asarray(scale * arc * damping / np.maximum(least, self._rates[0]))

    def series(self) -> Series:
        """Branch and bound: halve the boxes of frequencies whose terms may add up to the most."""
        envelope, goal = self.sector.envelope, self.goal
        tables = [envelope.table(*grid) for grid in self._grids]
        starts = np.arange(-2 * self._length, 2 * self._length, 1 << self._depth)
        corners = np.array(np.meshgrid(starts[starts >= 0], starts)).reshape(2, -1)
        error = (self._torus[2] + self._beyond()) * (1 + 2 * OVERSHOOT)
        boxes = 0
        for level in range(self._depth, -1, -1):
            sizes = self.greatest_coefficients(corners, 1 << level)
            sums = _envelope_sums(tables, self._repeats, corners, 1 << level)
            bounds = envelope.scale * sizes * sums
            threshold = goal.error / (self._depth + 1) / max(len(bounds), 1)
            kept, dropped = greatest(bounds, threshold, goal.terms // (level + 1) + 256)
            error, boxes = error + dropped, boxes + len(bounds)
            corners, sizes, bounds = corners[:, kept], sizes[kept], bounds[kept]
            if level:
                quarters = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) << level - 1
                corners = (corners[:, None] + quarters[..., None]).reshape(2, -1)
        frequencies = corners.T
        return Series(
            tilt=self.sector.tilt,
            step=self._step,
            period=self._period,
            frequencies=frequencies * self._repeats,
            bounds=bounds,
            sizes=sizes,
            coefficients=lambda some: self.coefficients(frequencies[some]),
            seconds=self.term_seconds,
            error=error,
            spent=self.table_seconds + boxes * _BOX_SECONDS + self._depth * _LEVEL_SECONDS,
        )

    def _beyond(self) -> float:
        """The terms outside the search, whose waves are all over twice `_DAMPED` long."""
        damped = math.exp(-((2 * _DAMPED - 1) ** 2) / 2) / self.noise.deviation
        return self._peak * self._perimeter * damped


def _round_period(least: float) -> float:
    """8 to 15 times a power of two, which suits an FFT."""
    unit = 2.0 ** max(math.floor(math.log2(least)) - 3, 0)
    return math.ceil(least / unit) * unit


def _envelope_sums(tables: list[Table], repeats: Ints, corners: Ints, side: int) -> Floats:
    """A bound on Σ H₀H₁H₂ over each box: the sum of any one, by the other two's root squares."""
    starts = corners[0], corners[1], repeats[0] * corners[0] - repeats[1] * (corners[1] + side - 1)
    if side == 1:
        return np.asarray(math.prod(table.at(at) for table, at in zip(tables, starts, strict=True)))
    runs = zip(tables, starts, (side, side, int(repeats.sum()) * (side - 1) + 1), strict=True)
    (s0, q0), (s1, q1), (s2, q2) = (table.sums(at, count) for table, at, count in runs)
    return np.sqrt(np.minimum(np.minimum(s0 * s0 * q1, s1 * s1 * q0) * q2, s2 * s2 * q0 * q1))
