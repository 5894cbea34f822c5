"""Every interval's coverage, by enumeration; `mu`; and equivalence."""

import itertools
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.inference import scale_ratio

ERRORS = np.array([-4.13, -2.71, -1.07, -0.31, 0.53, 1.49, 2.27, 5.83])
SIDES = ("two-sided", "less", "greater")


def assert_covers(results, truth, level=0.8):
    """A closed interval covers at least as often as its attained level says."""
    for side in SIDES:
        intervals = [result.confidence_interval(level, alternative=side) for result in results]
        share = np.mean([low - 1e-9 <= truth <= high + 1e-9 for low, high in intervals])
        assert level <= intervals[0].level <= share + 1e-12 < 1


def splits(values, picks):
    for chosen in itertools.combinations(range(len(values)), picks):
        yield values[list(chosen)], np.delete(values, chosen)


@pytest.mark.parametrize("name", ["wilcoxon", "mean"])
def test_shifts_of_two_samples(name):
    assert_covers([ep.two_sample((x + 2).round(2), y, name) for x, y in splits(ERRORS, 3)], 2)


@pytest.mark.parametrize("name", ["wilcoxon", "sign", "mean"])
def test_shifts_of_pairs(name):
    signs = itertools.product((-1, 1), repeat=6)
    assert_covers([ep.paired((ERRORS[:6] * s + 2).round(2), statistic=name) for s in signs], 2)


@pytest.mark.parametrize("name", ["wilcoxon", "van-elteren", "mean"])
def test_shifts_within_strata(name):
    strata = [0, 0, 1], [0, 0, 0, 1, 1]
    results = [
        ep.two_sample((np.r_[a, c] + 2).round(2), np.r_[b, d], name, strata=strata)
        for (a, b), (c, d) in itertools.product(splits(ERRORS[:5], 2), splits(ERRORS[5:], 1))
    ]
    assert_covers(results, 2)


@pytest.mark.parametrize("name", ["mood", "ansari-bradley", "siegel-tukey", "klotz"])
@pytest.mark.parametrize("centre", [0, -1.2])
def test_ratios_of_scales(name, centre):
    errors = (ERRORS + centre).round(2)
    assert_covers([ep.two_sample((3 * x).round(2), y, name) for x, y in splits(errors, 4)], 3)


def test_a_ratio_does_not_depend_on_a_distant_origin():
    mine1, mine2 = np.array([[8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]])
    result, moved = (ep.two_sample(mine1 + c, mine2 + c, "mood") for c in (0, 10**6))
    assert result.estimate == moved.estimate
    assert result.confidence_interval().guarantee == "asymptotic"
    assert "about the pooled median" in repr(result)


def test_the_search_for_a_ratio_meets_the_list(monkeypatch):
    x, y = np.random.default_rng(0).normal(size=(2, 60))
    listed = ep.two_sample(2 * x, y, "ansari-bradley")
    wanted = listed.estimate, *listed.confidence_interval()
    monkeypatch.setattr(scale_ratio, "_MOST_LISTED", 0)
    searched = ep.two_sample(2 * x, y, "ansari-bradley")
    assert (searched.estimate, *searched.confidence_interval()) == pytest.approx(wanted, rel=0.02)


def test_stratified_estimates_ignore_the_strata_s_own_levels():
    strata = [0, 0, 1, 1, 1], [0, 0, 1]
    x, y = [3, 5, 104, 106, 111], [1, 2, 100]
    # The differences 2, 1, 4, 3 and 4, 6, 11; their means 2.5 and 7 count by 1 and 3/4.
    assert ep.two_sample(x, y, "van-elteren", strata=strata).estimate == 4
    assert ep.two_sample(x, y, "mean", strata=strata).estimate == pytest.approx(7.75 / 1.75)


@pytest.mark.parametrize("mu", [0.3, Decimal("0.3"), Fraction(3, 10), np.float32(0.3)])
def test_mu_is_taken_in_exact_decimals(mu):
    x, y = [2.2, 2.3, 2.4, 4.1], [1.9, 1.9, 2.1, 1.0]
    result = ep.two_sample(x, y, mu=mu)
    assert result.pvalue == ep.two_sample([1.9, 2.0, 2.1, 3.8], y).pvalue == pytest.approx(2 / 7)
    plain = ep.two_sample(x, y)
    for shown in (result, pickle.loads(pickle.dumps(result))):
        assert shown.estimate == plain.estimate
        assert shown.confidence_interval(0.8) == plain.confidence_interval(0.8)


@pytest.mark.parametrize(
    ("x", "mu"),
    [
        ([2.2, 1 / 3, 2.4, 4.1], 0.3),
        ([0.1 + 0.2, 2.5, 3.5, 0.9], -0.7),
        ([1e-20, 2e-20, 3.0, 2.9], 1),
        ([2**60 + 1, 2**60, 3, 4], 2**60),
        ([2.2, np.inf, 2.4, 4.1], 0.3),
        ([1, 2, 3, 4], Fraction(1, 3)),
    ],
)
def test_mu_on_awkward_numbers_is_subtraction_in_fractions(x, mu):
    y = [1.9, 1.0, 2.1, -1.0]
    exact = [v if v == np.inf else Fraction(str(v)) - Fraction(str(mu)) for v in x]
    for test in (ep.two_sample, ep.paired):
        assert tuple(test(x, y, mu=mu)) == tuple(test(exact, y))
    assert tuple(ep.paired(x, mu=mu)) == tuple(ep.paired(exact))


@pytest.mark.parametrize("mu", [1, 1000, 10**6, 0.5])
@pytest.mark.parametrize("unit", [1 / 3, 2**0.5])
def test_mu_keeps_the_ties_among_sums_of_rounded_floats(mu, unit):
    x, y = np.array([3, 4, 5, 7, 9, 4]), np.array([1, 2, 2, 4, 6, 5])
    for test in (ep.two_sample, ep.paired):
        assert test(x * unit + mu, y * unit, "mean", mu=mu).count == test(x, y, "mean").count


def test_mu_reaches_every_column():
    x, y = np.random.default_rng(0).integers(0, 30, (2, 6, 300)) / 10
    many = ep.two_sample(x, y, mu=0.3)
    alone = [ep.two_sample(a, b, mu=0.3) for a, b in zip(x.T[:20], y.T[:20], strict=True)]
    assert many.pvalue[:20].tolist() == [result.pvalue for result in alone]
    assert many.estimate[:20].tolist() == [result.estimate for result in alone]


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("margin", [3, (-1, 4), (-4, 0.5)])
def test_equivalence_is_the_larger_one_sided_p_value(paired, margin):
    x, y = ERRORS, (ERRORS[::-1] / 2).round(2)
    test, (low, high) = ep.paired if paired else ep.two_sample, np.r_[-3, margin][-2:]
    above, below = (
        test(x, y, mu=low, alternative="greater"),
        test(x, y, mu=high, alternative="less"),
    )
    result = ep.equivalence(x, y, margin, paired=paired)
    assert (result.pvalue_greater, result.pvalue_less) == (above.pvalue, below.pvalue)
    assert result.pvalue == max(above.pvalue, below.pvalue) == result.count / result.total
    assert "90% interval" in repr(result) and "lies between" in result.sentence()
    assert "lies between" in repr(ep.Result.from_dict(result.to_dict()))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ep.two_sample([1], [2], mu="a"), "mu must be one number"),
        (lambda: ep.paired([1], mu=np.nan), "mu must be a finite number"),
        (lambda: ep.equivalence([1], [2], -1), "margin must be positive"),
        (lambda: ep.equivalence([1], [2], (1, 2, 3)), "one number or a pair"),
        (lambda: ep.equivalence([1], [2], 1, "mood"), "does not test a shift"),
        (lambda: ep.paired([1, 2]).confidence_interval(alternative="up"), "alternative must be"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
