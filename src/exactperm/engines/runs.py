"""Arrays that are made of runs."""

import numpy as np

from exactperm.arrays import Bools, Ints


def ragged_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every i and v with starts[i] ≤ v < stops[i], in order."""
    lengths = stops - starts
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (stops - lengths.cumsum())[owners]


def run_starts(is_step: Bools) -> Ints:
    """Where each run starts, from whether each item but the first differs from the one before."""
    return np.flatnonzero(np.concatenate([[True], is_step]))
