"""The mean of a measure, by a pass over the arrangements, for the tail of |T − E T|."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.rearranging.bands import ROUNDING
from exactperm.engines.rearranging.sweep import FineSweep, Sweep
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
