"""A measure in floats that decides equality exactly, and what the measures here share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.sweep import ROUNDING, observed_value
from exactperm.lazy import cached_property

Key = Fraction | float


def reported_value(problem: Problem) -> float:
    return float(problem.measure.reported(np.array([observed_value(problem)]))[0])


def symmetric_centre(layout: Layout) -> Fraction | None:
    """The mean of a statistic that changes sign with the samples, if they can trade places."""
    return Fraction(0) if (layout.table[:, 0] == layout.table[:, 1]).all() else None


@dataclass(frozen=True, eq=False)
class Settled(ABC):
    """A measure in floats whose every comparison with ± the observed value is exact.

    An arrangement is summed up in a few whole numbers, from which `rough` gives the value quickly
    and `key` an odd increasing function of it exactly. Where the rough value is too near to call,
    the key decides, and the float is put on, above or below the observed one to match.
    """

    layout: Layout

    @property
    @abstractmethod
    def seconds(self) -> float: ...

    @abstractmethod
    def identity(self) -> tuple[Any, ...]: ...

    @abstractmethod
    def summaries(self, orders: Ints) -> Array:
        """A row of whole numbers for each arrangement."""

    @abstractmethod
    def rough(self, summaries: Array) -> Floats:
        """Within `error`, relative, of the value; or not finite, where floats cannot give it."""

    @abstractmethod
    def key(self, summary: Array) -> Key:
        """A float only where it is infinite."""

    def value(self, key: Key) -> float:
        return float(key)

    @property
    def error(self) -> float:
        return ROUNDING

    @property
    def tolerance(self) -> float:
        return 0.0

    @property
    def centre(self) -> Fraction | None:
        return None

    def reported(self, values: Array) -> Floats:
        return values.astype(np.float64)

    def __call__(self, orders: Ints) -> Floats:
        summaries = self.summaries(orders)
        size = abs(self.observed)
        with np.errstate(all="ignore"):
            values = self.rough(summaries)
            sizes = np.abs(values)
            clear = (sizes < size * (1 - 2 * self.error)) | (sizes > size * (1 + 2 * self.error))
        unsure = np.flatnonzero(~clear | (sizes == math.inf))
        if len(unsure):
            firsts, kinds = _distinct_rows(summaries[unsure])
            settled = np.array([self._settled(summaries[row]) for row in unsure[firsts]])
            values[unsure] = settled[kinds]
        return values

    @cached_property
    def observed(self) -> float:
        return self.value(self.observed_key)

    @cached_property
    def observed_key(self) -> Key:
        return self.key(self.summaries(np.arange(self.layout.size)[None])[0])

    def _settled(self, summary: Array) -> float:
        key, mark = self.key(summary), abs(self.observed)
        size, observed = (max(exact, -exact) for exact in (key, self.observed_key))
        if size > observed:
            mark = max(abs(self.value(key)), math.nextafter(mark, math.inf))
        elif size < observed:
            mark = min(abs(self.value(key)), math.nextafter(mark, 0))
        return -mark if key < 0 else mark


def _distinct_rows(rows: Array) -> tuple[Ints, Ints]:
    """One of each kind of row, and each row's kind. With ties, few kinds make up many rows."""
    if rows.dtype == object or len(rows) < 4:
        return np.arange(len(rows)), np.arange(len(rows))
    packed = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    return np.unique(packed, return_index=True, return_inverse=True)[1:]
