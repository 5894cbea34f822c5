"""Tests between pairs of groups: each pair's own test, the adjustments, and the letters."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import exactperm as ep

DAYS = {
    "A": [1, 1, 3, 3, 4],
    "B": [3, 4, 4, 4, 15],
    "C": [4, 4, 10, 10, 26],
    "D": [9, 30, 31, 32, 40],
}


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("control", [None, "B", 1])
def test_each_pair_is_its_own_test(paired, control):
    result = ep.pairwise(DAYS, control=control, paired=paired)
    pairs = ["AB", "CB", "DB"] if control else list(itertools.combinations(DAYS, 2))
    alone = [(ep.paired if paired else ep.two_sample)(DAYS[a], DAYS[b]) for a, b in pairs]
    assert result.names == tuple(f"{a} vs {b}" for a, b in pairs)
    for name in ("pvalue", "statistic", "estimate", "count", "total"):
        assert getattr(result, name).tolist() == [getattr(one, name) for one in alone]
    assert result.confidence_interval(0.8).low.tolist() == [
        r.confidence_interval(0.8).low for r in alone
    ]
    assert result.effect_size.value.tolist() == [one.effect_size.value for one in alone]
    assert result.pvalue_adjusted.min() == pytest.approx(min(len(pairs) * result.pvalue.min(), 1))


def step_down(arrangements, z, pairs, sign):
    """By the definition, from the library's own z for each pair of each arrangement."""
    known = {}

    def evidence(x, y):
        if (x, y) not in known:
            known[x, y] = z(x, y)
        return sign * known[x, y] if sign else abs(known[x, y])

    table = np.array([[evidence(g[a], g[b]) for a, b in pairs] for g in arrangements])
    seen = table[0]
    raw = [np.mean(table[:, seen <= t + 1e-9].max(axis=1) >= t - 1e-9) for t in seen]
    return np.array([max(p for p, s in zip(raw, seen, strict=True) if s >= t - 1e-9) for t in seen])


@pytest.mark.parametrize("name", ["wilcoxon", "savage", "ansari-bradley", "mean"])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_joint_adjustment_of_independent_samples(name, alternative):
    groups = [(1, 2), (2, 5), (5, 7, 9)]
    values = sum(groups, ())
    arrangements = [
        [tuple(values[i] for i in part) for part in (a, b, sorted({*range(7)} - {*a, *b}))]
        for a in itertools.combinations(range(7), 2)
        for b in itertools.combinations(sorted({*range(7)} - {*a}), 2)
    ]
    sign = 0 if alternative == "two-sided" else 1 if name == "ansari-bradley" else -1
    pairs = list(itertools.combinations(range(3), 2))
    wanted = step_down(arrangements, lambda x, y: ep.two_sample(x, y, name).z, pairs, sign)
    result = ep.pairwise(groups, name, adjust="westfall-young", alternative=alternative)
    assert result.adjust_guarantee == "exact"
    assert result.pvalue_adjusted == pytest.approx(np.maximum(wanted, result.pvalue))


@pytest.mark.parametrize(
    ("name", "zeros"),
    [("wilcoxon", "drop"), ("wilcoxon", "pratt"), ("sign", "drop"), ("mean", "drop")],
)
def test_the_joint_adjustment_of_blocks(name, zeros):
    rows = [(1, 3, 6), (2, 2, 7), (1, 4, 5), (3, 2, 9)]
    arrangements = [
        list(zip(*t, strict=True)) for t in itertools.product(*map(itertools.permutations, rows))
    ]
    options = {"zeros": zeros, "alternative": "greater"}
    wanted = step_down(
        arrangements, lambda x, y: ep.paired(x, y, name, **options).z, [(1, 0), (2, 0)], 1
    )
    result = ep.blocks(rows).pairwise(name, control=0, adjust="westfall-young", **options)
    assert result.pvalue_adjusted == pytest.approx(np.maximum(wanted, result.pvalue))


def test_a_sampled_adjustment_is_not_held_at_its_floor():
    groups = np.arange(90).reshape(3, 30)
    with pytest.warns(UserWarning, match="sampled 999"):
        result = ep.pairwise(groups, adjust="westfall-young", n_resamples=999)
    assert result.pvalue_adjusted.tolist() == ep.pairwise(groups).pvalue_adjusted.tolist()


@pytest.mark.parametrize("seed", range(6))
def test_groups_share_a_letter_unless_they_differ(seed):
    rng = np.random.default_rng(seed)
    result = ep.pairwise(rng.normal(rng.uniform(0, 3, (6, 1)), size=(6, 6)), adjust=None)
    letters = itertools.combinations(result.letters().values(), 2)
    assert [not set(a) & set(b) for a, b in letters] == (result.pvalue <= 0.05).tolist()


def test_an_omnibus_test_hands_on_its_statistic_flags_and_strata():
    flags = {name: [1, 1, 0, 1, 1] for name in DAYS}
    strata = {name: list("uuvvv") for name in DAYS}
    options = {"events": flags, "strata": strata}
    after = ep.k_sample(DAYS, "gehan", method="asymptotic", **options).pairwise()
    assert after == ep.pairwise(DAYS, "gehan", **options)
    alone = ep.two_sample(
        DAYS["A"], DAYS["D"], "gehan", events=[flags["A"]] * 2, strata=[strata["A"]] * 2
    )
    assert after.column("A vs D").pvalue == alone.pvalue
    assert ep.blocks(pd.DataFrame(DAYS)).pairwise() == ep.pairwise(DAYS, paired=True)


def test_every_form_of_the_report():
    result = ep.pairwise(DAYS | {"<E>": [2, None, 3, 5, 6, 1]}, nan_policy="omit", adjust="fdr")
    text = repr(result)
    assert "95% interval" in text and "1 missing" in text and "[a]" in text
    assert "<E>" not in result._repr_html_() and "A vs D" in result.sentence()
    frame = result.to_frame()
    assert frame.loc["A vs D", ["estimate", "median_first", "median_second"]].tolist() == [
        -29,
        3,
        31,
    ]
    opened = ep.Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert opened.letters() == result.letters() and "[a]" in repr(opened)
    assert repr(pickle.loads(pickle.dumps(result))) == text


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ep.pairwise(DAYS, control="Z"), "not one of the groups"),
        (lambda: ep.pairwise([[1, 2], [1]], paired=True), "one length"),
        (lambda: ep.pairwise(DAYS, "welch", adjust="westfall-young"), "use 'holm'"),
        (lambda: ep.pairwise(DAYS, control="A").letters(), "every pair"),
        (lambda: ep.two_sample([1], [2]).pairwise(), "follow k_sample or blocks"),
        (lambda: ep.k_sample([[1], [2], [3]]).pairwise(contrl=0), "Did you mean 'control'"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


@pytest.mark.parametrize("outlier", [10**6, 10**12, 10**20])
def test_an_outlier_does_not_blur_the_joint_adjustment(outlier):
    """516 of the 1,680 arrangements, by a count in Fractions."""
    result = ep.pairwise([[1, 2, 4], [5, 7, outlier], [3, 6, 9]], "mean", adjust="westfall-young")
    assert result.pvalue_adjusted[0] == 516 / 1680
