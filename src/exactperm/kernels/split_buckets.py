"""Counting the pairs of two short halves' sums within two close cuts, without sorting either.

A half is two lists of partial sums, whose entries are added. Entry i of the short list takes
`takes[i]` items. Those of the long one that take k lie from `starts[k]`, ascending; `starts` has a
place for every k up to picks + 1.
"""

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.kernels.jit import kernel

# The short list's sums, how many items each takes, the long list's sums, and its starts.
Half = tuple[Ints, Ints, Ints, Ints]
_HIGHEST = 2**63 - 1
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


@kernel
def count_by_buckets(
    stock: Half, probes: Half, picks: int, low: int, high: int, shelf: Ints, buckets: Array
) -> tuple[int, int]:
    """The draws with a sum of at most `low`, and of at most `high`; −1 if the sums are crowded.

    For each number of picks in the stock, those of its sums that lie among the probes go to the
    `shelf` by buckets. A probe has passed all of the earlier buckets and none of the later ones, so
    it is compared with a few values only. The cost is linear, or the kernel gives up. `shelf` must
    hold the stock of one number of picks and 3 more, and `buckets` twice as many.
    """
    offsets, takes, sums, starts = stock
    probe_offsets, probe_takes, probe_sums, probe_starts = probes
    within_low = within_high = 0
    patience = 16 * len(probe_offsets) * len(probe_sums)
    for own in range(picks + 1):
        least, most, entries = _HIGHEST, -_HIGHEST, 0
        for run in range(len(probe_offsets)):
            k = picks - own - probe_takes[run]
            if k >= 0 and probe_starts[k] < probe_starts[k + 1]:
                least = min(least, low - probe_offsets[run] - probe_sums[probe_starts[k + 1] - 1])
                most = max(most, high - probe_offsets[run] - probe_sums[probe_starts[k]])
        for run in range(len(offsets)):
            if own >= takes[run]:
                entries += starts[own - takes[run] + 1] - starts[own - takes[run]]
        if most < least or not entries:
            continue
        shift = 0
        while (most - least) >> shift >= 2 * entries:
            shift += 1
        used, below = ((most - least) >> shift) + 3, 0
        for bucket in range(used):
            buckets[bucket] = 0

        # The first pass counts each bucket's values, and the second puts them in place.
        for is_placing in range(2):
            below = 0
            for run in range(len(offsets)):
                k, offset = own - takes[run], offsets[run] - least
                if k < 0:
                    continue
                first, last = starts[k], starts[k + 1]
                while first < last and sums[np.uint64(first)] + offset < 0:
                    first += 1
                below += first - starts[k]
                for at in range(first, last):
                    value = sums[np.uint64(at)] + offset
                    if value > most - least:
                        break
                    home = np.uint64(value >> shift)
                    if is_placing:
                        shelf[buckets[home + _ONE]] = value
                        buckets[home + _ONE] += 1
                    else:
                        buckets[home + _TWO] += 1
            filled = 0
            for bucket in range(0 if is_placing else used):
                filled += buckets[bucket]
                buckets[bucket] = filled
        for padding in range(3):
            shelf[buckets[used - 1] + padding] = _HIGHEST

        for run in range(len(probe_offsets)):
            k, offset = picks - own - probe_takes[run], low - least - probe_offsets[run]
            if k < 0:
                continue
            for at in range(probe_starts[k], probe_starts[k + 1]):
                lower = offset - probe_sums[np.uint64(at)]
                upper = lower + (high - low)
                slot = np.uint64(buckets[np.uint64(lower >> shift)])
                end = np.uint64(buckets[np.uint64(upper >> shift) + _ONE])
                a, b, c = shelf[slot], shelf[slot + _ONE], shelf[slot + _TWO]
                passed = below + np.int64(slot)
                within_low += passed + (a <= lower) + (b <= lower) + (c <= lower)
                within_high += passed + (a <= upper) + (b <= upper) + (c <= upper)
                slot += _THREE
                while slot < end:
                    within_low += shelf[slot] <= lower
                    within_high += shelf[slot] <= upper
                    slot, patience = slot + _ONE, patience - 1
            if patience < 0:
                return -1, -1
    return within_low, within_high


def _seconds(stock: Half, probes: Half, *_: object) -> float:
    return 5e-8 * sum(len(half[0]) * len(half[2]) for half in (stock, probes))


@count_by_buckets.twin(_seconds)
def _count_by_sorting(
    stock: Half, probes: Half, picks: int, low: int, high: int, *_: Array
) -> tuple[int, int]:
    """It never gives up, which changes no count."""

    def taking(half: Half, count: int) -> Ints:
        offsets, takes, sums, starts = half
        runs = (
            np.add.outer(offsets[takes == count - k], sums[starts[k] : starts[k + 1]]).ravel()
            for k in range(count + 1)
        )
        return np.sort(np.concatenate(list(runs)))

    counts = np.zeros(2, np.int64)
    for own in range(picks + 1):
        rests = np.subtract.outer([low, high], taking(probes, picks - own)[::-1])
        counts += taking(stock, own).searchsorted(rests, side="right").sum(axis=1)
    return int(counts[0]), int(counts[1])
