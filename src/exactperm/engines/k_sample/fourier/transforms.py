"""The characteristic function φ of the totals under a tilt: its values, and an envelope of it.

φ is the transform of the tilt's R. A frequency is a row of whole numbers l, one for each group but
the last, and θ = 2πl/period. Both envelopes depend on θ through the differences θᵢ − θₕ alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple, Protocol

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import ROUNDING, JointTilt
from exactperm.lazy import cached_property

FFT_SECONDS = 4e-8
_FACTOR_SECONDS = 1e-9
_TERM_SECONDS = 3e-8
_ANGLE_SECONDS = 4e-9
_KEPT_ANGLE_SECONDS = 3e-8
ORDER_SECONDS = 1.5e-8
_CELL_SECONDS = 2e-9
# For two axes and for three: up to this many vectors of sizes, a recursion beats a grid of angles.
_MOST_CELLS = {2: 12_000, 3: 100_000}
_LANES = 16
_WHOLE_TABLE = 2**16
_PLENTY = 100
_MOST_LOSS = 6
_BESSEL_STEPS = 32
_PHASE_SECONDS = 6e-9
_MOST_PHASES, _CHUNK = 2**18, 1024
# A closer look at a box tells little if the root of the decay can change by more than this in it.
_MOST_REACH = 2.5


class Evaluator(NamedTuple):
    """The price of each frequency; and the values of φ with bounds on their errors."""

    seconds: Callable[[Ints], Floats]
    values: Callable[[Ints], tuple[Array, Floats]]


class Transform(Protocol):
    @property
    def table_seconds(self) -> float:
        """The cost of all the `decay_tables`."""

    def decay_tables(self, one: int, other: int) -> list[Floats]:
        """The least decay in equal runs of the pair's differences: 4 to 7 runs, twice that, …"""

    def decay_near_zero(self, one: int, other: int, low: Ints, high: Ints) -> Floats | float:
        """Another such bound, from `low` to `high`, which is sharper where those are near 0."""

    def log_envelope(self, decays: list[Floats]) -> Floats:
        """A bound on log |φ|, from every pair's decay."""

    def closer_look(self, corners: Ints, extents: Ints) -> tuple[Floats, float] | None:
        """A dearer bound on log |φ| in each of these boxes, and its cost; if there is one."""

    def evaluator(self, error: float) -> Evaluator:
        """With errors of about this size, rounding aside."""


def transform_of(tilt: JointTilt, period: int, shared: "SharedTables | None" = None) -> Transform:
    if len(tilt.factors.sizes):
        return SampleTransform(tilt, period, shared)
    return BlockTransform(tilt, period)


@dataclass(frozen=True, eq=False)
class SharedTables:
    """One set of decay tables for all tilts and pairs, from each score's least weight.

    A decay is the least over u of Σ w(1 − cos(u + va)), so lesser weights bound it from below.
    """

    scores: Ints
    weights: Floats
    made: dict[int, list[Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, tilts: list[JointTilt]) -> "SharedTables | None":
        """Only where the tables are long and the weights have plenty to spare."""
        factors = tilts[0].factors
        if not len(factors.sizes) or 4 * np.ptp(factors.scores) < _WHOLE_TABLE:
            return None
        least = np.min([np.sort(tilt.chances)[:, :2].prod(axis=1) for tilt in tilts], axis=0)
        weights = factors.times * least
        return cls(factors.scores.astype(np.int64), weights) if weights.sum() > _PLENTY else None


def _pyramid(table: Floats) -> list[Floats]:
    """The least of every run of 2, 4, 8, … entries, from the coarsest table to the finest."""
    tables = [table]
    while len(tables[0]) >= 8:
        tables.insert(0, np.minimum(tables[0][::2], tables[0][1::2]))
    return tables


def _sum_of_squares(scores: Ints, weights: Floats) -> float:
    mean = float((weights * scores).sum()) / (float(weights.sum()) or 1)
    return float((weights * (scores - mean) ** 2).sum())


def _decay_tables(scores: Ints, weights: Floats, cells: int, is_whole: bool) -> list[Floats]:
    half = np.abs(np.fft.rfft(np.bincount(scores % cells, weights, cells)))
    moduli = np.concatenate([half, half[1 : (cells + 1) // 2][::-1]])
    if not is_whole:
        # Between two samples, S is within h²/8 times its second derivative of its chord.
        moduli = np.maximum(moduli, np.roll(moduli, -1))
        moduli += _sum_of_squares(scores, weights) * (math.pi / cells) ** 2 / 2
    return _pyramid(np.maximum(weights.sum() * (1 - 1e-8) - moduli, 0))


@cache
def _log_bessel() -> Floats:
    """log(e^(−x)·I₀(x)), which falls, at multiples of 1/`_BESSEL_STEPS`."""
    points = np.arange(64 * _BESSEL_STEPS) / _BESSEL_STEPS
    logs: Floats = np.log(np.i0(points)) - points + 1e-12
    return logs


@dataclass(frozen=True, eq=False)
class SampleTransform:
    """A pair's decay is W − |S(v)|, where S(v) = Σⱼ cⱼpⱼᵢpⱼₕe^(ivaⱼ) and W = S(0).

    For any cⱼ > 0 of mean 1, the inequality of the means bounds the squared product of the items'
    factors by Π(1/cⱼ) · (1 − 2D/N)^N, with D the sum of the decays.
    """

    tilt: JointTilt
    period: int
    shared: SharedTables | None = None

    @cached_property
    def _scores(self) -> Ints:
        return self.tilt.factors.scores.astype(np.int64)

    @cached_property
    def _size(self) -> int:
        return int(self.tilt.factors.times.sum())

    @cached_property
    def _balance(self) -> tuple[Floats, float]:
        """Each score's sum of the cⱼ, and the log of the bound where D = 0.

        cⱼ = 1/Σᵢpⱼᵢ² is best far from the peaks, and 1 is best on them, which matters for large N.
        """
        times = self.tilt.factors.times
        scales = 1 / (self.tilt.chances**2).sum(axis=1)
        mean = float((times * scales).sum()) / self._size
        loss = float((times * np.log(mean / scales)).sum()) / 2
        if loss > _MOST_LOSS or self.shared:
            return times.astype(float), 0.0
        return times * scales / mean, loss + 1e-12 * self._size

    @cached_property
    def _cells(self) -> int:
        cells, spread = self.period, int(np.ptp(self._scores))
        while cells % 2 == 0 and cells >= max(2 * _WHOLE_TABLE, 8 * spread):
            cells //= 2
        return cells

    @property
    def table_seconds(self) -> float:
        if self.shared:
            return 0.0 if self._cells in self.shared.made else self._cells * FFT_SECONDS
        return len(self._weights) * self._cells * FFT_SECONDS

    @cached_property
    def _weights(self) -> dict[tuple[int, int], Floats]:
        chances, pairs = self.tilt.chances, pairs_of(self.tilt.factors.axes)
        return {(i, h): self._balance[0] * chances[:, i] * chances[:, h] for i, h in pairs}

    @cached_property
    def _squares(self) -> dict[tuple[int, int], float]:
        return {pair: _sum_of_squares(self._scores, w) for pair, w in self._weights.items()}

    def decay_tables(self, one: int, other: int) -> list[Floats]:
        cells, shared = self._cells, self.shared
        if not shared:
            return _decay_tables(
                self._scores, self._weights[one, other], cells, cells == self.period
            )
        if cells not in shared.made:
            shared.made[cells] = _decay_tables(shared.scores, shared.weights, cells, False)
        return shared.made[cells]

    def decay_near_zero(self, one: int, other: int, low: Ints, high: Ints) -> Floats | float:
        """W − |S| ≥ (W² − |S|²)/2W, and 1 − cos x ≥ x²/2 − x⁴/24."""
        if self._cells == self.period and not self.shared:
            return 0.0
        turns = (low + self.period // 2) // self.period * self.period
        low, high, angle = low - turns, high - turns, 2 * math.pi / self.period
        nearest = np.maximum(np.maximum(low, -high), 0) * angle
        widest = np.maximum(high, -low) * (angle * float(np.ptp(self._scores)))
        decays: Floats = self._squares[one, other] * nearest**2 / 2 * (1 - 1e-8 - widest**2 / 12)
        return decays

    def log_envelope(self, decays: list[Floats]) -> Floats:
        """Cauchy's formula holds on any radii ρ for the groups; two steps of scaling choose them.

        The mean over u gains a Bessel factor for each pair, by Finner's inequality.
        """
        groups, size = self.tilt.factors.axes + 1, self._size
        sizes = np.append(self.tilt.factors.sizes, size - self.tilt.factors.sizes.sum())
        own = (self._balance[0][:, None] * self.tilt.chances**2).sum(axis=0) + 1e-30
        sums = (weights.sum() for weights in self._weights.values())
        moduli = {
            pair: np.maximum(w - d, 0)
            for pair, w, d in zip(self._weights, sums, decays, strict=True)
        }
        radii = np.ones((groups, len(decays[0])))
        for step in range(3):
            shares = own[:, None] * radii
            for (one, other), modulus in moduli.items():
                shares[one] += modulus * radii[other]
                shares[other] += modulus * radii[one]
            if step < 2:
                radii = np.sqrt(radii * sizes[:, None] / shares)
        mean = (shares * radii).sum(axis=0) / size
        logs: Floats = size / 2 * np.log(mean) - np.einsum("i,ij->j", sizes, np.log(radii))
        table, slopes = _log_bessel(), groups / 2 * _BESSEL_STEPS / mean
        for (one, other), modulus in moduli.items():
            places = np.minimum(modulus * radii[one] * radii[other] * slopes, len(table) - 1)
            logs += table.take(places.astype(np.int64)) * (2 / groups)
        return logs + (self._balance[1] + 1e-12 * size)

    def closer_look(self, corners: Ints, extents: Ints) -> None:
        return None

    @cached_property
    def _items(self) -> tuple[Ints, Floats, Floats, Ints]:
        ties, chances = self.tilt.factors.times, self.tilt.chances
        bits = range(int(ties.max()).bit_length() - 1, -1, -1)
        program = np.concatenate([np.append(-1, np.flatnonzero(ties >> bit & 1)) for bit in bits])
        padded = np.pad(chances, ((0, 0), (4 - chances.shape[1], 0)))
        return self._scores, np.ascontiguousarray(padded), self._balance[0], program[1:]

    def evaluator(self, error: float) -> Evaluator:
        sizes = self.tilt.factors.sizes.astype(np.int64)
        sizes = np.pad(np.append(sizes, self._size - sizes.sum()), (3 - len(sizes), 0))
        cells = float((sizes + 1).prod(dtype=float))
        if cells > _MOST_CELLS[self.tilt.factors.axes]:
            return self._by_angles(error)
        return self._by_sizes(sizes, cells * _CELL_SECONDS + 3 * self._size * _TERM_SECONDS)

    def _by_sizes(self, sizes: Ints, price: float) -> Evaluator:
        from exactperm.kernels.k_sample_fourier import characteristic_by_sizes

        times = self.tilt.factors.times
        scores, chances = self._scores.repeat(times), self._items[1].repeat(times, axis=0)
        error = 2 * (self.tilt.chance_error + 64 * ROUNDING * self._size)

        def values(frequencies: Ints) -> tuple[Array, Floats]:
            padded = np.ascontiguousarray(
                np.pad(frequencies, ((0, 0), (3 - frequencies.shape[1], 0)))
            )
            found = characteristic_by_sizes(padded, self.period, scores, chances, sizes, _LANES)
            return found, np.full(len(found), error)

        return Evaluator(lambda frequencies: np.full(len(frequencies), price), values)

    def _by_angles(self, error: float) -> Evaluator:
        """Half of the error is for the angles left out, and half for the sizes that alias."""
        from exactperm.kernels.k_sample_fourier import characteristic

        tilt, size, items = self.tilt, self._size, self._items
        axes = tilt.factors.axes
        points = [min(tilt.size_reach(axis, error / 4 / axes), size + 1) for axis in range(axes)]
        sizes = np.pad(tilt.factors.sizes.astype(np.int64), (3 - axes, 0))
        cutoff = (
            -size / 2 * math.expm1(2 * (math.log(error / 2) - self._balance[1]) / size)
            + 1e-8 * size
        )
        grid = sizes, np.array([1] * (3 - axes) + points), cutoff

        def run(frequencies: Ints, evaluate: bool) -> tuple[Array, Floats, Ints]:
            padded = np.ascontiguousarray(np.pad(frequencies, ((0, 0), (3 - axes, 0))))
            return characteristic(padded, self.period, items, grid, evaluate)

        def seconds(frequencies: Ints) -> Floats:
            kept, tried = run(frequencies, False)[2].T
            products = np.ceil(kept / 8) * 8 * len(items[3]) * _FACTOR_SECONDS
            products += kept * _KEPT_ANGLE_SECONDS + (tried + sum(points)) * _ANGLE_SECONDS
            prices: Floats = products + (len(items[0]) + 8) * axes * _TERM_SECONDS
            return prices

        def values(frequencies: Ints) -> tuple[Array, Floats]:
            found, moduli, work = run(frequencies, True)
            roundings = tilt.chance_error + ROUNDING * (64 * size + 128 + work[:, 0])
            # With uneven cⱼ, the kernel's e^(−D) bounds nothing, but no factor is over 1.
            return found, error + 2 * roundings * (1 if self._balance[1] > 1e-6 else moduli)

        return Evaluator(seconds, values)


@dataclass(frozen=True, eq=False)
class BlockTransform:
    """φ is a product over the blocks. Any pair's decay D gives |φ| ≤ e^(−D).

    A block's orders go in twos that differ by swapping the pair's scores, and its factor is at most
    the sum of the moduli of those twos.
    """

    tilt: JointTilt
    period: int

    @property
    def table_seconds(self) -> float:
        pairs = math.comb(self.tilt.factors.axes + 1, 2)
        return pairs * self.tilt.chances.size * self.period * ORDER_SECONDS / 2

    def decay_tables(self, one: int, other: int) -> list[Floats]:
        factors, chances = self.tilt.factors, self.tilt.chances
        orders = np.array(list(permutations(range(factors.axes + 1))))
        swapped = orders.copy()
        swapped[:, [one, other]] = orders[:, [other, one]]
        partners = (swapped[:, None] == orders).all(axis=2).argmax(axis=1)
        firsts = np.flatnonzero(orders[:, one] < orders[:, other])
        decays, steps, cosines = np.zeros(self.period), np.arange(self.period), self._roots.real
        for scores, times, block in zip(factors.scores, factors.times, chances, strict=True):
            gaps = (scores[orders[firsts, other]] - scores[orders[firsts, one]]).astype(np.int64)
            moduli = np.full(self.period, 1e-10)
            for gap, p, q in zip(gaps, block[firsts], block[partners[firsts]], strict=True):
                square = (p * p + q * q) * (1 + 1e-10) + 2 * p * q * cosines[
                    gap * steps % len(steps)
                ]
                moduli += np.sqrt(square)
            decays -= times * np.log(np.minimum(moduli, 1))
        return _pyramid(decays)

    def decay_near_zero(self, one: int, other: int, low: Ints, high: Ints) -> float:
        return 0.0

    def log_envelope(self, decays: list[Floats]) -> Floats:
        logs: Floats = -np.max(decays, axis=0)
        return logs

    @cached_property
    def _roots(self) -> Array:
        return np.asarray(np.exp(2j * math.pi * (np.arange(self.period) / self.period)))

    @cached_property
    def _patterns(self) -> list[tuple[Ints, Floats, int]]:
        """Each pattern's distinct orders, their chances, and its blocks; the commonest first."""
        factors, found = self.tilt.factors, []
        for at in np.argsort(-factors.times, kind="stable"):
            orders, places = np.unique(factors.features[at], axis=0, return_inverse=True)
            chances = np.bincount(places.ravel(), self.tilt.chances[at]).astype(float)
            found.append((orders.T.astype(np.int64), chances, int(factors.times[at])))
        return found

    def _factor(self, pattern: int, frequencies: Ints) -> Array:
        orders, chances, _ = self._patterns[pattern]
        factor = np.empty(len(frequencies), dtype=complex)
        for start in range(0, len(frequencies), _CHUNK):
            some = frequencies[start : start + _CHUNK]
            if self._phases:
                waves = math.prod(
                    t.take(f, axis=0) for t, f in zip(self._phases[pattern], some.T, strict=True)
                )
            else:
                waves = self._roots[some @ orders % self.period]
            factor[start : start + _CHUNK] = waves @ chances
        return factor

    @cached_property
    def _phases(self) -> list[list[Array]]:
        """For each pattern and axis, each order's phase at each frequency, if those are few."""
        if self.tilt.chances.size * self.period > _MOST_PHASES:
            return []
        steps = np.arange(self.period)
        return [
            [self._roots[np.outer(steps, axis) % self.period] for axis in orders]
            for orders, *_ in self._patterns
        ]

    @cached_property
    def _prices(self) -> list[float]:
        each = _PHASE_SECONDS if self._phases else ORDER_SECONDS
        return [(len(chances) + 8) * each for _, chances, _ in self._patterns]

    def closer_look(self, corners: Ints, extents: Ints) -> tuple[Floats, float] | None:
        """|φ| ≤ e^(−D) for D = Σ (1 − |factor|²)/2, whose root is a seminorm on the frequencies."""
        halves = extents // 2
        signs = np.array(list(product((-1, 1), repeat=len(extents))))
        steps = signs * (extents - halves) * (2 * math.pi / self.period)
        reach = math.sqrt(max(((steps @ self.tilt.moments[1]) * steps).sum(axis=1).max() / 2, 0))
        if not self._phases or reach > _MOST_REACH:
            return None
        middles, decays = (corners.T + halves) % self.period, np.zeros(corners.shape[1])
        for pattern, (*_, blocks) in enumerate(self._patterns):
            decays += blocks / 2 * (1 - 1e-9 - np.abs(self._factor(pattern, middles)) ** 2)
        roots = np.maximum(np.sqrt(np.maximum(decays, 0)) - 1.001 * reach, 0)
        return -(roots**2), len(middles) * sum(self._prices)

    def evaluator(self, error: float) -> Evaluator:
        roundings = self.tilt.chance_error + ROUNDING * 64 * int(self.tilt.factors.times.sum())

        def run(frequencies: Ints) -> tuple[Array, Floats, Floats]:
            found = np.ones(len(frequencies), dtype=complex)
            bound, prices = np.zeros((2, len(frequencies)))
            live = np.arange(len(frequencies))
            for pattern, (*_, power) in enumerate(self._patterns):
                factor, partial = (
                    self._factor(pattern, frequencies[live] % self.period),
                    found[live],
                )
                bound[live] += power * (np.abs(factor) - 1)
                for bit in range(power.bit_length()):
                    partial *= factor if power >> bit & 1 else 1
                    factor = factor * factor
                # No factor is over 1, so a product that is within the error of 0 stays so.
                is_live = np.abs(partial) > error
                found[live] = partial * is_live
                prices[live] += self._prices[pattern]
                live = live[is_live]
            # All the factors but one are at most e^(1 + bound), since x ≤ e^(x − 1).
            return found, 3 * roundings * np.exp(bound) + error * (found == 0), prices

        return Evaluator(lambda some: run(some)[2], lambda some: run(some)[:2])


def pairs_of(axes: int) -> list[tuple[int, int]]:
    return list(combinations(range(axes + 1), 2))
