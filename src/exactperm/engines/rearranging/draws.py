"""A random sample of distinct arrangements."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.rearranging.source import Source

_MOST_TICKETS = 2**53


def seed_from(rng: Any) -> int:
    """A seed for `Draws`, from whatever the option `rng` takes. A generator is moved on."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**32, size=4, dtype=np.uint32)
    return int(np.random.default_rng(rng).integers(2**63))


@dataclass(frozen=True, eq=False)
class Draws(Source):
    """The observed arrangement and `draws` others. Each depends only on its number and the seed."""

    draws: int
    seed: int

    @property
    def size(self) -> int:
        return self.draws + 1

    @property
    def seconds(self) -> float:
        layout = self.layout
        # Observations are dealt slowly until a ticket has parted from all the others.
        shared = min(1.0, math.log(_MOST_TICKETS) / max(layout.log_total, 1.0))
        each = (2e-9 + 8e-9 * shared) * (len(layout.sizes) - 1) + 2e-9 * (layout.strata is not None)
        return 200e-9 + each * layout.size

    def identity(self) -> tuple[Any, ...]:
        return (*super().identity(), self.draws, self.seed)

    def batches(self, start: int, stop: int) -> Iterator[Ints]:
        from exactperm.engines.kernels.draw import deal, relabel, shuffled_tickets

        layout = self.layout
        tickets = layout.total if layout.has_fewer_than(_MOST_TICKETS) else _MOST_TICKETS
        for first in range(start, stop, self.rows):
            drawn = shuffled_tickets(self.seed, tickets, first, min(first + self.rows, stop))
            orders = np.empty((len(drawn), layout.size), dtype=np.int64)
            deal(self.links, self.seed, tickets, drawn, orders)
            if layout.strata is not None:
                relabel(self.places, orders)
            yield orders
