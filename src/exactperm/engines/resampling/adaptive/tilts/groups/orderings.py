"""Tilts for many groups that are nearly separated, where every order of them does about as well.

That is so of untied ranks. An order is drawn by lot and given its own tilt, and a draw counts only
if the groups' means are in that order.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.resampling.adaptive.tilts.groups.lengths import Length, lengths_of, products
from exactperm.engines.resampling.adaptive.tilts.groups.tangents import Dealt, TangentMixture

_SAMPLED, _TRIAL_DRAWS, _DRAWS_EACH, _TURNS = 2000, 256, 16, 2
# The worst order must go this share as far into the tail as the best.
_FLAT = 0.5
# By how much, on average, the exponent of a draw's own direction may pass that of its tilt.
_MOST_ASIDE = 0.3


@dataclass(frozen=True, eq=False)
class RandomOrderings:
    """A family, and its one tilt. Fitting starts from `radius`, and takes `order_seconds`."""

    length: Length
    room: int
    radius: float
    order_seconds: float = 0.0
    fit_seconds: float = 0.0
    is_even: bool = False
    radii = 1.0, 1.0

    @classmethod
    def of(cls, length: Length, room: int) -> "RandomOrderings | None":
        seen = length.group_means(length.observed).argsort(axis=1)
        orderings = np.vstack([seen, _shuffled(length, _SAMPLED, np.random.default_rng(0))])
        slack = length.slack(orderings)
        is_flat = not length.is_of_gaps and slack.min() > _FLAT * slack.max()
        return cls(length, room, 2 * length.edge) if is_flat else None

    def tilted(self, radius: float, earlier: None, rng: np.random.Generator) -> "RandomOrderings":
        """It is even if the draws keep to their tilts' directions: then one an order is enough."""
        length, first = self.length, self._mixture(_shuffled(self.length, 1, rng))
        tilt = replace(self, radius=float(lengths_of(first.pulls)[0]))
        count = min(_TRIAL_DRAWS, self.room // self.state_bytes + 1)
        mixture, drawn, logs = tilt._drawn(count, rng)
        images, pulls = length.images(drawn.tables), mixture.pulls[drawn.tilts]
        aside = lengths_of(images) * lengths_of(pulls) - products(images, pulls)
        is_even = mixture.is_even and np.isfinite(logs).all() and aside.mean() < _MOST_ASIDE
        seconds = mixture.fit_seconds + mixture.seconds(count)
        each = seconds / len(mixture.pulls)
        return replace(tilt, order_seconds=each, fit_seconds=seconds, is_even=bool(is_even))

    @property
    def state_bytes(self) -> int:
        return 40 * self.length.layout.size * len(self.length.sizes)

    def seconds(self, count: int) -> float:
        return 3e-3 + -(-count // _DRAWS_EACH) * self.order_seconds

    def identity(self) -> tuple[Any, ...]:
        return "orderings", self.radius

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        _, drawn, logs = self._drawn(count, rng)
        return drawn.orders, logs

    def _drawn(self, count: int, rng: np.random.Generator) -> tuple[TangentMixture, Dealt, Floats]:
        length = self.length
        orderings = _shuffled(length, -(-count // _DRAWS_EACH), rng)
        mixture = self._mixture(orderings)
        drawn = mixture.dealt(np.arange(count) % len(orderings), rng)
        order = length.group_means(drawn.tables).argsort(axis=1, kind="stable")
        is_kept = (order == orderings[drawn.tilts]).all(axis=1)
        logs = np.where(is_kept, drawn.logs + math.lgamma(len(length.sizes) + 1), -math.inf)
        return mixture, drawn, logs

    def _mixture(self, orderings: Ints) -> TangentMixture:
        starts, radii = self.length.separated(orderings), np.full(len(orderings), self.radius)
        pulls, means, is_sound, seconds = self.length.tangents(starts, radii, _TURNS)
        return TangentMixture(self.length, pulls, means, np.zeros(len(pulls)), seconds, is_sound)


def _shuffled(length: Length, count: int, rng: np.random.Generator) -> Ints:
    return rng.random((count, len(length.sizes))).argsort(axis=1)
