"""What the tilts within strata share: the sums that a statistic rises with."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.tilts import depth
from exactperm.lazy import cached_property

_MOST_GROUPS = 256
_OUTLYING = 0.2


@dataclass(frozen=True, eq=False)
class StratumSums:
    """Sums S = Σ scores[observation] × weights[group], of mean 0 and variance about 1.

    The statistic rises with the one sum, or with the length of S if that `is_radial`.
    """

    layout: Layout
    strata: Ints
    scores: Floats
    weights: Floats
    is_radial: bool

    @classmethod
    def of(cls, problem: Problem, sign: float, room: int) -> "StratumSums | None":
        layout, form = problem.layout, forms.form_of(problem.measure)
        strata, groups = layout.strata, len(layout.sizes)
        if strata is None or groups > _MOST_GROUPS or 32 * groups * (strata.max() + 1) > room:
            return None
        match form:
            case forms.LinearForm():
                weights = sign * forms.standardised(form.weights)[:, None]
            case forms.BetweenGroupsForm() if sign > 0:
                weights = forms.group_contrasts(layout)
            case forms.QuadraticForm() if sign > 0 and form.scores.size == layout.size:
                weights = form.in_floats()[1]
            case _:
                return None
        scores = forms.standardised(form.scores.ravel())
        scores = scores - forms.stratum_means(scores, layout)
        sums = cls(layout, strata, scores, weights, not isinstance(form, forms.LinearForm))
        variance = float(sums.shares.sum()) / weights.shape[1] if weights.size else 0
        return replace(sums, weights=weights / math.sqrt(variance)) if variance > 0 else None

    @property
    def is_far(self) -> bool:
        """Or may be: where an outlier swamps the rest, the length of S does not tell."""
        if (self.scores**2).max() > _OUTLYING * self.squares.sum():
            return True
        most = self.layout.size - len(self.squares)
        return depth.is_far(self.radii[0] ** 2, self.weights.shape[1], most)

    @property
    def radii(self) -> tuple[float, float]:
        """A slight tilt moves S by its radius, so the observed length is a fair first try."""
        totals = np.bincount(self.layout.groups, self.scores)
        return max(float(np.linalg.norm(totals @ self.weights)), 1.0), 1e15

    @cached_property
    def squares(self) -> Floats:
        """Each stratum's sum of squared scores."""
        return np.asarray(np.bincount(self.strata, self.scores**2))

    @cached_property
    def shares(self) -> Floats:
        """Each stratum's part in the mean of |S|²."""
        table, weights = self.layout.table, self.weights
        sizes = table.sum(axis=1)
        spreads = table @ (weights**2).sum(axis=1) - ((table @ weights) ** 2).sum(axis=1) / sizes
        return np.asarray(self.squares * spreads.clip(0) / (sizes - 1).clip(1))
