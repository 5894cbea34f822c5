"""Tilts along the path as the first release chose and priced them, which its checkpoints need."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive import pair_sums
from exactperm.engines.resampling.adaptive.tilts.paths.lattice import (
    PROBES,
    Lattice,
    PathFamily,
    PathTilt,
    null_paths,
    scaled,
    sums_of,
)

_MOST_CELLS, _CELL_BYTES = 2**21, 32
_LEAST_STUDENTISED = 40


@dataclass(frozen=True, eq=False)
class FirstPathFamily:
    """A studentised tail is where sign × d ≥ `ratio` × √V, and is tilted by one tangent to that."""

    lattice: Lattice
    form: pair_sums.PairSum
    sign: float
    ratio: float
    radii = PathFamily.radii

    @classmethod
    def of(
        cls, problem: Problem, sign: float, edge: Fraction | float, room: int
    ) -> "FirstPathFamily | None":
        layout, form = problem.layout, forms.form_of(problem.measure)
        if not isinstance(form, pair_sums.PairForm) or len(layout.sizes) > 2:
            return None
        if layout.size * layout.sizes[0] > min(_MOST_CELLS, room // _CELL_BYTES):
            return None
        is_small = min(layout.sizes) < max(_LEAST_STUDENTISED, max(layout.sizes) / 3)
        if is_small and isinstance(form, forms.BrunnerMunzelForm):
            return None
        own = pair_sums.of(form, layout)
        ratio = math.sin(math.atan(own.ratio_scale * float(edge))) if own.ratio_scale else 0.0
        return cls(Lattice(layout, form.levels), own, sign, ratio)

    def tilted(
        self, radius: float, earlier: "FirstPathTilt | None", rng: np.random.Generator
    ) -> "FirstPathTilt":
        probes = earlier.probes(rng) if earlier and self.ratio else null_paths(self.lattice)
        terms = scaled(self._terms(probes), radius, self.lattice)
        return FirstPathTilt(self.lattice.law(terms))

    def _terms(self, probes: Ints) -> Floats:
        terms = self.form.terms[:4]
        if not self.form.ratio_scale:
            return self.sign * terms
        root = math.sqrt(max(self.form.origins[0] + sums_of(terms, probes).mean(), 1))
        tangent = -self.ratio / (2 * root) * terms
        tangent[3] += self.sign * self.form.terms[4]
        return tangent


class FirstPathTilt(PathTilt):
    @property
    def fit_seconds(self) -> float:
        return sum(55e-6 + 60e-9 * cells for cells in np.diff(self.law.lattice.starts).tolist())

    def seconds(self, count: int) -> float:
        lattice = self.law.lattice
        return len(lattice.ties) * (8e-6 + 30e-9 * count) + 12e-9 * count * len(lattice.levels)

    def probes(self, rng: np.random.Generator) -> Ints:
        lattice, orders = self.law.lattice, self.draw(PROBES, rng)[0]
        firsts = lattice.levels[orders[:, : lattice.layout.sizes[0]]]
        counts = [np.bincount(levels, minlength=len(lattice.ties)) for levels in firsts]
        # By columns, which fixes the order of summation.
        return np.asfortranarray(counts)
