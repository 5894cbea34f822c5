"""Draws from a tail of Kolmogorov and Smirnov's statistic, as a union of simple events.

An event is a count of the first group up to some level that makes the gap wide enough. One is drawn
in proportion to its chance, and an arrangement at random within it. The weight is the sum of all
their chances, over the number of them that hold.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms

_MOST_CELLS, _CELL_BYTES = 2**22, 64


@dataclass(frozen=True, eq=False)
class Crossings:
    """A family of one tilt. Each of the `events` is how many observations are below a cut, and how
    many of those are among the first group's m; `running` adds up their chances over e^log_total.
    """

    levels: Ints
    m: int
    gap: int
    events: tuple[Ints, Ints]
    running: Floats
    log_total: float
    radii = 1.0, 1.0
    is_even = True

    @classmethod
    def of(cls, problem: Problem, gap: Fraction | float, room: int) -> "Crossings | None":
        form, size, m = forms.form_of(problem.measure), problem.layout.size, problem.layout.sizes[0]
        if not isinstance(form, forms.KolmogorovForm):
            return None
        cuts, gap = np.bincount(form.levels).cumsum()[:, None], math.ceil(gap)
        if len(cuts) * m > min(_MOST_CELLS, room // _CELL_BYTES):
            return None
        own = np.arange(m + 1)
        is_possible = (own <= cuts) & (cuts - own <= size - m)
        at, own = np.nonzero(is_possible & (np.abs(own * size - cuts * m) >= gap))
        if not len(at):
            return None
        from scipy.special import gammaln

        below, factorials = cuts[at, 0], gammaln(np.arange(1.0, size + 2))

        def ways(total: Any, chosen: Any) -> Any:
            return factorials[total] - factorials[chosen] - factorials[total - chosen]

        logs = ways(below, own) + ways(size - below, m - own) - ways(size, m)
        running = np.exp(logs - logs.max()).cumsum()
        log_total = float(logs.max()) + math.log(running[-1])
        return cls(form.levels, m, gap, (below, own), running / running[-1], log_total)

    def tilted(self, radius: float, earlier: object, rng: np.random.Generator) -> "Crossings":
        return self

    @property
    def fit_seconds(self) -> float:
        return 50e-9 * len(self.running)

    @property
    def state_bytes(self) -> int:
        return 32 * len(self.levels)

    def seconds(self, count: int) -> float:
        return (count + 1) * 40e-9 * len(self.levels)

    def identity(self) -> tuple[Any, ...]:
        return (self.gap,)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        size, picks = len(self.levels), self.running.searchsorted(rng.random(count), "right")
        (below, own), slots = (part[picks, None] for part in self.events), np.arange(size)
        shuffled = (rng.random((count, size)) + (slots >= below)).argsort(axis=1)
        is_first = (shuffled < own) | ((below <= shuffled) & (shuffled < below + self.m - own))
        cuts = np.bincount(self.levels).cumsum()
        gaps = np.abs(is_first.cumsum(axis=1)[:, cuts - 1] * size - cuts * self.m)
        orders = self.levels.argsort(kind="stable")[(~is_first).argsort(axis=1, kind="stable")]
        return orders, self.log_total - np.log(np.count_nonzero(gaps >= self.gap, axis=1))
