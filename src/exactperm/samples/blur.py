"""Notices decimals that arithmetic has blurred, whose sums no longer tie where they should."""

import math
import sys

import numpy as np

from exactperm.arrays import Array
from exactperm.errors import warn
from exactperm.samples.decimals import is_crowded
from exactperm.samples.lattice import on_lattice

# Differences of measurements: a few digits, and noise that is small beside the largest of them.
_DIGITS = 5
_BLUR = 1e-12
_FIRST_FEW = 8


def warn_of_blur(values: Array) -> None:
    """Warn if all the values are nearly short decimals, and some miss by more than is forgiven."""
    if values.dtype != np.float64:
        return
    largest = float(np.abs(values).max())
    if not 1e-15 < largest < 1e15:
        return
    places = _DIGITS - 1 - math.floor(math.log10(largest))
    for part in (values[:_FIRST_FEW], values):
        nearest = part.round(places)
        misses = np.abs(part - nearest)
        if misses.max() > _BLUR * largest:
            return
    # A tiny value beside large ones may be meant, and so may any that is a short decimal itself.
    is_off = (misses > sys.float_info.epsilon * np.abs(values)) & (nearest != 0)
    blurred = next((v for v in values[is_off].tolist() if float(f"{v:.15g}") != v), None)
    if blurred and (is_crowded(values) or on_lattice(values) is None):
        warn(
            f"{blurred!r} looks like {round(blurred, places)!r} with rounding noise, which can "
            "break ties between sums. If so, round with the option digits."
        )
