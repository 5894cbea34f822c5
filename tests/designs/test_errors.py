"""Bad input gets an error that names the cause."""

from decimal import Decimal

import numpy as np
import pytest

import exactperm as ep

X, Y = [1, 2, 3], [4, 5, 6]
FLAGS = ([1, 1, 0], [1, 0, 1])


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([], ValueError, "x is empty"),
        ([1, np.nan], ValueError, "position 1.*nan_policy"),
        ([1, None], ValueError, "nan_policy"),
        ([1, "2"], TypeError, r"x\[1\] is '2'"),
        (np.array(["a"]), TypeError, r"x\[0\] is 'a'"),
        ([1, [2, 3]], TypeError, "not a real number"),
        ([1j], TypeError, "not a real number"),
        ("123", TypeError, "x must be"),
        (5, TypeError, "x must be"),
        (None, TypeError, "x must be"),
        ({1, 2}, TypeError, "x must be"),
        (np.array(["2020-01-01"], dtype="datetime64[D]"), TypeError, "dates"),
        ([Decimal("1e999999999")], ep.TooLargeError, "exponent"),
        (range(10**12), ep.TooLargeError, "observations"),
    ],
)
def test_bad_samples(x, error, message):
    with pytest.raises(error, match=message):
        ep.two_sample(x, Y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "wilcox"}, "Did you mean 'wilcoxon'"),
        ({"statistic": "friedman"}, "belongs to blocks"),
        ({"statistic": 3}, "name or a function"),
        ({"alternative": "two_sided"}, "Did you mean 'two-sided'"),
        ({"two_sided": "both"}, "two_sided must be"),
        ({"method": "montecarlo"}, "Did you mean 'monte-carlo'"),
        ({"nan_policy": "drop"}, "nan_policy must be"),
        ({"statistic": "savage", "ties": "midrank"}, "'average' or 'risk-set'"),
        ({"statistic": "mean", "ties": "average"}, "leave ties out"),
        ({"statistic": "lepage", "alternative": "less"}, "any direction"),
        ({"statistic": "van-elteren"}, "needs strata"),
        ({"events": FLAGS}, "'logrank'"),
        ({"statistic": "logrank", "events": ([1, 2, 0], [1, 1, 1])}, r"events\[0\]\[1\] is 2"),
        ({"statistic": "logrank", "events": ([1, "y", 0], [1, 1, 1])}, "1 for an event"),
        ({"statistic": "logrank", "events": ([1, 1], [1, 1, 1])}, "length 2"),
        ({"statistic": "logrank", "events": [1, 1, 0, 1, 0, 1]}, "pair of sequences"),
        ({"strata": (["a", None, "b"], ["a", "b", "b"])}, r"missing entry for x\[1\]"),
        ({"rtol": 0}, "rtol"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"n_resamples": 1.5}, "n_resamples"),
        ({"digits": 1.5}, "digits"),
        ({"rng": "seed"}, "rng"),
        ({"execution": 2}, "Execution"),
        ({"statistic": lambda x, y: x[0], "method": "asymptotic"}, "large-sample"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ep.two_sample(X, Y, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, [1, 2]), "same length"),
        ((X, "sign"), "statistic="),
        (([np.inf], [np.inf]), "same infinity"),
    ],
)
def test_bad_pairs(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ep.paired(*arguments)


@pytest.mark.parametrize("method", ["exact", "enumerate"])
def test_hopeless_work_states_its_cost_and_the_ways_out(method):
    x, y = np.random.default_rng(0).normal(size=(2, 100))
    with pytest.raises(ep.TooLargeError, match=r"(years|No exact engine).*method='auto'"):
        ep.two_sample(x, y, "savage", method=method)
