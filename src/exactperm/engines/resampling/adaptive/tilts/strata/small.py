"""The tilt of many small strata, such as pairs and blocks, by sequential Monte Carlo."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.resampling.adaptive.tilts import populations
from exactperm.engines.resampling.adaptive.tilts.strata.sums import StratumSums
from exactperm.engines.resampling.adaptive.walker import seed_of
from exactperm.kernels import particles
from exactperm.lazy import cached_property

# Where a stratum of few groups has more items and more levels, the dealing strays from the tilt.
_FEW_ITEMS, _FEW_LEVELS, _MOST_ITEMS = 32, 12, 256
_FEW_PLACES = 4
# With more items the tilt of each stratum is slight, and fewer particles will do.
_PARTICLES, _MOST_DEALT = 32, 2**16


class _Dealt(NamedTuple):
    """What `deal_strata` writes."""

    chosen: Array
    parents: Array
    logs: Floats
    promises: Floats


@dataclass(frozen=True, eq=False)
class SmallStrata:
    """The strata of the `sums`, in the `order` of dealing: those that matter most come first."""

    sums: StratumSums
    order: Ints

    @classmethod
    def of(cls, sums: StratumSums) -> "SmallStrata | None":
        table, sizes = sums.layout.table, sums.layout.table.sum(axis=1)
        if sizes.max() > _MOST_ITEMS:
            return None
        distinct = np.unique(np.column_stack([sums.strata, sums.scores]), axis=0)[:, 0]
        levels = np.bincount(distinct.astype(np.int64))
        if ((table.max(axis=1) > 1) & (sizes > _FEW_ITEMS) & (levels > _FEW_LEVELS)).any():
            return None
        # Rounded, so that equal strata keep their order on any processor.
        return cls(sums, np.argsort(-sums.shares.astype(np.float32), kind="stable"))

    @property
    def finds_direction(self) -> bool:
        """The first strata choose the direction of S for the rest. That is safe only where every
        stratum has one place, or a few, in each of the groups.
        """
        table = self.sums.layout.table
        is_even = (table == table[:, :1]).all() and table.max() <= _FEW_PLACES
        return bool(is_even or not self.sums.is_radial)

    @property
    def radii(self) -> tuple[float, float]:
        return self.sums.radii

    def tilted(self, radius: float, earlier: Any, rng: np.random.Generator) -> "ParticleTilt":
        population = min(max(_MOST_DEALT // len(self.items), 1), _PARTICLES)
        return ParticleTilt(self, radius, population, seed_of(rng))

    def dealt(
        self, radius: float, directions: Floats | None, count: int, rng: np.random.Generator
    ) -> _Dealt:
        """Particles with a direction each, one for all, or none."""
        sums, weights = self.sums, radius * self.sums.weights
        slopes, half = np.zeros((1, len(weights))), weights.shape[1] / 2
        if directions is not None:
            slopes, half = directions @ weights.T, 0.0
        spreads = np.column_stack([sums.squares, radius**2 * sums.shares])[self.order]
        parents = np.tile(np.arange(count, dtype=np.int32), (len(self.order), 1))
        chosen, widest = np.empty((count, len(self.items)), np.uint8), np.diff(self.ends).max()
        dealt = _Dealt(chosen, parents, np.zeros(count), np.empty(count))
        arguments: tuple[Any, ...] = (
            *(*self.strata, self.signs[self.order], spreads, slopes, weights @ weights.T, half),
            *(seed_of(rng), np.zeros((2, count, 2, len(weights))), np.empty(widest, np.uint8)),
            *(np.ones((widest + 4, widest + 1)), *dealt),
        )
        particles.deal_strata(*arguments)
        return dealt

    def arrangements(self, dealt: _Dealt, kept: Ints, rng: np.random.Generator) -> Ints:
        orders = np.empty((len(kept), len(self.items)), np.int64)
        strata = self.strata[0], self.ends, self.items, self.places
        particles.trace_back(dealt.chosen, dealt.parents, kept, *strata, seed_of(rng), orders)
        return orders

    @cached_property
    def signs(self) -> Floats:
        """A stratum is dealt from its longer tail, as outliers that are yet to come mislead."""
        cubes = np.bincount(self.sums.strata, self.sums.scores**3)
        return np.where(cubes < -1e-9 * self.sums.squares**1.5, -1.0, 1.0)

    @cached_property
    def ends(self) -> Ints:
        return np.append(0, self.sums.layout.table.sum(axis=1)[self.order].cumsum())

    @cached_property
    def items(self) -> Ints:
        strata = self.sums.strata
        return np.lexsort((-self.signs[strata] * self.sums.scores, self.order.argsort()[strata]))

    @cached_property
    def places(self) -> Ints:
        return self.order.argsort()[self.sums.strata].argsort(kind="stable")

    @cached_property
    def strata(self) -> tuple[Floats, Floats, Ints, Ints]:
        """As `deal_strata` takes them."""
        scores = (self.signs[self.sums.strata] * self.sums.scores)[self.items]
        stops = self.ends[1:].repeat(np.diff(self.ends))
        above = scores - scores[stops - 1]
        powers, left = np.array([above, above**2]), stops - np.arange(len(stops))
        # From the end, where the scores are small, so that an outlier's rounding hides nothing.
        running = np.pad(powers[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
        mean, square = (running[:, :-1] - running[:, stops]) / left
        later = np.column_stack([scores[stops - 1] + mean, (square - mean**2).clip(0)])
        return scores, later, self.sums.layout.groups[self.places], self.ends

    @cached_property
    def particle_seconds(self) -> float:
        scores, sizes, groups = self.strata[0], np.diff(self.ends), len(self.sums.weights)
        runs = sizes.repeat(sizes)[1:][np.diff(scores) < 0]
        each = 15e-9 * len(scores) + 1e-9 * float(sizes @ sizes) + (40e-9 + 4e-9 * runs).sum()
        return float(each + len(sizes) * (30e-9 + 2e-9 * groups + 60e-9 * self.sums.is_radial))


@dataclass(frozen=True, eq=False)
class ParticleTilt:
    """The tilt exp(radius × S), or its mean over the directions of S. The draws of one call are a
    population of particles, of at least this size.

    No direction is drawn. Each stratum leans the way that those before it went, and resampling
    favours the directions in which the tail has most mass.
    """

    family: SmallStrata
    radius: float
    population: int
    seed: int

    @property
    def fit_seconds(self) -> float:
        return populations.TRIED_A_TILT * self.seconds(1)

    @property
    def state_bytes(self) -> int:
        family = self.family
        return len(family.items) + 4 * len(family.order) + 32 * len(family.sums.weights)

    @property
    def is_even(self) -> bool:
        return populations.agree(self._log_masses, self.seed)

    def seconds(self, count: int) -> float:
        return 60e-6 + max(count, self.population) * self.family.particle_seconds

    def identity(self) -> tuple[Any, ...]:
        return "particles", float(np.float32(self.radius)), self.population

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        dealt = self._dealt(max(count, self.population), rng)
        kept = rng.permutation(len(dealt.logs))[:count]
        return self.family.arrangements(dealt, kept, rng), dealt.logs[kept]

    def _log_masses(self, rng: np.random.Generator) -> Floats:
        dealt = self._dealt(self.population, rng)
        return dealt.logs + dealt.promises

    def _dealt(self, count: int, rng: np.random.Generator) -> _Dealt:
        directions = None if self.family.sums.is_radial else np.ones((1, 1))
        return self.family.dealt(self.radius, directions, count, rng)
