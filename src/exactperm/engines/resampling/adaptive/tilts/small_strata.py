"""The tilt of many small strata, such as pairs and blocks, by sequential Monte Carlo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.resampling.adaptive.tilts import populations
from exactperm.engines.resampling.adaptive.tilts.strata import StratumSums
from exactperm.engines.resampling.adaptive.walker import seed_of
from exactperm.kernels import particles
from exactperm.lazy import cached_property

# In a larger stratum of few groups, the dealing strays too far from the tilt.
_MOST_ITEMS = 32
# With more items the tilt of each stratum is slight, and fewer particles will do.
_PARTICLES, _MOST_DEALT = 32, 2**16


@dataclass(frozen=True, eq=False)
class SmallStrata:
    """The strata of the `sums`, in the `order` of dealing: those that matter most come first."""

    sums: StratumSums
    order: Ints

    @classmethod
    def of(cls, sums: StratumSums) -> "SmallStrata | None":
        """The first strata choose the direction of S for the rest. That is safe only where every
        stratum treats all the groups alike.
        """
        table = sums.layout.table
        if table.max() > 1 and table.sum(axis=1).max() > _MOST_ITEMS:
            return None
        if sums.is_radial and (table != table[:, :1]).any():
            return None
        # Rounded, so that equal strata keep their order on any processor.
        return cls(sums, np.argsort(-sums.shares.astype(np.float32), kind="stable"))

    @property
    def radii(self) -> tuple[float, float]:
        return self.sums.radii

    def tilted(self, radius: float, earlier: Any, rng: np.random.Generator) -> "ParticleTilt":
        population = min(max(_MOST_DEALT // len(self.items), 1), _PARTICLES)
        return ParticleTilt(self, radius, population, seed_of(rng))

    @cached_property
    def ends(self) -> Ints:
        return np.append(0, self.sums.layout.table.sum(axis=1)[self.order].cumsum())

    @cached_property
    def items(self) -> Ints:
        return np.lexsort((-self.sums.scores, self.order.argsort()[self.sums.strata]))

    @cached_property
    def places(self) -> Ints:
        return self.order.argsort()[self.sums.strata].argsort(kind="stable")

    @cached_property
    def strata(self) -> tuple[Floats, Floats, Ints, Ints]:
        """As `deal_strata` takes them."""
        scores, stops = self.sums.scores[self.items], self.ends[1:].repeat(np.diff(self.ends))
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
        family, many = self.family, max(count, self.population)
        chosen, parents, logs, _ = self._dealt(many, rng)
        kept, orders = rng.permutation(many)[:count], np.empty((count, chosen.shape[1]), np.int64)
        strata = family.strata[0], family.ends, family.items, family.places
        particles.trace_back(chosen, parents, kept, *strata, seed_of(rng), orders)
        return orders, logs[kept]

    def _log_masses(self, rng: np.random.Generator) -> Floats:
        *_, logs, promises = self._dealt(self.population, rng)
        return logs + promises

    def _dealt(self, count: int, rng: np.random.Generator) -> tuple[Any, Any, Floats, Floats]:
        family, sums = self.family, self.family.sums
        weights, widest = self.radius * sums.weights, int(np.diff(family.ends).max())
        spreads = np.column_stack([sums.squares, self.radius**2 * sums.shares])[family.order]
        slopes, half = np.zeros(len(weights)), weights.shape[1] / 2
        if not sums.is_radial:
            slopes, half = weights[:, 0].copy(), 0.0
        promise = spreads, slopes, weights @ weights.T, half
        totals, slots = np.zeros((2, count, 2, len(weights))), np.empty(widest, np.uint8)
        work = totals, slots, np.ones((widest + 4, widest + 1))
        chosen = np.empty((count, len(family.items)), np.uint8)
        dealt = chosen, np.empty((len(spreads), count), np.int32), np.zeros(count), np.empty(count)
        arguments: tuple[Any, ...] = *family.strata, *promise, seed_of(rng), *work, *dealt
        particles.deal_strata(*arguments)
        return dealt
