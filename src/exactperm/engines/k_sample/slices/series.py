"""Some directions' parts of the tail, each as a Fourier series in one variable."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import ROUNDING
from exactperm.engines.k_sample.sectors.disc import directions
from exactperm.engines.k_sample.sectors.envelope import Envelope
from exactperm.engines.k_sample.slices.fans import Fan
from exactperm.engines.k_sample.slices.profile import Profiles
from exactperm.engines.k_sample.slices.values import ByAngles, ByCounts
from exactperm.engines.k_sample.tail_counts import pieces_for
from exactperm.execution.backends import leave_if_abandoned
from exactperm.lazy import cached_property

# The coefficients are listed until the noise has damped them by e^(−x²/2), for this x.
_DAMPED = 6.5
_MOST_ENTRIES = 2**18
_ENTRY_BYTES = 160
_COEFFICIENT_SECONDS, _LISTING_SECONDS, _TERM_SECONDS = 1e-6, 2.5e-8, 8e-8
_BUNDLE_SECONDS, _CHANCE_SECONDS = 3e-3, 2e-7


@dataclass(frozen=True, eq=False)
class FanSeries:
    """What a fan's series share. Chances are in units of e^log_unit.

    The aliases, the counts and the terms that are left out should each cost under `allowed`.
    """

    fan: Fan
    profiles: Profiles
    log_unit: float
    allowed: float

    @cached_property
    def numbers(self) -> range:
        return self.profiles.numbers(*self.fan.angles)

    def _log_chernoff(self, rate: float, log_bound: float) -> float:
        count = math.log(len(self.numbers) + 1e-300)
        return log_bound + self.profiles.log_peak(rate) + count - self.log_unit

    @cached_property
    def log_bound(self) -> float:
        """On the fan's part of either sum."""
        return self._log_chernoff(self.fan.rate, self.fan.log_bound)

    @cached_property
    def _step(self) -> float:
        """At any other rate, the bounds on the aliases of one side are a geometric series."""
        period = max(
            min(
                float(np.logaddexp(self._log_chernoff(*other) - math.log(self.allowed / 2), 0))
                / abs(other[0] - self.fan.rate)
                for other in side
            )
            for side in self.fan.alias_bounds
        )
        return math.tau / max(period, 1 / self.fan.rate)

    @property
    def length(self) -> int:
        return int(_DAMPED / self.profiles.noise.deviation / self._step) + 2

    @property
    def _items(self) -> int:
        """The chances that are held for each direction and group."""
        disc, ties = self.fan.disc, self.fan.disc.levels[1]
        return len(ties) if ByAngles.suits(disc) else int(ties.sum() - ties.max()) + 1

    @property
    def listing_seconds(self) -> float:
        each = self.length * _LISTING_SECONDS + self._items * _CHANCE_SECONDS
        shared = len(self.bundles()) * _BUNDLE_SECONDS + self.length * _COEFFICIENT_SECONDS
        return len(self.numbers) * each + shared

    @property
    def memory(self) -> int:
        return max(self.length, 3 * self._items, _MOST_ENTRIES) * _ENTRY_BYTES

    def bundles(self) -> list[range]:
        """The directions, a few at a time."""
        entries = len(self.numbers) * max(self.length, 3 * self._items)
        size = -(-len(self.numbers) // (entries // _MOST_ENTRIES + 1))
        return [self.numbers[at : at + size] for at in range(0, len(self.numbers), size)]

    @cached_property
    def _coefficients(self) -> tuple[Array, Floats, Floats]:
        """Both functions', with their conjugates'; bounds on them; and on all from each one on."""
        frequencies, step = np.arange(self.length) * self._step, self._step
        found, sizes = self.profiles.transforms(self.fan.rate + 1j * frequencies)
        shares = np.where(frequencies, 2, 1) * step / math.tau
        # No coefficient is over the first, times the damping.
        beyond = sizes[0] * math.exp(-(_DAMPED**2) / 2) / self.profiles.noise.deviation / _DAMPED
        found *= shares * np.exp(-1j * frequencies * self.fan.disc.radii[0])
        bounds = np.abs(found).max(axis=0) + 1e-9 * sizes * shares
        return found, bounds, np.append(bounds, beyond)[::-1].cumsum()[::-1]

    def _tilts(self, numbers: range) -> tuple[Floats, Floats, Floats]:
        """Each direction's θ for one step; the logs of its chances; and its plane at the edge."""
        disc, rate = self.fan.disc, self.fan.rate
        units = directions((np.array(numbers) + 0.5) * self.profiles.spacing)
        parameters, (scores, ties) = self.fan.parameters(rate * units), disc.levels
        logs = np.zeros((len(scores), 3, len(numbers)))
        logs[:, :2] = scores[:, None, None] * parameters.T[:2] + parameters.T[2:]
        logs -= (peaks := logs.max(axis=1))[:, None]
        logs -= (sums := np.log(np.exp(logs).sum(axis=1)))[:, None]
        heights = ties @ (peaks + sums) - parameters @ np.append(disc.centre[:2], disc.sizes[:2])
        heights -= disc.factors.log_total + rate * disc.radii[0] + self.log_unit
        return units @ disc.dual * self._step, logs, np.exp(heights)

    @property
    def _stray(self) -> float:
        """A chance, under any of the tilts, that is too small to matter."""
        return self.allowed * math.exp(-self.log_bound) / 4

    def _method(self, logs: Floats) -> ByCounts | ByAngles:
        kind = ByAngles if ByAngles.suits(self.fan.disc) else ByCounts
        return kind(self.fan.disc, self.fan.middle, logs, self._stray)

    def listed(self, numbers: range) -> "Bundle":
        """The terms of these directions whose envelope is not negligible."""
        steps, logs, scales = self._tilts(numbers)
        _, sizes, rests = self._coefficients
        allowed = self.allowed * len(numbers) / len(self.numbers)
        envelope = Envelope.of(self.fan.middle, np.exp(logs).transpose(2, 0, 1))
        highest = min(envelope.scale * envelope.peak, 1) * scales.sum()
        length = min(int((rests * highest > allowed / 4).sum()) + 1, self.length)
        bounds = np.minimum(envelope.along(steps, length), 1) * sizes[:length] * scales[:, None]
        # The least bounds go, by powers of two, for as long as their sum is allowed.
        powers = np.frexp(bounds.ravel() + 1e-300)[1] + 1000
        sums = np.append(0, np.bincount(powers, bounds.ravel()).cumsum())
        cut = int(np.searchsorted(sums, allowed * 0.75)) - 1
        kept = (powers >= cut).reshape(bounds.shape)
        method = self._method(logs)
        seconds = kept.sum() * (method.seconds + _TERM_SECONDS) + method.overhead + _BUNDLE_SECONDS
        error = float(sums[cut] + rests[length] * highest)
        return Bundle(
            self, numbers, np.packbits(kept, axis=1), error, float(seconds), method.memory
        )

    def added(self, numbers: range, tilts: Ints, terms: Ints) -> tuple[Floats, float]:
        """Both sums of these terms. The error is that of the values and the aliases."""
        (steps, logs, scales), disc = self._tilts(numbers), self.fan.disc
        method, (coefficients, sizes, _) = self._method(logs), self._coefficients
        farthest = (self.fan.rate / self._step + self.length) * float(np.abs(steps).max())
        phases = farthest * sum(disc.sizes) * float(np.ptp(disc.levels[0]))
        rounding = max(tilt.scale_error for tilt in self.fan.corners(self.fan.rate))
        rounding = rounding * (8 + len(logs) / 16) + 256 * ROUNDING * phases + 1e-9
        sums, error = np.zeros(2), self.allowed * len(numbers) / len(self.numbers)
        for some in np.array_split(np.arange(len(terms)), pieces_for(len(terms) * method.seconds)):
            leave_if_abandoned()
            own, at = tilts[some], terms[some]
            values, doubts = method.values(own, steps[own] * at[:, None], rounding)
            sums += (coefficients[:, at] * values * scales[own]).real.sum(axis=1)
            error += float(sizes[at] @ (doubts * scales[own]))
        return sums, error


@dataclass(frozen=True, eq=False)
class Bundle:
    """Some directions of a fan, with a bit for each term that is to be evaluated."""

    series: FanSeries
    numbers: range
    bits: Array
    error: float
    seconds: float
    memory: int

    def add_up(self) -> tuple[Floats, float]:
        sums, error = self.series.added(self.numbers, *np.nonzero(np.unpackbits(self.bits, axis=1)))
        return sums, error + self.error
