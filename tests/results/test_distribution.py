"""`Distribution` for each kind of statistic, listed or not."""

import json
import math
import pickle
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

import exactperm as ep
from exactperm.results.null.evaluator import NullEvaluator

X, Y = [1.2, 3.4, 3.4, 0.7, 5.1], [2.2, 3.4, 6.0, 7.5, 1.2, 4.4]
TABLE = [[1, 2, 3], [2, 2, 5], [9, 4, 6], [1, 7, 3]]
TWO_SAMPLE = (
    *("wilcoxon", "mood", "savage", "klotz", "van-der-waerden", "median", "mean", "logrank"),
    *("welch", "median-difference", "kolmogorov-smirnov", "anderson-darling", "lepage"),
)
CALLS = {name: lambda name=name: ep.two_sample(X, Y, name) for name in TWO_SAMPLE} | {
    "function": lambda: ep.two_sample(X, Y, lambda x, y: np.std(x) - np.std(y)),
    "strata": lambda: ep.two_sample(X, Y, strata=([0, 0, 1, 1, 2], [0, 1, 1, 0, 2, 1])),
    "paired": lambda: ep.paired([1, 0, -2, 2, 5, 7, 0], zeros="pratt"),
    "paired mean": lambda: ep.paired([1.5, 0, -2, 2, 5, 0.1], statistic="mean"),
    "k samples": lambda: ep.k_sample([X[:3], Y[:3], Y[3:]]),
    "jonckheere": lambda: ep.k_sample([X[:3], Y[:3], Y[3:]], "jonckheere"),
    "friedman": lambda: ep.blocks(TABLE),
    "page": lambda: ep.blocks(TABLE, "page"),
    "all equal": lambda: ep.two_sample([2, 2], [2, 2, 2]),
}


@pytest.fixture
def unlisted(monkeypatch):
    """Call it to send every later question to the engines."""
    return lambda: monkeypatch.setattr(NullEvaluator, "_offers", lambda self: [])


@pytest.mark.parametrize("name", CALLS)
def test_the_list_agrees_with_the_result(name):
    result = CALLS[name]()
    null, t = result.distribution, result.statistic
    assert (null.guarantee, null.counts.sum(), null.total) == ("exact", result.total, result.total)
    assert null.cdf(t) == pytest.approx(result.pvalue_less, rel=1e-14, abs=0)
    assert null.sf(t) + null.pmf(t) == pytest.approx(result.pvalue_greater, rel=1e-14, abs=0)
    assert (null.ppf(null.cdf(null.support)) == null.support).all()
    masses = null.counts / null.total
    assert null.mean() == pytest.approx(masses @ null.support, abs=1e-12)
    assert null.std() ** 2 == pytest.approx(masses @ (null.support - null.mean()) ** 2, abs=1e-12)


@pytest.mark.parametrize("name", CALLS)
def test_the_engines_agree_with_the_list(name, unlisted):
    listed = CALLS[name]().distribution
    points = listed.support[:: len(listed.support) // 4 + 1]
    probes = np.concatenate([points, points + 1e-7, [-np.inf, np.inf]])
    unlisted()
    asked = CALLS[name]().distribution
    with pytest.raises(ep.TooLargeError, match="too large to list"):
        asked.support  # noqa: B018
    for method in ("pmf", "cdf", "sf"):
        wanted = getattr(listed, method)(probes)
        assert getattr(asked, method)(probes) == pytest.approx(wanted, rel=1e-10, abs=0)
    shares = [0, 0.3, 1, *listed.cdf(points[1::2])]
    assert asked.ppf(shares) == pytest.approx(listed.ppf(shares), abs=1e-12)
    for tail in ("lower", "upper"):
        found, known = (vars(null.critical_value(0.1, tail)) for null in (asked, listed))
        assert found == pytest.approx(known, abs=1e-12)


def test_bisection_finds_values_that_its_sample_missed(unlisted):
    listed = ep.two_sample(X, Y, "anderson-darling").distribution
    known = listed.critical_value(0.05, "upper")
    unlisted()
    asked = ep.two_sample(X, Y, "anderson-darling", n_resamples=3).distribution
    found = asked.critical_value(0.05, "upper")
    assert found.value == pytest.approx(known.value, rel=1e-12)
    assert (found.level, found.gamma, found.guarantee) == (known.level, known.gamma, "exact")


def test_irrational_sums_that_are_equal_are_one_point():
    # Opposite ranks have opposite scores, so a sum depends only on which are left unmatched.
    signs = Counter(
        tuple((r in picked) - (9 - r in picked) for r in range(5))
        for picked in combinations(range(10), 5)
    )
    null = ep.null_distribution("van-der-waerden", 5, 5)
    assert sorted(null.counts.tolist()) == sorted(signs.values())


def test_savage_sums_in_fixed_point_merge_as_fractions_do():
    scores = [sum(Fraction(1, j) for j in range(61 - r, 61)) for r in range(1, 61)]
    exact = sorted(Counter(map(sum, combinations(scores, 3))).items())
    null = ep.null_distribution("savage", 3, 57)
    assert null.counts.tolist() == [count for _, count in exact]
    assert (null.pmf([float(value) for value, _ in exact]) == null.counts / null.total).all()


def test_numbers_stand_for_support_points():
    null = ep.two_sample([0.1, 0.7], [0.2, 0.4], "mean").distribution
    for t in (0.1, math.nextafter(0.1, 0), np.float32(0.1), Decimal("0.1"), Fraction(1, 10)):
        assert null.pmf(t) == 1 / 6
    assert null.pmf(0.1 + 1e-12) == 0
    assert type(null.cdf(0)) is float
    assert null.cdf([[0.1, np.nan]]).shape == (1, 2)
    assert math.isnan(null.cdf(np.nan)) and math.isnan(null.ppf(np.nan))
    assert null.sf([]).shape == (0,)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_the_data_changes_no_count(scale):
    plain = ep.two_sample(X, Y, "mean").distribution
    x, y = ([float(f"{value}e{math.log10(scale):.0f}") for value in s] for s in (X, Y))
    scaled = ep.two_sample(x, y, "mean").distribution
    assert (scaled.pmf(plain.support * scale) == plain.pmf(plain.support)).all()


def test_counts_past_int64_are_exact():
    null = ep.null_distribution("wilcoxon", 60, 70)
    assert sum(null.counts) == null.total == math.comb(130, 60)
    assert null.counts[:7].tolist() == [1, 1, 2, 3, 5, 7, 11]  # The partition numbers.
    assert null.sf(null.support[-3]) == null.cdf(null.support[1]) == 2 / null.total


def test_a_support_too_large_to_list():
    null = ep.null_distribution("wilcoxon", 5000, 5000)
    with pytest.raises(ep.TooLargeError):
        null.counts  # noqa: B018
    mean, far = null.mean(), round(20 * null.std())
    assert null.guarantee == "exact"
    assert 0 < null.cdf(mean - far) < 1e-80
    assert null.sf(mean + far - 1) == pytest.approx(null.cdf(mean - far), rel=1e-10, abs=0)
    assert null.pmf(mean + far) == pytest.approx(null.pmf(mean - far), rel=1e-5, abs=0)
    assert null.pmf(mean) == pytest.approx(1 / (null.std() * math.sqrt(math.tau)), rel=1e-3)
    assert null.pmf(mean + 0.5) == 0
    found = null.critical_value(0.025)
    assert null.cdf(found.value) <= 0.025 < null.cdf(found.value + 1)
    assert null.ppf([null.cdf(found.value), 0.5]).tolist() == [found.value, mean]
    assert null.ppf(null.cdf(2 * mean - found.value)) == 2 * mean - found.value


def test_bounds_do_not_pass_as_exact():
    null = ep.null_distribution("savage", 100, 100)
    found = null.critical_value(0.05, "upper", rule="nearest")
    assert (null.guarantee, found.guarantee, found.gamma) == ("bounded", "bounded", None)
    assert 0.0498 < null.sf(found.value) <= 0.05
    assert null.cdf(null.ppf([0.01, 0.99])) == pytest.approx([0.01, 0.99], abs=5e-5)
    with pytest.warns(UserWarning, match="too fine for pmf"):
        null.pmf(100)


def test_a_sample_does_not_pass_as_exact():
    x, y = np.split(np.random.default_rng(0).normal(size=800), [300])
    with pytest.warns(UserWarning, match="sampled"):
        result = ep.two_sample(x, y, "welch", n_resamples=999)
    null = result.distribution
    assert null.guarantee == "sampled"
    with pytest.warns(UserWarning, match="999 sampled"):
        assert null.cdf(result.statistic) == result.pvalue_less
    with pytest.warns(UserWarning, match="999 sampled"):
        assert null.critical_value(0.05).guarantee == "sampled"
    with pytest.warns(UserWarning, match="999 sampled"):
        null.var()
    with pytest.raises(ep.TooLargeError):
        null.counts  # noqa: B018


def test_a_sample_that_was_asked_for_leaves_the_generator_alone():
    rng = np.random.default_rng(1)
    result = ep.two_sample(X, Y, method="monte-carlo", n_resamples=99, rng=rng)
    state = rng.bit_generator.state
    assert result.distribution.guarantee == "sampled"
    assert result.distribution.cdf(30) in {count / 100 for count in range(1, 100)}
    assert rng.bit_generator.state == state


def test_exact_is_never_answered_by_less():
    x = np.arange(100)
    null = ep.two_sample(x, x + 100, "savage", method="exact").distribution
    with pytest.raises(ep.TooLargeError):
        null.cdf(100)


@pytest.mark.parametrize("call", [("mood", 5, 5), ("wilcoxon", 5000, 5000), ("lepage", 4, 4)])
def test_pickling(call):
    null = ep.null_distribution(*call, execution=ep.Execution(progress=lambda *_: None))
    point = null.ppf(0.2)
    assert pickle.loads(pickle.dumps(null)).cdf(point) == null.cdf(point)


def test_to_dict_is_strict_json():
    found = json.loads(json.dumps(ep.null_distribution("wilcoxon", 2, 2).to_dict()))
    assert found["support"] == [3, 4, 5, 6, 7]
    assert (found["counts"], found["total"], found["cdf"][-1]) == ([1, 1, 2, 1, 1], 6, 1)
    infinite = ep.two_sample([1, 1], [2, 2], "welch").distribution.to_dict()
    assert json.loads(json.dumps(infinite, allow_nan=False))["support"] == [None, 0, None]


def test_the_list_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        ep.null_distribution("mood", 3, 3).counts[0] = 9


def test_max_memory_is_kept_to():
    null = ep.null_distribution("savage", 10, 10, execution=ep.Execution(max_memory=2**21))
    with pytest.raises(ep.TooLargeError, match="max_memory"):
        null.support  # noqa: B018


def test_bad_questions():
    null = ep.null_distribution("mood", 3, 3)
    for given in ("3", None, 1j):
        with pytest.raises(TypeError, match="t must be a number"):
            null.cdf(given)
    with pytest.raises(ValueError, match="q must be from 0 to 1"):
        null.ppf([0.5, 95])


@pytest.mark.parametrize("statistic", ["welch", "median-difference", "mean"])
@pytest.mark.parametrize("outlier", [1e9, 1e13, 1e15])
@pytest.mark.parametrize("digits", [2, 17])
def test_the_distribution_agrees_with_the_test_beside_an_outlier(statistic, outlier, digits):
    x, y = np.random.default_rng(3).normal(size=(2, 5)).round(digits)
    x[0] = outlier
    result = ep.two_sample(x, y, statistic)
    assert result.distribution.cdf(result.statistic) == result.pvalue_less


def test_a_far_upper_tail_is_not_taken_from_the_lower():
    def at_least(steps):
        """P(D ≥ steps / 500), by Gnedenko and Korolyuk's reflections."""
        ways = (math.comb(1000, 500 - k * steps) * (-1) ** k for k in range(1, 500 // steps + 1))
        return -2 * sum(ways) / math.comb(1000, 500)

    null = ep.null_distribution("kolmogorov-smirnov", 500, 500)
    found = null.sf(0.3), null.pmf(0.3)
    assert found == pytest.approx((at_least(151), at_least(150) - at_least(151)), 1e-10, abs=0)
    steps = next(steps for steps in range(100, 500) if at_least(steps) <= 1e-15)
    edge = null.critical_value(1e-15, "upper")
    assert (edge.value, edge.level) == pytest.approx((steps / 500, at_least(steps)), 1e-10, abs=0)


@pytest.mark.parametrize("method", ["auto", "enumerate", "monte-carlo"])
@pytest.mark.parametrize("statistic", ["wilcoxon", "sign", "mean"])
def test_pairs_without_a_difference_have_one_value(statistic, method):
    null = ep.paired([0, 0, 0], statistic=statistic, method=method).distribution
    assert (null.support.tolist(), null.cdf(0), null.sf(0), null.ppf(0.3)) == ([0], 1, 0, 0)
    assert (null.mean(), null.var(), null.critical_value(0.05).value) == (0, 0, None)
