"""True counts for one to four picks, from sorted lists of single scores and of pairs.

Draws with repeats allowed are easy to count, and Newton's identities take the repeats out again.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.linear.binomials import unwrapped
from exactperm.engines.linear.question import Question
from exactperm.engines.planner import Offer
from exactperm.engines.probability import Probability
from exactperm.execution.runner import Runner
from exactperm.sorting import ascending

# picks! times the count is a sum of terms (coefficient, left, right). A side is a list of sums:
# j is one item taken j times, 0 is nothing, and _PAIRS is any two items, alike or not.
_PAIRS = -1
_IDENTITIES = {
    1: ((1, 0, 1),),
    2: ((1, 1, 1), (-1, 0, 2)),
    3: ((1, 1, _PAIRS), (-3, 1, 2), (2, 0, 3)),
    4: ((1, _PAIRS, _PAIRS), (-6, 2, _PAIRS), (3, 2, 2), (8, 1, 3), (-6, 0, 4)),
}
_SEARCH_SECONDS, _SORT_SECONDS, _FFT_SECONDS, _CALL_SECONDS = 1.5e-8, 1.5e-7, 9e-8, 2e-5
_ENTRY_BYTES = 64
_BOXED_FACTOR = 12
# A convolution by FFT errs by under 4e-14 of the counts' sum of squares, so it rounds to the truth.
_MOST_SQUARES = 5e12
_LONGEST_LIST = 2**24


class SortedPairs(NamedTuple):
    """`weights[i]` draws have the sum `sums[i]`, ascending; `running[i]` have one before it."""

    sums: Ints
    weights: Ints
    running: Ints


def offer(question: Question) -> Offer[list[Probability]] | None:
    null, cuts = question.sum, question.cuts
    stratum = null.strata[0]
    if len(null.strata) > 1 or stratum.picks not in _IDENTITIES:
        return None
    picks = stratum.picks
    kept = int(np.searchsorted(stratum.values, cuts[-1], side="right"))
    boxed = max(picks * int(stratum.values[kept - 1]), cuts[-1]) >= 2**62
    singles = stratum.values[:kept].astype(object if boxed else np.int64), stratum.counts[:kept]
    seconds, entries, way = _way(singles, picks, len(cuts))
    if boxed:
        seconds, entries = seconds * _BOXED_FACTOR, 2 * entries

    def run(runner: Runner) -> list[Probability]:
        lists = {times: _listing(singles[0] * times, singles[1]) for times in range(1, picks + 1)}
        lists[0] = _listing(np.zeros(1, singles[0].dtype), np.ones(1, np.int64))
        if way:
            lists[_PAIRS] = way(lists[1])
        counts = [0] * len(cuts)
        for coefficient, left, right in _IDENTITIES[picks]:
            if right in lists:
                found = [_within(lists[left], lists[right], cut) for cut in cuts]
            else:
                found = _triples(lists[1], cuts, runner, seconds)
            counts = [count + coefficient * more for count, more in zip(counts, found, strict=True)]
        return [Probability.of(count // math.factorial(picks), null.total) for count in counts]

    return (
        Offer("sorted-pairs", "exact", seconds, entries * _ENTRY_BYTES, run)
        if seconds < math.inf
        else None
    )


def _way(
    singles: tuple[Ints, Ints], picks: int, cuts: int
) -> tuple[float, float, Callable[[SortedPairs], SortedPairs] | None]:
    """The seconds and the entries held of the cheapest way, and how it lists the pairs."""
    values, counts = singles
    size, span = len(values), 2 * int(values[-1]) + 1
    base = (size * _SEARCH_SECONDS + _CALL_SECONDS) * picks * (cuts + 1)
    if picks < 3:
        return base, 2 * size, None
    pairs, search = size * (size + 1) / 2, _SEARCH_SECONDS * cuts * (picks == 4)
    streamed = cuts * (pairs * _SEARCH_SECONDS + size * _CALL_SECONDS) if picks == 3 else math.inf
    ways: list[tuple[float, float, Callable[[SortedPairs], SortedPairs] | None]] = [
        (streamed, 0, None)
    ]
    if 2 * pairs <= _LONGEST_LIST:
        ways.append((pairs * (_SORT_SECONDS + search), pairs, _pairs_by_sorting))
    on_grid = span <= _LONGEST_LIST and values.dtype != object
    if on_grid and (counts.astype(np.float64) ** 2).sum() < _MOST_SQUARES:
        ways.append((span * (_FFT_SECONDS + search), 1.5 * span, _pairs_by_transform))
    seconds, entries, way = min(ways, key=lambda priced: priced[0])
    return base + seconds, 3 * size + entries, way


def _listing(sums: Ints, weights: Ints) -> SortedPairs:
    return SortedPairs(sums, weights, np.concatenate(([0], np.cumsum(weights))))


def _within(left: SortedPairs, right: SortedPairs, cut: int) -> int:
    """The weight of the pairs, one from each list, with a sum of at most `cut`."""
    return _tally(left.sums, left.weights, right, cut)


def _tally(sums: Ints, weights: Ints, right: SortedPairs, cut: int) -> int:
    stop = np.searchsorted(sums, cut, side="right")
    # NumPy searches quicker for ascending keys.
    sums, weights = sums[:stop][::-1], weights[:stop][::-1]
    fitting = right.running[np.searchsorted(right.sums, cut - sums, side="right")]
    return unwrapped(int(fitting @ weights), float((fitting * weights.astype(np.float64)).sum()))


def _pairs_by_sorting(singles: SortedPairs) -> SortedPairs:
    first, second = np.triu_indices(len(singles.sums))
    sums = singles.sums[first] + singles.sums[second]
    weights = singles.weights[first] * singles.weights[second] << (first != second)
    del first, second
    order = ascending(sums)
    return _listing(sums[order], weights[order])


def _pairs_by_transform(singles: SortedPairs) -> SortedPairs:
    span = 2 * int(singles.sums[-1]) + 1
    length = 1 << span.bit_length()
    spectrum = np.fft.rfft(np.bincount(singles.sums, singles.weights), length)
    weights = np.rint(np.fft.irfft(spectrum**2, length)[:span]).astype(np.int64)
    return _listing(np.arange(span), weights)


def _triples(
    singles: SortedPairs, cuts: Sequence[int], runner: Runner, seconds: float
) -> list[int]:
    """The weight of the ordered triples within each cut, without listing the pairs."""
    firsts = int(np.searchsorted(singles.sums, cuts[-1] // 2, side="right"))
    stride = 1 + int(seconds / 0.02)
    batches = [range(start, firsts, stride) for start in range(min(stride, firsts))]
    memory = 2 * _ENTRY_BYTES * len(singles.sums)
    parts = runner.spread(partial(_triples_from, singles, cuts), batches, seconds, memory)
    return [sum(column) for column in zip(*parts, strict=True)]


def _triples_from(singles: SortedPairs, cuts: Sequence[int], firsts: range) -> list[int]:
    counts = [0] * len(cuts)
    for first in firsts:
        # The second item is no lower than the first; where it is higher, they can change places.
        weights = 2 * singles.weights[first:]
        weights[0] //= 2
        for index, cut in enumerate(cuts):
            rest = _tally(singles.sums[first:], weights, singles, cut - int(singles.sums[first]))
            counts[index] += int(singles.weights[first]) * rest
    return counts
