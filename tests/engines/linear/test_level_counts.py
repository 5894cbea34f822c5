"""The bounds from the levels' joint counts hold the truth, and close where a grid's cannot."""

import math
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.linear import level_counts
from exactperm.engines.linear.question import Question, reduce_scores
from exactperm.execution.runner import Runner
from tests.naive import lower_tails


@pytest.mark.parametrize("seed", range(30))
def test_bounds_hold_the_naive_count_in_both_tails(seed):
    rng = np.random.default_rng(seed)
    size, picks = 40, int(rng.integers(6, 35))
    values = 3 * rng.choice(10**9, rng.integers(2, 5), replace=False) - 10**9
    strata = rng.permutation(np.arange(size) % rng.choice([3, 5, 16]))
    reduced = reduce_scores(rng.choice(values, size), Layout((picks, size - picks), strata)).sum
    for null in (reduced, reduced.mirrored):
        for share in (0, 0.1, 0.5, 0.9):
            cut = null.least + int(share * (null.most - null.least))
            (found,) = level_counts.offer(Question(null, (cut,))).run(Runner())
            (truth,) = lower_tails(null, (cut,))
            assert found.low <= truth <= found.high
            assert found.width < 1e-3


def test_a_heavy_atom_among_strata_is_bounded_to_rtol():
    """With scores 0, 1 and √2, a float sum over the two counts' joint law is the twin."""
    from scipy.signal import convolve2d

    rng, values = np.random.default_rng(1), np.array([0, 1, math.sqrt(2)])
    levels, strata = rng.integers(3, size=400), np.arange(400) % 20
    law = np.ones((1, 1))
    for stratum in range(20):
        a, b, c = np.bincount(levels[strata == stratum], minlength=3).tolist()
        ways = [
            [math.comb(b, i) * math.comb(c, j) * math.comb(a, 10 - i - j) for j in range(11 - i)]
            + [0] * i
            for i in range(11)
        ]
        law = convolve2d(law, np.array(ways) / math.comb(20, 10))
    ones, roots = np.indices(law.shape) - np.bincount(levels[:200])[1:, None, None]
    truth = law[ones + roots * math.sqrt(2) <= 0].sum()
    x, y = np.split(values[levels], 2)
    result = ep.two_sample(x, y, "mean", strata=np.split(strata, 2), alternative="less")
    low, high = result.bounds
    assert result.engine == "level-counts"
    assert low <= truth <= high <= low / (1 - Fraction(1, 1000))
