"""A mixture of tilts for k groups, each towards one tangent to the edge of the tail.

Where the groups are far apart, the tail falls into modes, one for each order in which they can lie.
A tilt is put at each mode, and then more wherever the tail proves not to be covered.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.resampling.adaptive.tilts.groups.lengths import Length, lengths_of, products
from exactperm.engines.resampling.adaptive.tilts.groups.relabelling import Relabellings
from exactperm.engines.resampling.adaptive.tilts.sums import odds_of
from exactperm.engines.resampling.adaptive.walker import seed_of
from exactperm.kernels import draws
from exactperm.lazy import cached_property

_MOST_ORDERINGS, _MOST_TILTS, _MOST_OBSERVATIONS = 40_320, 800, 100_000
_CELL_BYTES, _MOST_SECONDS, _MOST_STARTING_CELLS = 80, 1.4, 10**6
_TURNS, _PARTS = 12, 250
_TRIAL_DRAWS, _GAUGE_DRAWS, _PROBES = 400, 3, (12, 50)
# Orderings that go this share as far into the tail as the best are sure to need tilts.
_FLAT = 0.9
# A probe lies so many times as far from its tilt's mean as a draw did.
_STRETCH = 1.6
# A mode with less than this share of the greatest's mass, as a log, is left out.
_NEGLIGIBLE = -12
# Tilts are alike if their symmetric Kullback-Leibler divergence is under this.
_ALIKE = 0.3
# A table is uncovered if its weight is e^this times the usual one.
_UNCOVERED = 2.0
# What is not worth bettering, and what is too much: of the weights' second moment, and of the
# mass that the last probes found uncovered.
_MOMENTS, _LOST = (3.0, 6.0), (0.01, 0.03)
# So much of the draws is shared equally among the tilts.
_EQUAL_SHARE = 0.1
_TINY = 1e-100


class Dealt(NamedTuple):
    """The tilts that were chosen, and the log weights under those alone."""

    tilts: Ints
    orders: Ints
    tables: Floats
    logs: Floats


@dataclass(frozen=True, eq=False)
class TangentMixture:
    """Tilts exp(⟨pull, image⟩ − log scale), with their mean tables, in which peers ascend."""

    length: Length
    pulls: Floats
    means: Floats
    log_scales: Floats
    fit_seconds: float = 0.0
    is_even: bool = False

    @property
    def state_bytes(self) -> int:
        gains = 1 + len(self.length.sizes) + 2 * self._peers.pairs
        return 40 * self._dealt_cells + 24 * len(self.pulls) * gains

    def seconds(self, count: int) -> float:
        length, pairs = self.length, self._peers.pairs
        own = 20e-9 * length.layout.size + 8e-9 * self._dealt_cells + 20e-9 * self.pulls[0].size
        mixed = 0.1e-9 * (self.pulls.size + 2 * pairs * self.pulls[..., 0].size)
        mixed += len(self.pulls) * (15e-9 + 50e-9 * pairs)
        return 200e-6 + 60e-6 * len(length.sizes) + count * float(own + mixed)

    def identity(self) -> tuple[Any, ...]:
        return self.pulls, self.log_scales

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        drawn = self.drawn(count, rng)
        return drawn.orders, self.log_weights(drawn, rng)

    def drawn(self, count: int, rng: np.random.Generator) -> Dealt:
        return self.dealt(rng.choice(len(self.pulls), count, p=self._shares), rng)

    def dealt(self, tilts: Ints, rng: np.random.Generator) -> Dealt:
        length, size, row_ends = self.length, self.length.layout.size, self._row_ends
        orders, logs = np.empty((len(tilts), size), dtype=np.int64), np.empty(len(tilts))
        columns = np.arange(size), np.append(0, length.sizes.cumsum())
        odds, work = self._odds[tilts], np.empty((5, size), dtype=np.int64)
        rows, tables = (length.ascending, row_ends), np.empty_like(odds)
        draws.draw_tilted(*rows, *columns, False, odds, seed_of(rng), work, orders, tables, logs)
        if len(length.ties) < len(row_ends) - 1:
            firsts = row_ends.searchsorted(length.ties.cumsum() - length.ties)
            tables = np.add.reduceat(tables, firsts, axis=1)
        return Dealt(tilts, orders, tables.astype(np.float64), logs)

    def log_weights(self, drawn: Dealt, rng: np.random.Generator) -> Floats:
        """The choice of a tilt and of labels is paid for by its chance given the table."""
        images, peers = self.length.images(drawn.tables), self._peers
        keys = self.length.group_means(drawn.tables)
        # Groups of equal mean must be put in order by lot.
        order = peers.ascending(keys + 1e-9 * rng.random(keys.shape))
        parts = self._log_parts(np.take_along_axis(images, order[:, None], axis=2))
        own = parts[np.arange(len(parts)), drawn.tilts] - _log_sums(parts + np.log(self._shares))
        labels = peers.log_count + peers.log_credits(images, self.pulls[drawn.tilts], order)
        return np.asarray(drawn.logs + own + labels)

    def beyond(self, drawn: Dealt) -> Floats:
        """About what would be added to the draws' log weights if they lay on the edge."""
        excess = lengths_of(self.length.images(drawn.tables)) - self.length.edge
        return np.asarray(lengths_of(self.pulls)[drawn.tilts] * excess)

    @cached_property
    def masses(self) -> Floats:
        """The shares of the tail under which the tilts' means all have about one weight."""
        parts, logs = self._log_parts_at_edge(self), np.zeros(len(self.pulls))
        for _ in range(4):
            logs -= _log_sums(parts + logs)
        masses = np.exp((logs - logs.max()).clip(-300))
        return np.asarray(masses / masses.sum())

    def uncovered(self, other: "TangentMixture") -> float:
        """The mass of the other's tilts whose means this mixture seldom draws."""
        logs = np.log(self._shares)
        usual = self.masses @ _log_sums(self._log_parts_at_edge(self) + logs)
        is_rare = _log_sums(self._log_parts_at_edge(other) + logs) < usual - _UNCOVERED
        return float(other.masses[is_rare].sum())

    def _log_parts(self, images: Floats) -> Floats:
        """For each ascending image and each tilt, about the log of its density."""
        return np.asarray(self._peers.log_sums(images, self.pulls) - self.log_scales)

    def _log_parts_at_edge(self, other: "TangentMixture") -> Floats:
        """The same for the other's means, as if they lay on the edge."""
        images = self.length.images(other.means)
        beyond = products(images, other.pulls) - lengths_of(other.pulls) * self.length.edge
        return np.asarray(self._log_parts(images) - beyond[:, None])

    @cached_property
    def _shares(self) -> Floats:
        return (1 - _EQUAL_SHARE) * self.masses + _EQUAL_SHARE / len(self.masses)

    @cached_property
    def _peers(self) -> Relabellings:
        return Relabellings(self.length.sizes)

    @cached_property
    def _row_ends(self) -> Ints:
        """A long run of ties is dealt in parts, or the draws would stray from the mean table."""
        size = self.length.layout.size
        return np.union1d(self.length.ties.cumsum(), np.arange(0, size, -(-size // _PARTS)))

    @property
    def _dealt_cells(self) -> int:
        return len(self._row_ends) * len(self.length.sizes)

    @cached_property
    def _odds(self) -> Ints:
        ties, counts = self.length.ties, np.diff(self._row_ends)
        levels = ties.cumsum().searchsorted(self._row_ends[1:])
        return odds_of(self.means[:, levels] * (counts / ties[levels])[:, None] + _TINY, counts)


@dataclass(frozen=True, eq=False)
class Modes:
    """The family of one mixture, which starts from all the `orderings` that can reach the tail."""

    length: Length
    orderings: Ints
    room: int
    radii = 1.0, 1.0

    @classmethod
    def of(cls, length: Length, room: int) -> "Modes | None":
        orderings = Relabellings(length.sizes).orderings(_MOST_ORDERINGS)
        if orderings is None or length.layout.size > _MOST_OBSERVATIONS:
            return None
        slack = length.slack(orderings)
        is_too_flat = (slack > _FLAT * slack.max()).sum() >= _most_tilts(length, room)
        orderings = orderings[slack > 0]
        if is_too_flat or len(orderings) * length.observed.size > _MOST_STARTING_CELLS:
            return None
        # On few levels, many orderings have one table.
        images = length.images(length.separated(orderings))
        return cls(length, orderings[np.unique(images, axis=0, return_index=True)[1]], room)

    def tilted(self, radius: float, earlier: None, rng: np.random.Generator) -> TangentMixture:
        mixture = self._at_modes(rng)
        while mixture.is_even:
            probes, moment = self._probed(mixture, rng)
            grown = _thinned([mixture, probes])
            lost = mixture.uncovered(grown)
            is_good = moment <= _MOMENTS[0] and lost <= _LOST[0]
            is_stuck = len(grown.pulls) <= len(mixture.pulls)
            if is_good or is_stuck or self._is_spent(grown):
                is_even = grown.is_even and moment <= _MOMENTS[1] and lost <= _LOST[1]
                return replace(grown, is_even=is_even)
            mixture = grown
        return mixture

    def _at_modes(self, rng: np.random.Generator) -> TangentMixture:
        length, each = self.length, _most_tilts(self.length, self.room) // 2 + 1
        mixture = self._fitted(length.observed, np.full(1, 2 * length.edge), _TURNS, rng)
        for done in range(0, len(self.orderings), each):
            if self._is_spent(mixture):
                return replace(mixture, is_even=False)
            starts = length.separated(self.orderings[done : done + each])
            modes = self._fitted(starts, np.full(len(starts), 2 * length.edge), _TURNS, rng)
            mixture = _thinned([mixture, modes])
        return mixture

    def _is_spent(self, mixture: TangentMixture) -> bool:
        is_full = len(mixture.pulls) >= _most_tilts(self.length, self.room)
        return is_full or mixture.fit_seconds > _MOST_SECONDS

    def _probed(
        self, mixture: TangentMixture, rng: np.random.Generator
    ) -> tuple[TangentMixture, float]:
        """Tilts beyond the heaviest of some draws, and the second moment of the draws' weights."""
        logs, tilts, tables = [], [], []
        batches = (
            1 + _TRIAL_DRAWS * (mixture.state_bytes + 8 * self.length.layout.size) // self.room
        )
        for _ in range(batches):
            drawn = mixture.drawn(_TRIAL_DRAWS // batches + 1, rng)
            logs.append(mixture.log_weights(drawn, rng) + mixture.beyond(drawn))
            tilts.append(drawn.tilts)
            tables.append(drawn.tables.astype(np.float32))
        weights = np.exp(np.concatenate(logs) - np.max(logs))
        heaviest = weights.argsort()[-int(np.clip(len(mixture.pulls) // 2, *_PROBES)) :]
        chosen = np.concatenate(tilts)[heaviest]
        means = mixture.means[chosen]
        starts = means + _STRETCH * (np.vstack(tables)[heaviest] - means)
        probes = self._fitted(starts, lengths_of(mixture.pulls)[chosen], 1, rng)
        seconds = probes.fit_seconds + mixture.seconds(_TRIAL_DRAWS)
        moment = float(np.square(weights).mean() / weights.mean() ** 2)
        return replace(probes, fit_seconds=seconds), moment

    def _fitted(
        self, tables: Floats, radii: Floats, turns: int, rng: np.random.Generator
    ) -> TangentMixture:
        """A few draws from each tilt gauge its scale, which the mean table gives only roughly."""
        length = self.length
        pulls, means, is_sound, seconds = length.tangents(tables, radii, turns)
        order = Relabellings(length.sizes).ascending(length.group_means(means))[:, None]
        pulls, means = (np.take_along_axis(own, order, axis=2) for own in (pulls, means))
        mixture, logs = TangentMixture(length, pulls, means, np.zeros(len(pulls))), []
        for _ in range(_GAUGE_DRAWS):
            drawn = mixture.dealt(np.arange(len(pulls)), rng)
            logs.append(drawn.logs + products(length.images(drawn.tables), pulls))
        seconds += _GAUGE_DRAWS * mixture.seconds(len(pulls))
        return TangentMixture(
            length, pulls, means, _log_sums(np.transpose(logs)), seconds, is_sound
        )


def _most_tilts(length: Length, room: int) -> int:
    rows = len(length.ties) + min(length.layout.size, _PARTS)
    each = _CELL_BYTES * rows * len(length.sizes) + 8 * length.layout.size
    return min(room // each, _MOST_TILTS)


def _thinned(mixtures: list[TangentMixture]) -> TangentMixture:
    """Their tilts that matter by Chernoff's bound, but for those that are like an earlier one."""
    length = mixtures[0].length
    pulls, means, log_scales = map(
        np.concatenate, zip(*((m.pulls, m.means, m.log_scales) for m in mixtures), strict=True)
    )
    bounds = log_scales - lengths_of(pulls) * length.edge
    heights = np.tensordot(pulls, length.images(means), ((1, 2), (1, 2)))
    losses = heights.diagonal() - heights
    kept: list[int] = []
    for tilt in np.flatnonzero(bounds > bounds.max() + _NEGLIGIBLE).tolist():
        if (losses[tilt, kept] + losses[kept, tilt] > _ALIKE).all():
            kept.append(tilt)
    seconds = sum(own.fit_seconds for own in mixtures) + 4 * mixtures[0].seconds(len(kept))
    is_even = all(own.is_even for own in mixtures)
    return TangentMixture(length, pulls[kept], means[kept], log_scales[kept], seconds, is_even)


def _log_sums(logs: Floats) -> Floats:
    top = logs.max(axis=1)
    return np.asarray(top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
