"""The exchange order of Odiase and Ogbonmwan (2005), for two groups, in Python integers.

Stage i swaps i values of x with i values of y, pair by pair. Within a stage the outer loop runs
over x's positions and the inner one over y's, both in lexicographic order.
"""

from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from math import comb
from typing import TypeAlias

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
