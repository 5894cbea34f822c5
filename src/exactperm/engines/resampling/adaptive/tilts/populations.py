"""Tilts whose draws are resampled together, so that one population says little of its own error."""

from collections.abc import Callable

import numpy as np

from exactperm.arrays import Floats

_TRIED = 8
# Only the last of a pilot's tilts is judged, so the price is shared out among them.
TRIED_A_TILT = 2


def agree(
    log_masses: Callable[[np.random.Generator], Floats], seed: int, variance: float = 1
) -> bool:
    """Whether independent populations give the log of the tilt's mass within this `variance`."""
    rng = np.random.default_rng(seed)
    totals = [np.logaddexp.reduce(log_masses(rng)) for _ in range(_TRIED)]
    return bool(np.var(totals, ddof=1) <= variance)
