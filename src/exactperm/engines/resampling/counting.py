"""Counts of the arrangements on each side of the observed value, and of its mirror image.

The image lies across the mean, for the tail of |T − E T|. Where no formula gives the mean, a first
pass over the arrangements finds it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.problem import Measure
from exactperm.engines.resampling.sweep import ROUNDING, Band, FineSweep, Mark, Sweep
from exactperm.execution.runner import Runner

# Every float is a whole multiple of 1 / _SCALE, so values add up exactly and in any order.
_SCALE_BITS = 1074
_SCALE = 2**_SCALE_BITS


@dataclass(frozen=True)
class Centre:
    """A mean, a bound on its rounding error, and its standard error were it from a sample."""

    mean: Fraction
    rounding: Fraction = Fraction(0)
    standard_error: Fraction = Fraction(0)


def find_centre(sweep: Sweep, observed: Fraction, runner: Runner) -> Centre:
    """The mean of the finite values, of which the observed value is one."""
    count, total, squares, rounded = runner.add_up(_Moments(sweep.source, sweep.measure, observed))
    shift = Fraction(total, count * _SCALE)
    spread = Fraction(math.isqrt(squares // count), _SCALE)
    standard_error = math.isqrt(max(squares * count - total**2, 0) // count**3)
    return Centre(
        observed + shift,
        spread * Fraction(ROUNDING) if rounded else Fraction(0),
        Fraction(standard_error, _SCALE),
    )


@dataclass(frozen=True, eq=False)
class _Moments(FineSweep):
    """Sums of powers of T − observed, which keeps the data's origin out of the rounding."""

    kind = "_Moments"

    observed: Fraction

    def __call__(self, start: int, stop: int) -> list[int]:
        sums = [0, 0, 0, 0]
        for values in self.values(start, stop):
            sums = [old + new for old, new in zip(sums, self._sums(values), strict=True)]
        return sums

    def identity(self) -> tuple[Any, ...]:
        return (*super().identity(), str(self.observed))

    def _sums(self, values: Array) -> tuple[int, int, int, int]:
        finite = values[abs(values) != math.inf]
        if values.dtype.kind == "f":
            with np.errstate(over="ignore"):
                digits, powers = np.frexp(finite - float(self.observed))
            if np.isfinite(digits).all():
                squares = _exact_sum(digits * digits, 2 * powers, 2 * _SCALE_BITS)
                return len(finite), _exact_sum(digits, powers, _SCALE_BITS), squares, 1
            finite = np.array([*map(Fraction, finite.tolist())])
        origin = self.observed if self.observed.denominator > 1 else int(self.observed)
        gaps = finite.astype(object) - origin
        total, squares = gaps.sum(), (gaps * gaps).sum()
        rounded = not isinstance(total, int)
        return (
            len(finite),
            round(Fraction(total) * _SCALE),
            round(Fraction(squares) * _SCALE**2),
            int(rounded),
        )


def _exact_sum(digits: Floats, powers: Array, scale: int) -> int:
    """Σ digits × 2^(powers + scale), for terms that are whole and digits of 0 or from ¼ to 1."""
    least = int(powers.min(initial=0))
    # In halves of 27 bits, which a batch adds up in floats without rounding.
    high = np.floor(digits * 2.0**27)
    low = digits * 2.0**54 - high * 2.0**27
    highs, lows = (np.bincount(powers - least, half) for half in (high, low))
    used = np.flatnonzero(np.abs(highs) + lows).tolist()
    total: int = sum(((int(highs[at]) << 27) + int(lows[at])) << at for at in used)
    return (total << (least + scale + 54)) >> 108


class Counts(NamedTuple):
    """The arrangements in a tail, with and without those on its edge."""

    inclusive: int
    strict: int


@dataclass(frozen=True, eq=False)
class Tally(FineSweep):
    """Two counts for each mark: the values below it, and those below or on it."""

    kind = "Tally"

    marks: tuple[Mark, ...]

    def __call__(self, start: int, stop: int) -> list[int]:
        counts = [0] * (2 * len(self.marks))
        for values in self.values(start, stop):
            found = (count for mark in self.marks for count in mark.count(values))
            counts = [old + new for old, new in zip(counts, found, strict=True)]
        return counts

    def identity(self) -> tuple[Any, ...]:
        return (*super().identity(), tuple(mark.identity() for mark in self.marks))


def centre_of(sweep: Sweep, observed: Any, runner: Runner) -> Centre:
    if abs(observed) == math.inf:
        return Centre(Fraction(0))  # Only infinite values are as far, from any centre.
    if sweep.measure.centre is not None:
        return Centre(sweep.measure.centre)
    return find_centre(sweep, Fraction(observed), runner)


def mirror(observed: Any, centre: Centre, measure: Measure) -> Band:
    """The values as far from the centre as the observed one, on its other side."""
    if abs(observed) == math.inf:
        return Band.around(-observed, 0)
    # A mean of rounded values is off by up to half the tolerance, and counts twice here.
    slack = Fraction(measure.tolerance) * (1 if measure.centre is not None else 2)
    return Band.around(2 * centre.mean - Fraction(observed), slack + 4 * centre.rounding)


def sides(counts: Sequence[int], size: int) -> tuple[Counts, Counts]:
    """The lower and the upper tail, from one mark's two counts."""
    below, reached = counts
    return Counts(reached, below), Counts(size - below, size - reached)


def outside(one: Sequence[int], other: Sequence[int], size: int) -> Counts:
    """The two tails beyond a pair of marks, from the two counts of each."""
    lower, upper = sorted([tuple(one), tuple(other)], key=sum)
    between = max(upper[0] - lower[1], 0)
    return Counts(size - between, min(lower[0], upper[0]) + size - max(lower[1], upper[1]))
