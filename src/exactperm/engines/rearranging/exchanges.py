"""Every arrangement of a layout, in exchange order."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, combinations
from math import comb

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.rearranging.order import exchange_at
from exactperm.engines.rearranging.source import Source, is_small


@dataclass(frozen=True, eq=False)
class Exchanges(Source):
    """An index has one digit for each link, the last the fastest, that numbers its exchange."""

    @property
    def size(self) -> int:
        return self.layout.total

    @property
    def seconds(self) -> float:
        return 12e-9 + (0.3e-9 if self.layout.strata is None else 0.8e-9) * self.layout.size

    def batches(self, start: int, stop: int) -> Iterator[Ints]:
        if is_small(self.layout):
            return self._tabled(start, stop)
        return self._stepped(np.arange(self.layout.size), start, stop)

    def pools(self, values: Array, start: int, stop: int) -> Iterator[Array]:
        if is_small(self.layout):
            return super().pools(values, start, stop)
        # The values themselves are exchanged, bit for bit, and no indices are made.
        batches = self._stepped(values.view(np.int64), start, stop)
        return (batch.view(values.dtype) for batch in batches)

    def _tabled(self, start: int, stop: int) -> Iterator[Ints]:
        for first in range(start, stop, self.rows):
            indices = np.arange(first, min(first + self.rows, stop))
            if self.layout.strata is None and len(self.layout.sizes) == 2:
                yield _table(*self.layout.sizes)[indices].astype(np.int64)
                continue
            orders = np.tile(np.arange(self.layout.size), (len(indices), 1))
            stride = self.size
            for offset, m, n in self.links.tolist():
                table, places = _table(m, n), self.places[offset : offset + m + n]
                stride //= len(table)
                moves = places[table[indices // stride % len(table)]]
                orders[:, places] = np.take_along_axis(orders, moves, axis=1)
            yield orders

    def _stepped(self, items: Ints, start: int, stop: int) -> Iterator[Ints]:
        from exactperm.engines.kernels.exchange import fill_exchanges

        stages = np.zeros(len(self.links), dtype=np.int64)
        most = self.links[:, 1:].min(axis=1).max()
        positions = np.zeros((len(self.links), 2, most), dtype=np.int64)
        stride = self.size
        for link, (_, m, n) in enumerate(self.links.tolist()):
            stride //= comb(m + n, m)
            exchange = exchange_at(m, n, start // stride % comb(m + n, m))
            stages[link] = stage = len(exchange[0])
            positions[link, :, :stage] = exchange
        for first in range(start, stop, self.rows):
            orders = np.empty((min(self.rows, stop - first), self.layout.size), dtype=np.int64)
            fill_exchanges(self.places, self.links, stages, positions, items, orders)
            yield orders


@lru_cache(maxsize=8)
def _table(m: int, n: int) -> Array:
    """All the arrangements of m against n, for small layouts: at most 8 MB."""
    table = np.tile(np.arange(m + n, dtype=np.int16), (comb(m + n, m), 1))
    done = 1
    for stage in range(1, min(m, n) + 1):
        first, second = _choices(range(m), stage)[:, None], _choices(range(m, m + n), stage)
        rows = done + np.arange(len(first) * len(second)).reshape(len(first), -1, 1)
        table[rows, first], table[rows, second] = second, first
        done += rows.size
    return table


def _choices(positions: range, picks: int) -> Ints:
    flat = np.fromiter(chain.from_iterable(combinations(positions, picks)), dtype=np.int64)
    return flat.reshape(-1, picks)
