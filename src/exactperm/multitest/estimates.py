"""Each column's shift and effect size, a block of columns at a time where that is possible."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.errors import collected_warnings
from exactperm.inference.effect_sizes import EffectSize
from exactperm.multitest.batch_scores import (
    in_last_places,
    knows_arguments,
    largest_in_rows,
    plain_columns,
)

if TYPE_CHECKING:
    from exactperm.multitest.family import Family

_BLOCK_CELLS = 2**18
# With more values in a column, listing its candidates is slower than its own estimate.
_MOST_VALUES = 200
# Floats that use every digit give 12 of a shift that is at least this share of the largest.
_UNCANCELLED = 1e-3


def _differences(x: Floats, y: Floats) -> Floats:
    return (x[:, :, None] - y[:, None, :]).reshape(len(x), x.shape[1] * y.shape[1])


def _walsh_averages(x: Floats, y: Floats) -> Floats:
    gaps, (first, second) = x - y, np.triu_indices(x.shape[1])
    return (gaps[:, first] + gaps[:, second]) / 2


_CANDIDATES: dict[tuple[str, str], Callable[[Floats, Floats], Floats]] = {
    ("two_sample", "wilcoxon"): _differences,
    ("paired", "wilcoxon"): _walsh_averages,
    ("paired", "sign"): np.subtract,
}


def estimates(family: "Family") -> Floats:
    """NaN for a column that has no data, or only ordered categories."""
    test = family.options.entry.design, family.options.entry.name
    found = np.full(family.count, np.nan)
    is_plain = family.options.digits is None and knows_arguments(family)
    if test in _CANDIDATES and family.length <= _MOST_VALUES and is_plain:
        width = _BLOCK_CELLS // family.length**2
        for start in range(0, family.count, width):
            columns, samples = plain_columns(family, start, min(start + width, family.count))
            with np.errstate(invalid="ignore", over="ignore"):
                found[columns] = _medians(_CANDIDATES[test], samples)
    for column in np.flatnonzero(np.isnan(found)).tolist():
        if (pool := family.pool(column)) and not pool.ordinal:
            estimator = family.design.estimator(family.options.entry, pool)
            found[column] = estimator.estimate(pool) if estimator else np.nan
    return found


def effect_sizes(family: "Family", statistics: Floats, sizes: Sequence[Ints]) -> EffectSize | None:
    """Those of plain rank tests follow from their statistics. NaN for a column without data."""
    entry, values, name = family.options.entry, np.full(family.count, np.nan), None
    if entry.name == "wilcoxon" and not entry.function and knows_arguments(family):
        if entry.design == "two_sample":
            m, n = sizes
            values = (statistics - m * (m + 1) / 2) / np.maximum(m * n, 1)
        elif entry.design == "k_sample":  # At 0 all the values may be equal, which leaves none.
            degrees = np.maximum(np.sum(sizes, axis=0) - 1, 1)
            values = np.where(statistics > 0, np.minimum(statistics / degrees, 1), np.nan)
    # One column is worked out in any case, for the name.
    for column in [*np.flatnonzero(np.isnan(values)), *np.flatnonzero(~np.isnan(values))[:1]]:
        if pool := family.pool(int(column)):
            with collected_warnings():
                if (found := family.design.effect_size(entry, pool.as_observed)) is None:
                    return None
            values[column], name = found.value, found.name
    values.setflags(write=False)
    array: Any = values
    return None if name is None else EffectSize(name, array)


def _medians(candidates: Callable[[Floats, Floats], Floats], samples: list[Floats]) -> Floats:
    """NaN where floats cannot be trusted. Eight short decimals add up without rounding."""
    x, y = (*samples, np.zeros_like(samples[0]))[:2]
    values, scales, is_short = in_last_places(np.hstack([x, y]))
    ordered = np.sort(candidates(*np.hsplit(values, [x.shape[1]])), axis=1)
    rows, known = np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1)
    middle = (ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2
    largest = largest_in_rows(values)
    is_clear = (np.abs(middle) >= _UNCANCELLED * largest) & (largest > 1e-290) & (largest < 1e290)
    return np.where(is_short | is_clear, middle / scales + 0.0, np.nan)
