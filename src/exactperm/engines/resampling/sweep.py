"""A measure taken over all the arrangements of a source, as a job.

A `Mark` says which of its values count as equal to a given one, and how many lie on each side.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Protocol

import numpy as np

from exactperm.arrays import Array
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner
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
        below, within = self.sides(values)
        return int(np.count_nonzero(below)), int(np.count_nonzero(within))

    def sides(self, values: Array) -> tuple[Array, Array]:
        """Which values are below the band, and which below or in it."""
        low, high = self.low, self.high
        if values.dtype.kind == "f":
            low, high = self._floats
        elif abs(low) != math.inf and (values.dtype != object or _all_whole(values)):
            low, high = math.ceil(low), math.floor(high)
        return values < low, values <= high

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


_UNIT_SECONDS = 0.01
# Threads queue for the interpreter's lock between NumPy's calls, unless a batch is this long.
_THREADED_CELLS = 2**18


class Opaque(ABC):
    """A measure whose price is a guess. If it `sees_batches`, they may change its rounding."""

    sees_batches: ClassVar[bool] = False

    @abstractmethod
    def variables(self) -> tuple[Array, Array]:
        """The values that are rearranged, and a number for each group: its x, or else its turn."""


class OfValues(ABC):
    """A measure that wants its `values` rearranged, and has no use for their indices."""

    values: Array

    @abstractmethod
    def of_pools(self, pools: Array) -> Array:
        """One value for each row of pooled values, which it may overwrite."""


def observed_value(problem: Problem) -> Any:
    """The measure on the observed arrangement, as a Python number."""
    return problem.measure(np.arange(problem.layout.size)[None]).tolist()[0]


def mark_at(problem: Problem, at: float | None) -> Mark:
    """The values equal to the reported value `at`; to the observed one, as the test has them."""
    measure, observed = problem.measure, problem.measure(np.arange(problem.layout.size)[None])
    if at is None or at == measure.reported(observed)[0]:
        return Band.around(observed.tolist()[0], measure.tolerance)
    return Reported(measure, at, observed[0])


@dataclass(frozen=True, eq=False)
class Sweep:
    """All of a `Job` but its call. Batches begin anew at each unit, however units are grouped."""

    kind: ClassVar[str]

    source: Arrangements
    measure: Measure

    @property
    def price(self) -> float:
        """The seconds for one arrangement."""
        return self.source.seconds + self.measure.seconds

    @property
    def unit(self) -> int:
        return max(1, int(_UNIT_SECONDS / self.price))

    @property
    def size(self) -> int:
        return -(-self.source.size // self.unit)

    @property
    def seconds(self) -> float:
        return self.source.size * self.price

    @property
    def memory(self) -> int:
        return self.source.memory

    def identity(self) -> tuple[Any, ...]:
        return (self.kind, self.source.identity(), self.measure.identity(), self.unit)

    def suited_to(self, runner: Runner) -> "Sweep":
        """The same units, in longer batches if threads will share them and there is room."""
        if runner.threads == 1 or runner.execution.client or isinstance(self.measure, Opaque):
            return self
        longer = replace(self, source=replace(self.source, batch_cells=_THREADED_CELLS))
        if longer.memory * runner.threads > runner.max_memory:
            return self
        # Until glibc has seen a larger block freed, it hands each batch's pages back to the system.
        np.empty(4 * _THREADED_CELLS)
        return longer

    def values(self, start: int, stop: int) -> Iterator[Array]:
        """The measure on these units, a batch at a time."""
        return self._between(start * self.unit, min(stop * self.unit, self.source.size))

    def _between(self, first: int, end: int) -> Iterator[Array]:
        unit, source, measure = self.unit, self.source, self.measure
        while first < end:
            leave_if_abandoned()
            last = min(first - first % unit + unit, end)
            if isinstance(measure, OfValues):
                yield from map(measure.of_pools, source.pools(measure.values, first, last))
            else:
                yield from map(measure, source.batches(first, last))
            first = last


class FineSweep(Sweep):
    """Each of a sweep's units in as many `parts` as an `Opaque` measure allows.

    A slow function would otherwise make units of minutes, which no checkpoint or bar can see into.
    """

    @property
    def parts(self) -> int:
        return -(-self.unit // self._grain)

    @property
    def size(self) -> int:
        whole, rest = divmod(self.source.size, self.unit)
        return whole * self.parts + -(-rest // self._grain)

    def values(self, start: int, stop: int) -> Iterator[Array]:
        return self._between(self._first(start), self._first(stop))

    @property
    def _grain(self) -> int:
        if not isinstance(self.measure, Opaque):
            return self.unit
        return self.source.rows if self.measure.sees_batches else 1

    def _first(self, part: int) -> int:
        whole, rest = divmod(part, self.parts)
        return min(whole * self.unit + rest * self._grain, self.source.size)
