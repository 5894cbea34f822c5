"""Tails that are the outside of a convex curve, in the plane of two sums along the lattice path."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive import pair_sums
from exactperm.engines.resampling.adaptive.tilts.paths.lattice import Lattice
from exactperm.lazy import cached_property

# Edges are drawn in by this share, so that rounding leaves no part of the tail inside.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Edge(ABC):
    """It runs anticlockwise, and an arc is farthest from its chord at the middle of its places.

    `terms` is a stack of those of the two sums.
    """

    lattice: Lattice
    terms: Floats

    @abstractmethod
    def knots(self) -> list[float]:
        """The places of the ends of some arcs, which make up all that a path can reach."""

    @abstractmethod
    def point(self, place: float) -> Floats: ...

    @abstractmethod
    def is_outside(self, sums: Floats) -> Array: ...

    @cached_property
    def reach(self) -> Floats:
        """Sizes that the sums do not pass."""
        (k, d, e, linear), ties = np.abs(self.terms).swapaxes(0, 1), self.lattice.ties
        m = self.lattice.layout.sizes[0]
        taken = np.minimum(ties, m)
        each = (linear + 2 * k * m + taken * (d + taken * e)).repeat(ties, axis=1)
        return np.asarray(np.sort(each)[:, -m:].sum(axis=1))


@dataclass(frozen=True, eq=False)
class Parabola(Edge):
    """d = `ratio` × √Q, for a difference d and a sum of squares Q; a place is a value of √Q.

    They are the sums plus the `origins`. A studentised statistic rises with d / √Q.
    """

    origins: Floats
    ratio: float

    def knots(self) -> list[float]:
        """By a tilt so strong that only the extreme counts, the sum of squares has this range."""
        lattice, ends = self.lattice, []
        for sign in (-1, 1):
            rate = sign * 1e6 / (self.reach[1] or 1)
            extreme = (lattice.law(rate * self.terms[1]).log_mean + lattice.layout.log_total) / rate
            ends.append(math.sqrt(max(self.origins[1] + extreme, 0)) * (1 + sign * 1e-4))
        return ends

    def point(self, place: float) -> Floats:
        return np.asarray(np.array([self.ratio * place, place**2]) - self.origins)

    def is_outside(self, sums: Floats) -> Array:
        d, squares = sums + self.origins[:, None]
        return np.asarray(d >= self.ratio * np.sqrt(squares.clip(0)))


@dataclass(frozen=True, eq=False)
class Circle(Edge):
    """About the origin; a place is an angle."""

    radius: float

    def knots(self) -> list[float]:
        return [turn * math.pi / 3 for turn in range(7)]

    def point(self, place: float) -> Floats:
        return np.array([self.radius * math.cos(place), self.radius * math.sin(place)])

    def is_outside(self, sums: Floats) -> Array:
        return np.asarray(np.hypot(*sums) >= self.radius)


def of(problem: Problem, sign: float, least: Fraction | float) -> Edge | None:
    """That of the tail where sign × the measure is at `least` so much."""
    layout, form = problem.layout, forms.form_of(problem.measure)
    if len(layout.sizes) > 2 or least <= 0:
        return None
    if isinstance(form, forms.QuadraticForm):
        return _circle(problem, form, float(least)) if sign > 0 else None
    if isinstance(form, forms.WelchForm):
        _, firsts, levels = np.unique(form.scores, return_index=True, return_inverse=True)
        own = _welch(forms.standardised(form.scores)[firsts], Lattice(layout, levels))
    elif isinstance(form, forms.BrunnerMunzelForm):
        levels, own = form.levels, pair_sums.of(form, layout)
    else:
        return None
    terms = np.array([_linear(sign * own.terms[4]), own.terms[:4]])
    origins = np.array([sign * own.origins[1], own.origins[0]])
    # The sum of squares cancels as much as the groups' weights differ.
    slack = _SLACK + 1e-14 * (max(layout.sizes) / min(layout.sizes)) ** 2
    ratio = math.sin(math.atan(own.ratio_scale * float(least))) * (1 - slack)
    return Parabola(Lattice(layout, levels), terms, origins, ratio)


def _welch(scores: Floats, lattice: Lattice) -> pair_sums.PairSum:
    """From the levels' centred scores. The variance is a weighted sum of squares less c s²."""
    sizes = np.array(lattice.layout.sizes, dtype=np.float64)
    weights, terms = 1 / (sizes * (sizes - 1)), np.zeros((5, len(scores)))
    root = math.sqrt((weights / sizes).sum())
    terms[3:] = (weights[0] - weights[1]) * scores**2, root * scores
    origins = [float(weights[1] * lattice.ties @ scores**2), 0.0]
    return pair_sums.PairSum(terms, np.ones(1), origins, root / float((1 / sizes).sum()))


def _circle(problem: Problem, form: forms.QuadraticForm, least: float) -> Circle | None:
    """Only for two sums whose squares add up to the measure itself."""
    layout = problem.layout
    if form.scores.shape != (layout.size, 2):
        return None
    scores, weights = form.in_floats()
    scores = (scores - scores.mean(axis=0)) * (weights[0] - weights[1])
    observed = problem.measure(np.arange(layout.size)[None])[0]
    if not math.isclose(np.square(scores[: layout.sizes[0]].sum(axis=0)).sum(), observed):
        return None
    distinct, levels = np.unique(scores, axis=0, return_inverse=True)
    terms = np.array([_linear(column) for column in distinct.T])
    return Circle(Lattice(layout, levels.ravel()), terms, math.sqrt(least) * (1 - _SLACK))


def _linear(scores: Floats) -> Floats:
    """The terms of the first group's total."""
    return np.outer([0, 0, 0, 1], scores)
