"""The sum under a tilt: P(T = s) = scale · e^(rate·(s − cut)) · Q(T = s), and Q's transform."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.engines.linear.fourier.costs import Prices
from exactperm.engines.linear.fourier.saddlepoint import Saddle
from exactperm.engines.probability import exp_fraction
from exactperm.kernels import characteristic_twins  # noqa: F401
from exactperm.kernels.characteristic_function import means, recursions, resultants
from exactperm.kernels.items import Items, trials_of
from exactperm.kernels.tilting import weigh

ROUNDING = 2.0**-53
RADIANS = 2 * math.pi / 2.0**64
_CALL_SECONDS, _ROTATION_SECONDS = 0.03, 1e-7


def batches(strata: Ints, prices: Floats, frequencies: int) -> Iterator[Ints]:
    """The strata in growing batches, so that a frequency dismissed early costs little."""
    if len(strata) <= 1:
        yield from [strata] * len(strata)
        return
    ends = np.cumsum(prices[strata])
    start, price = 0, 3e-4 / max(frequencies, 1)
    while start < len(strata):
        done = ends[start - 1] if start else 0
        stop = max(start + 1, int(np.searchsorted(ends, done + price, side="right")))
        yield strata[start:stop]
        price = min(max(price, ends[stop - 1] / 3), _CALL_SECONDS / min(frequencies + 1, 64))
        start = stop


def _slices(count: int, price: float) -> Iterator[slice]:
    """Ranges of frequencies that are short enough for one call of a kernel."""
    step = max(1, int(_CALL_SECONDS / price))
    return (slice(start, start + step) for start in range(0, count, step))


def _weighed(items: Items, saddle: Saddle, cut: int) -> tuple[Floats, Bools, float, int]:
    log_odds = saddle.intercepts + saddle.rate * items.pivots
    chances, likely, digits, twos = weigh(items, log_odds, math.expm1(-saddle.rate), cut)
    return chances, likely, float(digits), int(twos)


def log_chernoff(items: Items, saddle: Saddle, cut: int) -> float:
    """An upper bound on log E e^(−rate·(T − cut)), but for the rounding of the log itself."""
    if np.count_nonzero(items.picks) > 1:
        tilted = Tilted(items, saddle, cut)
        return tilted.log_scale + tilted.log_mass
    # Little is lost by taking the chance of one stratum's size as 1.
    digits, twos = _weighed(items, saddle, cut)[2:]
    return math.log(digits) + twos * math.log(2)


class Tilted:
    """Q is the tilted trials' law given the strata's sizes, times a constant that is 1 but for
    rounding: the computed chances of those sizes, `norms`, stand in for the true ones throughout.
    """

    def __init__(self, items: Items, saddle: Saddle, cut: int) -> None:
        self.items, self.saddle, self.rate, self.cut = items, saddle, saddle.rate, cut
        chances, likely, self._digits, self._twos = _weighed(items, saddle, cut)
        self.trials = trials_of(items, chances, likely)
        self.small, self.prices = items.small, Prices.of(items, self.trials.weights)
        by_absence = likely & ~items.by_score(self.small)
        # Only its remainder modulo 2⁶⁴ matters.
        self._base = int((items.scores * items.counts)[by_absence].sum())
        signed = np.where(likely, -chances, chances) * items.counts
        self.drifts: Floats = (items.by_stratum(signed) + self.trials.surplus).astype(np.float64)
        self.strata = np.arange(len(items.picks))

        # Random signs have no size to meet.
        values, errors = np.ones(len(self.strata)), np.zeros(len(self.strata))
        rough = np.full(len(self.strata), 1e-14)
        for strata in self._batches(1) if items.picks.any() else ():
            found, slips, _ = self.unscaled(strata, np.zeros(1, np.uint64), rough)
            values[strata], errors[strata] = found[:, 0].real, slips[:, 0]
        self.norms: Floats = np.maximum(values, errors)
        # An upper bound on the log of Q's total mass, and of that of any set of the strata.
        self.log_mass = float((errors / self.norms).sum())
        self._log_norms = math.fsum(np.log(self.norms).tolist())

    @property
    def scale(self) -> Fraction:
        return exp_fraction(self._log_norms, self._twos) * Fraction(self._digits)

    @property
    def scale_error(self) -> float:
        """The relative error of `scale`, with what the long products can do to any one draw."""
        items = self.items
        products = 3 * items.total
        products += 16 * int(items.sizes.sum()) * (len(items.scores) + 1)
        return ROUNDING * (8 + 5 * abs(self._log_norms)) + products * 2.0**-101

    @property
    def log_scale(self) -> float:
        return self._log_norms + math.log(self._digits) + self._twos * math.log(2)

    def resultants(self, strata: Ints, frequencies: Array) -> Array:
        """S, with a row for each stratum."""
        parts = _slices(len(frequencies), self.prices.measuring[strata].sum())
        return np.hstack([resultants(self.trials, strata, frequencies[part]) for part in parts])

    def unscaled(self, strata: Ints, frequencies: Array, neglect: Floats) -> tuple[Array, ...]:
        """The kernels' values, errors and turns, for strata that are all small or all large.

        A large stratum leaves out its `neglect` twice: once for the u that are skipped, and once
        for the sizes that the grid of u confuses with the right one (Bernstein's inequality).
        """
        trials, neglect = self.trials, neglect[strata]
        parts = [
            frequencies[part]
            for part in _slices(len(frequencies), self.prices.evaluating[strata].sum())
        ]
        found: list[tuple[Array, ...]]
        if self.small[strata[0]]:
            found = [(*recursions(trials, strata, part), np.zeros_like(part)) for part in parts]
        else:
            depth = np.log(2 / neglect)
            apart = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * trials.spreads[strata])
            points = np.minimum(
                apart + np.abs(self.drifts[strata]), (trials.sizes - trials.picks)[strata]
            )
            grid = np.where(trials.picks[strata] > 0, (points.astype(np.int64) + 1) | 1, 1), neglect
            found = [
                means(trials, strata, part, self.resultants(strata, part), grid) for part in parts
            ]
        values, errors, turns = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        return values, errors + 2 * neglect[:, None], turns

    def _batches(self, frequencies: int) -> Iterator[Ints]:
        for group in (self.strata[~self.small], self.strata[self.small]):
            yield from batches(group, self.prices.evaluating, frequencies)

    def transform(self, frequencies: Array, floor: float) -> tuple[Array, Floats, Array]:
        """E_Q e^(iv(T − cut)) = value · e^(i·turn): the values, bounds on their errors, the turns.

        A frequency is given up, with value 0, once the strata so far put it under `floor`.
        """
        values = np.ones(len(frequencies), np.complex128)
        ceilings, errors = np.ones(len(frequencies)), np.zeros(len(frequencies))
        turns = frequencies * np.uint64((self._base - self.cut) % 2**64)
        alive, neglect = np.arange(len(frequencies)), self.norms * (0.05 * floor / len(self.strata))
        for strata in self._batches(len(frequencies)):
            faint = ceilings[alive] < 0.05 * floor
            values[alive[faint]], errors[alive[faint]] = 0, math.exp(self.log_mass)
            alive = alive[~faint]
            if not len(alive):
                break
            factors, slips, turned = self.unscaled(strata, frequencies[alive], neglect)
            norms = self.norms[strata, None]
            factors, slips = factors / norms, slips / norms
            sizes = np.abs(factors) + slips
            values[alive] *= factors.prod(axis=0)
            ceilings[alive] *= sizes.prod(axis=0)
            # Π(|f| + e) − Π|f| ≤ Π(|f| + e) · Σ e/(|f| + e); here the errors are still relative.
            errors[alive] += (slips / sizes).sum(axis=0) + 5 * ROUNDING * len(strata)
            turns[alive] += turned
        return values, errors * ceilings, turns

    def moments(self, deviation: float) -> tuple[float, float]:
        """The mean of T − cut and the variance of T under Q, given a rough deviation."""
        frequency = min(max(1, int(0.02 / (RADIANS * deviation))), 2**56)
        values, _, turns = self.transform(np.array([frequency], np.uint64), 1e-12)
        value = complex(values[0] * rotations(turns)[0])
        angle = frequency * RADIANS
        spread = -2 * math.log(max(abs(value), 1e-300))
        return math.atan2(value.imag, value.real) / angle, max(spread, 1e-9) / angle**2


def rotations(turns: Array) -> Array:
    """e^(i·turn), within 10 roundings. In pieces, since NumPy does not notice Ctrl-C."""
    rotated = np.empty(len(turns), np.complex128)
    for part in _slices(len(turns), _ROTATION_SECONDS):
        np.exp(1j * (turns[part].view(np.int64) * RADIANS), out=rotated[part])
    return rotated
