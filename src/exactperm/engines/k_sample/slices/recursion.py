"""φ under many tilts at once, from a recursion on the likely counts of the groups."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints, log_factorials
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.lazy import cached_property

_CELL_SECONDS, _LEVEL_SECONDS, _ENDING_SECONDS = 8e-10, 8e-9, 3e-9
_ROW_BYTES = 2048


@dataclass(frozen=True, eq=False)
class Recursion:
    """Over the items of all levels but the `last`, which completes the groups in one step.

    `logs` are those of the chances, by level, group and tilt. `windows` holds each group's least
    and greatest count after each item. Arrangements that leave them are left out of φ.
    """

    disc: Disc
    logs: Floats
    windows: Ints

    @classmethod
    def likely(cls, disc: Disc, logs: Floats, depth: float) -> "Recursion":
        """With windows that leave out roughly e^(−depth) of the chance of the right sizes."""
        means, variances = _running_moments(disc, logs[..., [0, -1]])
        shares = variances / (variances[-1] + 1e-300)
        means += shares * (np.array(disc.sizes)[:, None] - means[-1])
        return cls(disc, logs, _windows(disc, means, variances * (1 - shares), depth))

    @classmethod
    def sure(cls, disc: Disc, logs: Floats, chance: float) -> "Recursion":
        """With windows that leave out this chance at most, by Bennett's inequality."""
        means, variances = _running_moments(disc, logs)
        # A count is far from its mean, or else what the other items must give is far from theirs.
        depth, sizes = math.log(6.1 * len(means) / chance), np.array(disc.sizes)[:, None]
        is_early = 2 * variances.max(axis=2, keepdims=True) < variances[-1].max(axis=1)[:, None]
        means = np.where(is_early, means, sizes - means[-1] + means)
        variances = np.where(is_early, variances, variances[-1] * (1 + 1e-9) - variances)
        return cls(disc, logs, _windows(disc, means, variances, depth))

    @cached_property
    def _rows(self) -> Ints:
        return np.asarray(np.maximum(np.diff(self.windows[:, :2])[..., 0] + 1, 0).prod(axis=1))

    @property
    def memory(self) -> int:
        return int(self._rows.max() * _ROW_BYTES + 40 * self._rows[-1] * self.logs.shape[2])

    @cached_property
    def seconds(self) -> float:
        """The price of one value."""
        low, high = self.windows.sum(axis=1).T
        steps, widths = np.arange(len(low)), np.diff(self.windows)[..., 0] + 1

        def triangle(side: Ints) -> Ints:
            return np.asarray(np.maximum(side, 0) * (side + 1) // 2)

        # By inclusion and exclusion, over the counts that pass their windows.
        side = np.minimum(steps - low, high - steps) + 1
        cells = triangle(side) - triangle(side[:, None] - widths).sum(axis=1)
        cells += triangle((side - widths.sum(axis=1))[:, None] + widths).sum(axis=1)
        others = len(self.logs) * _LEVEL_SECONDS + cells[-1] * _ENDING_SECONDS
        return float(cells.sum() * _CELL_SECONDS + others)

    def _endings(self) -> Floats:
        """For each row of the last window and each tilt, the chance that the last level fits."""
        last = _last(self.disc)
        ties = self.disc.levels[1][last]
        counts = np.meshgrid(*(np.arange(a, b + 1) for a, b in self.windows[-1, :2]), indexing="ij")
        lacks = self.disc.sizes[:2] - np.stack(counts, axis=-1).reshape(-1, 2)
        # A row whose third count is out of range is never read.
        lacks = np.column_stack([lacks, np.maximum(ties - lacks.sum(axis=1), 0)])
        ways = math.lgamma(ties + 1) - log_factorials(lacks.ravel()).reshape(-1, 3).sum(axis=1)
        return np.asarray(np.exp(np.minimum(ways[:, None] + lacks @ self.logs[last], 0)))

    def values(self, tilts: Ints, angles: Floats) -> Array:
        """E[e^(iθ·(T − E T)); the right sizes], for each of these tilts with its row θ."""
        from exactperm.kernels.k_sample_slices import LANES, characteristic_by_counts

        disc, spare = self.disc, -len(tilts) % LANES
        scores, turns = disc.levels[0], np.pad(angles.T / math.tau, ((0, 0), (0, spare)))
        origin = scores[_last(disc)]
        items = scores - origin, _order(disc)[: len(self.windows) - 1], np.exp(self.logs)
        cells = 2 * int(self._rows.max() + 1) * LANES
        room = _aligned_zeros(cells), _aligned_zeros(cells), _aligned_zeros(5 * LANES)
        found = np.zeros((turns.shape[1], 2))
        columns = np.ascontiguousarray(turns), np.pad(tilts.astype(np.int64), (0, spare))
        characteristic_by_counts(*columns, items, self.windows, self._endings(), room, found)
        shifts = angles @ (origin * np.array(disc.sizes[:2]) - disc.centre[:2])
        return np.asarray(found.view(complex)[: len(tilts), 0] * np.exp(1j * shifts))


def _aligned_zeros(count: int) -> Floats:
    """A vector that straddles two cache lines takes longer to load."""
    spare = np.zeros(count + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:count]


def _last(disc: Disc) -> int:
    """The level with the most ties."""
    ties = disc.levels[1]
    return len(ties) - 1 - int(ties[::-1].argmax())


def _order(disc: Disc) -> Ints:
    """Each item's level. In ascending order, the counts stay near a line for longest."""
    levels = np.arange(len(disc.levels[1]))
    levels = np.append(np.delete(levels, _last(disc)), _last(disc))
    return levels.repeat(disc.levels[1][levels])


def _running_moments(disc: Disc, logs: Floats) -> tuple[Floats, Floats]:
    """Of each count under each tilt: after 0, 1, 2, … items, and lastly after the last level."""
    ties = disc.levels[1][_last(disc)]
    chances = np.exp(logs)[np.append(0, _order(disc)[: sum(disc.sizes) - ties + 1])]
    weights = np.concatenate([[0], np.ones(len(chances) - 2), [ties]])[:, None, None]
    means, variances = (
        (weights * part).cumsum(axis=0) for part in (chances, chances * (1 + 1e-12 - chances))
    )
    return means, variances


def _windows(disc: Disc, means: Floats, variances: Floats, depth: float) -> Ints:
    """A count passes each end with a chance under e^(−depth), if it has such moments."""
    variance = variances[:-1].max(axis=2) + 1e-30
    # Newton's method on Bennett's exponent, which is convex, stays above its root.
    reach = depth / 3 + np.sqrt(depth**2 / 9 + 2 * variance * depth)
    for _ in range(3):
        reach = (depth + reach) / np.log1p(reach / variance) - variance
    steps, sizes = np.arange(len(reach))[:, None], np.array(disc.sizes)
    low = np.ceil(means[:-1].min(axis=2) - reach - 1e-6).astype(np.int64)
    high = np.floor(means[:-1].max(axis=2) + reach + 1e-6).astype(np.int64)
    least, most = np.maximum(steps + sizes - sizes.sum(), 0), np.minimum(steps, sizes)
    return np.stack([np.clip(low, least, most), np.clip(high, least, most)], axis=2)
