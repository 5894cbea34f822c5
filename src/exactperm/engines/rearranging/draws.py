"""A random sample of distinct arrangements."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.rearranging.source import Source

_MOST_TICKETS = 2**62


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
        size, passes = self.layout.size, len(self.layout.sizes) / 2
        scatter = 0 if self.layout.strata is None else 3e-9 * size
        return 40e-9 + 8e-9 * min(size, 70) + 1.6e-9 * size * passes + scatter

    def identity(self) -> tuple[Any, ...]:
        return (*super().identity(), self.draws, self.seed)

    def batches(self, start: int, stop: int) -> Iterator[Ints]:
        from exactperm.engines.kernels.draw import deal, shuffled_tickets

        layout = self.layout
        tickets = layout.total if layout.has_fewer_than(_MOST_TICKETS) else _MOST_TICKETS
        for first in range(start, stop, self.rows):
            drawn = shuffled_tickets(self.seed, tickets, first, min(first + self.rows, stop))
            orders = np.empty((len(drawn), layout.size), dtype=np.int64)
            deal(self.links, self.seed, tickets, drawn, orders)
            if layout.strata is not None:
                orders[:, self.places] = self.places[orders]
            yield orders
