"""Adjusted p-values that need only the raw ones. A NaN is no test: it stays, and is not counted."""

import numpy as np

from exactperm.arrays import Floats, Ints


def holm(pvalues: Floats) -> Floats:
    order = ascending(pvalues)
    scaled = pvalues[order] * np.arange(len(order), 0, -1)
    return placed(np.maximum.accumulate(scaled), order, len(pvalues))


def benjamini_hochberg(pvalues: Floats) -> Floats:
    order = ascending(pvalues)
    scaled = pvalues[order] * (len(order) / np.arange(1, len(order) + 1))
    return placed(np.minimum.accumulate(scaled[::-1])[::-1], order, len(pvalues))


def ascending(pvalues: Floats) -> Ints:
    """The places of the p-values that are not NaN, from the smallest."""
    return pvalues.argsort(kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]


def placed(adjusted: Floats, order: Ints, size: int) -> Floats:
    result = np.full(size, np.nan)
    result[order] = np.minimum(adjusted, 1.0)
    return result
