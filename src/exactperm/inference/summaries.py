"""Each group's size, quartiles and mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Bools
from exactperm.samples.decimals import exact_number
from exactperm.samples.fixed_point import to_float
from exactperm.sorting import ascending, numbered
from exactperm.statistics.differences import plain_differences, signs_of, with_ties_at_zero
from exactperm.statistics.pool import Pool
from exactperm.storable import Storable

_QUARTILES = (Fraction(1, 2), Fraction(1, 4), Fraction(3, 4))


@dataclass(frozen=True)
class GroupSummary(Storable):
    """One row of `Result.summary`. What does not apply, or is not known, is `None`.

    Quartiles are interpolated, as by default in NumPy and R. Those of ordered categories are
    categories, and those of censored times are Kaplan and Meier's; neither has a mean.
    """

    group: str
    size: int
    missing: int | None = None
    median: Any = None
    q1: Any = None
    q3: Any = None
    mean: float | None = None
    events: int | None = None
    zeros: int | None = None


def of_groups(pool: Pool, labels: Sequence[str]) -> list[GroupSummary]:
    ends = np.cumsum(pool.layout.sizes)[:-1]
    groups = np.split(pool.values, ends)
    if pool.events is not None and not pool.events.all():
        return [
            _of_times(*group, pool.ordinal)
            for group in zip(labels, groups, np.split(pool.events, ends), strict=True)
        ]
    return [of_values(*pair, pool.ordinal) for pair in zip(labels, groups, strict=True)]


def of_pairs(pool: Pool, labels: Sequence[str]) -> list[GroupSummary]:
    """The members' rows where the pool has them, and that of the differences."""
    pairs, label = pool.layout.sizes[0], " minus ".join(labels)
    finite = with_ties_at_zero(pool)
    zeros = int(np.count_nonzero(signs_of(finite) == 0))
    if pool.ordinal:
        return [*of_groups(pool, labels), GroupSummary(label, pairs, zeros=zeros)]
    gaps = pool.values[:pairs] if pool.signed else plain_differences(finite)
    members = [] if pool.signed else of_groups(pool, labels)
    return [*members, replace(of_values(label, gaps), zeros=zeros)]


def of_values(label: str, values: Array, is_ordinal: bool = False) -> GroupSummary:
    ordered, size = values[ascending(values)], len(values)
    if is_ordinal:
        codes = (int(ordered[math.ceil(share * size) - 1]) for share in _QUARTILES)
        return GroupSummary(label, size, None, *codes)
    median, q1, q3 = (_quantile(ordered, share) for share in _QUARTILES)
    floats = np.array(list(map(to_float, ordered))) if values.dtype == object else ordered
    with np.errstate(invalid="ignore", over="ignore"):
        mean = float(floats.mean(dtype=np.float64))
        mean = mean if math.isfinite(mean) else float((floats / size).sum())
    return GroupSummary(label, size, None, median, q1, q3, mean)


def kaplan_meier(times: Array, events: Bools) -> tuple[Array, Array]:
    """The distinct times, and the estimate of survival just after each."""
    distinct, places = numbered(times)
    at_risk = np.bincount(places)[::-1].cumsum()[::-1]
    return distinct, (1 - np.bincount(places[events], minlength=len(distinct)) / at_risk).cumprod()


def _quantile(ordered: Array, share: Fraction) -> float:
    place = share * (len(ordered) - 1)
    low, high = map(exact_number, ordered[[math.floor(place), math.ceil(place)]].tolist())
    part = place % 1
    return to_float(low if low == high else low * (1 - part) + high * part)


def _of_times(label: str, times: Array, events: Bools, is_ordinal: bool) -> GroupSummary:
    """Where survival stays at the very level, the quantile is the middle of that stretch."""
    distinct, survival = kaplan_meier(times, events)

    def quantile(share: Fraction) -> float | None:
        level = float(1 - share)
        reached, passed = distinct[survival < level + 1e-9], distinct[survival < level - 1e-9]
        if not len(reached):
            return None
        if is_ordinal:
            return int(reached[0])
        end = passed[0] if len(passed) else distinct[-1]
        return _quantile(np.array([reached[0], end]), Fraction(1, 2))

    median, q1, q3 = map(quantile, _QUARTILES)
    return GroupSummary(label, len(times), None, median, q1, q3, events=int(events.sum()))
