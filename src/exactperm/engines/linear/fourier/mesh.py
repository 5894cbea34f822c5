"""The envelope that bounds the transform by S = Σ w·e^(iva), and the mesh on which S is sampled.

The error bound rests on `Envelope` and `sampled`. `Mesh` decides only the cost.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.engines.linear.fourier import costs
from exactperm.engines.linear.fourier.transform import rotations
from exactperm.kernels.items import Items
from exactperm.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Envelope:
    """By stratum: W = Σw, Σp², the chance of its size, and Σw·(a − centre)², which bounds |S''|.

    For random signs, Re S takes the place of |S| and the centre is 0.
    """

    items: Items
    weights: Floats
    spreads: Floats
    squares: Floats
    norms: Floats
    curvatures: Floats

    @classmethod
    def of(cls, items: Items, weights: Floats, drifts: Floats, norms: Floats) -> "Envelope":
        """`drifts` are the expected sizes less the picks."""
        spreads = items.by_stratum(weights)
        centres = items.by_stratum(weights * items.offsets) / (spreads + 1e-300) * (items.picks > 0)
        # The last term covers the rounding of the offsets.
        curvatures = items.by_stratum(weights * (items.offsets - items.by_score(centres)) ** 2)
        curvatures = 1.001 * curvatures + 1e-24 * spreads * centres**2
        squares = np.maximum(items.picks + drifts - spreads, 0) + 1e-8 * items.picks
        return cls(items, weights, spreads, squares + 1e-300, norms, curvatures)

    def log_ceilings(self, strata: Ints, lengths: Floats) -> Floats:
        """The most that log |transform| can be where |S| ≤ `lengths`, which has a row a stratum.

        Cauchy's estimate for the coefficient of y^picks, on the circle whose radius minimises it.
        """
        picks, spreads = self.items.picks[strata, None], self.spreads[strata, None]
        squares = self.squares[strata, None]
        lengths = lengths + 1e-8 * spreads
        if not picks.any():
            return np.minimum(lengths - spreads - np.log(self.norms[strata, None]), 0.0)
        drawn, positive = np.maximum(picks, 1), np.maximum(lengths, 1e-100)
        radii = 2 * drawn / (positive + np.sqrt(positive**2 + 4 * squares * drawn))
        radii = np.maximum(radii, 1)
        logs = radii * positive + (radii**2 - 1) * squares / 2 - picks * np.log(radii)
        logs += np.minimum(np.log(math.pi / (8 * radii * positive)) / 2, 0)
        logs = np.where(picks > 0, logs, lengths) - spreads - np.log(self.norms[strata, None])
        capped: Floats = np.minimum(logs, 0)
        return capped

    def critical(self, log_floor: float) -> float:
        """About the longest S at which the first stratum alone is under the floor, or 0."""

        spread = float(self.spreads[0])
        if not self.items.picks[0]:
            return max(spread + log_floor, 0.0)
        shares = np.concatenate([_SHARES, 1 - _SHARES[::-1]])
        logs = self.log_ceilings(np.zeros(1, np.int64), shares[None] * spread)[0]
        return float(shares[logs < log_floor].max(initial=0.0)) * spread


_SHARES = 0.5 * 0.9 ** np.arange(130.0)[::-1]


# Covers the rounding errors of the binning and of the FFT, as a share of Σw.
_ROUNDING = 1e-7


def fft_size(cycle: int, cells: int, centred: bool, slack: float) -> int:
    """The bins for `cells` steps, of which `cycle` make a turn, and an error under slack · Σw."""
    reach = cells / 2 if centred else cells
    return min(cycle, 1 << math.ceil(math.log2(reach * 2 * math.pi / math.sqrt(8 * slack))))


def sampled(
    scores: Ints, weights: Floats, cycle: int, span: tuple[int, int], slack: float
) -> tuple[Array, Floats]:
    """S at v = 2πg / cycle for each g of `span`, both ends included, and bounds on the errors.

    `cycle` is a power of two, and the span lies within half of it. Each weight is shared between
    the two bins nearest to its angle, which replaces an arc of the unit circle by its chord.
    """
    first, last = span
    middle = (first + last) // 2 if first else 0
    size = fft_size(cycle, last - first, bool(first), min(slack, 0.25))
    angles = scores.view(np.uint64) * np.uint64(2**64 // cycle)
    shift = 64 - (size.bit_length() - 1)
    bins = (angles >> np.uint64(shift)).view(np.int64)
    beyond = (angles & np.uint64(2**shift - 1)) / 2.0**shift if size < cycle else None

    def binned(values: Floats) -> Array:
        if beyond is None:
            return np.bincount(bins, values, size).astype(np.float64, copy=False)
        lower, upper = values * (1 - beyond), values * beyond
        return np.bincount(bins, lower, size) + np.bincount((bins + 1) & (size - 1), upper, size)

    steps = np.arange(first - middle, last - middle + 1)
    if middle:
        turned = weights * rotations(angles * np.uint64(middle))
        sums = np.fft.fft(binned(turned.real) - 1j * binned(turned.imag))[steps]
    else:
        sums = np.fft.rfft(binned(weights))[: last + 1]
    arcs = (steps * (2 * math.pi / size)) ** 2 / 8 if size < cycle else np.zeros(1)
    return sums.conj(), arcs * weights.sum(where=scores != 0) + _ROUNDING * weights.sum()


_MOST_BINS = 2**22
_WIDEST_GAP = 2**22
_MOST_SCREENS = 6
BYTES_A_BIN = 32


@dataclass(frozen=True, eq=False)
class ScoreGaps:
    """The steps between neighbouring scores, each with half the lesser weight of its ends."""

    sizes: Ints
    weights: Floats
    curvature: float
    cycle: int


@dataclass(frozen=True, eq=False)
class Mesh:
    """The frequencies 1 … `highest` of a period, to be proven under `floor` or else evaluated."""

    envelope: Envelope
    period: int
    highest: int
    floor: float

    def angles(self, frequencies: Ints) -> Array:
        """In 2⁻⁶⁴ turns."""
        return frequencies.view(np.uint64) * np.uint64(2**64 // self.period)

    @cached_property
    def weak(self) -> Bools:
        """Those among several strata that are too small for the envelope, and are evaluated."""
        items = self.envelope.items
        return (self.envelope.spreads < 4) & items.small & (len(items.picks) > 1)

    @cached_property
    def critical(self) -> float:
        return self.envelope.critical(math.log(self.floor) - 0.01)

    @cached_property
    def _heaviest(self) -> Floats:
        """Each stratum's greatest weight: if the rest is light, S keeps near that length."""
        items = self.envelope.items
        heaviest: Floats = np.maximum.reduceat(self.envelope.weights, items.starts[:-1])
        return heaviest * (items.picks > 0)

    @cached_property
    def _typical(self) -> Floats:
        """Each stratum's log bound at a frequency taken at random."""
        envelope, items = self.envelope, self.envelope.items
        squares = items.by_stratum(envelope.weights**2) * (items.picks > 0)
        lengths = np.sqrt(0.64 * squares + 0.36 * self._heaviest**2)
        logs = envelope.log_ceilings(np.arange(len(lengths)), lengths[:, None])
        return np.where(self.weak, np.sqrt(squares) - envelope.spreads, logs[:, 0])

    @cached_property
    def dismisses(self) -> bool:
        """Whether sieving is worth its cost."""
        return bool(self._typical.sum() < 0.8 * math.log(self.floor))

    @cached_property
    def _needed(self) -> int:
        """How many strata it takes to dismiss a typical frequency."""
        depths = -np.cumsum(np.minimum(self._typical, 0))
        return min(int(np.searchsorted(depths, -1.5 * math.log(self.floor))) + 1, len(depths))

    @cached_property
    def screened(self) -> list[int]:
        """The strata whose S is sampled by FFT."""
        if not self.dismisses:
            return []
        lengths = self.envelope.items.lengths[: min(self._needed, _MOST_SCREENS)]
        is_long = lengths > (0 if self.critical else 100)
        return [
            stratum
            for stratum in range(len(lengths))
            if is_long[stratum] and not self.weak[stratum]
        ]

    @cached_property
    def slack(self) -> float:
        """What an interpolation may add to |S|, as a share of W less the greatest weight."""
        room = self.critical - self._heaviest[0]
        share = room / (self.envelope.spreads[0] - self._heaviest[0]) if room > 0 else 0.3
        return float(max(0.2 * share * (1 + share), 1e-4))

    @cached_property
    def span(self) -> int:
        """The frequencies in one of the first cells: a power of two."""
        if not self.dismisses:
            return 1
        envelope, needed = self.envelope, slice(self._needed)
        room = self.slack * (envelope.spreads - self._heaviest)
        room = np.where(self.weak, 0.3 * envelope.norms, room)[needed]
        width = math.sqrt(8 * room.sum() / (envelope.curvatures[needed].sum() + 1e-200))
        span = min(width * self.period / (2 * math.pi), self.highest / 2)
        return 1 << max(int(span).bit_length() - 1, 0)

    @property
    def cells(self) -> int:
        return -(-self.highest // self.span)

    @cached_property
    def _window(self) -> int:
        cycle = self.period // self.span
        if cycle <= 2 * _MOST_BINS:
            return self.cells
        # Short FFTs stay in the cache, but each one bins all the scores again.
        bins = min(
            max(2 ** int(8 * self.envelope.items.lengths[0]).bit_length(), 2**17), _MOST_BINS
        )
        return min(self.cells, bins // fft_size(2**63, 1, False, self.slack))

    def windows(self, runs: Iterable[Sequence[int]]) -> list[tuple[int, int]]:
        """The runs of cells, cut to what one FFT takes."""
        step = self._window
        return [
            (first, min(first + step, stop))
            for start, stop in runs
            for first in range(start, stop, step)
        ]

    @cached_property
    def gaps(self) -> ScoreGaps | None:
        """Where scores such as squares span far more than their steps, the steps sieve first."""
        items, envelope = self.envelope.items, self.envelope
        if self.cells < 2**17 or not self.critical or items.lengths[0] < 30:
            return None
        part = slice(items.lengths[0])
        sizes, weights = np.diff(items.scores[part]), envelope.weights[part]
        weights = np.minimum(weights[:-1], weights[1:]) / 2
        sizes, weights = sizes[sizes <= _WIDEST_GAP], weights[sizes <= _WIDEST_GAP]
        # A few heavy gaps would all be whole turns at too many frequencies.
        if items.lengths[0] < 100 and weights.sum() ** 2 < 20 * (weights**2).sum():
            return None
        if weights.sum() / 6 < envelope.spreads[0] - self.critical:
            return None
        curvature = 1.001 * float((weights * sizes.astype(np.float64) ** 2).sum())
        cycle = 1 << int(4 * math.sqrt(curvature / weights.sum())).bit_length()
        if cycle > 2 * _MOST_BINS or 8 * cycle * self.span > self.period:
            return None
        is_worthwhile = 8 * self.cells * cycle * self.span > 64 * self.period
        return ScoreGaps(sizes, weights, curvature, cycle) if is_worthwhile else None

    @property
    def bins(self) -> int:
        """The size of the longest FFT."""
        if not self.screened:
            return min(self.cells, 2 * _MOST_BINS)
        size = fft_size(self.period // self.span, self._window, False, self.slack)
        return max(size, self.gaps.cycle if self.gaps else 0)

    def window_seconds(self, cells: int, runs: int) -> float:
        """The cost of screening so many cells."""
        lengths = self.envelope.items.lengths[self.screened]
        length = min(max(cells // max(runs, 1), 1), self._window)
        bins = fft_size(self.period // self.span, length, False, self.slack)
        each = costs.fft(bins) * len(lengths) + costs.BINNED_SCORE * int(lengths.sum())
        return -(-cells // length) * each + costs.CELL * cells

    @cached_property
    def screening_seconds(self) -> float:
        if self.gaps is None:
            return self.window_seconds(self.cells, 1)
        cells = 3 * self.period // (self.gaps.cycle * self.span)
        return 2 * costs.fft(self.gaps.cycle) + self.window_seconds(cells, 2)

    def seconds(self, deviation: float) -> float:
        """The cost of tilting, of sieving, and of evaluating the survivors."""
        items = self.envelope.items
        prices = costs.Prices.of(items, self.envelope.weights)
        evaluating = float(prices.evaluating.sum()) + costs.FREQUENCY
        fixed = costs.CALL + 4 * evaluating + costs.TILTED_SCORE * len(items.scores)
        fixed += costs.TILTED_PICK * int(items.picks.sum())
        if not self.dismisses:
            return fixed + self.highest * evaluating
        peak = math.sqrt(-2 * math.log(self.floor)) / deviation
        testing = costs.TEST + float(np.where(self.weak, *prices[::-1])[: self._needed].sum())
        tests = 12 * math.log(2 * self.span, 4) + (0 if self.screened else self.cells)
        strays = self.highest * float(self._typical.sum() > math.log(self.floor) - 2)
        if self.critical and self._needed == 1:
            spread = float(self.envelope.spreads[0])
            # With few picks the main peak falls off only as a power of the frequency.
            peak = max(peak, 0.5 * (spread / self.critical - 1) * spread**0.5 / deviation)
            strays = self.highest * self._share_above(self.critical)
            # Each splitting of the cells leaves a sixteenth of the slack.
            room, span = 0.5 * self.slack * (spread - self._heaviest[0]), self.span
            while span > 1:
                tests += 4 * self.highest / span * self._share_above(self.critical - room)
                room, span = room / 16, span // 4
        survivors = min(peak * self.period / (2 * math.pi) + strays, self.highest)
        return (
            fixed
            + self.screening_seconds
            + (tests + 2 * survivors) * testing
            + survivors * evaluating
        )

    def _share_above(self, length: float) -> float:
        """About how often the first stratum's |S| exceeds `length`, were its angles independent."""
        weights = self.envelope.weights[: self.envelope.items.lengths[0]]
        heaviest, spread = float(weights.max()), float(self.envelope.spreads[0])
        rest = float((weights**2).sum()) - heaviest**2 + 1e-200
        log_share = -(max(length - heaviest, 0) ** 2) / rest
        if len(weights) < 30:
            # With few scores, all of them must line up: the volume of an ellipsoid.
            lack = max(spread - length, 1e-9)
            logs = np.minimum(np.log(lack / (2 * math.pi * np.sort(weights)[:-1] + 1e-200)), 0)
            volume = logs.sum() / 2 - math.lgamma(np.count_nonzero(logs) / 2 + 1)
            log_share = min(log_share, volume + math.log(spread / heaviest) / 2)
        return math.exp(log_share)
