"""The two halves of a sweep, each held as two lists whose entries are added when they are met."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.linear.binomials import unwrapped
from exactperm.engines.linear.partial_sums import PartialSums, Row, merged
from exactperm.engines.linear.question import Stratum, Sum
from exactperm.lazy import cached_property
from exactperm.sorting import distinct, scattered

# Each stratum's values, counts and picks.
Contents: TypeAlias = tuple[tuple[tuple[int, ...], tuple[int, ...], int | None], ...]
_MOST_KEPT_RUNS = 2**13


class Runs(NamedTuple):
    """A half's sums with one key: each entry of the short list plus a slice of the long one."""

    offsets: Ints
    factors: Ints
    starts: Ints
    stops: Ints
    sums: Ints
    weights: Ints
    running: Ints

    @property
    def entries(self) -> int:
        return int((self.stops - self.starts).sum())

    @property
    def ends(self) -> tuple[int, int]:
        least = self.offsets + self.sums[self.starts]
        return int(least.min()), int((self.offsets + self.sums[self.stops - 1]).max())

    def sample(self, share: float) -> Ints:
        """About this share of the sums, spread evenly without a random generator."""
        firsts = np.concatenate(([0], np.cumsum(self.stops - self.starts)))
        spread = scattered(1 + int(share * firsts[-1]))
        places = (spread * firsts[-1]).astype(np.int64)
        runs = np.searchsorted(firsts, places, side="right") - 1
        sums: Ints = self.offsets[runs] + self.sums[self.starts[runs] + places - firsts[runs]]
        return sums


class Half:
    """Every sum of an entry of a short list and an entry of a long one."""

    def __init__(self, short: PartialSums, long: PartialSums) -> None:
        self.short, self.long = short, long
        self.running = np.concatenate(([0], np.cumsum(long.weights)))
        sums = np.add.outer(distinct(short.keys)[0], distinct(long.keys)[0])
        self.keys = distinct(sums.ravel())[0]
        self._kept: dict[int, Runs] = {}

    def runs(self, key: int) -> Runs:
        runs = self._kept.get(key) or self._runs(key)
        if len(self.keys) * len(self.short.keys) <= _MOST_KEPT_RUNS:
            self._kept[key] = runs
        return runs

    def _runs(self, key: int) -> Runs:
        wanted = key - self.short.keys
        starts = self.long.keys.searchsorted(wanted)
        stops = self.long.keys.searchsorted(wanted, side="right")
        live = starts < stops
        offsets, factors = self.short.sums[live], self.short.weights[live]
        _, sums, weights = self.long
        return Runs(offsets, factors, starts[live], stops[live], sums, weights, self.running)


@dataclass(frozen=True, eq=False)
class Halves:
    """The left half, the right half negated, and the target of their keys."""

    left: Half
    right: Half
    target: int
    _extents: dict[int, tuple[int, int, tuple[int, int]]] = field(default_factory=dict)

    @classmethod
    def of(cls, sum_lists: list[PartialSums], target: int) -> "Halves":
        return cls(Half(*sum_lists[:2]), Half(*map(_negated, sum_lists[2:])), target)

    @cached_property
    def keys(self) -> list[int]:
        keys: list[int] = np.intersect1d(self.left.keys, self.target - self.right.keys).tolist()
        return keys

    def runs(self, key: int) -> tuple[Runs, Runs]:
        """The stock, from the left, and the probes, from the right."""
        return self.left.runs(key), self.right.runs(self.target - key)

    def extent(self, key: int) -> tuple[int, int, tuple[int, int]]:
        """The least and the greatest probe, and how many entries the stock and the probes have."""
        if key not in self._extents:
            stock, probes = self.runs(key)
            self._extents[key] = *probes.ends, (stock.entries, probes.entries)
        return self._extents[key]


@dataclass(frozen=True, eq=False)
class Prepared:
    """The halves for the kernel, whose lists' sums have lost their last `shift` bits to fit it.

    If they have lost any, `originals` holds the same entries twice, unmerged: cut short, and whole.
    """

    halves: Halves
    shift: int = 0
    originals: tuple[Halves, Halves] | None = None


class Found(NamedTuple):
    """The pairs within a cut, and how far from it the nearest are, at or under it and over it."""

    pairs: int
    under: int
    over: int


def tally(runs: tuple[Runs, Runs], cuts: list[int], low: int, high: int) -> list[Found]:
    """For each cut, what the probes from `low` up to `high` find in the stock."""
    from exactperm.kernels.split import sweep

    space = room(len(runs[0].offsets))
    counts, rough, gaps = sweep(*runs, np.array(cuts, np.int64), low, high, space)
    return list(map(Found, map(unwrapped, counts.tolist(), rough.tolist()), *gaps.T.tolist()))


def room(runs: int) -> int:
    """The stock held at once: little enough for the cache, enough to repay a visit to each run."""
    return max(2**14, 8 * runs)


@lru_cache(maxsize=1)
def prepared(contents: Contents, edges: tuple[int, ...], is_swapped: bool) -> Prepared:
    """The stock is the row's first half, unless `is_swapped`."""
    strata = [
        Stratum(np.array(values, object), np.array(counts), picks)
        for values, counts, picks in contents
    ]
    row = Row(Sum(tuple(strata)))
    (sum_lists, target), shift = row.sum_lists(edges), row.spare_bits
    if is_swapped:
        sum_lists = sum_lists[2:] + sum_lists[:2]
    if not shift:
        return Prepared(Halves.of(sum_lists, target))
    short = [
        sum_list._replace(sums=(sum_list.sums >> shift).astype(np.int64)) for sum_list in sum_lists
    ]
    originals = Halves.of(short, target), Halves.of(sum_lists, target)
    return Prepared(Halves.of([merged(sum_list) for sum_list in short], target), shift, originals)


def _negated(sum_list: PartialSums) -> PartialSums:
    order = len(sum_list.keys) - 1 - np.argsort(sum_list.keys[::-1], kind="stable")
    return PartialSums(sum_list.keys[order], -sum_list.sums[order], sum_list.weights[order])
