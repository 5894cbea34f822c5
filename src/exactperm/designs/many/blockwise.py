"""A block of columns as rows of floats, and their decimals as whole numbers."""

from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from exactperm.designs.many.family import Family

# Every decimal of up to 15 digits survives a float, and powers of ten are exact up to 10²².
_SHORT = 1e15
_SCALES = [float(10**places) for places in range(23)]


def plain_columns(family: "Family", start: int, stop: int) -> tuple[Ints, list[Floats]]:
    """The columns in this range that floats hold, and their samples; NaN is a value left out."""
    blocks = [table.block(start, stop) for table in family.tables]
    taken = np.all([block.plain for block in blocks], axis=0)
    if family.options.nan_policy != "omit":
        taken &= ~np.any([block.missing for block in blocks], axis=0)
    return np.arange(start, stop)[taken], [block.values[taken] for block in blocks]


def in_last_places(values: Floats) -> tuple[Floats, Floats, Bools]:
    """Rows of short decimals as whole numbers under 1e15, each row's scale, and which rows are so.

    The other rows stay as they are, with a scale of 1.
    """
    known = np.where(np.isnan(values), 0.0, values)
    largest, scales = largest_in_rows(known), np.ones((len(values), 1))
    is_short, rows = np.zeros(len(values), dtype=bool), np.arange(len(values))
    for scale in _SCALES:
        rows = rows[~is_short[rows] & (largest[rows] < _SHORT / scale)]
        fitting = rows[(np.rint(known[rows] * scale) / scale == known[rows]).all(axis=1)]
        scales[fitting], is_short[fitting] = scale, True
    return np.where(is_short[:, None], np.rint(values * scales), values), scales[:, 0], is_short


def largest_in_rows(values: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(np.abs(values), axis=1, initial=0.0))
