"""Meeting in the middle for a few dozen untied scores, which are not worth a sweep's planning."""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.linear.question import Sum
from exactperm.kernels.split_buckets import Half, count_by_buckets

# Fewer draws are listed as quickly, and the buckets of more scores would outgrow the cache.
_LOG_FEWEST_DRAWS, _MOST_SCORES = 16, 39
# The range of the sums, in distances between the cuts, at which few probes straddle two buckets.
_LEAST_RANGE = 2**24
_SHORT = 6
_SECONDS_PER_CALL, _SECONDS_PER_ENTRY, _BYTES_PER_ENTRY = 2e-4, 3e-9, 80


def price(null: Sum, budgets: tuple[int, ...]) -> tuple[float, float] | None:
    """Seconds and bytes; `None` for a question that this does not suit."""
    if len(null.strata) > 1 or null.size > _MOST_SCORES or null.wide or len(budgets) > 2:
        return None
    stratum, half = null.strata[0], (null.size + 1) // 2
    if not stratum.picks or len(stratum.values) < null.size or null.log_total < _LOG_FEWEST_DRAWS:
        return None
    if (budgets[-1] - budgets[0] + 1) * _LEAST_RANGE > null.most - null.least:
        return None
    seconds = _SECONDS_PER_CALL + _SECONDS_PER_ENTRY * (2**half + 2 ** (null.size - half))
    return seconds, _BYTES_PER_ENTRY * math.comb(half, half // 2)


def counts(null: Sum, budgets: tuple[int, ...]) -> list[int] | None:
    """The draws with T − least within each budget; `None` where the sums crowd into few buckets."""
    values, picks, middle = null.strata[0].values, null.strata[0].picks, null.size // 2
    assert picks
    # Only the stock among the probes is shelved, so the wider half makes the better stock.
    probes, stock = sorted((values[:middle], values[middle:]), key=lambda own: own[-1] - own[0])
    room = math.comb(len(stock), len(stock) // 2) + 3
    scratch = np.empty(room, np.int64), np.empty(2 * room, np.uint32)
    cuts = null.least + budgets[0], null.least + budgets[-1]
    found = count_by_buckets(_half(stock, picks), _half(probes, picks), picks, *cuts, *scratch)
    return list(found[: len(budgets)]) if found[0] >= 0 else None


def _half(values: Ints, picks: int) -> Half:
    order, edges = _by_size(len(values) - _SHORT)
    sums = _subset_sums(values[_SHORT:])[order]
    for start, stop in pairwise(edges[: picks + 2]):
        sums[start:stop].sort()
    starts = np.array(edges + edges[-1:] * picks)
    return _subset_sums(values[:_SHORT]), _members(_SHORT).sum(axis=1), sums, starts


def _subset_sums(values: Ints) -> Ints:
    """In the order of the subsets' binary numbers."""
    if len(values) <= _SHORT + 1:
        return _members(len(values)) @ values
    return np.add.outer(_subset_sums(values[_SHORT:]), _subset_sums(values[:_SHORT])).ravel()


@cache
def _members(items: int) -> Ints:
    return np.arange(2**items)[:, None] >> np.arange(items) & 1


@cache
def _by_size(items: int) -> tuple[Ints, list[int]]:
    """The subsets in order of size, and where each size starts."""
    sizes = np.bitwise_count(np.arange(2**items))
    return sizes.argsort(kind="stable"), [0, *np.bincount(sizes).cumsum().tolist()]
