import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from exactperm.engines import lattice_path
from exactperm.engines.lattice_path import WidestGap
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.probability import EXACT_ERROR
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.statistics.nonlinear.edf import kolmogorov_smirnov
from exactperm.statistics.pool import Pool
from tests.engines.resampling.plain import enumerated, flat


def problem_of(x, y):
    return kolmogorov_smirnov(Pool(np.concatenate([x, y]), Layout((len(x), len(y))))).problem


def tails(shortcut, at=None, method="exact"):
    return shortcut(Request(method), Runner(), at)


def assert_close(found, expected):
    for value, truth in zip(found, expected, strict=True):
        assert abs(value - truth) <= truth * Fraction(EXACT_ERROR)


def test_path_counts_match_enumeration():
    rng = np.random.default_rng(0)
    for _ in range(60):
        x, y = (rng.integers(0, rng.integers(1, 12), rng.integers(1, 8)) for _ in range(2))
        problem = problem_of(x, y)
        assert tails(problem.shortcut).upper.inclusive.counted
        for at in (None, 0.0, 0.5, 1 / 3, 1.0, -math.inf, math.inf):
            assert flat(tails(problem.shortcut, at)) == enumerated(problem, at=at)


def test_floats_match_whole_number_counts_in_both_far_tails(monkeypatch):
    rng = np.random.default_rng(1)
    monkeypatch.setattr(lattice_path, "_CELLS_A_CALL", 3000)
    for _ in range(60):
        m, n = rng.integers(40, 130, 2).tolist()
        ties = np.unique(rng.integers(0, rng.choice([2, 5, 50, 9999]), m + n), return_counts=True)[
            1
        ]
        gap = int((m * n) ** rng.uniform(0.4, 1))
        expected = flat(tails(WidestGap(Layout((m, n)), ties, gap)))
        with monkeypatch.context() as patch:
            patch.setattr(lattice_path, "_SMALL_CELLS", 0)
            assert_close(flat(tails(WidestGap(Layout((m, n)), ties, gap))), expected)


@pytest.mark.parametrize("lead", [2, 150, 3000, 10_000])
def test_ten_thousand_a_side_match_the_reflection_formula(lead):
    n = 10_000
    ways = [1]
    for k in range(n):
        ways.append(ways[-1] * (2 * n - k) // (k + 1))
    crossing = 2 * sum(ways[n - lead :: -2 * lead]) - 2 * sum(ways[: n - lead + 1][::-lead][1::2])
    found = tails(WidestGap(Layout((n, n)), np.ones(2 * n, dtype=np.int64), lead * n))
    share = Fraction(crossing, ways[n])
    assert found.upper.inclusive.guarantee == "exact"
    assert_close([found.upper.inclusive.value, found.lower.strict.value], [share, 1 - share])


@pytest.mark.parametrize("ones", [2050, 3900])
def test_large_binary_samples_give_the_hypergeometric_tails(ones):
    n = 4000
    x, y = np.arange(n) < ones, np.arange(n) < n - ones
    ways = [1]
    for k in range(n - ones):
        ways.append(ways[-1] * (n - k) // (k + 1))
    expected = Fraction(2 * sum(count * count for count in ways), math.comb(2 * n, n))
    found = tails(problem_of(x.astype(int), y.astype(int)).shortcut)
    assert_close([found.upper.inclusive.value], [expected])


def test_unequal_samples_match_scipy():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=700), rng.normal(0.2, size=450)
    found = tails(problem_of(x, y).shortcut).upper.inclusive.value
    assert float(found) == pytest.approx(
        stats.ks_2samp(x, y, method="exact").pvalue, rel=1e-10, abs=0
    )


def test_a_few_against_very_many_are_truly_counted():
    found = tails(problem_of(np.arange(3), np.arange(3, 100_003)).shortcut).upper.inclusive
    assert (found.value, found.counted) == (Fraction(2, math.comb(100_003, 3)), True)


def test_beyond_the_proven_rounding_error_the_answer_is_bounded_or_refused(monkeypatch):
    shortcut = WidestGap(Layout((300, 300)), np.ones(600, dtype=np.int64), 9000)
    exact = tails(shortcut).upper.inclusive.value
    monkeypatch.setattr(lattice_path, "PROMISED_ERROR", 1e-14)
    found = tails(shortcut, method="auto").upper.inclusive
    assert found.guarantee == "bounded"
    assert found.low < exact < found.high
    with pytest.raises(TooLargeError):
        tails(shortcut)
