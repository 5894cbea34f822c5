"""The number of concordant pairs when at most one of the two variables has ties.

With runs of t₁, t₂, … tied values among n, its generating function is the q-multinomial coefficient
Π (1 − zʲ)^eⱼ, where eⱼ is 1 less the number of runs of j or more: Kendall (1938), Biometrika 30,
81-93; Harding (1984), Applied Statistics 33, 1-6. Small cases expand it in whole numbers. Large
ones invert it on a circle through its saddlepoint, which keeps the far tail accurate.
"""

import decimal
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.correlation.listing import Tabled
from exactperm.engines.k_sample.tail_counts import TailCounts, tails_at
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Tails
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

# The rounding of the factor 1 − z counts n times, and beyond this could pass `EXACT_ERROR`.
MOST_PAIRS = 20_000
# Counting this brief is preferred, since it gives the count itself.
_QUICK_SECONDS = 0.01
_CELL_SECONDS = 1e-7
_FACTOR_SECONDS = 1.2e-7
_SETUP_SECONDS = 4e-6
_PIECE = 2**16
# What is left out of the tilted distribution is under e to the minus this.
_NEGLIGIBLE = 60.0
_WIDE = decimal.Context(40, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])


def offers(runs: Ints, cuts: Sequence[Fraction]) -> list[Offer[Tails]]:
    """The tails at so many concordant pairs, and with a second cut at its mirror image."""
    law = _QMultinomial(runs)
    is_upper = 2 * cuts[0] > law.pairs
    near = min(cuts[0], law.pairs - cuts[0])
    count = math.floor(near)

    def tails(engine: str, found: TailCounts) -> Tails:
        if near != count:
            found = TailCounts(below=found.below + found.equal, above=found.above)
        both = found, TailCounts(found.above, found.equal, found.below)
        return tails_at(engine, cuts, both[::-1] if is_upper else both)

    seconds, memory = law.series_cost(max(count, 0))

    def expand(runner: Runner) -> Tails:
        return tails("inversion-counts", law.counted(count, runner, seconds))

    found = [Offer("inversion-counts", "exact", seconds, memory, expand)]
    if seconds > _QUICK_SECONDS and count > 0 and law.size <= MOST_PAIRS:
        circle = _Circle(law, count)

        def invert(runner: Runner) -> Tails:
            return tails("inversion-fourier", circle.inverted(runner))

        found.append(Offer("inversion-fourier", "exact", circle.seconds, 100 * _PIECE, invert))
    return found


def tabling_offer(runs: Ints) -> Offer[Tabled]:
    """The whole distribution of Kendall's S, which is symmetric."""
    law = _QMultinomial(runs)
    seconds, memory = law.series_cost(law.pairs // 2)

    def run(runner: Runner) -> Tabled:
        half = law.series(law.pairs // 2, runner, seconds)
        ways = np.concatenate([half, half[: (law.pairs + 1) // 2][::-1]])
        return np.arange(-law.pairs, law.pairs + 1, 2), ways

    return Offer("inversion-counts", "exact", seconds, memory, run)


@dataclass(frozen=True, eq=False)
class _QMultinomial:
    runs: Ints

    @cached_property
    def size(self) -> int:
        return int(self.runs.sum())

    @cached_property
    def pairs(self) -> int:
        """Those that are not tied."""
        return (self.size**2 - int(self.runs @ self.runs)) // 2

    @cached_property
    def steps(self) -> Ints:
        return np.arange(1, self.size + 1)

    @cached_property
    def powers(self) -> Ints:
        """The eⱼ, which add up to 0."""
        return np.asarray(1 - np.bincount(self.runs - 1, minlength=self.size)[::-1].cumsum()[::-1])

    def series_cost(self, count: int) -> tuple[float, float]:
        """The seconds and bytes of `series`."""
        factors = self.size - int(self.runs.max())
        seconds = factors * (count * _CELL_SECONDS * (1 + self.size / 500) + 1e-5)
        return seconds, 3 * count * (40 + factors * math.log2(self.size) / 8)

    def series(self, count: int, runner: Runner, seconds: float) -> Array:
        """The coefficients up to that of z^count."""
        *rest, largest = sorted(self.runs.tolist())
        series = np.zeros(count + 1, dtype=object)
        series[0] = 1
        divisors = [step for run in rest for step in range(1, run + 1)] if count else []
        for step, divisor in enumerate(runner.steps(divisors, seconds), largest + 1):
            series[step:] = series[step:] - series[:-step]
            padded = np.concatenate([series, np.zeros(-len(series) % divisor, dtype=object)])
            series = padded.reshape(-1, divisor).cumsum(axis=0).ravel()[: count + 1]
        return series

    def counted(self, count: int, runner: Runner, seconds: float) -> TailCounts:
        if count < 0:
            return TailCounts(above=Fraction(1))
        series = self.series(count, runner, seconds)
        below, equal = Fraction(series[:-1].sum()), Fraction(series[-1])
        total = math.factorial(self.size) // math.prod(map(math.factorial, self.runs.tolist()))
        return TailCounts(below, equal, total - below - equal)

    def log_transform(self, tilt: float) -> float:
        """The log of the generating function at e^−tilt, for a tilt of either sign."""
        logs = np.log(-np.expm1(-abs(tilt) * self.steps))
        return float((self.powers * logs).sum()) + max(-tilt, 0) * self.pairs

    def moments(self, tilt: float) -> tuple[float, float]:
        """The mean and the standard deviation when the count c is weighted by e^(−tilt c)."""
        odds = 1 / np.expm1(np.minimum(tilt * self.steps, 700))
        terms = -self.powers * self.steps * odds
        return float(terms.sum()), math.sqrt(max((terms * self.steps * (1 + odds)).sum(), 0))


@dataclass(frozen=True, eq=False)
class _Circle:
    """The discrete Fourier inversion at a `count` that is not above the mean."""

    law: _QMultinomial
    count: int

    @property
    def seconds(self) -> float:
        return self.law.size * (self._frequencies * _FACTOR_SECONDS + _SETUP_SECONDS)

    def inverted(self, runner: Runner) -> TailCounts:
        batch = _PIECE // self.law.size + 1
        pieces = range(0, self._frequencies + 1, batch)
        parts = runner.spread(partial(self._terms, batch), pieces, self.seconds)
        unit = self._unit() / (2 * self._reach + 1)
        below, equal = (unit * Fraction(math.fsum(side)) for side in zip(*parts, strict=True))
        return TailCounts(below, equal, 1 - below - equal)

    @cached_property
    def _tilt(self) -> float:
        """It puts the mean at the count, or half a standard deviation under the centre."""
        runs = self.law.runs.astype(float)
        cubes = self.law.size**2 * (2 * self.law.size + 3) - (runs**2 * (2 * runs + 3)).sum()
        low, high = math.log(0.5 / math.sqrt(cubes / 72)), math.log(20)
        for _ in range(18):
            middle = (low + high) / 2
            is_short = self.law.moments(math.exp(middle))[0] > self.count
            low, high = (middle, high) if is_short else (low, middle)
        return math.exp(high)

    @cached_property
    def _reach(self) -> int:
        """By Chernoff's bound, the tilted count is no further than this from `count`."""
        law, tilt = self.law, self._tilt
        base, deviation = law.log_transform(tilt), law.moments(tilt)[1]

        def bound(slope: float) -> float:
            gain = law.log_transform(tilt - slope) - base - slope * self.count
            return (gain + _NEGLIGIBLE) / abs(slope)

        sides = (min(bound(sign * k / deviation) for k in (1.3, 3.7, 9.1)) for sign in (1, -1))
        return math.ceil(max(sides))

    @cached_property
    def _frequencies(self) -> int:
        """Past this one the characteristic function is negligible.

        Each untied observation brings a factor (1 − zʲ)/(1 − z), whose size on the circle, beside
        that on the axis, is at most coth(j tilt / 2) (1 − |z|)/|1 − z|. That falls with the angle.
        """
        law, tilt, period = self.law, self._tilt, 2 * self._reach + 1
        steps = law.steps[law.size - np.count_nonzero(law.runs == 1) :]
        heights = -np.log(np.tanh(steps * tilt / 2))

        def is_negligible(frequency: int) -> bool:
            fall = math.log(
                math.hypot(1, math.sin(math.pi * frequency / period) / math.sinh(tilt / 2))
            )
            return bool(np.minimum(heights - fall, 0).sum() < -_NEGLIGIBLE)

        return bisect_left(range(self._reach), True, key=is_negligible)

    def _terms(self, batch: int, first: int) -> tuple[float, float]:
        """These frequencies' share of the tilted weight below the count, and of that at it."""
        law, tilt, period = self.law, self._tilt, 2 * self._reach + 1
        turns = np.arange(first, min(first + batch, self._frequencies + 1))

        def angles(multiples: Ints) -> Array:
            """Reduced in whole numbers, so that a large multiple loses no digits."""
            return ((multiples + self._reach) % period - self._reach) * (math.tau / period)

        def less_one(steps: Ints) -> Array:
            return np.asarray(np.expm1(1j * angles(np.outer(turns, steps)) - tilt * steps))

        logs = np.log(less_one(law.steps) / np.expm1(-tilt * law.steps))
        values = np.exp(
            (logs * law.powers).sum(axis=1) - 1j * angles(turns * (self.count % period))
        )
        values *= np.where(turns, 2, 1)
        # z + z² + … + z^reach undoes the tilt of the values under the count.
        one, all_of = less_one(np.array([1, self._reach])).T
        undone = np.exp(1j * angles(turns) - tilt) * all_of / one
        return float((values * undone).real.sum()), float(values.real.sum())

    def _unit(self) -> Fraction:
        """The probability for one unit of tilted weight at the count. Floats lack the range."""
        with decimal.localcontext(_WIDE):
            tilt, unit, power = Decimal(self._tilt), Decimal(1), Decimal(1)
            ratio = (-tilt).exp()
            for step, times in enumerate(self.law.powers.tolist(), 1):
                power *= ratio
                unit *= ((1 - power) / step) ** times
            return Fraction(unit * (tilt * self.count).exp())
