"""What must hold of every test, whichever engine answers it."""

import math
from fractions import Fraction
from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import exactperm as ep
from exactperm.designs import catalogue

seeded = settings(derandomize=True, max_examples=15, deadline=None, database=None)
sample = st.lists(st.integers(0, 9) | st.integers(0, 60), min_size=2, max_size=6)


def entries(design):
    rows = [row for row in catalogue.entries() if row.design == design and row.strata != "required"]
    return pytest.mark.parametrize("entry", rows, ids=lambda row: row.name)


def tails(result):
    return pytest.approx((result.pvalue, result.pvalue_less, result.pvalue_greater), rel=1e-10)


def assert_valid(results):
    """Over equally likely arrangements, P(p ≤ α) ≤ α at every α."""
    pvalues = sorted(Fraction(result.count, result.total) for result in results)
    assert all(p >= Fraction(place, len(pvalues)) for place, p in enumerate(pvalues, 1))


@pytest.mark.filterwarnings("ignore:.* survival times? (is|are) negative")
@entries("two_sample")
@seeded
@given(x=sample, y=sample)
def test_two_samples(entry, x, y):
    result = ep.two_sample(x, y, entry.name)
    seen = (result.pvalue, result.pvalue_less, result.pvalue_greater)
    assert seen == tails(ep.two_sample(x[::-1], sorted(y), entry.name, method="enumerate"))
    in_other_units = (np.array(values, dtype=np.uint8) / 7 - 40 for values in (x, y))
    assert seen == tails(ep.two_sample(*in_other_units, entry.name))
    if not entry.numeric:
        assert seen == tails(ep.two_sample(np.exp(x), np.exp(y), entry.name))
    swapped = ep.two_sample(y, x, entry.name)
    assert ((seen[0], seen[2], seen[1]) if entry.words else seen) == tails(swapped)
    if math.isfinite(result.statistic):
        atom = result.distribution.pmf(result.statistic)
        assert result.pvalue_less + result.pvalue_greater == pytest.approx(1 + atom)


@entries("paired")
@seeded
@given(pairs=st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=10))
def test_pairs(entry, pairs):
    x, y = np.array(pairs).T
    result = ep.paired(x, y, entry.name)
    seen = (result.pvalue, result.pvalue_less, result.pvalue_greater)
    assert seen == tails(ep.paired(x[::-1] / 7 + 3, y[::-1] / 7 + 3, entry.name))
    assert seen == tails(ep.paired((x - y).astype(np.int8), None, entry.name, method="enumerate"))
    assert (seen[0], seen[2], seen[1]) == tails(ep.paired(y, x, entry.name))
    assert seen[1] + seen[2] == pytest.approx(1 + result.distribution.pmf(result.statistic))


@entries("k_sample")
@seeded
@given(groups=st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=4), min_size=3, max_size=3))
def test_k_samples(entry, groups):
    assume(entry.name != "anderson-darling" or sum(map(len, groups)) > 3)
    result = ep.k_sample(groups, entry.name)
    seen = (result.pvalue, result.pvalue_less, result.pvalue_greater)
    change = (lambda v: np.array(v) / 7 - 40) if entry.numeric else np.exp
    assert seen == tails(ep.k_sample([change(g[::-1]) for g in groups], entry.name))
    turned = ep.k_sample(groups[::-1], entry.name, method="enumerate")
    assert ((seen[0], seen[2], seen[1]) if entry.words else seen) == tails(turned)


@entries("blocks")
@seeded
@given(table=st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=2, max_size=6))
def test_blocks(entry, table):
    table = np.array(table) % (2 if entry.name == "cochran" else 5)
    change = (lambda v: v / 7 - 40) if entry.numeric else np.exp
    result = ep.blocks(table, entry.name)
    seen = (result.pvalue, result.pvalue_less, result.pvalue_greater)
    assert seen == tails(ep.blocks(change(table[::-1]), entry.name))
    turned = ep.blocks(np.fliplr(table), entry.name, method="enumerate")
    assert ((seen[0], seen[2], seen[1]) if entry.words else seen) == tails(turned)


@pytest.mark.parametrize("statistic", ["wilcoxon", "mood", "savage", "klotz", "mean", "median"])
@pytest.mark.parametrize("sizes", [(14, 19), (4, 700), (150, 90)])
@pytest.mark.parametrize("digits", [0, 17])
def test_larger_samples_agree_when_swapped_and_with_a_sample(statistic, sizes, digits):
    rng = np.random.default_rng(sizes)
    x, y = (rng.exponential(size=size).round(digits) for size in sizes)
    result = ep.two_sample(x, y, statistic, alternative="less")
    swapped = ep.two_sample(y, x, statistic, alternative="greater")
    drawn = ep.two_sample(
        x, y, statistic, alternative="less", method="monte-carlo", n_resamples=4000, rng=1
    )
    assert result.guarantee in ("exact", "bounded")
    assert result.bounds[0] >= result.bounds[1] * (1 - 1e-3)
    assert max(result.bounds[0], swapped.bounds[0]) <= (1 + 1e-10) * min(
        result.bounds[1], swapped.bounds[1]
    )
    assert abs(drawn.pvalue - result.pvalue) < 4.5 * math.sqrt(0.25 / 4000)


@entries("two_sample")
@pytest.mark.parametrize("two_sided", ["doubled", "distance"])
def test_two_sample_p_values_are_valid(entry, two_sided):
    if entry.name == "conover":
        pytest.skip("its scores depend on the arrangement, and are exact only taken as fixed")
    arrangements = ep.arrangements([1, 2, 2], [4, 7, 7, 12])
    assert_valid(ep.two_sample(x, y, entry.name, two_sided=two_sided) for x, y in arrangements)


def test_the_other_designs_p_values_are_valid():
    signed = [np.multiply(signs, [0, 1, 1, 3, 4, 4]) for signs in product([1, -1], repeat=6)]
    for name, zeros in product(["wilcoxon", "sign", "mean"], ["drop", "pratt"]):
        assert_valid(ep.paired(gaps, None, name, zeros=zeros) for gaps in signed)
    values = np.array([1, 2, 2, 5, 6, 6])
    dealt = [
        [values[list(a)], values[list(b)], np.delete(values, a + b)]
        for a, b in product(combinations(range(6), 2), repeat=2)
        if not set(a) & set(b)
    ]
    for name in ("wilcoxon", "savage", "mean", "jonckheere", "anderson-darling"):
        assert_valid(ep.k_sample(groups, name) for groups in dealt)
    tables = list(
        product(permutations([1, 2, 3]), permutations([1, 1, 2]), permutations([4, 0, 2]))
    )
    for name in ("friedman", "page", "quade", "mean"):
        assert_valid(ep.blocks(table, name) for table in tables)
