"""The mean of a measure, by a pass over the arrangements, for the tail of |T − E T|."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array
from exactperm.engines.rearranging.bands import ROUNDING
from exactperm.engines.rearranging.sweep import Sweep
from exactperm.execution.runner import Runner

# Every float is a whole multiple of 1 / _SCALE, so batches add up exactly and in any order.
_SCALE = 2**1074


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
class _Moments(Sweep):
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
            gaps = finite - float(self.observed)
            power = math.frexp(np.abs(gaps).max(initial=0.0))[1]
            gaps, unit = np.ldexp(gaps, -power), Fraction(2) ** power * _SCALE
            total, squares = Fraction(gaps.sum()) * unit, Fraction((gaps * gaps).sum()) * unit**2
            return len(finite), round(total), round(squares), 1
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
