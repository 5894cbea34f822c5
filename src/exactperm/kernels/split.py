"""Counting the pairs of two halves' sums that stay within a cut, one range of values at a time.

A half is never held whole. It is given as runs: run i is `offsets[i] + sums[starts[i]:stops[i]]`,
ascending and distinct, with the weights `factors[i] * weights[starts[i]:stops[i]]`.
"""

import math
from typing import Any

import numpy as np

from exactperm.arrays import Array, Ints, ragged_ranges
from exactperm.kernels.jit import kernel

_LOWEST, _HIGHEST = -(2**63), 2**63 - 1
_ONE, _TWO = np.uint64(1), np.uint64(2)
_MOST_IN_NUMPY = 2**22


@kernel
def sweep(stock: Any, probes: Any, cuts: Ints, low: int, high: int, room: int) -> Any:
    """For each cut, tally the probes x = cut + r with low ≤ x < high against the stock.

    Gives, for each cut, the weight of the pairs with l ≤ x, modulo 2⁶⁴ and again as a float, and
    the least x − l among them and the least l − x among the others (2⁶² or more if there is none).

    The range is walked in steps that hold at most `room` of the stock, so that they stay in the
    cache. A step's stock is sorted between its true neighbours on both sides, with running weights
    that include all the stock before it; so a probe's place in the step tells all about it. The
    cost is a few nanoseconds for each stock value in the range and for each probe among them.
    `room` must exceed the number of runs, and the stock's whole weight must be under 2⁶³.
    """
    cursors, ends = np.empty(len(stock.offsets), np.int64), np.empty(len(stock.offsets), np.int64)
    for run in range(len(cursors)):
        cursors[run] = _first(stock, run, low)
    marks = np.empty((len(cuts), len(probes.offsets)), np.int64)
    counts, rough = np.empty(len(cuts), np.int64), np.empty(len(cuts))
    gaps = np.empty((len(cuts), 2), np.uint64)
    for index, cut in enumerate(cuts):
        counts[index] = rough[index] = 0
        gaps[index, 0] = gaps[index, 1] = _HIGHEST
        for run in range(len(probes.offsets)):
            marks[index, run] = _first(probes, run, low - cut)
    before, passed = _behind(stock, cursors)
    loose, shelf = np.empty((2, room), np.int64), np.empty((2, room + 4), np.int64)
    buckets = np.empty(3 * room + 4, np.uint32)
    last, width = _behind(stock, stock.stops)[0], 1
    while low < high:
        width = min(width, high - low, max(last + 1 - low, 1))
        size, after = _collect(stock, cursors, ends, low + width, loose)
        if size < 0:
            width = max(width // 4, 1)
            continue
        if not size:
            for index, cut in enumerate(cuts):
                weight = _skip(
                    probes, marks[index], min(after, high), cut, (before, after), gaps[index]
                )
                counts[index] += weight * passed
                rough[index] += float(weight) * passed
            low = min(after, high)
            width = high - low
            continue
        cursors, ends = ends, cursors
        shift = 0
        while (width - 1) >> shift > 3 * size:
            shift += 1
        shelf[0, 0], shelf[1, 0] = before, passed
        _shelve(loose, size, shelf, buckets[: ((width - 1) >> shift) + 3], low, shift)
        for padding in range(size + 1, size + 4):
            shelf[0, padding] = after
        for index, cut in enumerate(cuts):
            step = (low, low + width, shift, cut)
            count, estimate = _probe(probes, marks[index], shelf, buckets, step, gaps[index])
            counts[index] += count
            rough[index] += estimate
        before, passed = shelf[0, size], shelf[1, size]
        low += width
        width = max(int(min(width * min(0.6 * room / (size + 1), 4.0), 2.0**62)), 1)
    return counts, rough, gaps


@kernel
def _first(half: Any, run: int, value: int) -> int:
    """Where the run reaches the value."""
    start: int = half.starts[run]
    stop = half.stops[run]
    while start < stop:
        middle = (start + stop) // 2
        if half.sums[middle] + half.offsets[run] < value:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def _behind(half: Any, cursors: Ints) -> tuple[int, int]:
    """The largest value before the cursors, and the weight of all that is before them."""
    largest, weight = _LOWEST, 0
    for run, cursor in enumerate(cursors):
        if cursor > half.starts[run]:
            largest = max(largest, half.offsets[run] + half.sums[cursor - 1])
            weight += half.factors[run] * (half.running[cursor] - half.running[half.starts[run]])
    return largest, weight


@kernel
def _skip(
    half: Any, cursors: Ints, high: int, cut: int, around: tuple[int, int], gaps: Array
) -> int:
    """The weight of a cut's probes up to `high`, which all lie in one gap of the stock."""
    weight = 0
    for run in range(len(cursors)):
        start, stop, offset = cursors[run], _first(half, run, high - cut), half.offsets[run] + cut
        if start < stop:
            weight += half.factors[run] * (half.running[stop] - half.running[start])
            gaps[0] = min(gaps[0], np.uint64(half.sums[start] + offset) - np.uint64(around[0]))
            gaps[1] = min(gaps[1], np.uint64(around[1]) - np.uint64(half.sums[stop - 1] + offset))
        cursors[run] = stop
    return weight


@kernel
def _collect(half: Any, cursors: Ints, ends: Ints, high: int, loose: Ints) -> tuple[int, int]:
    """Copy out the values under `high`: how many (−1 if too many), and the least one left."""
    sums, weights, room = half.sums, half.weights, np.uint64(loose.shape[1])
    size, after = np.uint64(0), _HIGHEST
    for run, offset in enumerate(half.offsets):
        at, stop, factor = np.uint64(cursors[run]), np.uint64(half.stops[run]), half.factors[run]
        while at < stop:
            value = sums[at] + offset
            if value >= high:
                after = min(after, value)
                break
            if size == room:
                return -1, 0
            loose[0, size], loose[1, size] = value, weights[at] * factor
            size += _ONE
            at += _ONE
        ends[run] = at
    return int(np.int64(size)), after


@kernel
def _shelve(loose: Ints, size: int, shelf: Ints, buckets: Array, low: int, shift: int) -> None:
    """Sort into the shelf from place 1, with running weights; bucket b starts at `buckets[b]`."""
    values, weights = shelf[0], shelf[1]
    for bucket in range(len(buckets)):
        buckets[bucket] = 0
    for item in range(size):
        buckets[np.uint64((loose[0, item] - low) >> shift)] += 1
    place, fullest = 1, 0
    for bucket in range(len(buckets)):
        fullest = max(fullest, buckets[bucket])
        place += buckets[bucket]
        buckets[bucket] = place
    for item in range(size):
        home = np.uint64((loose[0, item] - low) >> shift)
        slot = np.uint64(buckets[home]) - _ONE
        buckets[home] = slot
        values[slot], weights[slot] = loose[0, item], loose[1, item]
    # Only a bucket's own values are out of order, so one pass of insertion is nearly always enough.
    # Where values crowd into a bucket, Shell's wider passes go first.
    stride = 1
    while 16 * stride < fullest:
        stride = 3 * stride + 1
    while stride:
        gap = np.uint64(stride)
        for item in range(stride + 1, size + 1):
            slot = np.uint64(item)
            value = values[slot]
            if values[slot - gap] > value:
                weight = weights[slot]
                while slot > gap and values[slot - gap] > value:
                    values[slot], weights[slot] = values[slot - gap], weights[slot - gap]
                    slot -= gap
                values[slot], weights[slot] = value, weight
        stride //= 3
    running = weights[0]
    for item in range(1, size + 1):
        running += weights[item]
        weights[item] = running


@kernel
def _probe(
    half: Any, cursors: Ints, shelf: Ints, buckets: Array, step: tuple[int, ...], gaps: Array
) -> tuple[int, float]:
    """Tally one cut's probes in one step, moving the cursors on and narrowing the two gaps."""
    low, high, shift, cut = step
    sums, weights, values, running = half.sums, half.weights, shelf[0], shelf[1]
    count, estimate, under, over = 0, 0.0, gaps[0], gaps[1]
    for run, offset in enumerate(half.offsets):
        at, stop = np.uint64(cursors[run]), np.uint64(half.stops[run])
        run_count, run_estimate = 0, 0.0
        while at < stop:
            probe = sums[at] + offset + cut
            if probe >= high:
                break
            home = np.uint64((probe - low) >> shift)
            slot = np.uint64(buckets[home])
            slot += np.uint64(values[slot] <= probe) + np.uint64(values[slot + _ONE] <= probe)
            if values[slot] <= probe:
                end = np.uint64(buckets[home + _ONE])
                while slot < end:
                    middle = (slot + end) // _TWO
                    if values[middle] <= probe:
                        slot = middle + _ONE
                    else:
                        end = middle
            under = min(under, np.uint64(probe) - np.uint64(values[slot - _ONE]))
            over = min(over, np.uint64(values[slot]) - np.uint64(probe))
            run_count += weights[at] * running[slot - _ONE]
            run_estimate += float(weights[at]) * float(running[slot - _ONE])
            at += _ONE
        cursors[run] = at
        count += half.factors[run] * run_count
        estimate += half.factors[run] * run_estimate
    gaps[0], gaps[1] = under, over
    return count, estimate


def first_from(half: Any, value: int) -> Ints:
    """Where each run reaches the value."""
    starts: Ints = half.starts
    stops = half.stops
    while (is_open := starts < stops).any():
        middles = (starts + stops) // 2
        is_under = is_open & (half.sums.take(middles, mode="clip") + half.offsets < value)
        starts, stops = np.where(is_under, middles + 1, starts), np.where(is_under, stops, middles)
    return starts


def _seconds(stock: Any, probes: Any, cuts: Ints, *_: int) -> float:
    """Infinite for large halves, whose other keys would soon use up all patience."""
    if max(len(half.offsets) * len(half.sums) for half in (stock, probes)) > _MOST_IN_NUMPY:
        return math.inf
    return float(1e-3 + 6e-8 * (stock.entries + len(cuts) * probes.entries))


@sweep.twin(_seconds)
def _sweep_at_once(stock: Any, probes: Any, cuts: Ints, low: int, high: int, _: int) -> Any:
    """The floats may differ from the kernel's in their last digits, which no count depends on."""
    values, weights = _between(stock, stock.starts, stock.stops)
    order = values.argsort()
    shelf = np.concatenate(([_LOWEST], values[order], [_HIGHEST]))
    running = np.concatenate(([0], weights[order].cumsum()))
    counts, rough = np.zeros(len(cuts), np.int64), np.zeros(len(cuts))
    gaps = np.empty((len(cuts), 2), np.uint64)
    for index, cut in enumerate(cuts.tolist()):
        ends = first_from(probes, low - cut), first_from(probes, high - cut)
        met, factors = _between(probes, *ends)
        met += cut
        places = shelf.searchsorted(met, side="right") - 1
        counts[index] = (factors * running[places]).sum()
        rough[index] = (factors.astype(np.float64) * running[places]).sum()
        for side, gap in enumerate((met - shelf[places], shelf[places + 1] - met)):
            gaps[index, side] = gap.view(np.uint64).min(initial=_HIGHEST)
    return counts, rough, gaps


def _between(half: Any, starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    runs, places = ragged_ranges(starts, stops)
    return half.offsets[runs] + half.sums[places], half.factors[runs] * half.weights[places]
