"""The tilt of a few strata of any size: the product of a tilt of sums in each."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.resampling.adaptive.tilts.directions import Directions
from exactperm.engines.resampling.adaptive.tilts.strata.small import SmallStrata
from exactperm.engines.resampling.adaptive.tilts.strata.sums import StratumSums
from exactperm.engines.resampling.adaptive.tilts.sums import (
    SumTilt,
    _Fit,
    log_mean_over_directions,
)
from exactperm.sorting import grouped

_MOST_STRATA, _MOST_GROUPS = 200, 64
_LEAST_BINS, _CELL_BYTES = 12, 256


@dataclass(frozen=True, eq=False)
class LargeStrata:
    """A `dealer` draws in a given direction, as it follows a strong tilt of ties more closely."""

    sums: StratumSums
    room: int

    dealer: SmallStrata | None = None

    @classmethod
    def of(cls, sums: StratumSums, room: int) -> "LargeStrata | None":
        strata, groups = sums.layout.table.shape
        if strata > _MOST_STRATA or groups > _MOST_GROUPS:
            return None
        fits = groups * strata * _LEAST_BINS * _CELL_BYTES <= room
        return cls(sums, room) if fits else None

    @property
    def radii(self) -> tuple[float, float]:
        first, most = self.sums.radii
        return first, 3 * math.sqrt(self.sums.layout.size) if self.sums.is_radial else most

    def tilted(
        self, radius: float, earlier: "ProductTilt | None", rng: np.random.Generator
    ) -> "ProductTilt":
        tilt = self.binned(radius)
        if not tilt.directions:
            return tilt
        law = (earlier and earlier.directions) or tilt.directions
        # Skewed scores put most of the tail where one group has the extreme ones.
        axes = self.sums.weights - self.sums.weights.mean(axis=0)
        axes = axes[np.linalg.norm(axes, axis=1) > 0]
        axes /= np.linalg.norm(axes, axis=1)[:, None]
        return replace(tilt, directions=law.refined(tilt.log_means, np.vstack([axes, -axes]), rng))

    def binned(self, radius: float) -> "ProductTilt":
        """With uniform directions, if any."""
        sums = self.sums
        places = np.split(grouped(sums.strata), sums.layout.table.sum(axis=1).cumsum()[:-1])
        law = Directions.uniform(sums.weights.shape[1]) if sums.is_radial else None
        parts = [
            self._part(own, radius, share, law)
            for own, share in zip(places, sums.shares, strict=True)
        ]
        return ProductTilt(tuple(places), tuple(parts), law, radius, self.dealer)

    def _part(
        self, places: Ints, radius: float, share: float, law: Directions | None
    ) -> "StratumTilt":
        """With bins so narrow that what varies within them hardly varies the weights."""
        scores, size = self.sums.scores[places], len(places)
        groups, counts = np.unique(self.sums.layout.groups[places], return_counts=True)
        weights, items = radius * self.sums.weights[groups], scores.argsort(kind="stable")
        own = radius * math.sqrt(share / weights.shape[1] * len(self.sums.shares))
        bins = max(2.5 * own / math.sqrt(1 + own / math.sqrt(size)), _LEAST_BINS)
        most = self.room // _CELL_BYTES // self.sums.layout.table.size
        scores = scores[items]
        along = (np.arange(size) / size + (scores - scores[0]) / (np.ptp(scores) or 1)) / 2
        rows = np.arange(size) if size <= min(bins, most) else np.floor(along * min(bins, most))
        row_ends = np.append(np.flatnonzero(np.diff(rows, prepend=-1)), size)
        means = np.add.reduceat(scores, row_ends[:-1]) / np.diff(row_ends)
        order = np.argsort(weights[:, 0], kind="stable")
        slots = order.argsort().repeat(counts).argsort(kind="stable")
        columns = slots, np.append(0, counts[order].cumsum())
        terms = means[:, None, None] * weights[order]
        return StratumTilt(items, row_ends, *columns, False, terms, None, law)


class StratumTilt(SumTilt):
    def along(self, directions: Floats, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
        """An arrangement for each direction, the log of its weight given that, and its sums."""
        odds = self._odds(self._levelled(directions)[0].means)
        orders, logs, tables = self._dealt(odds, len(directions), rng)
        return orders, logs, np.tensordot(tables, self.terms)

    def moments(self, directions: Floats) -> Floats:
        """For each direction u, about log E exp(u · S), and then the mean of S under that tilt."""
        (exponents, means, _), taken = self._levelled(directions)
        logs = (means * (exponents - np.log(means))).sum(axis=(1, 2)) + taken
        return np.column_stack([logs, np.tensordot(means, self.terms)])

    def _levelled(self, directions: Floats) -> tuple[_Fit, Floats]:
        """Strong tilts scale slowly, unless each column is level with the next where they meet in
        the sorted order. Also gives what that takes from the exponent.
        """
        exponents = np.tensordot(directions, self.terms, (1, 2))
        each, sizes = np.arange(len(directions))[:, None], np.diff(self.column_ends)
        order = (exponents[:, -1] - exponents[:, 0]).argsort(axis=1)
        borders = sizes[order[:, :-1]].cumsum(axis=1)
        rows = self.row_ends.searchsorted([borders - 1, borders], "right") - 1
        rises = exponents[each, rows, order[:, 1:]] - exponents[each, rows, order[:, :-1]]
        levels = np.zeros(order.shape)
        levels[each, order[:, 1:]] = rises.mean(axis=0).cumsum(axis=1)
        exponents = exponents - levels[:, None]
        tops = exponents.max(axis=2)
        return self._scaled(exponents - tops[..., None], 0), levels @ sizes + tops @ np.diff(
            self.row_ends
        )


@dataclass(frozen=True, eq=False)
class ProductTilt:
    """A tilt for the `places` of each stratum. With `directions`, all share the one drawn."""

    places: tuple[Ints, ...]
    parts: tuple[StratumTilt, ...]
    directions: Directions | None
    radius: float
    dealer: SmallStrata | None

    @property
    def fit_seconds(self) -> float:
        if not self.directions:
            return sum(150e-6 + part.fit_seconds for part in self.parts)
        return sum(replace(part, directions=self.directions).fit_seconds for part in self.parts)

    @property
    def state_bytes(self) -> int:
        return 2 * max(part.state_bytes for part in self.parts) + 8 * sum(map(len, self.places))

    @property
    def is_even(self) -> bool:
        return not self.directions or self.directions.is_even

    def seconds(self, count: int) -> float:
        if self.directions and self.dealer:
            return 500e-6 + count * (5e-6 + self.dealer.particle_seconds)
        return sum(part.seconds(count) + 3e-9 * count * len(part.items) for part in self.parts)

    def identity(self) -> tuple[Any, ...]:
        return tuple(replace(part, directions=self.directions).identity() for part in self.parts)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A direction is paid for as in `SumTilt.draw`."""
        if not self.directions:
            return self._joined([part.draw(count, rng) for part in self.parts])
        directions = self.directions.draw(count, rng)
        if self.dealer:
            dealt, own = self.dealer.dealt(self.radius, directions, count, rng), self.dealer.sums
            orders, logs = self.dealer.arrangements(dealt, np.arange(count), rng), dealt.logs
            sums = self.radius * own.scores[orders] @ own.weights[own.layout.groups]
        else:
            drawn = [part.along(directions, rng) for part in self.parts]
            orders, logs = self._joined([each[:2] for each in drawn])
            sums = np.sum([each[2] for each in drawn], axis=0)
        logs += (directions * sums).sum(axis=1) - log_mean_over_directions(sums)
        return orders, logs - np.log(self.directions.density(directions))

    def _joined(self, drawn: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        orders = np.empty((len(drawn[0][0]), sum(map(len, self.places))), np.int64)
        for places, (own, _) in zip(self.places, drawn, strict=True):
            orders[:, places] = places[own]
        return orders, np.sum([logs for _, logs in drawn], axis=0)

    def log_means(self, directions: Floats) -> Floats:
        return self.moments(directions)[:, 0]

    def moments(self, directions: Floats) -> Floats:
        batches = np.array_split(directions, 1 + len(directions) * self.state_bytes // 2**22)
        return np.vstack(
            [np.sum([part.moments(some) for part in self.parts], axis=0) for some in batches]
        )
