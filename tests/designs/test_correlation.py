"""`correlation`, as users meet it."""

import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exactperm as ep
from tests.by_definition import TAILS
from tests.engines.correlation import twins

NAMES = ["spearman", "kendall", "pearson"]
# Canned tuna: Hollander and Wolfe (1973), p. 187, as quoted in the help for R's cor.test.
LIGHTNESS = [44.4, 45.9, 41.9, 53.3, 44.7, 44.1, 50.7, 45.2, 60.1]
SCORE = [2.6, 3.1, 2.5, 5.0, 3.6, 4.0, 5.2, 2.8, 3.8]


def assert_pvalues(x, y, statistic, null, observed, **options):
    for tail, wanted in twins.pvalues(null, observed).items():
        result = ep.correlation(x, y, statistic, **TAILS[tail], **options)
        assert (result.guarantee, result.total) == ("exact", math.factorial(len(x)))
        assert Fraction(result.count, result.total) == wanted


def pearson(x, y, axis=-1):
    x, y = x - x.mean(axis, keepdims=True), y - y.mean(axis, keepdims=True)
    return (x * y).sum(axis) / np.sqrt((x * x).sum(axis) * (y * y).sum(axis))


@pytest.mark.parametrize(
    ("name", "wanted"),
    [("kendall", (4 / 9, 0.0597194664902998)), ("spearman", (0.6, 0.0483989197530864))],
)
def test_against_cor_test(name, wanted):
    result = ep.correlation(LIGHTNESS, SCORE, name, alternative="greater")
    assert tuple(result) == pytest.approx(wanted, rel=1e-13)


@pytest.mark.parametrize(
    ("name", "theirs"),
    list(zip(NAMES, [stats.spearmanr, stats.kendalltau, stats.pearsonr], strict=True)),
)
@pytest.mark.parametrize("digits", [0, 17])
def test_the_coefficients_are_scipys(name, theirs, digits):
    x, noise = np.random.default_rng(1).normal(size=(2, 400)).round(digits)
    ours, wanted = (
        ep.correlation(x, x / 8 + noise, name, method="asymptotic"),
        theirs(x, x / 8 + noise),
    )
    assert ours.statistic == pytest.approx(wanted.statistic, rel=1e-13)
    if name == "kendall":
        assert ours.pvalue == pytest.approx(wanted.pvalue, rel=1e-11)
    else:
        assert ours.z == pytest.approx(wanted.statistic * math.sqrt(399))


@pytest.mark.parametrize("levels", [(1, 3), (2, 2), (2, 50), (50, 2), (3, 4), (4, 900), (900, 900)])
@pytest.mark.parametrize("name", NAMES)
def test_against_enumeration(name, levels):
    rng = np.random.default_rng(levels)
    x, y = ((rng.integers(0, count, 7) / 10).tolist() for count in levels)
    statistic, *scores = twins.scored(name, x, y)
    null = twins.null_of(statistic, *scores) if name == "kendall" else twins.product_null(*scores)
    for method in ("auto", "enumerate"):
        assert_pvalues(x, y, name, null, statistic(*scores), method=method)
    law = ep.correlation(x, y, name).distribution
    assert (law.counts * null.total() // 5040).tolist() == [null[value] for value in sorted(null)]
    assert law.var() == pytest.approx(float(law.support**2 @ law.counts / 5040))


@pytest.mark.parametrize("name", NAMES)
def test_the_distribution_without_its_list(name):
    x, y = [1, 2, 2, 4, 5, 7, 7, 9], [3, 1, 4, 1, 5, 9, 2, 6]
    listed, asked = (ep.correlation(x, y, name).distribution for _ in range(2))
    law = asked._null.asked(asked._null.request)
    points = listed.support[[0, 5, len(listed.support) // 2, -1]]
    for point in (*points, *(points + 1e-9), -math.inf, 3.0):
        assert float(law.tails(point).lower.inclusive.value) == listed.cdf(point)


@pytest.mark.parametrize("method", ["exact", "enumerate"])
@pytest.mark.parametrize("kind", ["rounded", "two values", "long decimals", "outlier", "origin"])
def test_pearson_tells_equal_sums_from_near_ones(kind, method):
    """Each rounded value is a + b√2, so two sums tie only if both their parts do."""
    a, b, y = np.random.default_rng(5).integers(1, 5, (3, 7)).astype(object)
    root = Fraction(math.isqrt(2 * 10**80), 10**40)
    a[0] += 10**11 * (kind == "outlier")
    x, true = (a + b * math.sqrt(2)).astype(float), a + b * root
    if kind == "two values":
        y = y % 2
    elif kind == "long decimals":
        x = true = a * 10**30 + b
    elif kind == "origin":
        x, true = (1e12 + a / 10).astype(float), a
    null = twins.product_null(true.tolist(), y.tolist())
    for pair in ((x, y), (y, x)):
        assert_pvalues(*pair, "pearson", null, twins.products(true, y), method=method)


@pytest.mark.parametrize("name", NAMES)
def test_a_perfect_order(name):
    result = ep.correlation(range(15), np.arange(15) * 0.5, name)
    assert (result.statistic, result.count, result.total) == (1, 2, math.factorial(15))
    assert ep.correlation(range(15), range(0, -15, -1), name, alternative="less").count == 1


def test_kendall_past_the_smallest_float():
    y = [1, 0, *range(2, 5000)]
    result = ep.correlation(range(5000), y, "kendall", alternative="greater")
    assert result.guarantee == "exact"
    assert result.log_pvalue == pytest.approx(-math.lgamma(5000), rel=1e-14)


def test_kendall_is_scipys_where_that_is_exact():
    x, noise = np.random.default_rng(2).normal(size=(2, 150))
    for y in (noise, x + noise):
        wanted = stats.kendalltau(x, y, method="exact")
        assert tuple(ep.correlation(x, y, "kendall")) == pytest.approx(wanted, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", NAMES)
def test_two_values_give_the_two_sample_test(name):
    y = np.random.default_rng(3).normal(size=90).round(1)
    two = ep.two_sample(y[40:], y[:40], "mean" if name == "pearson" else "wilcoxon")
    result = ep.correlation(np.arange(90) >= 40, y, name)
    assert result.pvalue_greater == pytest.approx(two.pvalue_greater, rel=1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_holds_the_exact_answer(name):
    x, y = np.random.default_rng(4).integers(0, 4, (2, 24))
    exact = ep.correlation(x, x + 3 * y, name, method="exact")
    drawn = ep.correlation(x, x + 3 * y, name, method="monte-carlo", n_resamples=20_000, rng=1)
    assert drawn.bounds[0] < exact.pvalue < drawn.bounds[1] < drawn.bounds[0] + 0.04


@pytest.mark.parametrize("function", [pearson, lambda x, y: np.corrcoef(x, y)[0, 1]])
def test_a_function(function):
    x, y = [0.1, 0.2, 0.2, 0.3, 0.5, 0.7], [1000.3, 1000.1, 1000.4, 1000.2, 1000.7, 1000.6]
    _, *scores = twins.scored("pearson", x, y)
    assert_pvalues(x, y, function, twins.product_null(*scores), twins.products(*scores))


def test_a_function_keeps_x_and_y_apart():
    def agreements(x, y):
        assert sorted(x) == [1, 2, 3, 4]
        return int((x == y - 10).sum())

    result = ep.correlation([1, 2, 3, 4], [11, 12, 14, 13], agreements, alternative="greater")
    assert (result.statistic, result.count, result.total) == (2, 7, 24)


def test_ordered_categoricals_need_not_match():
    def scale(codes, words):
        return pd.Series(pd.Categorical.from_codes(codes, words.split(), ordered=True))

    x, y = [0, 1, 2, 2, 1], [0, 1, 1, 1, 0]
    wanted = ep.correlation(x, y)
    assert ep.correlation(scale(x, "low mid high"), scale(y, "no yes"), digits=-1) == wanted
    assert ep.correlation(np.add(x, 0.01), scale(y, "no yes"), digits=0) == wanted
    with pytest.raises(TypeError, match="needs numbers"):
        ep.correlation(x, scale(y, "no yes"), "pearson")


def test_missing_values():
    x, y = [*LIGHTNESS, None, 3], [*SCORE, 1, math.nan]
    assert ep.correlation(x, y, nan_policy="omit") == ep.correlation(LIGHTNESS, SCORE)
    assert math.isnan(ep.correlation(x, y, nan_policy="propagate").pvalue)
    with pytest.raises(ValueError, match="x has a missing value"):
        ep.correlation(x, y)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("size", [1, 3, 300])
def test_a_constant_variable(name, size):
    result = ep.correlation(range(size), [0.1] * size, name)
    assert (*result, result.pvalue_asymptotic, result.guarantee) == (0, 1, 1, "exact")
    assert "is constant" in repr(result)


def test_refusals():
    with pytest.raises(ValueError, match="same length"):
        ep.correlation([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match="infinity"):
        ep.correlation([1, 2, math.inf], [1, 2, 3], "pearson")
    with pytest.raises(ep.TooLargeError, match="monte-carlo"):
        ep.correlation(range(60), range(60), method="exact")
    assert ep.correlation([1, 2, math.inf], [1, 2, 3]).statistic == 1


@pytest.mark.parametrize("statistic", [*NAMES, pearson])
def test_the_result_is_whole(statistic):
    x, y = pd.Series(LIGHTNESS[:7], name="lightness"), pd.Series(SCORE[:7], name="score")
    result = ep.correlation(x, y, statistic, alternative="greater")
    assert "lightness and score (7 pairs)" in repr(result)
    assert statistic is pearson or "lightness and score are positively associated" in repr(result)
    document = json.loads(json.dumps(result.to_dict()))
    assert (document["design"], document["sizes"], document["total"]) == ("correlation", [7], 5040)
    copy = pickle.loads(pickle.dumps(result)) if statistic is not pearson else result
    assert copy == result
    law = copy.distribution
    assert law.sf(result.statistic) + law.pmf(result.statistic) == pytest.approx(result.pvalue)


def test_a_checkpoint(tmp_path):
    x, y = np.random.default_rng(6).normal(size=(2, 11))
    execution = ep.Execution(checkpoint=tmp_path / "run")
    first, again = (ep.correlation(x, y, "pearson", execution=execution) for _ in range(2))
    assert first == again == ep.correlation(x, y, "pearson")
    assert first.engine == "pairing-split"
    with pytest.raises(ValueError, match="checkpoint"):
        ep.correlation(x, -y, "pearson", execution=execution)


@pytest.mark.parametrize("ties", [(40, 40), (3, 40), (4, 5)])
@pytest.mark.parametrize("name", NAMES)
def test_the_list_agrees_with_the_tails(name, ties):
    rng = np.random.default_rng(ties)
    x, y = (rng.permutation(13) % levels for levels in ties)
    result = ep.correlation(x, y, name)
    law = result.distribution
    assert law.counts.sum() == law.total == result.total
    assert law.counts[law.support <= result.statistic].sum() / law.total == result.pvalue_less
    assert law.support**2 @ (law.counts / law.total) == pytest.approx(law.var(), rel=1e-12)


def test_pearson_on_rating_scales_of_any_length():
    table = np.array([[310, 220, 100], [280, 260, 130], [190, 170, 90]])
    x, y = np.indices(table.shape).reshape(2, -1).repeat(table.ravel(), axis=1)
    result = ep.correlation(x / 10 + 3, 5 - y, "pearson", two_sided="distance")
    assert (result.guarantee, result.engine) == ("exact", "trend-fourier")
    assert result.pvalue_less == pytest.approx(result.pvalue_asymptotic / 2, rel=0.1)
    assert result.pvalue == pytest.approx(result.pvalue_asymptotic, rel=0.1)


def test_the_effect_size_and_the_summary():
    answers = pd.Categorical.from_codes([0, 1, 1, -1, 1], ["no", "yes"], ordered=True)
    result = ep.correlation([0.5, 1.5, 2.5, 3, 9.5], answers, "kendall", nan_policy="omit")
    assert (result.effect_size.name, result.effect_size.value) == (
        "Kendall's tau-b",
        result.statistic,
    )
    rows = [(row.size, row.missing, row.median, row.mean) for row in result.summary]
    assert rows == [(4, 0, 2, 3.5), (4, 1, "yes", None)]
    assert pickle.loads(pickle.dumps(result)).summary == result.summary
    assert "difference" not in repr(ep.correlation([1, 2, 3, 4, 5], [1, 2, 3, 4, 5]))
    assert math.isnan(ep.correlation([1, 2], [3, 3]).effect_size.value)
