"""Walks for a difference of medians, which ties keep at one value over most arrangements.

The levels are therefore set on the number of exchanges that an arrangement is short of the tail.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.planner import Request
from exactperm.engines.probability import Tails
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.exchanges import FormWalker, WalkKernel
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.sweep import Band
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.kernels import walks

# Further out, the middle values must sit at just a few places, and walks seldom find those.
_FARTHEST_SPLIT = Fraction(1, 10**12)


def counted(problem: Problem, request: Request, runner: Runner) -> Tails | None:
    """The tails by counting, if one is too far for splitting. "auto" has tried that already."""
    is_median = isinstance(forms.form_of(problem.measure), forms.MedianForm)
    if request.method == "auto" or not is_median or not problem.shortcut:
        return None
    try:
        tails = problem.shortcut(replace(request, method="auto"), runner)
    except TooLargeError:
        return None
    least = min(tails.lower.inclusive.high, tails.upper.inclusive.high)
    return tails if least < _FARTHEST_SPLIT else None


@dataclass(frozen=True, eq=False)
class MedianWalker(FormWalker):
    scores: Floats

    @classmethod
    def of(cls, problem: Problem, scores: Floats) -> "MedianWalker":
        layout, m = problem.layout, problem.layout.sizes[0]
        strata = np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata
        pools = np.empty((2, layout.size))
        for pool, key in zip(pools, (scores, -scores), strict=True):
            pool[strata.argsort(kind="stable")] = scores[np.lexsort((key, strata))]
        least, most = 2 * (np.median(pools[:, :m], axis=1) - np.median(pools[:, m:], axis=1))
        kernel = replace(_kernel(scores, m, 1.0, math.nan), extremes=(float(least), float(most)))
        return cls(problem, kernel, scores)

    def towards(self, sign: float, edge: float) -> Walker:
        kernel = _kernel(sign * self.scores, self.problem.layout.sizes[0], sign, edge)
        return _ShortfallWalker(self.problem, kernel)


@dataclass(frozen=True, eq=False)
class _ShortfallWalker(FormWalker):
    """The height is 0 all over the tail, so there the measure decides."""

    @property
    def slack(self) -> float:
        return 0.25

    def window(self, band: Band) -> tuple[float, float]:
        return -self.slack, self.slack


def _kernel(scores: Floats, m: int, direction: float, target: float) -> WalkKernel:
    values, levels, counts = np.unique(scores, return_inverse=True, return_counts=True)
    nodes = np.arange(1 << len(values).bit_length())
    running = np.concatenate([[0], counts.cumsum()]).take(nodes, mode="clip")
    arguments = levels, values, running - running[nodes & (nodes - 1)], m, direction, target
    prices = 20e-9 + 17e-9 * len(values).bit_length(), 1e-6 + 2e-9 * (len(scores) + len(nodes))
    return WalkKernel(walks.walk_medians, arguments, (((len(nodes),), np.int64),), *prices)
