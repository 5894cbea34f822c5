"""The series of a sector of the lattice itself, for whole scores: nothing is rounded or blurred.

φ can be large only where some pair of groups has a large envelope, which is on a few lines of
frequencies. One FFT gives ĝ on such a line, and Parseval's identity bounds it off them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.spectrum import Torus
from exactperm.engines.k_sample.fourier.tilting import ROUNDING
from exactperm.engines.k_sample.sectors.covering import Sector
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.series import TERM_BYTES, Goal, Series, greatest
from exactperm.lazy import cached_property

_WALL_LENGTH = 2**25
_FEWEST_LINES = 12
_CHUNK = 2**16
_AXES = np.eye(2, dtype=np.int64)
_POINT_BYTES = 800
_POINT_SECONDS = 8e-8
_ROW_SECONDS = 2e-6


def is_listable(disc: Disc) -> bool:
    """Whether int64 holds the form, and the products that place a point beside a wall."""
    squares = disc.squares
    reach = squares.scores.size**2 * squares.spread * _WALL_LENGTH
    return disc.is_whole and 64 * max(squares.ceiling, reach) < 2**63


class _Runs(NamedTuple):
    """Each adds `firsts`·e^(−rate·j) to g at `lengths` points of its row, from its start on."""

    rows: Ints
    starts: Ints
    lengths: Ints
    firsts: Floats
    shares: Floats
    rate: float

    def sums(self, power: int) -> Floats:
        """Over each run, from above if the power is 2."""
        rate = power * self.rate + 1e-200
        scales = self.shares * (self.firsts / self.shares) ** power
        return np.asarray(scales * (np.expm1(-rate * self.lengths) / math.expm1(-rate)))

    def transform(self, lines: Ints, roots: Array, length: int) -> Array:
        """Σ g·e^(−2πi(line·j/period + t·row/length)), for each line and each t."""
        period, lasts = len(roots), self.firsts * np.exp(-self.rate * self.lengths)
        sums = self.firsts * roots.take(np.outer(lines, self.starts) % period)
        sums -= lasts * roots.take(np.outer(lines, self.starts + self.lengths) % period)
        sums *= 1 / np.where(lines, 1 - math.exp(-self.rate) * roots[lines], 1)[:, None]
        sums[lines == 0] = self.sums(1)
        places = (np.arange(len(lines))[:, None] * length + self.rows % length).ravel()
        parts = (
            np.bincount(places, p.ravel(), len(lines) * length) for p in (sums.real, sums.imag)
        )
        return np.fft.fft((next(parts) + 1j * next(parts)).reshape(-1, length))


@dataclass(frozen=True, eq=False)
class LatticeSum:
    """The larger region is the inclusive tail, and the smaller the strict one."""

    sector: Sector
    goal: Goal

    @cached_property
    def _log_peak(self) -> float:
        return self.sector.log_peak(self.sector.disc.radii[0]) - self.goal.log_unit

    @cached_property
    def _stray(self) -> float:
        """The chance of a total outside the window, which may be missed or may alias."""
        return min(self.goal.error * math.exp(-self._log_peak), 0.01)

    @cached_property
    def _window(self) -> tuple[Ints, Ints]:
        sector = self.sector
        low, high = np.array([sector.tilt.window(axis, self._stray / 4) for axis in range(2)]).T
        scores, ties = sector.disc.levels
        running = np.append(0, scores.astype(np.int64).repeat(ties).cumsum())
        sizes = sector.tilt.factors.sizes.astype(np.int64)
        ends = running[sizes], running[-1] - running[-1 - sizes]
        return np.clip(low, *ends), np.clip(high, *ends)

    @cached_property
    def _torus(self) -> Torus:
        low, high = self._window
        return Torus.holding(high - low + 1)

    @property
    def least_seconds(self) -> float:
        return self._torus.period * (3 * _FEWEST_LINES * _POINT_SECONDS + _ROW_SECONDS)

    @property
    def memory(self) -> int:
        return max(self._torus.period, _CHUNK) * _POINT_BYTES + self.goal.terms * TERM_BYTES

    @cached_property
    def _walls(self) -> list[tuple[Ints, int]]:
        """Each as a·T + b ≥ 0, in whole numbers that both of its sectors share."""
        sector, disc = self.sector, self.sector.disc
        total, size = int(disc.squares.scores.sum()), disc.squares.scores.size
        sizes = sector.tilt.factors.sizes.astype(np.int64)
        walls = []
        for side, wall in zip((1, -1), sector.walls, strict=True):
            # The greater coordinate is a power of two, so that a mirror comes out exactly.
            ray = (disc.basis[:2] * wall).sum(axis=1)
            ray = np.rint(ray * (_WALL_LENGTH / np.abs(ray).max())).astype(np.int64)
            x, y, _ = np.append(ray, -ray.sum())[list(sector.groups)]
            normal = np.array([-y, x]) * side * int(np.sign(np.linalg.det(sector.basis)))
            walls.append((size * normal, -int(normal @ sizes) * total))
        return walls

    def _runs(self, across: Ints, along: Ints, cut: int) -> _Runs:
        """The points T = row·`across` + j·`along` of the window and the sector at which Q ≥ cut.

        A point on a wall is half in either sector.
        """
        (low, high), tilt = self._window, self.sector.tilt
        counting = np.abs(along[::-1])
        rows = np.arange(int(counting @ low), int(counting @ high) + 1)
        points = np.outer(rows, across)
        box = [
            (s * axis, int(-s * axis @ end)) for s, end in ((1, low), (-1, high)) for axis in _AXES
        ]
        inside, found = _inside(self.sector, points, along, cut), []
        for is_open in (0, 1):
            first, last = _between(points, along, box + [(a, b - is_open) for a, b in self._walls])
            found += [
                (rows, first, np.minimum(last, inside[0] - 1)),
                (rows, np.maximum(first, inside[1] + 1), last),
            ]
        closed, opened = (np.concatenate(half, axis=1) for half in (found[:2], found[2:]))
        is_same = (closed == opened).all(axis=0)
        runs = np.concatenate([closed, opened[:, ~is_same]], axis=1)
        shares = np.append(np.where(is_same, 1, 0.5), np.full(len(runs[0]) - len(is_same), 0.5))
        (rows, starts, lasts), shares = runs[:, runs[1] <= runs[2]], shares[runs[1] <= runs[2]]
        planes = tilt.log_scale - (np.outer(rows, across) + np.outer(starts, along)) @ tilt.rates
        firsts = shares * np.exp(np.maximum(planes - self.goal.log_unit, -300))
        return _Runs(rows, starts, lasts - starts + 1, firsts, shares, float(tilt.rates @ along))

    def _regions(self, across: Ints, along: Ints) -> tuple[int, list[_Runs]]:
        """The sign that makes g fall along this direction, and both regions' runs that way."""
        sign, squares = 1 if self.sector.tilt.rates @ along >= 0 else -1, self.sector.disc.squares
        return sign, [self._runs(across, sign * along, q) for q in (squares.low, squares.high + 1)]

    def _lines(self, tables: list[Floats]) -> list[Ints]:
        """For each pair, the frequencies up to half the period at which its H is greatest."""
        period, steps = self._torus.period, self._torus.steps.tolist()
        orders = [np.arange(0, period // 2 + 1, step) for step in (*steps, 1)]
        orders = [o[np.argsort(-t[o], kind="stable")] for o, t in zip(orders, tables, strict=True)]
        # About the norm of ĝ off the lines.
        norm = math.exp(self._log_peak) * self.sector.envelope.scale / 30
        count, points = _FEWEST_LINES, sum(period // step for step in (*steps, max(steps)))
        while count * points < self._torus.points / 4:
            lines = [order[:count] for order in orders]
            rest = _root_squares([_without(t, some) for t, some in zip(tables, lines, strict=True)])
            if (
                norm * rest < self.goal.error
                or 2 * count * points * _POINT_SECONDS > self.goal.seconds
            ):
                return lines
            count *= 2
        return [orders[0]]

    def _terms(
        self, pair: int, lines: Ints, tables: list[Floats]
    ) -> Iterator[tuple["_Terms", Floats]]:
        """In chunks: the terms on these lines, and a lower bound on their Σ|ĝ|² in each region."""
        period, steps, points = self._torus.period, self._torus.steps, self._torus.points
        fixed = pair if pair < 2 else int(steps.argmin())
        base, across, length = _AXES[fixed], _AXES[1 - fixed], period // int(steps[1 - fixed])
        along = base - across * (pair == 2)
        sign, regions = self._regions(across, along)
        moving = np.outer(np.abs(along[::-1]), np.arange(length) * (period // length))
        roots = np.exp(-2j * math.pi / period * np.arange(period))
        tilt, farthest = self.sector.tilt, np.abs(self._window).max(axis=0)
        logs = abs(tilt.log_scale) + abs(self.goal.log_unit) + 2 * np.abs(tilt.rates) @ farthest
        # A run has a period's points at most, and |1 − e^(−s)| is at least 4/period off line 0.
        doubt = ROUNDING * (8 * logs + 64 * period) * period * regions[0].firsts.sum() + 1e-100
        for some in np.array_split(lines, min(len(lines) * length // _CHUNK + 1, len(lines))):
            spectra = np.array(
                [r.transform(sign * some % period, roots, length).ravel() for r in regions]
            )
            first, second = ((np.outer(base, some)[..., None] + moving[:, None]) % period).reshape(
                2, -1
            )
            products = tables[0][first] * tables[1][second] * tables[2][first - second]
            # A line stands for its mirror image too. A point of an earlier line has been counted.
            shares = np.where(2 * some % period, 2 / points, 1 / points).repeat(length) * (
                products > 0
            )
            moduli = np.abs(spectra)
            sizes = (moduli.max(axis=0) + doubt) * shares
            bounds = self.sector.envelope.scale * sizes * products
            terms = _Terms(
                np.array([first, second]), spectra * shares, doubt * shares, sizes, bounds
            )
            yield terms, np.maximum(moduli - doubt, 0) ** 2 @ shares

    def series(self) -> Series:
        period, points, goal = self._torus.period, self._torus.points, self.goal
        tables = self.sector.envelope.periodic(period)
        for table, step in zip(tables, self._torus.steps.tolist(), strict=False):
            table[np.arange(period) % step > 0] = 0
        # By Parseval's identity; what is left of them is the squared norm of ĝ off the lines.
        norms = np.array([runs.sums(2).sum() for runs in self._regions(*_AXES)[1]]) * (1 + 1e-6)
        error, spent = math.exp(self._log_peak) * self._stray, period * _ROW_SECONDS
        found: list[_Terms] = []
        for pair, lines in enumerate(self._lines(tables)):
            for terms, squares in self._terms(pair, lines, tables):
                kept, dropped = _greatest([terms], goal.error / points, goal.terms)
                found, norms, error = [*found, kept], norms - squares, error + dropped
                spent += len(terms.bounds) * _POINT_SECONDS
                if sum(len(part.bounds) for part in found) > 2 * goal.terms:
                    kept, dropped = _greatest(found, 0, goal.terms)
                    found, error = [kept], error + dropped
            tables[pair] = _without(tables[pair], lines)
        kept, dropped = _greatest(found, 0, goal.terms)
        norm = self.sector.envelope.scale * math.sqrt(max(norms.max(), 0) / points)
        return Series(
            tilt=self.sector.tilt,
            step=2 * math.pi / period,
            period=period,
            frequencies=kept.frequencies.T,
            bounds=kept.bounds,
            sizes=kept.sizes,
            coefficients=lambda some: (kept.coefficients[:, some], kept.doubts[some]),
            seconds=0.0,
            error=error + dropped + norm * _root_squares(tables),
            spent=spent,
        )


class _Terms(NamedTuple):
    """A column for each term, as in `Series`. `doubts` bound the coefficients' rounding errors."""

    frequencies: Ints
    coefficients: Array
    doubts: Floats
    sizes: Floats
    bounds: Floats


def _greatest(found: list[_Terms], threshold: float, most: int) -> tuple[_Terms, float]:
    rows = [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]
    kept, dropped = greatest(rows[-1], threshold, most)
    return _Terms(*(row[..., kept] for row in rows)), dropped


def _without(table: Floats, lines: Ints) -> Floats:
    table = table.copy()
    table[lines] = table[-lines] = 0
    return table


def _root_squares(tables: list[Floats]) -> float:
    """A bound on √Σ (H₀H₁H₂)², by Young's inequality."""
    return math.prod(math.cbrt(float((table * table) @ table)) for table in tables)


def _between(points: Ints, along: Ints, sides: list[tuple[Ints, int]]) -> tuple[Ints, Ints]:
    """The least and the greatest j at which a·(point + j·along) + b ≥ 0 for every side (a, b)."""
    first, last = np.full(len(points), -(2**60)), np.full(len(points), 2**60)
    for normal, offset in sides:
        heights, slope = points @ normal + offset, int(along @ normal)
        if slope > 0:
            first = np.maximum(first, -(heights // slope))
        elif slope < 0:
            last = np.minimum(last, heights // -slope)
        else:
            last[heights < 0] = -(2**60)
    return first, last


def _inside(sector: Sector, points: Ints, along: Ints, cut: int) -> tuple[Ints, Ints]:
    """The least and the greatest j at which Q < cut; if there is none, the least is one greater."""
    squares = sector.disc.squares
    sizes = np.array(sector.disc.sizes)[list(sector.groups)]
    weights = squares.weights[0] * squares.sizes[0] // sizes
    totals = np.column_stack([points, int(squares.scores.sum()) - points.sum(axis=1)])
    step = np.append(along, -along.sum())
    a, b, c = int(weights @ step**2), totals @ (weights * step), totals**2 @ weights - cut
    middle = -b // a
    # In whole numbers about the middle, where floats then place the roots to within a step.
    b, c = b + a * middle, c + (2 * b + a * middle) * middle
    half = np.sqrt(np.maximum(-c / a, 0)).astype(np.int64)
    first, last = -half - 3, half + 3
    for _ in range(7):
        first += (first <= last) & ((a * first + 2 * b) * first + c >= 0)
        last -= (first <= last) & ((a * last + 2 * b) * last + c >= 0)
    return middle + first, middle + last
