"""Effect sizes and summaries against their definitions, and remarks on odd data."""

import itertools
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exactperm as ep


def draws(seed, *sizes):
    rng = np.random.default_rng(seed)
    return [rng.integers(0, 8, size) / 10 for size in sizes]


@pytest.mark.parametrize("seed", range(5))
def test_effect_sizes_are_their_definitions(seed):
    x, y, z = draws(seed, 7, 7, 7)
    wins = np.mean([(a > b) + (a == b) / 2 for a in x for b in y])
    assert ep.two_sample(x, y, "mood", mu=3).effect_size.value == pytest.approx(wins)
    gaps = np.round(x - y, 1)[x != y]
    ranks = stats.rankdata(np.abs(gaps))
    biserial = ranks @ np.sign(gaps) / ranks.sum()
    assert ep.paired(x, y, "sign").effect_size.value == pytest.approx(biserial)
    squared = stats.kruskal(x, y, z).statistic / 20
    assert ep.k_sample([x, y, z], method="asymptotic").effect_size.value == pytest.approx(squared)
    concordance = stats.friedmanchisquare(x, y, z).statistic / (7 * 2)
    table = np.column_stack([x, y, z])
    assert ep.blocks(table, "page").effect_size.value == pytest.approx(concordance)


@pytest.mark.parametrize("seed", range(5))
def test_superiority_within_strata_and_with_censoring(seed):
    x, y, ex, ey, sx, sy = draws(seed, *[8] * 6)
    ex, ey, sx, sy = ex > 0.2, ey > 0.2, sx > 0.3, sy > 0.3
    lead = pairs = 0
    for i, j in itertools.product(range(8), repeat=2):
        weight = (sx[i] == sy[j]) / ((sx == sx[i]).sum() + (sy == sx[i]).sum() + 1)
        longer = ey[j] and (x[i] > y[j] or (x[i] == y[j] and not ex[i]))
        shorter = ex[i] and (x[i] < y[j] or (x[i] == y[j] and not ey[j]))
        lead, pairs = lead + weight * (int(longer) - int(shorter)), pairs + weight
    result = ep.two_sample(x, y, "gehan", events=(ex, ey), strata=(sx, sy))
    assert result.effect_size.value == pytest.approx(0.5 + lead / pairs / 2)


def test_a_summary_has_numpys_quartiles_and_counts_the_missing():
    x, y = [3.5, None, 1.25, 8, 2], [4, 6, 5]
    summary = ep.two_sample(x, y, nan_policy="omit", mu=1).summary
    row = summary["x"]
    assert (row.size, row.missing, row.mean) == (4, 1, 3.6875)
    assert [row.q1, row.median, row.q3] == np.percentile([3.5, 1.25, 8, 2], [25, 50, 75]).tolist()
    assert summary.to_frame().loc["y", "median"] == 5
    assert pickle.loads(pickle.dumps(summary)) == summary


def test_summaries_of_categories_and_of_censored_times():
    answers = pd.Categorical(list("cbbaac"), list("cba"), ordered=True)
    assert [row.median for row in ep.two_sample(answers[:3], answers[3:]).summary] == ["b", "a"]
    # The maintained arm of R's survival::aml, for which survfit gives 18, 31 and 48.
    weeks = [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161]
    flags = [1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0]
    first, second = ep.two_sample(weeks, [5, 8], "logrank", events=(flags, [0, 0])).summary
    assert (first.q1, first.median, first.q3, first.events, first.mean) == (18, 31, 48, 7, None)
    assert second.median is None
    both = ep.two_sample(answers[:3], answers[3:], "gehan", events=([1, 1, 1], [0, 0, 1]))
    assert [(row.q1, row.q3) for row in both.summary] == [("c", "b"), ("c", None)]


def test_the_effect_and_summary_are_in_every_form():
    result = ep.paired([1.5, 2, 3, 7], [1, 2, 1, 3], mu=0.25)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    opened = ep.Result.from_dict(document)
    assert (opened.effect_size, opened.summary) == (result.effect_size, result.summary)
    assert result.summary[-1].zeros == 1
    row = result.to_frame().iloc[0]
    assert (row["effect_size"], row["median_1"], row["mu"]) == (1, 2.5, 0.25)
    for text in (repr(result), result.sentence(), result._repr_html_(), repr(opened)):
        assert "rank-biserial" in text and "2.5" in text and "0.25" in text


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ep.paired([0] * 14 + [1, 2, 2, 3, 1, 4, 2]), "14 of the 21 differences are 0"),
        (lambda: ep.paired([0, 0, 0]), "Every difference is 0"),
        (lambda: ep.two_sample([1, 2, 3], [4, 5, 6], "brunner-munzel"), "do not overlap"),
        (lambda: ep.two_sample([1, 1, 1], [4, 4, 4], "welch"), "Neither sample varies"),
        (lambda: ep.k_sample([[2, 2], [2, 2], [2]]), "All the values tested are equal"),
        (lambda: ep.two_sample([1, 2], [3], "logrank", events=([0, 0], [0])), "no events"),
        (lambda: ep.two_sample([1], [2, 3, 4]), "p cannot be below 0.5"),
        (lambda: ep.paired([0] * 14 + [1, 2, 2, 3, 1, 4, 2]), "can hold 0 although p is small"),
        (lambda: ep.blocks([[1, 2, 3], [2, 3, 4]], "mean"), "No residual variation"),
        (lambda: ep.correlation([1, 1, 1], [1, 2, 3]), "With a constant variable"),
        (lambda: ep.equivalence([1], [2], 1), "Once a shift of -1 is taken away"),
        (lambda: ep.contingency([[0, 5], [0, 5]]), "only one arrangement"),
        (lambda: ep.contingency([[5, 0], [0, 5]]), "infinite because of a zero count; the lower"),
        (lambda: ep.contingency([[0, 5], [5, 0]]), "0 because of a zero count; the upper"),
        (lambda: ep.contingency([[5, 0], [0, 5]], "mcnemar"), "No pair is discordant"),
        (lambda: ep.contingency([[[0, 5], [0, 5]]] * 2, "mantel-haenszel"), "say nothing of the"),
    ],
)
def test_odd_data_are_explained_in_every_form(call, words):
    result = call()
    remarks = " ".join(result.to_dict()["remarks"])
    for text in (" ".join(repr(result).split()), result.sentence(), result._repr_html_(), remarks):
        assert words in text
        assert math.isfinite(result.statistic) or "-inf" not in text


@pytest.mark.parametrize("size", range(2, 12))
def test_effect_sizes_at_their_ends_have_no_rounding_error(size):
    low, high = np.arange(size), np.arange(size) + size
    for strata in (None, (low % 3, low % 3), (low > 0, low > 0)):
        for x, y, share in ((low, high, 0), (high, low, 1), (low, low, 0.5)):
            result = ep.two_sample(x, y, strata=strata, method="asymptotic")
            assert result.effect_size.value == share
    assert ep.k_sample([low, low[::-1], low], method="asymptotic").effect_size.value == 0


def test_a_sentence_quotes_no_statistic_that_would_mislead():
    fisher = ep.contingency([[3, 1], [1, 3]])
    assert "0.2285714 (the probability of this table)" in repr(fisher)
    assert "gave exact p = 0.4857" in fisher.sentence()
    assert "gave exact p = 1" in ep.correlation([1, 1, 1], [1, 2, 3]).sentence()
    assert "a statistic of 0 and" in ep.correlation([1, 2, 3], [1, 2, 1]).sentence()


def test_what_is_not_known_is_said_in_words():
    assert "mean undefined" in repr(ep.two_sample([1, 2], [-math.inf, 3, math.inf]))
    assert "Statistic" not in repr(ep.two_sample([1, math.nan], [3], nan_policy="propagate"))
    censored = ep.two_sample([1, 2], [3], "logrank", events=([0, 0], [0]))
    assert "no median was reached" in censored.sentence()
    pairs = ep.pairwise([[1, math.nan], [2, 3], [4, 5]], nan_policy="propagate")
    assert "2 pairs were not tested" in pairs.sentence()


def test_a_failed_test_of_equivalence_does_not_claim_it():
    sentence = ep.equivalence([1, 2, 3], [7, 8, 9], 1).sentence()
    assert "for the alternative that the shift" in sentence and "to show" not in sentence


def test_a_negative_survival_time_is_pointed_out():
    with pytest.warns(UserWarning, match="1 survival time is negative"):
        result = ep.two_sample([-1, 2, 3], [4, 5, 6], "logrank")
    assert "negative" in result.sentence()


def test_a_function_on_one_infinity_twice_is_still_described():
    result = ep.paired([math.inf, 3, 4], [math.inf, 1, 2], lambda x, y: (x > y).sum())
    assert (result.effect_size.value, result.summary[-1].zeros) == (1, 1)
    assert "rank-biserial" in repr(result)
