"""Data at the edge of what floats hold, and columns that do not quite match."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest

import exactperm as ep
from exactperm.inference import mean_shift

X, Y = [1.1, 2.2, 5.1, 3.3, 9], [0.4, 2.2, 7.5, 1.0, -3]
STRATA = [1, 1, 2, 2, 2]
BEFORE = np.array([120.1, 118.8, 130.9, 100.1, 104.3, 7.1])
AFTER = np.array([120.3, 118.7, 131.2, 99.9, 104.4, 7.2])


@pytest.mark.filterwarnings("ignore:.*rounding noise")
@pytest.mark.parametrize("statistic", ["mean", "welch", "conover"])
@pytest.mark.parametrize("form", ["1700000000.1234{:02}", "10000000000000{:02}.5", "1{:015}0"])
def test_digits_past_the_fifteenth_count_where_the_values_differ_in_no_others(statistic, form):
    x, y = [56, 57, 59, 53], [51, 52, 54, 55]
    far = ([float(form.format(value)) for value in sample] for sample in (x, y))
    assert ep.two_sample(*far, statistic).count == ep.two_sample(x, y, statistic).count


@pytest.mark.filterwarnings("ignore:.*rounding noise")
@pytest.mark.parametrize("statistic", ["wilcoxon", "mean"])
def test_times_to_the_microsecond_have_exact_differences(statistic):
    lags = [1, 2, 3, -2, 4, 5, -1, 3]
    starts = np.random.default_rng(0).integers(10**11, size=8) + 17 * 10**14
    found = ep.paired((starts + lags) / 1e6, starts / 1e6, statistic)
    assert found.count == ep.paired(lags, statistic=statistic).count


def test_last_digits_that_are_noise_still_tie():
    assert ep.two_sample([0.1 + 0.2] * 4, [0.3] * 4, "mean").pvalue == 1
    logs = ep.two_sample(np.log([100, 600]), np.log([200, 300]), "mean", alternative="less")
    assert logs.count == 4


def test_an_outlier_does_not_coarsen_a_few_other_floats():
    x, y = [1 / 3 + 1e-10, 1e9 / 7], [1 / 3, math.e, math.pi]
    assert ep.two_sample(x, y, "mean", alternative="greater").count == 3


@pytest.mark.parametrize(
    "test",
    [
        lambda gains, **options: ep.paired(gains, statistic="mean", **options),
        lambda gains, **options: ep.paired(gains[:3], gains[3:], **options),
        lambda gains, **options: ep.two_sample(gains[:3], gains[3:], "mean", **options),
        lambda gains, **options: ep.k_sample(gains.reshape(3, 2), "mean", **options),
    ],
)
def test_sums_of_computed_differences_draw_a_warning(test):
    with pytest.warns(UserWarning, match="rounding noise.*digits"):
        test(AFTER - BEFORE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert test(AFTER - BEFORE, digits=1) == test(np.array([0.2, -0.1, 0.3, -0.2, 0.1, 0.1]))
        test(BEFORE * 2.54)
        test(np.log(BEFORE))


@pytest.mark.parametrize("outlier", [1e15, -1e40])
def test_a_searched_interval_keeps_its_digits_beside_an_outlier(outlier, monkeypatch):
    result = ep.two_sample([outlier, *X], Y, "mean")
    listed = result.confidence_interval(0.8)
    monkeypatch.setattr(mean_shift, "_LISTED", 1)
    searched = result.confidence_interval(0.8)
    assert (searched.low, searched.high) == pytest.approx((listed.low, listed.high), rel=1e-10)


@pytest.mark.parametrize("option", ["events", "strata"])
def test_a_masked_flag_or_label_is_always_omitted(option):
    flags = [1, 1, 0, 1, 0]
    masked = np.ma.array(flags, mask=[1, 0, 0, 0, 0])
    times = np.abs(Y)
    found = ep.two_sample(X, times, "logrank", **{option: (masked, flags)})
    assert found == ep.two_sample(X[1:], times, "logrank", **{option: (flags[1:], flags)})


@pytest.mark.parametrize(
    "strata",
    [
        (np.float32(STRATA) / 10, np.float64(STRATA) / 10),
        (pd.Series(STRATA, dtype="Float32") / 10, np.float64(STRATA) / 10),
        (np.array(STRATA, "M8[D]").astype("M8[ns]"), np.array(STRATA, "M8[D]")),
    ],
)
def test_strata_match_at_any_precision(strata):
    assert ep.two_sample(X, Y, strata=strata) == ep.two_sample(X, Y, strata=(STRATA, STRATA))


def test_strata_that_cannot_match_are_not_passed_over():
    with pytest.raises(ValueError, match="both 1 and '1'"):
        ep.two_sample(X, Y, strata=(STRATA, list(map(str, STRATA))))
    assert "No stratum holds both" in str(ep.two_sample(X, Y, strata=([1] * 5, [2] * 5)))


def test_a_report_says_that_no_event_flags_were_given():
    assert "No event flags" in str(ep.two_sample(X, np.abs(Y), "logrank"))
    assert "No event flags" not in str(
        ep.two_sample(X, np.abs(Y), "logrank", events=([1] * 5, [1] * 5))
    )


@pytest.mark.parametrize("statistic", ["wilcoxon", "sign"])
def test_a_pair_of_equal_infinities_is_refused_by_the_test_and_not_by_its_report(statistic):
    with pytest.raises(ValueError, match="same infinity"):
        ep.paired([math.inf, 1], [math.inf, 0], statistic)


def test_a_number_for_y_gets_the_remedy():
    with pytest.raises(TypeError, match=r"pass mu=2\.5"):
        ep.paired(X, 2.5)


def test_rounding_may_pass_the_largest_float():
    assert ep.two_sample([1.7e308], [1e308], digits=-308).statistic == 2


def test_pairs_whose_indexes_are_in_different_orders_draw_a_warning():
    x, y = pd.Series(X), pd.Series(Y)
    with pytest.warns(UserWarning, match="paired by position"):
        assert ep.paired(x, y[::-1]) == ep.paired(X, Y[::-1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ep.paired(x, y) == ep.paired(x, y.set_axis(range(5, 10)))
