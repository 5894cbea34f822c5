"""The tilt exp(θ · S) of a few sums S of score × weight.

Observations of like score make the rows of a table, and places of like weight its columns. Under
the tilt the table's mean is about the matrix exp(θ · score × weight) scaled to the margins, and the
observations are dealt one by one so as to follow that mean.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.tilts import gradients
from exactperm.engines.resampling.adaptive.tilts.directions import Directions
from exactperm.engines.resampling.adaptive.walker import seed_of
from exactperm.execution.backends import leave_if_abandoned
from exactperm.kernels import draws
from exactperm.lazy import cached_property

_MOST_GROUPS, _MOST_SCORES = 64, 2**22
_LEAST_BINS, _CELL_BYTES = 16, 64
_MOST_ODDS = 2**31
_MOST_SCALINGS = 400
# A column's mean may be off by this many of its standard deviations.
_CLOSE = 0.02
# Beyond this radius splitting is so dear that the directions get a second try.
_DEEP = 20
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Sums S[j] = Σ scores[observation, j] × weights[group, j], of mean 0 and variance about 1.

    The statistic rises with the one sum, or with the length of S if that `is_radial`. Kendall's and
    the distances between distribution functions only nearly do.
    """

    form: forms.Form
    layout: Layout
    scores: Floats
    weights: Floats
    is_radial: bool
    room: int

    @classmethod
    def of(cls, problem: Problem, sign: float, room: int) -> "Contrasts | None":
        layout, form = problem.layout, forms.form_of(problem.measure)
        is_radial = not isinstance(form, forms.LinearForm | forms.ConcordanceForm)
        if is_radial and (sign < 0 or len(layout.sizes) > min(_MOST_GROUPS, room // 2**20)):
            return None
        if form is None or (parts := _scores_and_weights(form, layout)) is None:
            return None
        scores, weights = (part.reshape(len(part), -1) for part in parts)
        sizes = np.array(layout.sizes)[:, None]
        scores = scores - scores.mean(axis=0)
        weights = weights - (sizes * weights).sum(axis=0) / layout.size
        variance = float((scores.var(axis=0) * (sizes * weights**2).sum(axis=0)).mean())
        if not variance > 0:
            return None
        return cls(form, layout, scores, sign * weights / math.sqrt(variance), is_radial, room)

    @property
    def radii(self) -> tuple[float, float]:
        """A radius is at first the number of standard deviations by which S moves."""
        if isinstance(self.form, forms.AndersonDarlingForm | forms.CramerVonMisesForm):
            # A smaller group could reach the tail in other ways than by a shift.
            return 2, math.sqrt(6 * min(self.layout.sizes))
        return 3, 3 * math.sqrt(self.layout.size) if self.is_radial else 1e15

    def tilted(
        self, radius: float, earlier: "SumTilt | None", rng: np.random.Generator
    ) -> "SumTilt":
        tilt = self.binned(radius)
        if not self.is_radial:
            return tilt
        assert tilt.directions
        law = (earlier and earlier.directions) or tilt.directions
        # Skewed scores put most of the tail where one group has the extreme ones.
        axes = np.vstack([tilt.terms[0], tilt.terms[-1]])
        axes = axes[np.linalg.norm(axes, axis=1) > 0]
        suspects = np.vstack([axes / np.linalg.norm(axes, axis=1)[:, None], law.centres[:1]])
        law = law.refined(tilt.log_means, suspects, rng)
        if not law.is_even and law.closeness and radius > _DEEP:
            again = law.refined(tilt.log_means, suspects, rng)
            law = replace(again, trials=law.trials + again.trials)
        return replace(tilt, directions=law)

    def binned(self, radius: float) -> "SumTilt":
        """With bins so narrow that what varies within them hardly varies the weights."""
        items, along, places, across = self._ascending
        most = math.isqrt(self.room // _CELL_BYTES)
        bins = max(2.5 * radius / math.sqrt(1 + radius / math.sqrt(len(items))), _LEAST_BINS)
        bins = 1e15 if len(items) <= min(bins, most) else min(bins, most)
        row_ends, column_ends = (
            np.append(np.flatnonzero(np.diff(np.floor(way * bins), prepend=-1)), len(way))
            for way in (along, across)
        )
        scores = _means(self.scores[items], row_ends)
        weights = _means(self.weights[self.layout.groups[places]], column_ends)
        terms, shuffles = radius * scores[:, None] * weights, len(weights) < len(self.weights)
        null = np.outer(np.diff(row_ends), np.diff(column_ends)) / len(items)
        gradient = _gradient(self.form, scores, weights, null)
        law = Directions.uniform(terms.shape[2]) if self.is_radial else None
        return SumTilt(items, row_ends, places, column_ends, shuffles, terms, gradient, law)

    @cached_property
    def _ascending(self) -> tuple[Ints, Floats, Ints, Floats]:
        """The observations and the places, each in order and with how far along it they lie."""
        key, groups = max(self.scores.T, key=lambda own: len(np.unique(own))), self.layout.groups
        items, size = key.argsort(kind="stable"), len(key)
        along = (np.arange(size) / size + (key[items] - key.min()) / (np.ptp(key) or 1)) / 2
        if self.is_radial:
            return items, along, np.arange(size), groups.astype(np.float64)
        places = self.weights[groups, 0].argsort(kind="stable")
        weights = self.weights[groups[places], 0]
        across = weights.searchsorted(weights) / size + (weights - weights[0]) / np.ptp(weights)
        return items, along, places, across / 2


def _scores_and_weights(form: forms.Form, layout: Layout) -> tuple[Floats, Floats] | None:
    match form:
        case forms.LinearForm():
            return forms.standardised(form.scores), forms.standardised(form.weights)
        case forms.QuadraticForm() if layout.size * form.weights.shape[1] <= _MOST_SCORES:
            return form.in_floats()
        case forms.ConcordanceForm():
            x = np.arange(len(layout.sizes)) if form.group_levels is None else form.group_levels
            return forms.midpoints(form.levels)[form.levels], forms.midpoints(x[layout.groups])[x]
        case forms.BetweenGroupsForm():
            scores = forms.standardised(form.scores)
        # These two have the scores of their leading components.
        case forms.AndersonDarlingForm():
            scores = forms.midpoints(form.levels)[form.levels]
        case forms.CramerVonMisesForm() if np.bincount(form.levels).max() ** 2 <= layout.size:
            scores = -np.cos(np.pi * forms.midpoints(form.levels) / layout.size)[form.levels]
        case _:
            return None
    return scores, forms.group_contrasts(layout)


def _gradient(
    form: forms.Form, scores: Floats, weights: Floats, null: Floats
) -> gradients.Gradient | None:
    rows, columns = (np.round(means[:, 0] / (np.ptp(means) or 1), 9) for means in (scores, weights))
    if isinstance(form, forms.ConcordanceForm):
        return gradients.ConcordanceGradient(rows, columns, null)
    is_weighted = isinstance(form, forms.AndersonDarlingForm)
    return gradients.AndersonDarlingGradient(rows, null) if is_weighted else None


def _means(values: Floats, ends: Ints) -> Floats:
    return np.asarray(np.add.reduceat(values, ends[:-1]) / np.diff(ends)[:, None])


class _Fit(NamedTuple):
    """The exponents of some tilts, their mean tables, and the rounds of scaling that those took."""

    exponents: Floats
    means: Floats
    scalings: int


@dataclass(frozen=True, eq=False)
class SumTilt:
    """The tilt exp(u · Σ terms[row, column] × count) for u = 1, or else for a unit vector u that is
    drawn from the `directions` afresh for each arrangement.
    """

    items: Ints
    row_ends: Ints
    places: Ints
    column_ends: Ints
    shuffles: bool
    terms: Floats
    gradient: gradients.Gradient | None
    directions: Directions | None = None

    @property
    def fit_seconds(self) -> float:
        own = 30e-9 * len(self.items) + 50e-9 * self.cells * self._fits
        if self.directions:
            return own + 2e-3 + self.directions.trials * self.direction_seconds
        return own + self.fit.scalings * (20e-6 + 0.5e-9 * self.cells)

    @property
    def state_bytes(self) -> int:
        return self.cells * _CELL_BYTES + 2**13 if self.directions else 8 * self.cells

    @property
    def is_even(self) -> bool:
        return not self.directions or self.directions.is_even

    def seconds(self, count: int) -> float:
        size, columns = len(self.items), len(self.column_ends) - 1
        each = 17e-9 + 0.25e-9 * columns + min(size * 2e-14 * (1 + 2 * self.shuffles), 50e-9)
        if self.directions:
            return 500e-6 + count * (each * size + self.direction_seconds)
        return 30e-6 + count * (each * size + 2e-9 * self.cells)

    def identity(self) -> tuple[Any, ...]:
        law = self.directions
        mixture = (law.centres, law.shares, law.closeness) if law else ()
        return self.row_ends, self.column_ends, self.terms, mixture

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A random u is paid for by its chance given the arrangement, under any law. Under von
        Mises and Fisher's, the weight depends on the table only through the length of S.
        """
        if not self.directions:
            return self._dealt(self._fixed_odds, count, rng)[:2]
        directions = self.directions.draw(count, rng)
        orders, logs = self.draw_towards(directions, count, rng)
        return orders, logs - np.log(self.directions.density(directions))

    def draw_towards(
        self, directions: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The directions take turns, and the weights are as if they were uniform."""
        orders, logs, tables = self._dealt(self._odds(self._fitted(directions).means), count, rng)
        sums = np.tensordot(tables, self.terms)
        along = (np.resize(directions, sums.shape) * sums).sum(axis=1)
        return orders, logs + (along - log_mean_over_directions(sums))

    def log_means(self, directions: Floats) -> Floats:
        """About log E exp(u · S) for each u: the tail's mass there, but for a constant."""
        logs = []
        for some in np.array_split(directions, 1 + len(directions) * self.cells // 2**16):
            exponents, means, _ = self._fitted(some)
            logs.append((means * (exponents - np.log(means))).sum(axis=(1, 2)))
        return np.concatenate(logs)

    @cached_property
    def fit(self) -> _Fit:
        """For u = 1."""
        return self._fitted(np.ones((1, 1)))

    @property
    def cells(self) -> int:
        return int(self.terms[..., 0].size)

    @property
    def _fits(self) -> int:
        return 1 + self.gradient.rounds if self.gradient else 1

    @property
    def direction_seconds(self) -> float:
        return 5e-6 + 80e-9 * self.cells * self._fits

    def _fitted(self, directions: Floats) -> _Fit:
        fit = self._scaled(np.tensordot(directions, self.terms, (1, 2)), 0)
        if self.gradient:
            for _ in range(self.gradient.rounds):
                fit = self._scaled(
                    self.gradient.step(self.terms, fit.exponents, fit.means), fit.scalings
                )
        return fit

    def _scaled(self, exponents: Floats, earlier: int) -> _Fit:
        """By Sinkhorn's scaling of the rows and the columns in turn."""
        rows, columns, cells = np.diff(self.row_ends), np.diff(self.column_ends), exponents
        if not self.directions:
            # Strong tilts scale slowly, unless they start level where the extreme changes column.
            at = self.row_ends.searchsorted(self.column_ends[1:-1] - np.c_[[1, 0]], "right") - 1
            rises = np.diff(exponents[0])[at, np.arange(len(columns) - 1)].mean(axis=0)
            cells = exponents - np.append(0, rises.cumsum())
        cells = np.exp((cells - cells.max(axis=2, keepdims=True)).clip(math.log(_TINY)))
        across, scalings = np.tile(columns * 1.0, (len(cells), 1)), 0
        while True:
            leave_if_abandoned()
            down = rows / (cells @ across[:, :, None])[:, :, 0]
            totals = across * (down[:, None] @ cells)[:, 0]
            across, scalings = across * columns / totals, scalings + 1
            if scalings == _MOST_SCALINGS or ((totals - columns) ** 2 <= _CLOSE**2 * columns).all():
                return _Fit(
                    exponents,
                    cells * down[:, :, None] * across[:, None] + _TINY,
                    earlier + scalings,
                )

    def _odds(self, means: Floats) -> Ints:
        return odds_of(means, np.diff(self.row_ends))

    @cached_property
    def _fixed_odds(self) -> Ints:
        return self._odds(self.fit.means)

    def _dealt(self, odds: Ints, count: int, rng: np.random.Generator) -> tuple[Ints, Floats, Ints]:
        orders, logs = np.empty((count, len(self.items)), dtype=np.int64), np.empty(count)
        tables = np.empty((count, *odds.shape[1:]), dtype=np.int64)
        bins = self.items, self.row_ends, self.places, self.column_ends, self.shuffles
        work = np.empty((5, len(self.items)), dtype=np.int64)
        draws.draw_tilted(*bins, odds, seed_of(rng), work, orders, tables, logs)
        return orders, logs, tables


def odds_of(means: Floats, ties: Ints) -> Ints:
    """A cell's mean, over that of its column's free places halfway through its row."""
    odds = means / (means[:, ::-1].cumsum(axis=1)[:, ::-1] - means * (0.5 - 0.5 / ties[:, None]))
    # The kernel needs them in range even if the scaling has overflowed.
    return np.ascontiguousarray(np.fmin(odds, 2) * (_MOST_ODDS / 2) + 1, dtype=np.int64)


def log_mean_over_directions(sums: Floats) -> Floats:
    """log E exp(u · S) over uniform unit vectors u, for each row S."""
    from scipy.special import ive

    half, length = sums.shape[1] / 2, np.maximum(np.linalg.norm(sums, axis=1), 1e-6)
    bessel = np.log(ive(half - 1, length)) + length
    return np.asarray(math.lgamma(half) + (half - 1) * np.log(2 / length) + bessel)
