"""The sphere of directions in which k groups can be tilted, and walks on it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.resampling.adaptive.tilts.directions import unit
from exactperm.execution.backends import leave_if_abandoned
from exactperm.kernels import sphere_walks
from exactperm.lazy import cached_property

_USUAL_POINTS = 40
# The survey's bins of cosines, and the power to which their masses are flattened.
_COSINES, _TEMPERED = 20, 0.4
_UNIFORM_SHARE = 0.1
# Up to so many groups share a pole, and the best few sets are grown further.
_MOST_POLES, _MOST_SHARING, _GROWN = 32, 4, 4
# One step in so many is a trade, and this share of those is between neighbours.
_TRADES, _RISES = 5, 0.6


class _Walks(NamedTuple):
    """Where they ended; the logs of their weights, and of the mass and the first law there."""

    points: Floats
    weights: Floats
    masses: Floats
    firsts: Floats
    accepted: float


@dataclass(frozen=True, eq=False)
class Sphere:
    """The directions of `kernels/sphere_walks.py`, with a table that is coarse enough to be quick.

    The first law is uniform; but if there are `poles`, most of it leans towards one, by a cosine
    from a bin that has these `chances`.
    """

    scores: Floats
    ties: Floats
    sizes: Floats
    poles: Floats
    chances: Floats

    @classmethod
    def of(cls, scores: Floats, ties: Floats, sizes: Floats) -> "Sphere":
        return cls(scores, ties, sizes, np.empty((0, len(sizes))), np.empty((0, _COSINES)))

    def surveyed(self, rng: np.random.Generator) -> "Sphere":
        """Skewed scores put the mass where a few groups have the extreme ones, behind a barrier.

        The likeliest sets of groups are grown by one group at a time.
        """
        groups, usual = len(self.sizes), self.drawn(_USUAL_POINTS, rng)
        least, singles = np.median(self.at(usual).masses), np.eye(groups)
        sets, found, masses = np.vstack([singles, -singles]), singles[:0], np.empty(0)
        for _ in range(min(_MOST_SHARING, groups // 2)):
            poles = self._tangent(sets * self._roots)
            own = self.at(poles).masses
            best = [at for at in own.argsort()[::-1][:_MOST_POLES] if own[at] > least]
            found, masses = np.vstack([found, poles[best]]), np.append(masses, own[best])
            kept = sets[best[:_GROWN], None]
            grown = (kept + np.sign(kept.sum(axis=2, keepdims=True)) * singles).reshape(-1, groups)
            sets = np.unique(grown[np.abs(grown).max(axis=1) == 1], axis=0)
        if not len(found):
            return self
        poles = found[masses.argsort()[-_MOST_POLES:]]
        at, bins = np.indices((len(poles), _COSINES)).reshape(2, -1)
        cosines = (bins + 0.5) / _COSINES
        logs = self.at(_leaning(usual[at], poles[at], cosines)).masses
        logs += (groups / 2 - 2) * np.log1p(-(cosines**2))
        chances = np.exp(_TEMPERED * (logs - logs.max())).reshape(-1, _COSINES)
        return replace(self, poles=poles, chances=chances / chances.sum())

    def seconds(self, chains: int, steps: int) -> float:
        groups = len(self.sizes)
        return 200e-6 + chains * steps * (1e-6 + groups * (16e-9 * len(self.ties) + 4e-9 * groups))

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        points = self._tangent(rng.normal(size=(count, len(self.sizes))))
        if not len(self.poles):
            return points
        cells = rng.choice(self.chances.size, count, p=self.chances.ravel())
        cosines = (cells % _COSINES + rng.random(count)) / _COSINES
        leaning = _leaning(points, self.poles[cells // _COSINES], cosines)
        return np.where(rng.random((count, 1)) < _UNIFORM_SHARE, points, leaning)

    def at(self, points: Floats) -> _Walks:
        return self.walked(points, np.ones(1), np.ones(1), np.random.default_rng(0))

    def walked(
        self, points: Floats, heats: Floats, strides: Floats, rng: np.random.Generator
    ) -> _Walks:
        leave_if_abandoned()
        shape, table = (len(points), len(heats)), (len(self.ties), len(self.sizes))
        groups, others = rng.integers(table[1], size=(2, *shape))
        others = np.where(rng.random(shape) < _RISES, groups, others)
        pairs = np.where(np.arange(len(heats)) % _TRADES, -1, groups * table[1] + others)
        lots = pairs, rng.normal(size=(*shape, table[1])), rng.standard_exponential(shape)
        work = (
            np.empty(table),
            np.empty(table[::-1]),
            np.empty((sphere_walks.WORK_ROWS, max(table))),
        )
        laws = self.scores, self.ties, self.sizes, self._roots, self._axes, self.poles, self._leans
        points, logs = points.copy(), np.empty((3, len(points)))
        moves = sphere_walks.anneal(*laws, heats, strides, *lots, *work, points, logs)
        # The kernel's first law leaves out this factor.
        share = math.log(_UNIFORM_SHARE) if len(self.poles) else 0
        weights, firsts = logs[0] - (heats[-1] - heats[0]) * share, logs[2] + share
        return _Walks(points, weights, logs[1], firsts, moves / max((pairs < 0).sum(), 1))

    @cached_property
    def _axes(self) -> Floats:
        """The directions in which one group alone stands out."""
        return self._tangent(np.eye(len(self.sizes)))

    @cached_property
    def _roots(self) -> Floats:
        return np.asarray(np.sqrt(self.sizes / self.sizes.sum()))

    @cached_property
    def _leans(self) -> Floats:
        """A uniform direction's cosine has the density (1 − cosine²)^(k/2 − 2) / `scale`."""
        half = len(self.sizes) / 2
        scale = math.exp(math.lgamma(half - 1) + math.lgamma(0.5) - math.lgamma(half - 0.5))
        return self.chances * (scale * _COSINES * (1 / _UNIFORM_SHARE - 1))

    def _tangent(self, vectors: Floats) -> Floats:
        return unit(vectors - np.outer(vectors @ self._roots, self._roots))


def _leaning(points: Floats, poles: Floats, cosines: Floats) -> Floats:
    rest = unit(points - (points * poles).sum(axis=1)[:, None] * poles)
    return np.asarray(cosines[:, None] * poles + np.sqrt(1 - cosines**2)[:, None] * rest)
