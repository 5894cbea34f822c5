"""Many small groups of one size: meet in the middle over the partitions of the items.

Given the items of the first half of the groups, the two halves' shares of Σ T² are independent.
Taking the groups in the order of their first items leaves far fewer such subsets than there are
partitions. The split is that of Horowitz and Sahni (1974), Journal of the ACM 21.
"""

import math
from fractions import Fraction
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.k_sample.compositions import composition_counts
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import TailCounts, bounded_tails, pieces_for
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

ENGINE = "k-sample-partitions"
_MOST_ITEMS = 24
_BINS = 2**14
_SPREAD = 2**20
_WIDEST = 0.1
_PARTITION_SECONDS = 1.3e-9
_SUBSET_SECONDS = 1.5e-6
_BIN_SECONDS = 3e-10
_LISTING_SECONDS = 5e-6


def offer(squares: SumOfSquares) -> Offer[Tails] | None:
    """Exact where every value of the form up to the cut can have its own bin."""
    groups, size, items = len(squares.sizes), squares.sizes[0], squares.scores.size
    if not 5 <= groups <= 8 or size < 2 or size != squares.sizes[-1] or items > _MOST_ITEMS:
        return None
    is_fine = squares.spread <= _SPREAD
    ellipsoid = Ellipsoid.of(squares) if is_fine else Ellipsoid.rounded(squares, _SPREAD, 0)
    # Σ T(T + 1)/2 has no gaps, where Σ T² has the parity of the grand total.
    low, high = (math.ceil((Fraction(cut) + ellipsoid.total) / 2) for cut in ellipsoid.cuts)
    shift, taken, scores = (
        (max(high, 0) // _BINS).bit_length(),
        groups // 2,
        np.sort(ellipsoid.scores),
    )
    subsets, right = math.comb(items - taken, taken * (size - 1)), _count(groups - taken, size)
    ties = np.unique(scores[taken:], return_counts=True)[1]
    distinct = float(composition_counts(ties.tolist())[taken * (size - 1)])
    visits = right + 1.5 * _count(groups, size) / right / subsets
    each = visits * _PARTITION_SECONDS + (high >> shift) * _BIN_SECONDS + _SUBSET_SECONDS
    seconds = distinct * each + 2 * right * _LISTING_SECONDS
    is_exact = ellipsoid.is_sharp and not shift

    def run(runner: Runner) -> Tails:
        from exactperm.kernels.k_sample_small import count_partitions

        left_groups, left_parts, lasts = _partitions(taken, size)
        usable = np.searchsorted(lasts, np.arange(taken * size + 1))
        sides = (left_groups, left_parts, usable), _partitions(groups - taken, size)[:2]
        binomials = np.array(
            [[math.comb(n, r) for r in range(items + 1)] for n in range(items + 1)]
        )
        runs = scores, np.unique(scores, return_counts=True)[1].cumsum(), binomials
        work = partial(count_partitions, runs, *sides, (low, high, shift, groups))
        parts = min(pieces_for(seconds), subsets)
        ends = pairwise(subsets * part // parts for part in range(parts + 1))
        spans = [(_bits(start, taken * (size - 1)), stop - start) for start, stop in ends]
        larger, smaller = np.sum(runner.spread(work, spans, seconds), axis=0).tolist()
        total = _count(groups, size)
        if is_exact:
            counts = total - larger, larger - smaller, smaller
            return TailCounts(*map(Fraction, counts)).tails(ENGINE)
        if larger - smaller > _WIDEST * larger:
            raise TooLargeError("Too many arrangements are near the observed one for bounds.")
        chances = Fraction(larger, total), Fraction(smaller, total)
        return bounded_tails(ENGINE, *chances, Fraction(0), is_sharp=False)

    return Offer(ENGINE, "exact" if is_exact else "bounded", seconds, 2**22 + 400 * right, run)


def _count(groups: int, size: int) -> int:
    """The partitions into this many unnamed groups."""
    return math.prod(math.comb(size * group - 1, size - 1) for group in range(1, groups + 1))


def _partitions(groups: int, size: int) -> tuple[Array, Array, Ints]:
    """The possible groups; the partitions; and the first item of each one's last group, rising."""
    members = list(combinations(range(groups * size), size))
    numbers = {group: number for number, group in enumerate(members, 1)}
    found: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((), tuple(range(groups * size)))]
    for _ in range(groups):
        found = [
            ((*done, numbers[(left[0], *rest)]), tuple(i for i in left[1:] if i not in rest))
            for done, left in found
            for rest in combinations(left[1:], size - 1)
        ]
    places, parts = np.array(members), np.array([done for done, _ in found])
    lasts = places[parts[:, -1] - 1, 0].astype(np.int64)
    columns = np.pad(parts[lasts.argsort(kind="stable")].T, ((0, 4 - groups), (0, 0)))
    masks = (1 << places).sum(axis=1).astype(np.uint16)
    return masks, np.ascontiguousarray(columns, dtype=np.uint16), np.sort(lasts)


def _bits(rank: int, ones: int) -> int:
    """The number with this many bits set that has `rank` such numbers under it."""
    bits = 0
    for left in range(ones, 0, -1):
        place = max(at for at in range(_MOST_ITEMS) if math.comb(at, left) <= rank)
        bits, rank = bits | 1 << place, rank - math.comb(place, left)
    return bits
