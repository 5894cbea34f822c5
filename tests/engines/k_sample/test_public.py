"""What users can pass to `k_sample` and `blocks`, and what they get back."""

import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import exactperm as ep
from exactperm.designs import catalogue
from tests.engines.k_sample import twins

GROUPS = [[1.5, 2.0, 2.0, 4.1], [2.0, 3.3, 5.0, 6.2], [4.1, 6.0, 7.7, 3.3]]
NAMED = dict(zip("abc", GROUPS, strict=True))
TABLE = [list(row) for row in zip(*GROUPS, strict=True)]
PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text())
NAMES = [e.name for e in catalogue.entries() if e.design == "k_sample" and e.strata != "required"]


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["id"])
def test_published_examples(case):
    result = getattr(ep, case["function"])(*case["args"], **case["options"])
    assert result.guarantee == "exact"
    if "statistic" in case:
        assert result.statistic == pytest.approx(case["statistic"], rel=1e-13)
    for tail, expected in case["expect"].items():
        found = result.pvalue if tail == "pvalue" else getattr(result, f"pvalue_{tail}")
        assert found == pytest.approx(expected, rel=1e-13, abs=0)
    if "printed" in case:
        assert round(result.pvalue, 4) == case["printed"]["pvalue"]


def test_values_and_large_sample_answers_are_scipys():
    table = np.random.default_rng(3).normal(size=(12, 4)).round(1)
    for ours, theirs in (
        (ep.k_sample(table.T, "kruskal-wallis", method="asymptotic"), stats.kruskal(*table.T)),
        (ep.blocks(table, method="asymptotic"), stats.friedmanchisquare(*table.T)),
    ):
        assert tuple(ours) == pytest.approx(tuple(theirs), rel=1e-12, abs=0)
    f = stats.f_oneway(*table.T).statistic
    between = 3 * f / (3 * f + 44)
    assert ep.k_sample(table.T, "mean", method="asymptotic").statistic == pytest.approx(
        47 * between
    )
    tau = stats.kendalltau(np.repeat(range(4), 12), table.T.ravel(), method="asymptotic")
    assert ep.k_sample(table.T, "jonckheere").pvalue_asymptotic == pytest.approx(tau.pvalue)


def test_page_without_ties_is_scipys():
    table = np.random.default_rng(4).normal(size=(12, 5))
    ours, theirs = ep.blocks(table, "page", alternative="greater"), stats.page_trend_test
    exact = theirs(table, method="exact")
    assert tuple(ours) == pytest.approx((exact.statistic, exact.pvalue), rel=1e-11, abs=0)
    assert ours.pvalue_asymptotic == pytest.approx(theirs(table, method="asymptotic").pvalue)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "anderson-darling"])
def test_every_statistic_agrees_with_enumeration(name):
    result = ep.k_sample(GROUPS, name, method="exact")
    enumerated = ep.k_sample(GROUPS, name, method="enumerate")
    assert result.engine != enumerated.engine
    assert (result.count, result.midp) == (enumerated.count, enumerated.midp)
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize("size", [2, 40])
def test_equal_data_give_one(size):
    results = [ep.k_sample([[0.1] * size] * 3, name) for name in NAMES]
    results += [ep.blocks([[at] * 3 for at in range(size)], name) for name in ("friedman", "page")]
    assert {(r.pvalue, r.pvalue_asymptotic, r.guarantee) for r in results} == {(1, 1, "exact")}


@pytest.mark.parametrize("holder", [dict, pd.DataFrame, pl.DataFrame])
def test_named_columns(holder):
    for test, plain in ((ep.k_sample, GROUPS), (ep.blocks, TABLE)):
        result = test(holder(NAMED))
        assert result == test(plain) == test(np.array(plain)) == test(map(tuple, plain))
        assert result._description.labels == ("a", "b", "c")


def test_ordered_categoricals_rank_by_their_categories():
    grades = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    codes = np.array([[0, 1, 2], [0, 2, 2], [1, 0, 2], [0, 1, 1]])
    frame = pd.DataFrame(np.array(grades.categories)[codes]).astype(grades)
    assert ep.blocks(frame, "page") == ep.blocks(codes, "page")
    assert ep.k_sample(frame) == ep.k_sample(codes.T)


def test_a_block_is_omitted_whole():
    holed, wanted = [*TABLE, [1.0, None, 0.0]], ep.blocks(TABLE)
    assert ep.blocks(holed, nan_policy="omit") == wanted
    masked = np.ma.masked_invalid(np.array(holed, dtype=float))
    assert ep.blocks(masked) == ep.blocks(list(masked)) == wanted
    assert math.isnan(ep.blocks(holed, nan_policy="propagate").pvalue)
    with pytest.raises(ValueError, match=r"table\[:, 1\] has a missing value .* position 4"):
        ep.blocks(holed)


def test_missing_values_leave_samples_one_by_one():
    assert ep.k_sample([[*GROUPS[0], np.nan], *GROUPS[1:]], nan_policy="omit") == ep.k_sample(
        GROUPS
    )


def test_digits_infinities_and_huge_integers_are_ranked():
    wanted = ep.blocks([[1, 2, 2], [1, 3, 2], [1, 2, 3]])
    assert ep.blocks([[1, 2.04, 1.96], [1, 3, 2], [1, 2, 3]], digits=1) == wanted
    assert ep.blocks([[1, math.inf, math.inf], [-math.inf, 3, 2], [0, 2**70, 2**70 + 1]]) == wanted


def test_functions_of_the_samples():
    def span(*samples):
        return max(map(sum, samples)) - min(map(sum, samples))

    groups = [[1, 4, 2], [3, 7, 4], [9, 4, 8]]
    null = twins.sample_null(lambda samples: span(*samples), groups)
    assert ep.k_sample(groups, span).count == twins.share(null, lambda v: v >= 14) * null.total()
    null = twins.block_null(lambda rows: span(*zip(*rows, strict=True)), groups)
    assert ep.blocks(groups, span).count == twins.share(null, lambda v: v >= 2) * null.total()


@pytest.mark.parametrize(
    ("test", "data", "options", "error", "message"),
    [
        (ep.k_sample, [[1, 2]], {}, ValueError, "at least two groups"),
        (ep.k_sample, {}, {}, ValueError, "at least two groups"),
        (ep.k_sample, {"a": [1], "b": []}, {}, ValueError, r"samples\['b'\] is empty"),
        (ep.k_sample, [1, 2, 3], {}, TypeError, r"samples\[0\] must be a list"),
        (ep.k_sample, "abc", {}, TypeError, "samples must be a list or mapping"),
        (ep.k_sample, GROUPS, {"statistic": [1, 2]}, TypeError, "statistic must be a name"),
        (ep.k_sample, GROUPS, {"statistic": "page"}, ValueError, "belongs to blocks"),
        (ep.k_sample, GROUPS, {"alternative": "less"}, ValueError, "does not apply"),
        (ep.k_sample, GROUPS, {"ties": "risk-set"}, ValueError, "does not apply"),
        (ep.blocks, [[1, 2, 3], [1, 2]], {}, ValueError, r"ragged.*table\[1\] has 2"),
        (ep.blocks, {"a": [1, 2], "b": [1]}, {}, ValueError, r"ragged.*table\['b'\] has 1"),
        (ep.blocks, [[1], [2]], {}, ValueError, "at least two treatments"),
        (ep.blocks, [], {}, ValueError, "no blocks"),
        (ep.blocks, np.empty((0, 3)), {}, ValueError, "no blocks"),
        (ep.blocks, np.ones((2, 2, 2)), {}, ValueError, "3 dimensions"),
        (ep.blocks, [1, 2, 3], {}, TypeError, r"table\[0\] must be a block's values"),
        (ep.blocks, [[1, "a"]], {}, TypeError, "not a real number"),
        (ep.blocks, [[1, None]], {"nan_policy": "omit"}, ValueError, "No block is left"),
    ],
)
def test_errors_name_the_cause(test, data, options, error, message):
    with pytest.raises(error, match=message):
        test(data, **options)


def test_tiny_problems_load_no_compiler():
    script = """
import sys, exactperm as ep
table = [[1, 2, 2], [3, 5, 4], [6, 9, 7]]
for name in ("wilcoxon", "savage", "jonckheere"):
    ep.k_sample(table, name)
ep.blocks(table), ep.blocks(table * 9, "page")
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
