"""Which values count as equal to a given one, and how many lie on each side of it."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from exactperm.arrays import Array
from exactperm.engines.problem import Measure
from exactperm.lazy import cached_property

# The relative error allowed to a measure in floats that states no tolerance of its own.
ROUNDING = 2.0**-44
_LARGEST = Fraction(sys.float_info.max)


class Mark(Protocol):
    def count(self, values: Array) -> tuple[int, int]:
        """How many values are below the mark, and how many are below or on it."""

    def identity(self) -> tuple[Any, ...]: ...


@dataclass(frozen=True)
class Band:
    """The values from `low` to `high`. The ends are exact, and are floats only where infinite."""

    low: Fraction | float
    high: Fraction | float

    @classmethod
    def around(cls, value: Fraction | float, slack: Fraction | float) -> "Band":
        if abs(value) == math.inf:
            return cls(value, value)
        return cls(Fraction(value) - Fraction(slack), Fraction(value) + Fraction(slack))

    def count(self, values: Array) -> tuple[int, int]:
        low, high = self.low, self.high
        if values.dtype.kind == "f":
            low, high = self._floats
        elif abs(low) != math.inf and (values.dtype != object or _all_whole(values)):
            low, high = math.ceil(low), math.floor(high)
        return int(np.count_nonzero(values < low)), int(np.count_nonzero(values <= high))

    def identity(self) -> tuple[Any, ...]:
        return (str(self.low), str(self.high))

    @cached_property
    def _floats(self) -> tuple[float, float]:
        return -_float_below(-self.low), _float_below(self.high)


@dataclass(frozen=True, eq=False)
class Reported:
    """The values that, give or take their error, are reported as `at`."""

    measure: Measure
    at: float
    observed: Any

    def count(self, values: Array) -> tuple[int, int]:
        slack = own_error(values, self.measure, self.observed)
        margin = 2 * math.ulp(self.at) if math.isfinite(self.at) else 0.0
        below = self.measure.reported(values + slack) < self.at - margin
        reached = self.measure.reported(values - slack) <= self.at + margin
        return int(np.count_nonzero(below)), int(np.count_nonzero(reached))

    def identity(self) -> tuple[Any, ...]:
        return ("reported", repr(self.at))


def own_error(values: Array, measure: Measure, observed: Any) -> Any:
    """How far from each value, observed or not, another may lie and be equal to it."""
    if values.dtype.kind != "f":
        return measure.tolerance if values.dtype == object else int(measure.tolerance)
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
    if not measure.tolerance:
        return ROUNDING * sizes
    # The tolerance holds at the observed value. A larger value's error is larger in proportion.
    share = min(measure.tolerance / abs(float(observed)), ROUNDING) if observed else ROUNDING
    return np.maximum(measure.tolerance, max(share, 4 * sys.float_info.epsilon) * sizes)


def _all_whole(values: Array) -> bool:
    return set(map(type, values)) == {int}


def _float_below(value: Fraction | float) -> float:
    """The largest float that is at most `value`."""
    if isinstance(value, float):
        return value
    nearest = float(min(max(value, -_LARGEST), _LARGEST))
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)
