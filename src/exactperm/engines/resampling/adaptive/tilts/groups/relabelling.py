"""Groups of one size can trade names and leave the statistic as it is, so one tilt serves them all.

A draw then stands for every relabelling of itself. The sum of their chances is a permanent, but a
draw may as well be credited by any law on the relabellings. Here places are filled in turn, and a
group that jumps the queue pays what that exchange costs under the tilt.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Relabellings:
    sizes: Ints

    @cached_property
    def _peers(self) -> list[Ints]:
        return [np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes)]

    @cached_property
    def log_count(self) -> float:
        return sum(math.lgamma(len(peers) + 1) for peers in self._peers)

    @cached_property
    def pairs(self) -> int:
        return sum(math.comb(len(peers), 2) for peers in self._peers)

    def orderings(self, most: int) -> Ints | None:
        """Those of the groups in which peers keep their order, unless there are too many."""
        if math.lgamma(len(self.sizes) + 1) - self.log_count > math.log(most + 0.5):
            return None
        orderings = np.empty((1, 0), dtype=np.int64)
        for peers in self._peers:
            count, merged = orderings.shape[1] + len(peers), []
            for places in combinations(range(count), len(peers)):
                before = np.array(places) - np.arange(len(peers))
                merged.append(np.insert(orderings, before, peers, axis=1))
            orderings = np.vstack(merged)
        return orderings

    def ascending(self, keys: Floats) -> Ints:
        """For each row of keys, the groups with peers in ascending order."""
        order = np.empty(keys.shape, dtype=np.int64)
        for peers in self._peers:
            order[:, peers] = peers[keys[:, peers].argsort(axis=1)]
        return order

    def log_sums(self, images: Floats, pulls: Floats) -> Floats:
        """For each ascending image and each pull, about log Σ exp⟨pull, image relabelled⟩."""
        logs = np.tensordot(images, pulls, ((1, 2), (1, 2)))
        for peers in self._shared():
            gains = np.tensordot(images[:, :, peers], pulls[:, :, peers], (1, 1))
            gains = gains.transpose(0, 2, 1, 3)
            for first in range(len(peers) - 1):
                logs += np.logaddexp.reduce(_jumps(gains[..., first:, first:]), axis=-1)
        return logs

    def log_credits(self, images: Floats, pulls: Floats, order: Ints) -> Floats:
        """For each image, the log of the chance that its own pull gives it the labels it has.

        `order` is its ascending order.
        """
        logs, each = np.zeros(len(images)), np.arange(len(images))
        for peers in self._shared():
            gains = images[:, :, peers].transpose(0, 2, 1) @ pulls[:, :, peers]
            queue = peers.searchsorted(order[:, peers])
            for first in range(len(peers) - 1):
                jumps = _jumps(gains[each[:, None], queue, first:])
                logs += jumps[queue == first] - np.logaddexp.reduce(jumps, axis=-1)
                queue = queue[queue != first].reshape(len(images), -1)
        return logs

    def _shared(self) -> Iterator[Ints]:
        return (peers for peers in self._peers if len(peers) > 1)


def _jumps(gains: Floats) -> Floats:
    """What each group of a queue gains by trading with the first, from `gains[group, place]`."""
    own = np.diagonal(gains, axis1=-2, axis2=-1)
    return np.asarray(gains[..., 0] + gains[..., 0, :] - own - own[..., :1])
