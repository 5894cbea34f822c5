"""Cutting a list of questions into runs of bounded cost."""

import numpy as np

from exactperm.arrays import Array, Ints


def pieces(places: Ints, costs: Array, most: float) -> list[Ints]:
    """Runs of the places, none empty, whose costs but for the first add up to under `most`."""
    if costs.sum() < most:
        return [places] if len(places) else []
    return np.split(places, np.flatnonzero(np.diff(costs.cumsum() // most)) + 1)
