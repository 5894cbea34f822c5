"""Every attainable value of a sum, with the number of draws that give it."""

import math
from functools import partial
from typing import TypeAlias

import numpy as np

from exactperm import limits
from exactperm.arrays import Wholes, ragged_ranges
from exactperm.engines.linear import shift
from exactperm.engines.linear.partial_sums import Row
from exactperm.engines.linear.question import Stratum, Sum
from exactperm.engines.planner import Offer, seconds_from_log
from exactperm.execution.runner import Runner

# Ascending values, and their counts.
Support: TypeAlias = tuple[Wholes, Wholes]

# Seconds and bytes for one value, as a machine word and as a short Python integer.
_NATIVE, _BOXED = (2.5e-7, 130), (1.2e-6, 260)
# Equal sums are merged only after they are made, so there may be more of them than of values.
_LOG_MOST_DRAWS = math.log(2 * limits.SUPPORT_POINTS)
_MOST_SCORES = 100_000


def offers(null: Sum) -> list[Offer[Support]]:
    if not null.strata:
        return [Offer("shift", "exact", 0, 0, lambda _: (np.zeros(1, int), np.ones(1, int)))]
    found = (_by_product(null), _by_shifting(null), _by_adding(null), _by_listing(null))
    return [offer for offer in found if offer]


def _count_bytes(null: Sum) -> float:
    return null.log_total / 5 + 40


def _by_shifting(null: Sum) -> Offer[Support] | None:
    span = null.most - null.least
    price = shift.integer_cost(null, span) if span < limits.SUPPORT_POINTS else None
    if price is None:
        return None
    seconds, memory = price[0] + span * _NATIVE[0], price[1] + 2 * span * _count_bytes(null)

    def run(runner: Runner) -> Support:
        return _attained(null, np.array(shift.integer_counts(null, runner), dtype=object))

    return Offer("shift", "exact", seconds, memory, run)


def _by_product(null: Sum) -> Offer[Support] | None:
    stratum, span = null.strata[0], null.most - null.least
    are_ranks = stratum.size == len(stratum.values) == int(stratum.values[-1]) + 1
    if len(null.strata) > 1 or not (stratum.picks and are_ranks) or span >= limits.SUPPORT_POINTS:
        return None
    size = _count_bytes(null)
    seconds = stratum.picks * span * (4e-8 + 3e-10 * size) + span * _NATIVE[0]
    return Offer("shift", "exact", seconds, 2 * span * size, partial(_rank_sums, null, seconds))


def _rank_sums(null: Sum, seconds: float, runner: Runner) -> Support:
    """The coefficients of the Gaussian binomial Π (1 − q^(n+k)) / (1 − q^k), for k = 1 … m.

    Each partial product is a polynomial of degree kn, and the whole one is symmetric.
    """
    picks, span = null.strata[0].picks or 0, null.most - null.least
    others, half = null.size - picks, span // 2 + 1
    counts = np.zeros(half + picks, dtype=object)
    counts[0] = 1
    lengths = np.minimum(np.arange(1, picks + 1) * others, half)
    for k in runner.steps(range(1, picks + 1), (seconds / lengths.sum() * lengths).tolist()):
        live = counts[: -(-min(half, k * others + 1) // k) * k]
        live[others + k :] = live[others + k :] - live[: max(len(live) - others - k, 0)]
        live[:] = live.reshape(-1, k).cumsum(axis=0).ravel()
    return _attained(null, np.concatenate([counts[:half], counts[: span + 1 - half][::-1]]))


def _attained(null: Sum, counts: Wholes) -> Support:
    places = np.flatnonzero(counts)
    return places + null.least, counts[places]


def _by_adding(null: Sum) -> Offer[Support] | None:
    stratum = null.strata[0]
    if len(null.strata) > 1 or null.wide or not stratum.picks or null.log_total > _LOG_MOST_DRAWS:
        return None
    sums = sum(math.comb(stratum.size, picks + 1) for picks in range(stratum.picks))
    return Offer(
        "split", "exact", _NATIVE[0] * sums, _NATIVE[1] * null.total, partial(_added, stratum)
    )


def _added(stratum: Stratum, _: Runner) -> Support:
    """Every draw, one pick at a time. Those that end before an item lie first in the list."""
    sums, before = stratum.items, np.arange(stratum.size)
    for _pick in range(1, stratum.picks or 0):
        last, rest = ragged_ranges(np.zeros_like(before), before)
        sums, before = sums[rest] + stratum.items[last], before.cumsum() - before
    values, counts = np.unique(sums, return_counts=True)
    return values, counts


def _by_listing(null: Sum) -> Offer[Support] | None:
    scores = sum(len(stratum.values) for stratum in null.strata)
    if scores > _MOST_SCORES:
        return None
    row = Row(null)
    log_entries = row.log_entries(0, scores)
    if log_entries > _LOG_MOST_DRAWS:
        return None
    seconds, size = _NATIVE
    if null.wide or null.log_total > 43:
        # A long count is a product of binomial coefficients, each of which takes quadratic time.
        seconds, size = _BOXED[0] + 1e-10 * null.log_total**2, _BOXED[1] + int(_count_bytes(null))
    # Every partial draw is carried past each later score, which tells where few are picked.
    passes = max(scores / (4 * sum(stratum.picks or stratum.size for stratum in null.strata)), 1)
    seconds = seconds_from_log(log_entries, seconds * passes) + 5e-5 * scores

    def run(_: Runner) -> Support:
        (sum_list,), _target = row.sum_lists((0, scores))
        return sum_list.sums + null.least, sum_list.weights

    return Offer("split", "exact", seconds, seconds_from_log(log_entries, size), run)
