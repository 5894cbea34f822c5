"""The quick screen for rounding noise lets through all that the definition warns of."""

import numpy as np
import pytest

from exactperm.errors import collected_warnings
from exactperm.samples.ranking import NOISE, rank


@pytest.mark.parametrize("value", [1.0, 1.9999, 2 - 1e-13, 2 + 1e-13, -2.0, -1.9999, 1e-300, 1e308])
@pytest.mark.parametrize("share, warnings", [(0.99, 1), (-0.99, 1), (1.01, 0), (0, 0)])
@pytest.mark.parametrize("others", [[], [0.0, -0.0], range(5, 60)])
def test_noise_is_seen_right_up_to_its_limit(value, share, warnings, others):
    values = np.array([-np.inf, value, *others, value * (1 + share * NOISE), np.inf])
    with collected_warnings() as given:
        ranking = rank(values)
    _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
    assert (ranking.levels.tolist(), ranking.counts.tolist()) == (levels.tolist(), counts.tolist())
    assert len(given) == warnings
