"""Every arrangement of a layout, in the exchange order of Odiase and Ogbonmwan (2005).

Stage i swaps i values of x with i values of y, pair by pair. Within a stage the outer loop runs
over x's positions and the inner one over y's, both in lexicographic order.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, combinations
from math import comb
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.resampling.arrangements import Arrangements, is_small

Exchange: TypeAlias = tuple[list[int], list[int]]


def exchange_at(m: int, n: int, index: int) -> Exchange:
    """The positions in x and in y that arrangement `index` swaps; 0 ≤ index < C(m + n, m)."""
    stage, columns, in_stage = 0, 1, 1
    while index >= in_stage:
        index -= in_stage
        in_stage = in_stage * (m - stage) * (n - stage) // (stage + 1) ** 2
        columns = columns * (n - stage) // (stage + 1)
        stage += 1
    row, column = divmod(index, columns)
    return combination_at(m, stage, row), combination_at(n, stage, column)


def exchanges_from(m: int, n: int, index: int) -> Iterator[Exchange]:
    """Every exchange from `index` on. The lists are reused: read them before taking the next."""
    # A small index is surely in range, and the total of huge samples is slow to compute.
    if index.bit_length() > min(m, n) and index >= comb(m + n, m):
        return
    first, second = exchange_at(m, n, index)
    while len(first) <= min(m, n):
        yield first, second
        if not _advance(second, n) and not _advance(first, m):
            first, second = list(range(len(first) + 1)), list(range(len(first) + 1))


def combination_at(size: int, picks: int, rank: int) -> list[int]:
    """The `rank`th choice of `picks` from range(size), in lexicographic order."""
    # The choices from this one on number 1 + Σ C(size − 1 − position, picks still to make).
    ways = comb(size, picks)
    later = ways - 1 - rank
    positions, behind = [], size
    for left in range(picks, 0, -1):
        if behind > 64 * left * left:  # Picks are far apart: bisect, where a walk would be long.
            behind = bisect_right(range(behind + 1), later, key=partial(_choose, left)) - 1
            ways = comb(behind, left)
        while ways > later:
            ways = ways * (behind - left) // behind
            behind -= 1
        positions.append(size - 1 - behind)
        later -= ways
        if not ways:
            return positions + list(range(size - behind, size))
        ways = ways * left // behind
        behind -= 1
    return positions


def _choose(picks: int, size: int) -> int:
    return comb(size, picks)


def _advance(positions: list[int], size: int) -> bool:
    """Step to the next choice; after the last, go back to the first and return false."""
    picks = len(positions)
    for place in reversed(range(picks)):
        if positions[place] < size - picks + place:
            positions[place:] = range(positions[place] + 1, positions[place] + 1 + picks - place)
            return True
    positions[:] = range(picks)
    return False


@dataclass(frozen=True, eq=False)
class Exchanges(Arrangements):
    """An index has one digit for each link, the last the fastest, that numbers its exchange."""

    kind = "Exchanges"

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
        from exactperm.kernels.exchange import fill_exchanges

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
