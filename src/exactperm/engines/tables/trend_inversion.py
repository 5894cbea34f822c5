"""The upper tail of T = Σ uᵢvⱼnᵢⱼ in a table of any counts, by Fourier inversion.

Let each column be multinomial, with chances in proportion to e^(aᵢ + θuᵢvⱼ). A table with the right
row totals R then has its null chance times a constant and e^(θT). The tilt puts the mean of (R, T)
at the observed point, and their joint chances there are a sum of the characteristic function φ over
a grid of frequencies. Only those near its peaks matter, and their number hardly grows with the
counts. All that is left out is bounded, and the answer is given only if the bounds are met.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats, Ints, ragged_ranges
from exactperm.engines.linear.binomials import PRECISE, exp_precise, log_comb
from exactperm.engines.planner import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability, Tail
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "trend-fourier"
_LONGEST_PERIOD = 2**24
_BATCH = 2**13
_TERM_SECONDS = 4.5e-8
_UNIT_POINTS = 2**16
# The relative error of one value of the characteristic function, for each radian of its phases.
_ROUNDING = 2.0**-52


@dataclass(frozen=True, eq=False)
class TrendTilt:
    """`products` are the whole numbers uᵢvⱼ, and the tail is that of T ≥ `cut`."""

    rows: Ints
    columns: Ints
    products: Ints
    cut: int

    @cached_property
    def features(self) -> Floats:
        """What an observation in each cell adds to each row total but the first, and to T."""
        height, width = self.products.shape
        marks = np.eye(height)[1:, :, None].repeat(width, axis=2)
        return np.concatenate([marks, self.products[None]])

    @cached_property
    def target(self) -> Floats:
        return np.append(self.rows[1:], float(self.cut))

    @cached_property
    def parameters(self) -> Floats:
        """The aᵢ and θ, by damped Newton steps. Any values are valid, if θ is not negative."""
        point = np.append(np.log(self.rows[1:] / self.rows[0]), 0.0)
        sizes = np.abs(self.features).max(axis=(1, 2))
        for _ in range(100):
            mean, covariance = self._moments(_normalised(np.tensordot(point, self.features, 1)))
            scaled = covariance / np.outer(sizes, sizes) + 1e-9 * np.eye(len(sizes))
            step = np.linalg.solve(scaled, (self.target - mean) / sizes) / sizes
            if step @ (self.target - mean) < 1e-3:
                break
            point += step / max(np.abs(step * sizes).max(), 1.0)
        point[-1] = max(point[-1], 0.0)
        return point

    @cached_property
    def _precise(self) -> tuple[Floats, Decimal]:
        *shifts, rate = (Decimal(x) for x in [0.0, *self.parameters.tolist()])
        with localcontext(PRECISE):
            log, chances, left = -rate * self.cut, [], int(self.rows.sum())
            for shift, size in zip(shifts, self.rows.tolist(), strict=True):
                log, left = log - shift * size - log_comb(left, size), left - size
            for size, products in zip(self.columns.tolist(), self.products.T.tolist(), strict=True):
                weights = [(a + rate * x).exp() for a, x in zip(shifts, products, strict=True)]
                whole = sum(weights, Decimal(0))
                chances.append([float(weight / whole) for weight in weights])
                log += size * whole.ln()
        return np.array(chances).T, log

    @property
    def chances(self) -> Floats:
        return self._precise[0]

    @property
    def factor(self) -> Fraction:
        """The tail is this times the tilted mean of e^(−θ(T − cut)), over R right and T ≥ cut."""
        return exp_precise(self._precise[1])

    @cached_property
    def covariance(self) -> Floats:
        return self._moments(self.chances)[1]

    def _moments(self, chances: Floats) -> tuple[Floats, Floats]:
        means = (self.features * chances).sum(axis=1, keepdims=True)
        gaps = (self.features - means).reshape(len(means), -1)
        return means[:, 0] @ self.columns, gaps * (chances * self.columns).ravel() @ gaps.T

    def reach(self, axis: int, sign: int, depth: float, decay: float = 0.0) -> int:
        """A distance d from the target, on that side, with e^(−decay·d) P(d or more) ≤ e^−depth."""
        steps = sign * self.features[axis]
        rates = 1.3 ** np.arange(-12, 30) / math.sqrt(self.covariance[axis, axis] + 1e-3)
        tops = steps.max(axis=0)
        means = (self.chances * np.exp(rates[:, None, None] * (steps - tops))).sum(axis=1)
        logs = (np.log(means + 1e-300) + rates[:, None] * tops) @ self.columns
        return int(((logs - rates * sign * self.target[axis] + depth) / (rates + decay)).min()) + 2


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


class _Points(NamedTuple):
    """Grid points whose first few rows have their frequencies.

    `wave` is the place of T's frequency, `turns` those of the rows', and `room` what is left of the
    depth once the bound on −ln |φ| is taken from it.
    """

    wave: Ints
    turns: Ints
    room: Floats

    def part(self, chosen: Any) -> "_Points":
        return _Points(*(array[chosen] for array in self))


@dataclass(frozen=True, eq=False)
class FrequencyGrid:
    """`periods` are the rows', the first being 1. T has `period`, and its tail `length` terms.

    −ln |φ| is at least Σ over i < k of Wᵢₖ − Re(Aᵢₖ e^(i(aᵢ − aₖ))), where Aᵢₖ depends on T's
    frequency alone. The points at which that passes `depth` are left out.
    """

    tilt: TrendTilt
    periods: tuple[int, ...]
    period: int
    length: int
    depth: float

    def phases(self, waves: Ints) -> Floats:
        """Of each cell at each of T's frequencies, reduced in whole numbers."""
        return _angles(waves[:, None, None] * (self.tilt.products % self.period), self.period)

    def couplings(self, waves: Ints) -> Array:
        turned = self.tilt.chances * np.exp(1j * self.phases(waves))
        return np.asarray(turned * self.tilt.columns @ turned.conj().transpose(0, 2, 1))

    @cached_property
    def waves(self) -> tuple[Ints, Floats]:
        """T's frequencies up to π that may matter, and the room that each leaves."""
        weights, found = self.couplings(np.zeros(1, dtype=np.int64)).real, []
        for first in range(0, self.period // 2 + 1, _BATCH):
            waves = np.arange(first, min(first + _BATCH, self.period // 2 + 1))
            room = self.depth - (weights - np.abs(self.couplings(waves))).sum(axis=(1, 2)) / 2
            found.append((waves[room > 0], room[room > 0]))
        return np.concatenate([w for w, _ in found]), np.concatenate([r for _, r in found])

    @cached_property
    def _couplings(self) -> Array:
        return self.couplings(self.waves[0])

    @cached_property
    def seeds(self) -> _Points:
        """The points with the first two rows' frequencies."""
        waves, room = self.waves
        roots = _Points(np.arange(len(waves)), np.zeros((len(waves), 1), dtype=np.int64), room)
        return self._grown(roots)[0]

    def _arcs(self, points: _Points) -> tuple[Ints, Ints, Array, Floats]:
        """The next row's frequencies that leave some room, from and to; and what decides them."""
        row = points.turns.shape[1]
        couplings, period = self._couplings[points.wave, row, :row], self.periods[row]
        angles = math.tau * points.turns / self.periods[:row]
        pull = (couplings * np.exp(-1j * angles)).sum(axis=1)
        room = points.room - np.abs(couplings).sum(axis=1)
        half = np.arccos(np.clip(-room / (np.abs(pull) + 1e-9), -1, 1)) * (period / math.tau)
        middle = -np.angle(pull) * (period / math.tau)
        firsts = np.ceil(middle - half - 1e-6).astype(np.int64)
        stops = np.floor(middle + half + 1e-6).astype(np.int64) + 1
        return firsts, np.minimum(stops, firsts + period), pull, room

    def _grown(self, points: _Points) -> tuple[_Points, Ints]:
        firsts, stops, pull, room = self._arcs(points)
        parents, turns = ragged_ranges(firsts, stops)
        angles = turns * (math.tau / self.periods[points.turns.shape[1]])
        room = room[parents] + (pull[parents] * np.exp(1j * angles)).real
        turns = np.column_stack([points.turns[parents], turns])
        return _Points(points.wave[parents], turns, room), parents

    def stems(self, points: _Points) -> Iterator[_Points]:
        """In short batches, the points grown from these that lack only the last row."""
        step = max(_BATCH // min(self.periods[points.turns.shape[1]], 32), 1)
        for first in range(0, len(points.wave), step):
            batch = points.part(slice(first, first + step))
            if batch.turns.shape[1] == len(self.periods) - 1:
                yield batch
            else:
                yield from self.stems(self._grown(batch)[0])

    def count(self, points: _Points) -> int:
        arcs = map(self._arcs, self.stems(points))
        return sum(int((stops - firsts).sum()) for firsts, stops, _, _ in arcs)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Floats]:
        """For each of T's frequencies: e^(i·phase) − 1, the two tails' kernels, and cut's phase."""
        waves, rate = self.waves[0], self.tilt.parameters[-1]

        def partial_sums(count: int) -> Array:
            step = np.expm1(-rate - 1j * _angles(waves, self.period))
            whole = np.expm1(-rate * count - 1j * _angles(waves * count, self.period))
            return np.where(step == 0, count, whole / np.where(step == 0, 1, step))

        shift = np.exp(-rate - 1j * _angles(waves, self.period))
        kernels = np.array([partial_sums(self.length), shift * partial_sums(self.length - 1)])
        # The frequencies beyond π are the conjugates of these.
        kernels *= np.where(2 * waves % self.period, 2, 1)
        cut = _angles(waves * (self.tilt.cut % self.period), self.period)
        return np.expm1(1j * self.phases(waves)), kernels, cut

    def sums(self, stems: _Points) -> Floats:
        """These points' share of the two tails, and of the rounding error."""
        (cells, kernels, cut), tilt, periods = self._tables, self.tilt, np.array(self.periods)
        parents, turns = ragged_ranges(*self._arcs(stems)[:2])
        own = cells[stems.wave]
        rows = np.expm1(1j * _angles(stems.turns, periods[:-1]))[:, :, None]
        # Each column's characteristic function less 1, which keeps its digits where it is small.
        start = (own * tilt.chances).sum(axis=1)
        spun = (own + 1) * tilt.chances
        start += (rows * spun[:, :-1]).sum(axis=1)
        turns %= periods[-1]
        last, own_phase = self._last_row
        gaps = spun[:, -1].T.take(parents, axis=1)
        gaps *= last[turns]
        gaps += start.T.take(parents, axis=1)
        real, imaginary, columns = gaps.real + 0, gaps.imag + 0, tilt.columns.astype(float)
        squares = np.maximum(real * (real + 2) + imaginary * imaginary, -1 + 2.0**-52)
        sizes = np.exp(columns / 2 @ np.log1p(squares, out=squares))
        angles = np.arctan2(imaginary, 1 + real)
        phase = columns @ angles - own_phase[turns]
        errors = _ROUNDING * (columns @ np.abs(angles) + columns.sum() ** 0.5 + 10)
        cosines, sines, errors = (
            np.bincount(parents, sizes * x, len(start))
            for x in (np.cos(phase), np.sin(phase), errors)
        )
        before = cut[stems.wave] + _angles(stems.turns * tilt.rows[:-1], periods[:-1]).sum(axis=1)
        weights = kernels[:, stems.wave]
        tails = (weights * ((cosines + 1j * sines) * np.exp(-1j * before))).real.sum(axis=1)
        return np.append(tails, np.abs(weights[0]) @ errors)

    @cached_property
    def _last_row(self) -> tuple[Array, Floats]:
        """For each of its frequencies: e^(i·frequency) − 1, and the phase of its total."""
        period = self.periods[-1]
        turns = np.arange(period)
        return np.expm1(1j * _angles(turns, period)), _angles(turns * self.tilt.rows[-1], period)


def _angles(turns: Ints, period: Any) -> Floats:
    """turns / period of a circle, from −π to π."""
    return np.asarray(((turns + period // 2) % period - period // 2) * (math.tau / period))


@dataclass(frozen=True, eq=False)
class TrendInversion:
    """A job whose units are runs of `step` seeds."""

    kind = "trend-inversion"
    memory = 2**25

    grid: FrequencyGrid
    step: int
    seconds: float

    @property
    def size(self) -> int:
        return -(-len(self.grid.seeds.wave) // self.step)

    def identity(self) -> tuple[Any, ...]:
        grid, tilt = self.grid, self.grid.tilt
        shape = grid.periods, grid.period, grid.length, self.step
        return (tilt.rows, tilt.columns, tilt.products, tilt.cut, tilt.parameters, *shape)

    def __call__(self, start: int, stop: int) -> list[list[float]]:
        grid, step = self.grid, self.step
        runs = (grid.seeds.part(slice(at * step, (at + 1) * step)) for at in range(start, stop))
        return [sum(map(grid.sums, grid.stems(run)), np.zeros(3)).tolist() for run in runs]


def offer(tilt: TrendTilt, seconds: float) -> Offer[Tail] | None:
    """P(T ≥ cut) and P(T > cut), for a cut from the mean up. `seconds` bounds the planning too."""
    height, width = tilt.products.shape
    covariance, rate = tilt.covariance + 0.1 * np.eye(height), float(tilt.parameters[-1])
    log_rows, log_all = (
        np.linalg.slogdet(math.tau * c)[1] / 2 for c in (covariance[:-1, :-1], covariance)
    )
    # About what the tilted mean will be. Each of the errors gets a small share of that.
    log_mean = -log_rows - math.log(2 + rate * math.exp(log_all - log_rows)) - min(rate, 5)
    depth = -log_mean - math.log(EXACT_ERROR / (16 * height))
    periods = [max(tilt.reach(at, sign, depth) for sign in (-1, 1)) for at in range(height - 1)]
    length = tilt.reach(-1, 1, depth, rate)
    period = max(length + tilt.reach(-1, -1, depth), tilt.reach(-1, 1, depth))
    # The kernel's mean size is at most `gain`, so the points left out add at most gain · e^−depth.
    gain = 2 + math.log(period)
    grid = FrequencyGrid(tilt, (1, *periods), period, length, depth + math.log(gain))
    scan = period / 2 * height * (width + height) * _TERM_SECONDS
    log_ball = (height - 1) / 2 * math.log(grid.depth) - math.lgamma((height + 1) / 2)
    log_points = float(np.log(periods).sum()) + min(log_ball - log_rows, 0)
    if period > _LONGEST_PERIOD or scan > seconds or log_points > 19:
        return None
    price, seeds = (width + 3) * _TERM_SECONDS, grid.seeds
    points = math.exp(log_points) * float(
        ((grid.waves[1] / grid.depth) ** ((height - 1) / 2)).sum()
    )
    if points * price < 2 * seconds:
        tried = np.unique((np.arange(1, 25) * 0.618034 % 1 * len(seeds.wave)).astype(np.int64))
        points = (1 + grid.count(seeds.part(tried))) * len(seeds.wave) / len(tried)
    job = TrendInversion(grid, max(int(_UNIT_POINTS * len(seeds.wave) / points), 1), points * price)

    def run(runner: Runner) -> Tail:
        sums = zip(*runner.gather(job), strict=True)
        inclusive, strict, rounding = (math.fsum(x) / math.prod(periods) / period for x in sums)
        if (2 * height + 2) * math.exp(-depth) + rounding > EXACT_ERROR * strict:
            raise TooLargeError("The table is too near the end of its range for Fourier inversion.")
        return Tail(*(Probability.exact(tilt.factor * Fraction(x)) for x in (inclusive, strict)))

    return Offer(ENGINE, "exact", scan + job.seconds, job.memory, run)
