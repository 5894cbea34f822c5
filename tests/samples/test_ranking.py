"""The quick screen for rounding noise lets through all that the definition warns of."""

import numpy as np
import pytest

from exactperm.errors import collected_warnings
from exactperm.samples.ranking import NOISE, rank


@pytest.mark.parametrize("value", [1.0, 1.9999, 2 - 1e-13, 2 + 1e-13, -2.0, -1.9999, 1e-300, 1e308])
@pytest.mark.parametrize("share, warnings", [(0.99, 1), (-0.99, 1), (1.01, 0), (0, 0)])
def test_noise_is_seen_right_up_to_its_limit(value, share, warnings):
    values = np.array([-np.inf, value, 0.0, -0.0, value * (1 + share * NOISE), np.inf])
    with collected_warnings() as given:
        rank(values)
    assert len(given) == warnings
