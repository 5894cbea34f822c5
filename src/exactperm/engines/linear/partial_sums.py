"""Sorted lists of the partial sums of a stretch of the scores, for meeting in the middle."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from exactperm.arrays import SAFE_SUM, Floats, Ints, Wholes, ragged_ranges
from exactperm.engines.linear.question import Stratum, Sum, log_choose
from exactperm.lazy import cached_property
from exactperm.sorting import ascending

# Seconds and bytes for an entry of a list, in int64 and in Python's integers.
_NATIVE, _BOXED = (1.2e-7, 100), (1.2e-6, 260)
# Up to e to this power, a number of partial draws fits int64.
LOG_NATIVE_WAYS = 62.9 * math.log(2)
_LEFT_OR_TAKEN = np.arange(2)


class PartialSums(NamedTuple):
    """`weights[i]` partial draws have the sum `sums[i]`; ascending by key, then by sum.

    The key tells how many items a partial draw takes from each stratum that other lists share.
    Partial draws, one from each list, make a whole draw just when their keys add up to the target.
    """

    keys: Ints
    sums: Wholes
    weights: Wholes


@dataclass(frozen=True, eq=False)
class Portion:
    """The part of stratum `index` that lies in a stretch: its values from `start` to `stop`."""

    index: int
    stratum: Stratum
    start: int
    stop: int

    @property
    def counts(self) -> Ints:
        return self.stratum.counts[self.start : self.stop]

    @cached_property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def whole(self) -> bool:
        return self.stop - self.start == len(self.stratum.values)

    @property
    def takes(self) -> tuple[int, int]:
        """The fewest and the most of its items that a draw can take."""
        if self.stratum.picks is None:
            return 0, self.size
        return max(0, self.stratum.picks - self.stratum.size + self.size), min(
            self.size, self.stratum.picks
        )

    @property
    def log_ways(self) -> float:
        """An upper bound on the log of the number of its partial draws."""
        size, (fewest, most) = self.size, self.takes
        peak = min(max(size // 2, fewest), most)
        terms = most - fewest + 1.0
        if 2 * most < size:
            terms = min(terms, (size - most + 1) / (size - 2 * most + 1))
        return min(size * math.log(2), log_choose(size, peak) + math.log(terms))

    @property
    def log_entries(self) -> float:
        """An upper bound on the log of the number of its tables of counts."""
        logs = np.log1p(np.minimum(self.counts, self.takes[1]))
        implied = logs.max() if self.whole and self.stratum.picks else 0.0
        # So many values can share up to so many picks in C(values + picks, picks) ways.
        sharing = log_choose(len(logs) + self.takes[1], len(logs))
        return min(float(logs.sum() - implied), sharing, self.log_ways)


@dataclass(frozen=True, eq=False)
class Row:
    """The distinct values of all the strata in one row, to be cut into stretches.

    Sums are measured from the least draw. Leaving out an item below a stratum's border, or taking
    one above it, costs its distance from the border; a draw's costs add up to T − least, and as
    none is negative, a partial draw that is over a budget can be dropped at once.
    """

    sum: Sum

    @cached_property
    def counts(self) -> Ints:
        return np.concatenate([stratum.counts for stratum in self.sum.strata])

    @cached_property
    def distances(self) -> Wholes:
        """Each value less its stratum's border."""
        distances = np.concatenate(
            [stratum.values - _border(stratum) for stratum in self.sum.strata]
        )
        return distances if self.spare_bits else distances.astype(np.int64, copy=False)

    @cached_property
    def spare_bits(self) -> int:
        """By how many bits the costs are too long for int64."""
        return ((self.sum.most - self.sum.least) // (2 * SAFE_SUM)).bit_length()

    @cached_property
    def passes(self) -> float:
        """About how many times a list's length is written as it grows: with few picks, slowly."""
        slowest = max(
            len(stratum.values) / (stratum.picks + 1) if stratum.picks else 0
            for stratum in self.sum.strata
        )
        return max(2, slowest / 4)

    def portions(self, start: int, stop: int) -> Iterator[Portion]:
        first = 0
        for index, stratum in enumerate(self.sum.strata):
            low, high = max(start - first, 0), min(stop - first, len(stratum.values))
            if low < high:
                yield Portion(index, stratum, low, high)
            first += len(stratum.values)

    def log_entries(self, start: int, stop: int) -> float:
        if len(self.sum.strata) == 1 and self.sum.size == len(self.counts):
            return _log_untied_entries(self.sum.size, self.sum.strata[0].picks, stop - start)
        return sum(portion.log_entries for portion in self.portions(start, stop))

    def log_ways(self, start: int, stop: int) -> float:
        return sum(portion.log_ways for portion in self.portions(start, stop))

    def log_choices(self, rates: Floats, budget: int) -> Floats:
        """ln Σ e^(−rate · cost / budget) over each value's choices: one row for each rate."""
        unit = max(budget, 1)
        steps = np.abs(self.distances) / unit
        decay = np.outer(rates, steps.astype(np.float64)) + 1e-12
        logs: Floats = np.log(np.expm1(-decay * (self.counts + 1)) / np.expm1(-decay))
        return logs

    def sum_lists(
        self, edges: Sequence[int], budget: int | None = None
    ) -> tuple[list[PartialSums], int]:
        """A list for each stretch between `edges`, and the target of their keys."""
        stretches = [list(self.portions(*ends)) for ends in pairwise(edges)]
        places: dict[int, int] = {}
        place, target = 1, 0
        for portion in (portion for stretch in stretches for portion in stretch):
            if portion.stratum.picks and not portion.whole and portion.index not in places:
                places[portion.index] = place
                target += place * portion.stratum.picks
                place *= portion.stratum.size + 1
        empty = np.zeros(1, self.distances.dtype)
        return [_fold(empty, stretch, places, budget) for stretch in stretches], target


@lru_cache(maxsize=4096)
def _log_untied_entries(size: int, picks: int | None, length: int) -> float:
    """Planning tries many stretches, and without ties only their lengths tell them apart."""
    stratum = Stratum(np.arange(size), np.ones(size, np.int64), picks)
    return Portion(0, stratum, 0, length).log_entries if length else 0.0


def entry_cost(boxed: bool) -> tuple[float, int]:
    return _BOXED if boxed else _NATIVE


def branch(fewest: Ints, most: Ints) -> tuple[Ints, Ints]:
    """Each row's index beside each whole number from its `fewest` to its `most`."""
    return ragged_ranges(fewest, np.maximum(most + 1, fewest))


def _border(stratum: Stratum) -> int:
    return (
        (int(stratum.items[stratum.picks - 1]) + int(stratum.items[stratum.picks])) // 2
        if stratum.picks
        else 0
    )


def _fold(
    empty: Wholes, stretch: list[Portion], places: dict[int, int], budget: int | None
) -> PartialSums:
    tied = any(portion.size > len(portion.counts) for portion in stretch)
    heavy = tied and sum(portion.log_ways for portion in stretch) > LOG_NATIVE_WAYS
    sum_list = PartialSums(np.zeros(1, np.int64), empty, np.ones(1, object if heavy else np.int64))
    for portion in stretch:
        sum_list = _extended(sum_list, portion, places.get(portion.index, 0), budget)
    return merged(sum_list)


def _extended(
    sum_list: PartialSums, portion: Portion, place: int, budget: int | None
) -> PartialSums:
    keys, sums, weights = sum_list
    (fewest, most), remaining = portion.takes, portion.size
    distances = portion.stratum.values[portion.start : portion.stop] - _border(portion.stratum)
    picked = np.zeros(len(keys), np.int64)
    if budget is None and (fewest, most) == (0, remaining) and remaining == len(distances):
        # Nothing is tied or ruled out, so each item just doubles the list.
        for distance in sorted(distances.tolist(), key=lambda distance: -abs(distance)):
            sums = np.add.outer(
                sums, np.array([max(-distance, 0), max(distance, 0)], sums.dtype)
            ).ravel()
            picked = np.add.outer(picked, _LEFT_OR_TAKEN).ravel()
        copies = 2**remaining
        return PartialSums(keys.repeat(copies) + place * picked, sums, weights.repeat(copies))
    levels = zip(distances.tolist(), portion.counts.tolist(), strict=True)
    # The dearest first, so that a budget keeps the list short for as long as it can.
    for distance, count in sorted(levels, key=lambda level: -abs(level[0])):
        remaining -= count
        rows, taken = branch(
            np.maximum(fewest - remaining - picked, 0), np.minimum(most - picked, count)
        )
        moved = taken - count if distance < 0 else taken
        sums = sums[rows] + moved.astype(sums.dtype, copy=False) * distance
        if budget is not None:
            within = np.flatnonzero(sums <= budget)
            rows, taken, sums = rows[within], taken[within], sums[within]
        keys, picked, weights = keys[rows], picked[rows] + taken, weights[rows]
        if count > 1:
            first = int(taken.min())
            ways = [math.comb(count, number) for number in range(first, int(taken.max()) + 1)]
            weights = weights * np.array(ways, weights.dtype)[taken - first]
    return PartialSums(keys + place * picked, sums, weights)


def merged(sum_list: PartialSums) -> PartialSums:
    """In order, with equal entries as one."""
    order = ascending(sum_list.sums)
    # Keys are small, and NumPy sorts small integers stably in linear time.
    small = sum_list.keys.astype(np.min_scalar_type(int(sum_list.keys.max())))
    order = order[np.argsort(small[order], kind="stable")]
    keys, sums, weights = (column[order] for column in sum_list)
    is_new = np.concatenate(([True], (sums[1:] != sums[:-1]) | (keys[1:] != keys[:-1])))
    if is_new.all():
        return PartialSums(keys, sums, weights)
    starts = np.flatnonzero(is_new)
    return PartialSums(keys[starts], sums[starts], np.add.reduceat(weights, starts))
