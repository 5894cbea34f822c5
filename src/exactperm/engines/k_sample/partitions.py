"""Many small groups: meet in the middle over the partitions of the items.

Given the items of some of the groups, their share of Σ wᵢTᵢ² and the others' are independent.
Groups of one size are taken in the order of their first items, which leaves far fewer such subsets
than there are partitions. The split is that of Horowitz and Sahni (1974), Journal of the ACM 21.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np

from exactperm.arrays import Array, Floats, Ints, ragged_ranges
from exactperm.engines.k_sample.compositions import composition_counts
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import TailCounts, bounded_tails, pieces_for
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "k-sample-partitions"
_SIDE_GROUPS, _SIDE_ITEMS = 4, 12
# Each value has its own bin if that takes no more than the first number.
_EXACT_BINS, _BINS = 2**16, 2**14
# Floats hold the form exactly, with room to spare.
_MOST_FORM = 2**49
_WIDEST = 0.1
_PARTITION_SECONDS, _GROUP_SECONDS, _BIN_SECONDS = 1.3e-9, 1.2e-9, 3e-10
_SUBSET_SECONDS, _LISTING_SECONDS = 7e-7, 1e-6
_CACHED_SUBSETS, _SUBSETS_A_PIECE = 48, 2048


def offer(squares: SumOfSquares) -> Offer[Tails] | None:
    """Exact where every value of the form up to the cut can have its own bin."""
    sizes, items = squares.sizes, squares.scores.size
    if not 4 <= len(sizes) <= 2 * _SIDE_GROUPS or items > 2 * _SIDE_ITEMS:
        return None
    spread = math.isqrt(_MOST_FORM // (squares.weights[0] * sizes[0] * items))
    is_fine = squares.spread <= spread
    ellipsoid = Ellipsoid.of(squares) if is_fine else Ellipsoid.rounded(squares, spread, 0)
    rights = {right for count in range(2, _SIDE_GROUPS + 1) for right in combinations(sizes, count)}
    sides = (_Sides(ellipsoid, right) for right in sorted(rights))
    possible = [
        each
        for each in sides
        if 0 < len(each.left) <= _SIDE_GROUPS
        and max(sum(each.left), sum(each.right)) <= _SIDE_ITEMS
    ]
    if not possible:
        return None
    best = min(possible, key=lambda each: (not each.is_exact, each.seconds))
    memory = 2**24 + 64 * best.subset_count + 400 * (_count(best.left) + _count(best.right))
    return Offer(ENGINE, "exact" if best.is_exact else "bounded", best.seconds, memory, best.tails)


@dataclass(frozen=True, eq=False)
class _Sides:
    """The groups with the sizes `right` go into a histogram, in which the left ones look up."""

    ellipsoid: Ellipsoid
    right: tuple[int, ...]

    @cached_property
    def left(self) -> tuple[int, ...]:
        return tuple((Counter(self.ellipsoid.sizes) - Counter(self.right)).elements())

    @property
    def is_uniform(self) -> bool:
        return self.right[0] == self.right[-1]

    @property
    def leaders(self) -> int:
        """The left groups that are like all the right ones, and so begin before any of those."""
        return self.left.count(self.right[0]) if self.is_uniform else 0

    @cached_property
    def scores(self) -> Ints:
        return np.sort(self.ellipsoid.scores)

    @cached_property
    def common(self) -> int:
        """Each group's weight times its size."""
        return math.lcm(*self.ellipsoid.sizes)

    @property
    def step(self) -> int:
        """Between the right groups' shares of Q. Σ T² has the parity of Σ T."""
        return math.gcd(*(self.common // size for size in self.right)) * (1 + self.is_uniform)

    @cached_property
    def bins(self) -> tuple[int, int]:
        """How many there are, and the steps in each."""
        steps = int(self.ellipsoid.radii[1] ** 2 / self.step) + 8
        is_fine = self.ellipsoid.is_sharp and steps <= _EXACT_BINS
        width = 1 if is_fine else 1 << (steps // _BINS).bit_length()
        return steps // width + 8, width

    @property
    def is_exact(self) -> bool:
        return self.ellipsoid.is_sharp and self.bins[1] == 1

    @cached_property
    def free_ties(self) -> list[int]:
        return list(Counter(self.scores[self.leaders :].tolist()).values())

    @cached_property
    def subset_count(self) -> float:
        return float(composition_counts(self.free_ties)[sum(self.right)])

    @property
    def total(self) -> int:
        """The pairs of partitions that are counted, all equally likely."""
        if self.leaders:
            return _count(self.ellipsoid.sizes)
        return math.comb(len(self.scores), sum(self.left)) * _count(self.left) * _count(self.right)

    @cached_property
    def seconds(self) -> float:
        rights = _count(self.right)
        lefts = self.total / rights / math.comb(len(self.scores) - self.leaders, sum(self.right))
        groups = sum(math.comb(sum(side), n) for side in (self.left, self.right) for n in set(side))
        each = (rights + 1.5 * lefts) * _PARTITION_SECONDS + groups * _GROUP_SECONDS
        each += self.bins[0] * _BIN_SECONDS + _SUBSET_SECONDS
        return self.subset_count * each + (rights + _count(self.left)) * _LISTING_SECONDS + 2e-3

    def tails(self, runner: Runner) -> Tails:
        subsets = self._subsets()
        parts = max(pieces_for(3 * self.seconds), len(subsets) // _SUBSETS_A_PIECE + 1)
        pieces = np.array_split(subsets, min(parts, len(subsets)))
        work = self._counter()
        larger, smaller = np.sum(runner.spread(work, pieces, self.seconds), axis=0).tolist()
        if self.is_exact:
            counts = self.total - larger, larger - smaller, smaller
            return TailCounts(*map(Fraction, counts)).tails(ENGINE)
        if larger - smaller > _WIDEST * larger:
            raise TooLargeError("Too many arrangements are near the observed one for bounds.")
        chances = Fraction(larger, self.total), Fraction(smaller, self.total)
        return bounded_tails(ENGINE, *chances, Fraction(0), is_sharp=False)

    def _subsets(self) -> Ints:
        """The left items as bits. One with the first of each run of ties stands for its like."""
        bits, place = np.array([2**self.leaders - 1]), self.leaders
        wanted = np.array([sum(self.left) - place])
        for tied in self.free_ties:
            fewest = np.maximum(wanted - (len(self.scores) - place - tied), 0)
            owners, taken = ragged_ranges(fewest, np.minimum(wanted, tied) + 1)
            bits, wanted = bits[owners] | (2**taken - 1) << place, wanted[owners] - taken
            place += tied
        return bits

    def _ways(self, is_left: Array) -> Ints:
        """For each subset and m, how many of those that it stands for hold the first m items."""
        _, starts, levels, ties = np.unique(self.scores, True, True, True)
        held = np.add.reduceat(is_left.T, starts, dtype=np.int64)
        ways = np.ones((sum(self.left) + 1, len(is_left)), np.int64)
        for tied, taken in zip(ties.tolist(), held, strict=True):
            ways[0] *= np.array([math.comb(tied, count) for count in range(tied + 1)])[taken]
        for item, level in enumerate(levels[: len(ways) - 1].tolist()):
            before = item - starts[level]
            ways[item + 1] = ways[item] * (held[level] - before) // (ties[level] - before)
        return np.ascontiguousarray(ways.T)

    def _limits(self, left: Floats, right: Floats) -> Floats:
        """From each side's totals. Its share is least where its groups have equal means."""
        parity = right * (self.common // self.right[0] * self.is_uniform)
        origin = np.floor((self.common * right**2 / sum(self.right) + parity) / self.step) - 1
        low, high = (math.ceil(cut) + parity - origin * self.step for cut in self.ellipsoid.cuts)
        top = (high - self.common * left**2 / sum(self.left)) / self.step // self.bins[1] + 3
        # A bin counts for the first cut if any of it passes, and for the second if all does. The
        # half keeps a quotient away from whole numbers, where its rounding would matter.
        low, high = low + (self.step - 0.5), high + (self.step * self.bins[1] - 0.5)
        return np.column_stack([low, high, origin, np.maximum(top, 0)])

    def _counter(self) -> Callable[[Ints], Ints]:
        from exactperm.kernels.k_sample_partitions import count_partitions

        (right, rights), (left, lefts) = _partitions(self.right), _partitions(self.left)
        # A left partition needs so many of the first items, for its leaders to begin in time.
        needs = (left.argmax(axis=0) + 1) * (left.sum(axis=0) == self.right[0]) * bool(self.leaders)
        needs = needs[lefts].max(axis=0)
        lefts = lefts[:, needs.argsort(kind="stable")] + right.shape[1]
        stops = rights.shape[1] + np.sort(needs).searchsorted(np.arange(len(left) + 2))
        groups = np.hstack([rights, lefts]).astype(np.uint16)
        partitions = np.ascontiguousarray(groups), stops, max(map(len, (self.left, self.right))) > 3
        # A share is wT² on the left; on the right it is in steps, with T(T + 1) if they are alike.
        weights = self.common // np.maximum(np.append(right.sum(axis=0), left.sum(axis=0)), 1)
        is_right = np.arange(len(weights)) < right.shape[1]
        factors = weights / np.where(is_right, self.step, 1)
        factors = np.stack([factors, factors * is_right * self.is_uniform])
        members, units = (
            (right * 1.0, left * 1.0),
            (1 / self.bins[1], 1 / (self.step * self.bins[1])),
        )

        def count(subsets: Ints) -> Ints:
            is_left = (subsets[:, None] >> np.arange(len(self.scores)) & 1).astype(bool)
            scores = np.broadcast_to(self.scores.astype(float), is_left.shape)
            sides = [scores[mask].reshape(len(subsets), -1) for mask in (~is_left, is_left)]
            limits = self._limits(sides[1].sum(axis=1), sides[0].sum(axis=1))
            ways, found = self._ways(is_left), np.zeros(2, np.int64)
            counts = np.empty(int(limits[:, 3].max()) + 1, np.int32)
            bins = np.empty((2, stops[-1]), np.uint32)
            room = np.empty(len(weights)), np.empty(stops[-1]), bins, counts
            for start in range(0, len(subsets), _CACHED_SUBSETS):
                some = slice(start, start + _CACHED_SUBSETS)
                totals = np.empty((len(ways[some]), len(weights)))
                np.matmul(sides[0][some], members[0], out=totals[:, : right.shape[1]])
                np.matmul(sides[1][some], members[1], out=totals[:, right.shape[1] :])
                count_partitions(
                    totals, factors, limits[some], ways[some], partitions, units, room, found
                )
            return found

        return count


def _count(sizes: tuple[int, ...]) -> int:
    """The partitions into groups of these sizes, with those of one size unnamed."""
    return Layout(sizes).total // math.prod(map(math.factorial, Counter(sizes).values()))


def _partitions(sizes: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The possible groups as columns of 0 and 1, the first empty; and partitions, four a column."""
    items = sum(sizes)
    members = np.arange(2**items) >> np.arange(items)[:, None] & 1
    masks = np.flatnonzero(np.isin(members.sum(axis=0), (0, *sizes)))
    members, parts, used = members[:, masks], np.zeros((0, 1), np.int64), np.zeros(1, np.int64)
    for at, size in enumerate(sizes):
        fitting = np.flatnonzero(members.sum(axis=0) == size)
        if at + 1 == len(sizes):
            owners, chosen = np.arange(len(used)), masks.searchsorted(2**items - 1 - used)
        else:
            owners, places = (used[:, None] & masks[fitting] == 0).nonzero()
            chosen = fitting[places]
        if at and size == sizes[at - 1]:
            is_in_order = parts[-1, owners] < chosen
            owners, chosen = owners[is_in_order], chosen[is_in_order]
        parts, used = np.vstack([parts[:, owners], chosen]), used[owners] | masks[chosen]
    return members, np.pad(parts, ((0, _SIDE_GROUPS - len(sizes)), (0, 0)))
