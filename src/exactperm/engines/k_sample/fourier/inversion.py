"""The probability of the part of the tail that one tilt answers for, with a proven error."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier import smoothing
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.fourier.spectrum import (
    TOO_ROUGH,
    Allowance,
    Spectrum,
    Torus,
    largest_first,
    spectrum_of,
)
from exactperm.engines.k_sample.fourier.tilting import RATE_UNIT, ROUNDING, JointTilt
from exactperm.engines.k_sample.fourier.transforms import SharedTables, pairs_of, transform_of
from exactperm.engines.k_sample.tail_counts import pieces_for
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

_LONGEST_PERIOD = 2**31
# Floats must hold the factor by which the weights change in one step along a row.
_STEEPEST = 600
_RUN = 4096
_DISCOUNT = 3
_IMAGE_SECONDS = 2e-7
_ROW_SECONDS = 2e-8
_PLANE_SECONDS = 2e-9
_LIVE_ROW_SECONDS = 2.5e-7
_PAIR_SECONDS = 1.2e-9
_PHASE_SECONDS = 1.2e-8
_CALL_SECONDS = 1e-5
_WINDOW_SECONDS = 1e-7


@dataclass(frozen=True, slots=True)
class Part:
    """The probability of a cell at each of the two cuts, and the error of both."""

    sums: Floats
    error: float


@dataclass(frozen=True, eq=False)
class Cell:
    """The points beyond the ellipsoid where tilt `own` has the lowest plane; or all within it.

    No plane is above `log_peak` in its cell. Probabilities are in units of e^log_peak. The
    inside of an ellipsoid may be `smoothed` instead of added up by rows.
    """

    ellipsoid: Ellipsoid
    tilts: list[JointTilt]
    own: int
    log_peak: float
    inside: bool = False
    smoothed: bool = False
    shared: SharedTables | None = None

    @property
    def tilt(self) -> JointTilt:
        return self.tilts[self.own]

    @cached_property
    def _halves(self) -> Ints:
        """How far each axis's strips reach from their middles."""
        return np.array([strip // 2 for strip in (*self.ellipsoid.strips, 1)])

    def probability(self, allowance: Allowance, runner: Runner) -> Part:
        """The allowance's errors are those of the answer. The work is taken from its seconds."""
        ellipsoid, tilt = self.ellipsoid, self.tilt
        if tilt.rates[-1] < -_STEEPEST:
            raise TooLargeError(TOO_ROUGH)
        # Within a strip, the weight is at most this many times that of the middle.
        growth = math.exp(min(float(np.abs(tilt.rates) @ self._halves), 300))
        peak = growth * (1 if self.inside else ellipsoid.symmetries)
        stray = min(allowance.error / 8 / peak, 0.01)
        low, high, torus = self._box(stray / 2 / ellipsoid.axes)
        # Outside, the norm of the weights is known only once the rows have been added up.
        norm = growth * math.sqrt(ellipsoid.symmetries) / 16
        if self.inside:
            torus, norm = self._discounted(torus, high - low + 2 * self._halves + 1)
        rows = (_SmoothedSum if self.smoothed else _RowSum)(self, low, high, torus)
        allowance.seconds -= tilt.chances.size * ellipsoid.axes * _WINDOW_SECONDS
        reserved = min(rows.seconds(2 * 14 ** min(ellipsoid.axes, 2), 20), allowance.seconds / 2)
        reserved = max(reserved, allowance.seconds / (10 if self.inside else 3))
        allowance.seconds -= reserved
        allowance.error = min(allowance.error / 2 / norm, 0.01)
        allowance.most_error /= norm
        spectrum = spectrum_of(
            transform_of(tilt, torus.period, self.shared), torus, allowance, runner
        )
        allowance.seconds += reserved
        frequencies, values, series_error = rows.truncated(spectrum, allowance)
        sums, squares, rounding = rows.add_up(frequencies, values, allowance, runner)
        if not self.inside:
            norm = growth * math.sqrt(squares * math.prod(ellipsoid.strips) / torus.points)
        # Cauchy-Schwarz, with Parseval's identity for the weights.
        error = 1.001 * (norm * series_error + rounding + peak * stray)
        return Part(sums, error + (float(np.abs(sums).max()) + error) * 2 * tilt.scale_error)

    def _discounted(self, torus: Torus, lengths: Ints) -> tuple[Torus, float]:
        """The torus with its high frequencies discounted, and the region's norm to match.

        A line along an axis enters and leaves the region once. That bounds the number of points
        that a step from one group to another takes across its edge.
        """
        volume = float(lengths.prod(dtype=float))
        edges, pairs = [*(2 * volume / lengths).tolist(), 0], pairs_of(len(lengths))
        crossings = np.array([edges[one] + edges[other] for one, other in pairs])
        if self.ellipsoid.is_balanced:
            torus = replace(torus, total=self.ellipsoid.total)
            crossings[:] = crossings.mean()
        discounts = _DISCOUNT * volume / crossings / len(pairs)
        norm = math.sqrt((1 + _DISCOUNT) * volume / torus.points)
        return replace(torus, discounts=tuple(discounts.tolist())), norm

    def _box(self, chance: float) -> tuple[Ints, Ints, Torus]:
        """The totals to add up, in whole strips, and a torus on which none has a likely alias."""
        ellipsoid, halves = self.ellipsoid, self._halves
        windows = np.array([self.tilt.window(axis, chance) for axis in range(ellipsoid.axes)])
        least, most = ellipsoid.support
        least, most = np.maximum(windows[:, 0], least), np.minimum(windows[:, 1], most)
        low, high, strips = least, np.maximum(most, least), 2 * halves + 1
        if self.inside:
            radius = ellipsoid.radii[1] + (smoothing.overhang(ellipsoid) if self.smoothed else 0)
            reach = np.linalg.norm(ellipsoid.basis, axis=1) * radius + 1
            low, high = (np.rint(ellipsoid.centre[:-1] + r).astype(int) for r in (-reach, reach))
        low, high = ((end + halves) // strips * strips for end in (low, high))
        lengths = np.maximum(np.maximum(most, high + halves) - low, high - least) + halves + 1
        if self.inside and ellipsoid.is_balanced:
            lengths[:] = lengths.max()
        if lengths.max() > _LONGEST_PERIOD // 2:
            raise TooLargeError(TOO_ROUGH)
        return low, high, Torus.holding(lengths)


@dataclass(frozen=True, eq=False)
class _RowSum:
    """The rows along the last axis, through the middles of the strips from `low` to `high`."""

    cell: Cell
    low: Ints
    high: Ints
    torus: Torus

    @cached_property
    def _count(self) -> float:
        spans = (self.high - self.low)[:-1] // self.cell.ellipsoid.strips + 1
        return float(spans.prod(dtype=float))

    def seconds(self, pairs: int, last_axis: int, live: float | None = None) -> float:
        """The cost, given the terms' distinct frequencies and the rows that meet the region."""
        cell, ellipsoid = self.cell, self.cell.ellipsoid
        if live is None:
            shared = math.sqrt(ellipsoid.symmetries) ** (1.3 if ellipsoid.axes > 2 else 0.6)
            live = self._count * (0.8 / shared if cell.inside else 0.6)
        each = _LIVE_ROW_SECONDS + pairs * _PAIR_SECONDS + last_axis * _PHASE_SECONDS
        return self._count * (_ROW_SECONDS + len(cell.tilts) * _PLANE_SECONDS) + live * each

    def _price(self, frequencies: Ints) -> float:
        pairs = np.unique(frequencies[:, -1] * self.torus.period + frequencies[:, -2])
        return self.seconds(len(pairs), len(np.unique(frequencies[:, -1])))

    def truncated(self, spectrum: Spectrum, allowance: Allowance) -> tuple[Ints, Array, float]:
        """The series less its smallest terms, of which more go if time is short; and its error."""
        order, rests = largest_first(spectrum.weights * np.abs(spectrum.values) ** 2)
        allowance.error = max(allowance.error, spectrum.error)
        while True:
            kept = order[: max(int((rests > allowance.error**2 / 4).sum()), 1)]
            images = len(kept) * self.torus.images
            if images <= 2 * allowance.boxes and images * _IMAGE_SECONDS < allowance.seconds / 2:
                allowance.seconds -= images * _IMAGE_SECONDS
                terms, values = self.torus.unfolded(
                    spectrum.frequencies[kept], spectrum.values[kept]
                )
                if self._price(terms) <= allowance.seconds:
                    return terms, values, spectrum.error + math.sqrt(rests[len(kept)])
            allowance.relax()

    def add_up(
        self, frequencies: Ints, values: Array, allowance: Allowance, runner: Runner
    ) -> tuple[Floats, float, float]:
        """The sums at the two cuts, the weights' sum of squares, and the rounding error."""
        from exactperm.kernels.k_sample_fourier import sum_rows

        cell, ellipsoid, period = self.cell, self.cell.ellipsoid, self.torus.period
        pad = 3 - ellipsoid.axes, 0
        coefficients, magnitude = self._coefficients(frequencies, values)
        columns = np.pad(frequencies.T, (pad, (0, 0)))
        distinct, places = zip(*(np.unique(c, return_inverse=True) for c in columns), strict=True)
        # In this order, neighbouring pairs add to different cells, which is quicker.
        codes, owners = np.unique(places[1] * len(distinct[2]) + places[2], return_inverse=True)
        pairs = np.column_stack(np.divmod(codes, len(distinct[2])))
        low, high = np.pad(self.low, pad).tolist(), np.pad(self.high, pad).tolist()
        strips = (1, *ellipsoid.strips)[-2:]
        form = np.pad(ellipsoid.weights, pad), np.array(ellipsoid.cuts), ellipsoid.total
        work = partial(
            sum_rows,
            ellipsoid=(*form, len(ellipsoid.sizes) * (ellipsoid.symmetries > 1), cell.inside),
            cell=self._planes(),
            axes=(distinct[0], distinct[1], distinct[2], np.pad(self.torus.steps, pad), period),
            series=(np.column_stack([places[0], owners]), coefficients, pairs),
        )
        price = self.seconds(len(pairs), len(distinct[2]))
        run = max(min(_RUN, int(self._count / pieces_for(price))), 1) * strips[1]
        starts = product(range(low[0], high[0] + 1, strips[0]), range(low[1], high[1] + 1, run))
        runs = [(x, y, min(y + run, high[1] + 1), strips[1], low[2], high[2]) for x, y in starts]
        parts = min(pieces_for(price), len(runs))
        pieces = [runs[part::parts] for part in range(parts)]
        found = runner.spread(lambda piece: [work(rows) for rows in piece], pieces, price)
        first, second, squares, weights, live = map(math.fsum, np.concatenate(found).T)
        roundings = _RUN + sum(map(len, distinct)) + 4096
        allowance.seconds -= self.seconds(len(pairs), len(distinct[2]), live)
        allowance.seconds -= len(runs) * _CALL_SECONDS
        return np.array([first, second]), squares, roundings * ROUNDING * weights * magnitude

    def _terms(self, frequencies: Ints, values: Array) -> Array:
        """The series' coefficients, doubled where a term stands for its conjugate too."""
        unpaired = 2 * frequencies[:, -1] % self.torus.period == 0
        return np.asarray(values * np.where(unpaired, 1, 2) / self.torus.points)

    def _coefficients(self, frequencies: Ints, values: Array) -> tuple[Array, float]:
        """Each term summed over a strip, and over the last axis to infinity; and their size."""
        period, rates = self.torus.period, self.cell.tilt.rates
        exponents = (
            rates + 2j * math.pi * (frequencies - (2 * frequencies > period) * period) / period
        )
        coefficients = self._terms(frequencies, values)
        is_level = exponents[:, -1] == 0
        coefficients /= np.where(is_level, 1, -np.expm1(-exponents[:, -1]))
        sizes = np.abs(coefficients) * np.where(is_level, self.high[-1] - self.low[-1] + 1, 1)
        for axis, strip in enumerate(self.cell.ellipsoid.strips):
            if strip > 1:
                half = np.where(exponents[:, axis] == 0, 1e-30, exponents[:, axis] / 2)
                coefficients *= np.sinh(half * strip) / np.sinh(half)
                sizes *= strip * math.exp(abs(rates[axis]) * strip / 2)
        return coefficients, float(sizes.sum())

    def _planes(self) -> tuple[Ints, int, float, float]:
        cell = self.cell
        planes = np.array([[tilt.log_scale - cell.log_peak, *tilt.rates] for tilt in cell.tilts])
        farthest = np.append(1, np.maximum(-self.low, self.high) + 1)
        if (np.abs(planes) @ farthest).max() >= 2**61 * RATE_UNIT:
            raise TooLargeError(TOO_ROUGH)
        whole = np.rint(planes / RATE_UNIT).astype(np.int64)
        origin = float(whole[cell.own, 0] * RATE_UNIT - planes[cell.own, 0])
        whole = np.insert(whole, [1] * (3 - cell.ellipsoid.axes), 0, axis=1)
        return np.ascontiguousarray(whole), cell.own, RATE_UNIT, origin


class _SmoothedSum(_RowSum):
    """The same sums from below and from above, at a cost that does not grow with the lattice."""

    def seconds(self, pairs: int, last_axis: int, live: float | None = None) -> float:
        return 0.1

    def _price(self, frequencies: Ints) -> float:
        return 0.02 + len(frequencies) * smoothing.TERM_SECONDS

    def add_up(
        self, frequencies: Ints, values: Array, allowance: Allowance, runner: Runner
    ) -> tuple[Floats, float, float]:
        terms = self._terms(frequencies, values)
        allowance.seconds -= self._price(frequencies)
        sums = smoothing.smoothed_sums(self.cell.ellipsoid, frequencies, self.torus.period, terms)
        return sums, 0.0, 0.0
