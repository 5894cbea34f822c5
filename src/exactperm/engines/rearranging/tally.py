"""Counts of arrangements on each side of the observed value, and of its mirror image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from exactperm.engines.problem import Measure
from exactperm.engines.rearranging.bands import Band, Mark
from exactperm.engines.rearranging.centre import Centre, find_centre
from exactperm.engines.rearranging.sweep import FineSweep, Sweep
from exactperm.execution.runner import Runner


class Counts(NamedTuple):
    """The arrangements in a tail, with and without those on its edge."""

    inclusive: int
    strict: int


@dataclass(frozen=True, eq=False)
class Tally(FineSweep):
    """Two counts for each mark: the values below it, and those below or on it."""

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
