"""Sorting with no long call of NumPy, which does not notice Ctrl-C until it returns."""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes

_GOLDEN = (math.sqrt(5) - 1) / 2
_AT_ONCE, _BOXED_AT_ONCE = 2**20, 2**8
_BUCKETS, _SAMPLES = 64, 16
_FLOAT_BITS = 1000


def scattered(count: int) -> Floats:
    """Points spread evenly from 0 to 1, in step with no pattern, and without a random generator."""
    return np.arange(1.0, count + 1) * _GOLDEN % 1


def ascending(values: Array) -> Ints:
    """The order that sorts the values. A long list is first dealt into buckets."""
    if values.dtype == object and len(values) > _BOXED_AT_ONCE:
        # Floats put Python's integers nearly in order, and a stable sort is then a single pass.
        spare = int(max(values.max(), -values.min())).bit_length() - _FLOAT_BITS
        order = ascending((values >> spare if spare > 0 else values).astype(np.float64))
        return order[np.argsort(values[order], kind="stable")]
    if len(values) <= _AT_ONCE:
        return values.argsort()
    sample = values[(scattered(_BUCKETS * _SAMPLES) * len(values)).astype(np.int64)]
    borders = np.sort(sample)[_SAMPLES::_SAMPLES]
    pieces = np.array_split(values, 1 + len(values) // _AT_ONCE)
    buckets = np.concatenate([np.searchsorted(borders, piece).astype(np.uint8) for piece in pieces])
    order = np.argsort(buckets, kind="stable")
    for bucket in np.split(order, np.bincount(buckets).cumsum()[:-1]):
        bucket[:] = bucket[np.argsort(values[bucket])]
    return order


def distinct(values: Wholes) -> tuple[Wholes, Ints]:
    """The distinct values in order, and how often each occurs."""
    ordered = values[ascending(values)] if values.dtype == object else np.sort(values)
    is_edge = np.ones(len(values) + 1, dtype=bool)
    is_edge[1:-1] = ordered[1:] != ordered[:-1]
    if np.count_nonzero(is_edge) > len(values):
        return ordered, np.ones(len(values), dtype=np.int64)
    (edges,) = is_edge.nonzero()
    return ordered[edges[:-1]], edges[1:] - edges[:-1]


def numbered(values: Array) -> tuple[Array, Ints]:
    """The distinct values in order, and the place of each value among them."""
    if len(values) <= _AT_ONCE:
        return np.unique(values, return_inverse=True)
    order = ascending(values)
    ordered = values[order]
    is_new = np.concatenate(([True], ordered[1:] != ordered[:-1]))
    places = np.empty(len(values), dtype=np.int64)
    places[order] = is_new.cumsum() - 1
    return ordered[is_new], places


def grouped(keys: Ints) -> Ints:
    """The stable order of whole keys from 0, by NumPy's radix sort on 16 bits at a time."""
    if len(keys) <= _AT_ONCE:
        return keys.argsort(kind="stable")
    order = keys.astype(np.uint16).argsort(kind="stable")
    for shift in range(16, int(keys.max()).bit_length(), 16):
        order = order[(keys >> shift).astype(np.uint16)[order].argsort(kind="stable")]
    return order
