"""An envelope of the characteristic function φ: a product of one table for each pair of groups."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.fourier.tilting import ROUNDING, Factors, JointTilt
from exactperm.engines.k_sample.pooling import PooledRuns
from exactperm.lazy import cached_property

_PAIRS = (0, 2), (1, 2), (0, 1)
# Decays are rounded down to steps, and no greater one than this is told apart.
_STEPS, _MOST_DECAY = 32, 64
# Where every pair has this much weight on many scores, a coarse table of some of them will do.
_PLENTY, _FEW_LEVELS, _SOME_LEVELS = 10, 30, 200
# They are to have this much weight, if there is so much. Past so many, FFTs are quicker.
_SOME_WEIGHT, _MOST_DIRECT = 24, 900
_FEWEST_FINE, _NEAR_BINS = 256, 512
# The envelope may give up some of its edge at the peaks for one between them.
_BLENDS = 1, 0.8, 0.6, 0.4
_RADII = 1, 1.5, 2.5, 4
_LOSS_PRICE, _LOW_ENOUGH = 0.2, -22
_ENTRY_SECONDS = 4e-8
_PRODUCT_SECONDS = 3e-10
_PHASE_SECONDS = 3e-8


@dataclass(frozen=True, eq=False)
class Envelope:
    """|φ(θ)| ≤ `scale`·H₀(θ₀)·H₁(θ₁)·H₂(θ₀ − θ₁), where each H is even and at most 1.

    For any cⱼ > 0, log|fⱼ|² ≤ cⱼ|fⱼ|² − 1 − log cⱼ, which is a sum over the pairs of groups.
    Each pair's H follows from its decay W − |S(v)|, with S(v) = Σⱼ wⱼe^(ivaⱼ) and W = S(0). Its
    `weights` are wⱼ = cⱼpⱼᵢpⱼₕ, times the ties. With `runs`, a score is a run's mean, and its
    weight is shared evenly by the run's true scores.
    """

    scores: Floats
    weights: list[Floats]
    log_scale: float
    runs: PooledRuns | None = None

    @classmethod
    def of(cls, tilt: JointTilt, others: Floats | None = None) -> "Envelope":
        """With the cⱼ, and the radius for the smallest group, that promise the lowest ridges.

        Given a stack of `others`, which are chances much like the tilt's, it holds for all of them.
        """
        if runs := tilt.factors.runs:
            return cls._of_runs(tilt, runs)

        def promise(choice: tuple[float, float]) -> float:
            one = cls.blended(tilt, *choice)
            return one._log_ridge + _LOSS_PRICE * one.log_scale

        sizes, size = tilt.factors.sizes, tilt.factors.times.sum()
        radii = _RADII if 5 * min(*sizes, size - sizes.sum()) < size else _RADII[:1]
        choices = [(blend, radius) for radius in radii for blend in _BLENDS]
        best = choices[0] if promise(choices[0]) < _LOW_ENOUGH else min(choices, key=promise)
        return cls.blended(tilt, *best, others)

    @classmethod
    def blended(
        cls, tilt: JointTilt, blend: float, radius: float, others: Floats | None = None
    ) -> "Envelope":
        """Cauchy's formula holds on any radii, so the smallest group's chances may be raised."""
        factors = tilt.factors
        ties = factors.times
        sizes = np.append(factors.sizes, ties.sum() - factors.sizes.sum())
        chances = tilt.chances[None] if others is None else others
        chances = chances * np.where(np.arange(3) == sizes.argmin(), radius, 1)
        sums = chances.sum(axis=2)
        chances /= sums[..., None]
        balance = 1 / (blend + (1 - blend) * (chances**2).sum(axis=2))
        losses = np.log(sums) + (balance - 1 - np.log(balance)) / 2
        weights = [ties * (balance * chances[..., i] * chances[..., h]).min(0) for i, h in _PAIRS]
        log_scale = float((losses @ ties).max()) - sizes.min() * math.log(radius)
        return cls(np.asarray(factors.scores, dtype=float), weights, log_scale)

    @classmethod
    def _of_runs(cls, tilt: JointTilt, runs: PooledRuns) -> "Envelope":
        """The log of a weight is concave in the score, so it is least at an end of its run."""
        ends = (runs.means + side * runs.reaches for side in (-1, 1))
        factors = (Factors.of_items(scores, runs.counts, (1, 1, 1)) for scores in ends)
        chances = np.array([JointTilt(one, tilt.parameters).chances for one in factors])
        weights = [runs.counts * (chances[..., i] * chances[..., h]).min(0) for i, h in _PAIRS]
        return cls(runs.means, weights, 0, runs)

    def _some(self, step: float, weights: Floats) -> tuple[Floats, Floats]:
        """The phases and weights of some scores, which decay less than all do. Neighbours would
        decay slowly, so they are picked at random, by weight."""
        scores, share = self.scores, _SOME_WEIGHT / max(weights.sum(), _SOME_WEIGHT)
        if self.runs:
            owners, scores = self.runs.some(share)
            weights = (weights / self.runs.counts)[owners]
        if len(weights) <= _SOME_LEVELS or weights.sum() < 1.5 * _SOME_WEIGHT:
            return scores * step, weights
        order = np.argsort(-weights / (1 - np.random.default_rng(0).random(len(weights))))
        picks = order[: max(np.searchsorted(weights[order].cumsum(), _SOME_WEIGHT), _SOME_LEVELS)]
        return scores[picks] * step, weights[picks]

    def _near_decays(self, step: float, weights: Floats, length: int) -> Floats:
        """With neighbours at their mean, which moves S by half their squared angles at most."""
        phases, runs = self.scores * step, self.runs
        bins = ((phases - phases[0]) * (_NEAR_BINS / np.ptp(phases))).astype(np.int64)
        totals = np.asarray(np.bincount(bins, weights) + 1e-300, dtype=float)
        means = np.bincount(bins, weights * phases) / totals
        within = step**2 * runs.squares / runs.counts if runs else 0
        squares = float(weights @ ((phases - means[bins]) ** 2 + within))
        is_used = totals > 1e-300
        decays = _decays(means[is_used], totals[is_used], length)
        return decays - squares / 2 * np.arange(length) ** 2

    @cached_property
    def _log_ridge(self) -> float:
        """About the log of the envelope where one group alone differs, if its phases are random."""
        sides = (one + other for one, other in combinations(self.weights, 2))
        return self.log_scale + max(min(float(w @ w / 2 - w.sum()), 0) for w in sides)

    @property
    def scale(self) -> float:
        return 1.01 * math.exp(self.log_scale)

    @property
    def peak(self) -> float:
        """The greatest product of the H."""
        return float(_bessel_factor(np.array([w.sum() for w in self.weights])).prod())

    def along(self, steps: Floats, length: int) -> Floats:
        """The envelope at so many multiples of each row θ, from 0."""
        found = np.full((len(steps), length), self.scale)
        for weights, own in zip(self.weights, np.abs([*steps.T, steps @ [1, -1]]), strict=True):
            farthest, squares = own.max() * length + 1e-100, _sum_of_squares(self.scores, weights)
            # Between two samples, S is within h²/8 times its second derivative of its chord.
            count = min(int(farthest * math.sqrt(squares) / 0.7), 16 * length) + 1
            decays = _decays(self.scores * (farthest / count), weights, count + 1)
            decays = np.minimum(decays[:-1], decays[1:]) - squares * (farthest / count) ** 2 / 8
            places = np.outer(own * (count / farthest), np.arange(length)).astype(np.int64)
            found *= _factors(weights, decays).take(places)
        return found

    def periodic(self, period: int) -> list[Floats]:
        """Each H at 2πk/period for every k from 0, if the scores are whole."""
        halves = [_factors(w, _periodic_decays(self.scores, w, period)) for w in self.weights]
        return [np.concatenate([half, half[1 : (period + 1) // 2][::-1]]) for half in halves]

    def typical(self, step: float, count: int) -> float:
        """The mean of the envelope over many frequencies, from so many multiples of a long step."""
        if self._log_ridge < _LOW_ENOUGH:
            return 0.0
        tables = (_factors(w, _decays(*self._some(step, w), count)) for w in self.weights)
        return self.scale * math.prod(float(table[1:].mean()) for table in tables)

    def _stride(self, weights: Floats, step: float, period: int | None) -> int:
        """Between samples so many steps apart, the decay falls by a twelfth of W at most; or by a
        ninetieth, where there is little to spare."""
        if weights.sum() < 0.1 or len(weights) < _FEW_LEVELS:
            return 1
        deviation = math.sqrt(_sum_of_squares(self.scores, weights) / weights.sum())
        longest = (0.8 if weights.sum() >= _PLENTY else 0.3) / step / deviation
        # A stride divides the period, into two at least.
        most = min(period & -period, (period + 1) // 2) if period else 2**20
        return min(1 << max(int(longest).bit_length() - 1, 0), most)

    def entries(self, pair: int, step: float, length: int, period: int | None) -> int:
        """Of its `table`."""
        return (period // 2 if period else length) // self._stride(self.weights[pair], step, period)

    def seconds(self, pair: int, step: float, length: int, period: int | None) -> float:
        size = len((self.runs or self).scores)
        some = size * _SOME_WEIGHT / max(float(self.weights[pair].sum()), _SOME_WEIGHT)
        some = 0 if period else max(some, min(size, _SOME_LEVELS))
        each = _ENTRY_SECONDS + min(some, _MOST_DIRECT) * _PRODUCT_SECONDS
        phases = some + 32 * min(size, _NEAR_BINS)
        return self.entries(pair, step, length, period) * each + phases * _PHASE_SECONDS

    def table(self, pair: int, step: float, length: int, period: int | None) -> "Table":
        """A pair's H at multiples of the step: `length` of them, or all if it has this period."""
        weights = self.weights[pair]
        stride = self._stride(weights, step, period)
        if period:
            phases, some = self.scores * step, weights
            decays = _periodic_decays(self.scores, weights, period // stride)
        else:
            phases, some = self._some(step, weights)
            decays = _decays(phases * stride, some, max(length // stride, 1) + 1)
        near = 0
        if stride > 1:
            # Between two samples, S is within h²/8 times its second derivative of its chord.
            decays = np.minimum(decays[:-1], decays[1:])
            decays -= _sum_of_squares(phases, some) * stride**2 / 8
        # A period's last coarse entry reaches its middle. Past any other table, nothing is known.
        beyond = decays[-1] if period else 0
        if stride > 1 or self.runs or len(some) < len(weights):
            near = min(max(_FEWEST_FINE // stride, 4), len(decays)) * stride
            decays = np.append(self._near_decays(step, weights, near), decays[near // stride :])
        return Table.of(_factors(weights, np.append(decays, beyond)), near, stride, period)


@dataclass(frozen=True, eq=False)
class Table:
    """Bounds on an even H: one for each of the `near` first frequencies, then one for each run of
    `stride`, and a last one for all the rest. `running` has their sums, and those of their squares.
    """

    values: Floats
    near: int
    stride: int
    period: int | None
    running: tuple[Floats, Floats]

    @classmethod
    def of(cls, values: Floats, near: int, stride: int, period: int | None) -> "Table":
        widths = np.where(np.arange(len(values)) < near, 1, stride)
        first, second = (np.append(0, (widths * part).cumsum()) for part in (values, values**2))
        return cls(values, near, stride, period, (first, second))

    def _places(self, frequencies: Ints) -> tuple[Ints, Ints]:
        """The entry for each frequency from 0 up, and how far past its start that is."""
        coarse = self.near + (frequencies - self.near) // self.stride
        places = np.minimum(
            np.where(frequencies < self.near, frequencies, coarse), len(self.values) - 1
        )
        return places, frequencies - places - np.maximum(places - self.near, 0) * (self.stride - 1)

    def at(self, frequencies: Ints) -> Floats:
        if self.period:
            frequencies = (frequencies + self.period // 2) % self.period - self.period // 2
        return self.values.take(self._places(np.abs(frequencies))[0])

    def sums(self, starts: Ints, count: int) -> list[Floats]:
        """Bounds on the sums of H and of its square, over `count` frequencies from each start."""
        ends, half = np.array([starts, starts + count]), (self.period or 0) // 2
        turns = (ends + half) // self.period if self.period else np.zeros((2, 1), dtype=np.int64)
        ends -= turns * (self.period or 0)
        # The frequencies from −k to −1 stand for those from 1 to k.
        is_below = ends < 0
        places, rests = self._places(np.where(is_below, 1 - ends, ends))
        halves, half_rests = self._places(np.array([half + 1, (self.period or 0) - half]))
        values, found = self.values.take(places), []
        for power, running in enumerate(self.running, start=1):
            first = self.values[0] ** power
            whole = (
                float((running[halves] + half_rests * self.values[halves] ** power).sum()) - first
            )
            before = running.take(places) + rests * values**power
            before = np.where(is_below, first - before, before)
            rounding = 4 * (count + 8) * ROUNDING * running[-1]
            found.append(
                (before[1] - before[0] + whole * (turns[1] - turns[0])) * (1 + 1e-6) + rounding
            )
        return found


def size_chance(tilt: JointTilt) -> float:
    """A bound on φ(0), the chance of the right sizes."""
    envelope = Envelope.of(tilt) if tilt.factors.runs else Envelope.blended(tilt, 1, 1)
    return min(1.01 * envelope.peak, 1.0)


def _sum_of_squares(scores: Floats, weights: Floats) -> float:
    return float(weights @ (scores - weights @ scores / (weights.sum() or 1)) ** 2) + 1e-300


def _periodic_decays(scores: Floats, weights: Floats, period: int) -> Floats:
    """W − |S| up to half the period."""
    moduli = np.abs(np.fft.rfft(np.bincount(scores.astype(np.int64) % period, weights, period)))
    return np.asarray(weights.sum() - moduli)


def _decays(phases: Floats, weights: Floats, length: int) -> Floats:
    """W − |S| at each multiple of the phases, from below."""
    moduli = _moduli_on_a_grid if len(phases) > _MOST_DIRECT else _moduli
    margin = 1e-14 * length * float(np.abs(phases).max())
    decays: Floats = weights.sum() * (1 - margin) - moduli(phases, weights, length)
    return decays


def _moduli(phases: Floats, weights: Floats, length: int) -> Floats:
    """As a product of coarse and fine multiples."""
    side = math.isqrt(length - 1) + 1
    fine = np.exp(1j * np.outer(phases, np.arange(side)))
    coarse = weights * np.exp(1j * np.outer(side * np.arange(side), phases))
    return np.asarray(np.abs(coarse @ fine).ravel()[:length])


def _moduli_on_a_grid(phases: Floats, weights: Floats, length: int) -> Floats:
    """From above, by two FFTs: e^(ix) is within x²/2 of 1 + ix, for each phase's residual."""
    points, multiples = 1 << (2 * length + 4000).bit_length(), np.arange(length)
    nearest = np.rint(phases * (points / math.tau))
    residuals, places = phases - nearest * (math.tau / points), nearest.astype(np.int64) % points
    plain, slopes = (
        np.fft.rfft(np.bincount(places, part, points))[:length]
        for part in (weights, weights * residuals)
    )
    rest = multiples**2 / 2 * float(weights @ residuals**2)
    return np.asarray(np.abs(plain - 1j * multiples * slopes) + rest)


def _factors(weights: Floats, decays: Floats) -> Floats:
    """H = e^(−W)·I₀(1.5|S|)^(2/3), which falls as the decay rises."""
    total = float(weights.sum())
    steps = np.arange(int(min(total, _MOST_DECAY) * _STEPS) + 1) / _STEPS
    table = np.minimum(np.exp(1e-8 * total - steps) * _bessel_factor(total - steps), 1)
    return table.take((decays * _STEPS).astype(np.int64), mode="clip")


def _bessel_factor(moduli: Floats) -> Floats:
    """(e^(−x)·I₀(x))^(2/3) at x = 1.5|S|, from above: √x·e^(−x)·I₀(x) falls past x = 1."""
    near = np.minimum(1.5 * moduli, 100)
    factors: Floats = np.exp(-near) * np.i0(near) * np.sqrt(100 / np.maximum(1.5 * moduli, 100))
    return factors ** (2 / 3)
