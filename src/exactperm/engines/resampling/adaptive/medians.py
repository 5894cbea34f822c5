"""Walks for a difference of medians, which ties keep at one value over most arrangements.

The levels are therefore set on the number of exchanges that an arrangement is short of the tail.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.adaptive.exchanges import FormWalker, WalkKernel
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.sweep import Band
from exactperm.kernels import walks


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
