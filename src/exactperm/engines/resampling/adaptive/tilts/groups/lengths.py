"""A k-sample statistic as the squared length of a linear image of the table of levels × groups.

The tail is then the outside of a sphere, and a tangent plane cuts off a part that one tilt serves.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.execution.backends import leave_if_abandoned
from exactperm.lazy import cached_property

_MOST_GROUPS, _CELL_BYTES = 64, 2000
_MOST_STEPS, _MOST_SCALINGS = 40, 25
# Exponents beyond this lose their units' digit to rounding.
_MOST_EXPONENT = 1e12
# At the extreme a mean cannot be on the edge, so its exponent is this much short of that there.
_SHORT = 0.7
_APART = 0.8
_CELL_SECONDS, _STEP_SECONDS = 14e-9, 70e-6


class Tangents(NamedTuple):
    """Tilts exp(⟨pull, image⟩), their mean tables, and the counted seconds of finding them.

    They are not sound if one leaps over the edge, as its weights would never show what it missed.
    """

    pulls: Floats
    means: Floats
    is_sound: bool
    seconds: float


@dataclass(frozen=True, eq=False)
class Length:
    """An image has a column for each group: its total of the levels' `scores`, or else the gaps
    of its distribution function, as Anderson and Darling weigh them.
    """

    layout: Layout
    levels: Ints
    scores: Floats
    is_of_gaps: bool

    @classmethod
    def of(cls, problem: Problem, room: int) -> "Length | None":
        layout = problem.layout
        if layout.strata is not None or not 2 < len(layout.sizes) <= _MOST_GROUPS:
            return None
        match form := forms.form_of(problem.measure):
            case forms.BetweenGroupsForm():
                scores, levels = np.unique(forms.standardised(form.scores), return_inverse=True)
            case forms.AndersonDarlingForm():
                scores, levels = forms.midpoints(form.levels), form.levels
            case _:
                return None
        if not 1 < len(scores) < room // (_CELL_BYTES * len(layout.sizes)):
            return None
        scores = (scores - scores[levels].mean()) / scores[levels].std()
        return cls(layout, levels, scores, isinstance(form, forms.AndersonDarlingForm))

    @cached_property
    def ties(self) -> Ints:
        return np.bincount(self.levels)

    @cached_property
    def sizes(self) -> Ints:
        return np.array(self.layout.sizes)

    @cached_property
    def ascending(self) -> Ints:
        return self.levels.argsort(kind="stable")

    @cached_property
    def observed(self) -> Floats:
        """As a batch of one table."""
        table = np.zeros((1, len(self.ties), len(self.sizes)))
        np.add.at(table[0], (self.levels, self.layout.groups), 1)
        return table

    @cached_property
    def edge(self) -> float:
        return float(lengths_of(self.images(self.observed))[0])

    def separated(self, orderings: Ints) -> Floats:
        """The tables in which the groups take the levels from the lowest up, in these orders."""
        ends = np.empty_like(orderings)
        np.put_along_axis(ends, orderings, self.sizes[orderings].cumsum(axis=1), axis=1)
        taken = (np.append(0, self.ties.cumsum())[:, None] - (ends - self.sizes)[:, None]).clip(0)
        return np.asarray(np.diff(np.minimum(taken, self.sizes), axis=1), dtype=np.float64)

    def slack(self, orderings: Ints) -> Floats:
        """How far past the edge the groups can go with their means in these orders: no further than
        when they are separated. No such bound is known for gaps.
        """
        if self.is_of_gaps:
            return np.full(len(orderings), self.edge)
        sizes = self.sizes[orderings]
        totals = np.append(0, self.scores.repeat(self.ties).cumsum())[sizes.cumsum(axis=1)]
        squares = (np.diff(totals, axis=1, prepend=0) ** 2 / sizes).sum(axis=1)
        return np.asarray(np.sqrt(squares) - self.edge * (1 - 1e-10))

    @cached_property
    def are_apart(self) -> bool:
        """Whether the observed groups are nearly as far apart as they could be in their order."""
        separated = self.separated(self.group_means(self.observed).argsort(axis=1))
        return bool(self.edge >= _APART * lengths_of(self.images(separated))[0])

    def group_means(self, tables: Floats) -> Floats:
        return np.asarray(self.scores @ tables / self.sizes)

    def images(self, tables: Floats) -> Floats:
        if not self.is_of_gaps:
            return np.asarray((self.scores @ tables)[:, None] / np.sqrt(self.sizes))
        excess = tables - np.outer(self.ties, self.sizes / self.layout.size)
        return np.asarray((excess.cumsum(axis=1) - excess / 2) * self._gap_weights)

    def exponents(self, pulls: Floats) -> Floats:
        """What each cell adds to ⟨pull, image⟩."""
        if not self.is_of_gaps:
            return np.asarray(self.scores[:, None] * (pulls / np.sqrt(self.sizes)))
        weighed = pulls * self._gap_weights
        return np.asarray(weighed[:, ::-1].cumsum(axis=1)[:, ::-1] - weighed / 2)

    @cached_property
    def _gap_weights(self) -> Floats:
        size, middles = self.layout.size, self.ties.cumsum() - self.ties / 2
        spread = middles * (size - middles) - size * self.ties / 4
        return np.asarray(np.sqrt(np.outer(size * self.ties / spread, 1 / self.sizes)))

    def tangents(self, tables: Floats, radii: Floats, turns: int) -> Tangents:
        """Tilts whose means are at the edge, from first guesses at their tables and radii.

        For so many `turns` each is turned towards its own mean, and so towards a mode of the tail;
        after that only if it would never get there. One that cannot gets a vast radius.
        """
        means, radii, seconds = tables.copy(), radii.copy(), 0.0
        images, offsets = self.images(means), np.zeros((len(means), len(self.sizes)))
        directions = images / lengths_of(images)[:, None, None]
        live, is_astray = np.arange(len(means)), np.zeros(len(means), dtype=bool)
        low, high = np.zeros(len(means)), np.full(len(means), math.inf)
        for step in range(_MOST_STEPS):
            exponents = self.exponents(radii[live, None, None] * directions[live])
            level = self._levelled(exponents, means[live])
            means[live], offsets[live], variance, work = self._scaled(level, offsets[live])
            images, radius, spread = self.images(means[live]), radii[live], np.sqrt(1 + variance)
            along, length = products(images, directions[live]), lengths_of(images)
            short, aside = radius * (self.edge - along) - _SHORT, radius * (length - along)
            is_turning = aside > (0.02 if step < turns else np.maximum(short / 4, spread))
            is_open = is_turning | (np.abs(short) > 0.15 * spread)
            is_open &= radius * self.edge < _MOST_EXPONENT
            is_astray[live] = (length > self.edge) & (np.abs(short) > 2 * spread)
            seconds += work
            if step == _MOST_STEPS - 1 or not is_open.any():
                break
            directions[live[is_turning]] = (images / length[:, None, None])[is_turning]
            short -= aside * is_turning
            low[live] = np.where(is_turning, 0, np.where(short > 0, radius, low[live]))
            high[live] = np.where(is_turning, math.inf, np.where(short > 0, high[live], radius))
            live = live[is_open]
            change = (short / (variance + _SHORT))[is_open]
            radii[live] = _next_radii(radii[live], change, low[live], high[live])
        return Tangents(radii[:, None, None] * directions, means, not is_astray.any(), seconds)

    def _levelled(self, exponents: Floats, tables: Floats) -> Floats:
        """Less a constant for each group, such that neighbours are level where they would meet."""
        order, each = self.group_means(tables).argsort(axis=1), np.arange(len(tables))[:, None]
        borders, rises = self.sizes[order].cumsum(axis=1)[:, :-1], np.zeros(order.shape)
        for side in ("left", "right"):
            rows = self.ties.cumsum().searchsorted(borders, side)
            rises[:, 1:] += (
                exponents[each, rows, order[:, 1:]] - exponents[each, rows, order[:, :-1]]
            )
        constants = np.empty_like(rises)
        constants[each, order] = rises.cumsum(axis=1) / 2
        return exponents - constants[:, None]

    def _scaled(self, exponents: Floats, offsets: Floats) -> tuple[Floats, Floats, Floats, float]:
        """The mean tables, by Newton's method on the groups' `offsets`; those offsets; the variance
        of the exponent given the margins; and the counted seconds.
        """
        groups, scalings = np.eye(len(self.sizes)), 0
        exponents = exponents - exponents.max(axis=2, keepdims=True)
        while True:
            leave_if_abandoned()
            shares = np.exp(exponents.clip(-200) + offsets[:, None])
            shares /= shares @ np.ones((len(groups), 1))
            means = shares * self.ties[:, None]
            totals = self.ties @ shares
            lack, scalings = (self.sizes - totals)[:, :, None], scalings + 1
            spread = groups * (totals[:, :, None] + 1e-6) - means.transpose(0, 2, 1) @ shares
            if scalings == _MOST_SCALINGS or np.abs(lack).max() < 0.01:
                break
            damping = groups * np.abs(lack).max(axis=1, keepdims=True) / 3
            offsets = offsets + np.linalg.solve(spread + damping, lack)[:, :, 0]
        centred = exponents - (shares * exponents).sum(axis=2, keepdims=True)
        moments = (means * centred).sum(axis=1)[:, :, None]
        explained = (moments * np.linalg.solve(spread, moments)).sum(axis=(1, 2))
        variance = ((means * centred**2).sum(axis=(1, 2)) - explained).clip(0)
        return (
            means,
            offsets,
            variance,
            (scalings + 4) * (_STEP_SECONDS + _CELL_SECONDS * means.size),
        )


def _next_radii(radii: Floats, change: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's relative `change` falls short where the mean levels off towards the extreme."""
    change = change.clip(-0.5, 2)
    wanted = radii * (1 + change * (1 + 2 * change.clip(0)))
    is_outside = (wanted < low) | (high < wanted)
    wanted[is_outside] = np.sqrt(low[is_outside] * high[is_outside])
    return np.asarray(wanted)


def products(images: Floats, pulls: Floats) -> Floats:
    return np.asarray(np.einsum("ijk,ijk->i", images, pulls))


def lengths_of(images: Floats) -> Floats:
    return np.sqrt(products(images, images))
