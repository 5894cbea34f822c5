"""Each column's shift. Medians of few candidates are taken a block of columns at a time."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import Floats
from exactperm.multitest.batch_scores import in_last_places, largest_in_rows, plain_columns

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
    if test in _CANDIDATES and family.length <= _MOST_VALUES and family.options.digits is None:
        width = _BLOCK_CELLS // family.length**2
        for start in range(0, family.count, width):
            columns, samples = plain_columns(family, start, min(start + width, family.count))
            with np.errstate(invalid="ignore", over="ignore"):
                found[columns] = _medians(_CANDIDATES[test], samples)
    for column in np.flatnonzero(np.isnan(found)).tolist():
        if (pool := family.pool(column)) and not pool.ordinal:
            found[column] = family.design.estimators[test[1]].estimate(pool)
    return found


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
