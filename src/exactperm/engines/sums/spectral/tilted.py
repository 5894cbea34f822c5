"""The sum under a tilt: P(T = s) = scale · e^(rate·(s − cut)) · Q(T = s), and Q's transform."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.probability import exp_fraction
from exactperm.engines.sums.spectral.coins import coins_of
from exactperm.engines.sums.spectral.items import Items
from exactperm.engines.sums.spectral.saddle import Saddle

ROUNDING = 2.0**-53
RADIANS = 2 * math.pi / 2.0**64
# The most scores × frequencies in one call of a kernel.
_CALL_SIZE = 2**20


def batches(urns: Ints, lengths: Ints, frequencies: int) -> Iterator[Ints]:
    """The urns in growing batches, so that a frequency dismissed early costs little."""
    ends = np.cumsum(lengths[urns])
    start, size = 0, max(16, 2**13 // max(frequencies, 1))
    while start < len(urns):
        done = ends[start - 1] if start else 0
        stop = max(start + 1, int(np.searchsorted(ends, done + size, side="right")))
        yield urns[start:stop]
        start, size = stop, min(size * 3 // 2, 2**16)


def slices(count: int, scores: int) -> Iterator[slice]:
    """Ranges of frequencies that are short enough for one call on so many scores."""
    step = max(1, _CALL_SIZE // (scores + 16))
    return (slice(start, start + step) for start in range(0, count, step))


class Tilted:
    """Q is the law of the tilted coins given every urn's size, times a constant that is 1 but for
    rounding: the computed chances of those sizes, `norms`, stand in for the true ones throughout.
    """

    def __init__(self, items: Items, saddle: Saddle, cut: int) -> None:
        from exactperm.engines.kernels.tilting import weigh

        self.items, self.saddle, self.rate, self.cut = items, saddle, saddle.rate, cut
        log_odds = saddle.intercepts + saddle.rate * items.pivots
        chances, likely, self._digits, self._twos = weigh(
            items, log_odds, math.expm1(-saddle.rate), cut
        )
        self.coins = coins_of(items, chances, likely)
        self._base = int((items.scores * items.counts)[likely].sum())
        signed = np.where(likely, -chances, chances) * items.counts
        self.drifts: Floats = self.coins.surplus + items.by_urn(signed)
        self.urns = np.arange(len(items.picks))

        rough = np.full(len(self.urns), 1e-14)
        parts = [
            self.unscaled(urns, np.zeros(1, np.uint64), rough)
            for urns in batches(self.urns, items.lengths, 1)
        ]
        values, errors = (np.concatenate([part[k][:, 0] for part in parts]) for k in (0, 1))
        self.norms: Floats = np.maximum(values.real, errors)
        # An upper bound on the log of Q's total mass, and of that of any set of the urns.
        self.log_mass = float((errors / self.norms).sum())
        self._log_norms = math.fsum(np.log(self.norms).tolist())

    @property
    def scale(self) -> Fraction:
        return exp_fraction(self._log_norms, self._twos) * Fraction(self._digits)

    @property
    def scale_error(self) -> float:
        """The relative error of `scale`, with what the long products can do to any one draw."""
        items = self.items
        products = 3 * int((items.scores * items.counts).sum())
        products += 16 * int(items.sizes.sum()) * (len(items.scores) + 1)
        return ROUNDING * (8 + 5 * abs(self._log_norms)) + products * 2.0**-103

    @property
    def log_scale(self) -> float:
        return self._log_norms + math.log(self._digits) + self._twos * math.log(2)

    def unscaled(self, urns: Ints, frequencies: Array, neglect: Floats) -> tuple[Array, ...]:
        """The kernel's values and turns, with errors that include twice each urn's `neglect`.

        Once for the u that are left out, and once for the sizes that the grid of u confuses with
        the right one, which Bernstein's inequality bounds.
        """
        from exactperm.engines.kernels.characteristic import transforms

        coins, neglect = self.coins, neglect[urns]
        depth = np.log(2 / neglect)
        apart = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * coins.spreads[urns])
        points = np.minimum(
            apart + np.abs(self.drifts[urns]), (coins.sizes - coins.picks)[urns]
        ).astype(np.int64)
        points = np.where(coins.picks[urns] > 0, (points + 1) | 1, 1)
        parts = [
            transforms(coins, urns, frequencies[part], points, neglect)
            for part in slices(len(frequencies), int(self.items.lengths[urns].sum()))
        ]
        values, errors, turns = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return values, errors + 2 * neglect[:, None], turns

    def neglect(self, floor: float) -> Floats:
        """What each urn may leave out if the whole transform is to lose a small part of `floor`."""
        return self.norms * (0.05 * floor / len(self.urns))

    def transform(self, frequencies: Array, floor: float) -> tuple[Array, Floats, Array]:
        """E_Q e^(iv(T − cut)) = value · e^(i·turn): the values, bounds on their errors, the turns.

        A frequency is given up, with value 0, once the urns so far put it under `floor`.
        """
        values = np.ones(len(frequencies), np.complex128)
        ceilings, errors = np.ones(len(frequencies)), np.zeros(len(frequencies))
        turns = frequencies * np.uint64((self._base - self.cut) % 2**64)
        alive, neglect = np.arange(len(frequencies)), self.neglect(floor)
        for urns in batches(self.urns, self.items.lengths, len(frequencies)):
            factors, slips, turned = self.unscaled(urns, frequencies[alive], neglect)
            norms = self.norms[urns, None]
            factors, slips = factors / norms, slips / norms
            sizes = np.abs(factors) + slips
            values[alive] *= factors.prod(axis=0)
            ceilings[alive] *= sizes.prod(axis=0)
            # Π(|f| + e) − Π|f| ≤ Π(|f| + e) · Σ e/(|f| + e); here the errors are still relative.
            errors[alive] += (slips / sizes).sum(axis=0) + 5 * ROUNDING * len(urns)
            turns[alive] += turned
            if urns[-1] < self.urns[-1]:
                faint = ceilings[alive] < 0.05 * floor
                values[alive[faint]], errors[alive[faint]] = 0, math.exp(self.log_mass)
                alive = alive[~faint]
                if not len(alive):
                    break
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
    """e^(i·turn), within 10 roundings."""
    rotated: Array = np.exp(1j * (turns.view(np.int64) * RADIANS))
    return rotated
