import math
import random
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.probability import Probability
from exactperm.results.basis import Basis
from exactperm.results.wording import pvalues

COAL = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]


def flowing(result):
    return " ".join(str(result).split())


def with_chance(result, chance, **about):
    known = replace(result._description.chances, pvalue=chance)
    described = replace(result._description, chances=known, **about)
    return replace(result, guarantee=chance.guarantee, count=None, _description=described)


def test_the_coal_report():
    assert str(ep.two_sample(*COAL, "mood", alternative="less")).splitlines()[:14] == [
        "Mood test",
        "",
        "Samples        x (n = 5) and y (n = 5)",
        "Alternative    x is less spread out than y (less)",
        "Statistic      39.25 (mid-ranks for ties)",
        "p-value        0.4365 (exact: 110/252)",
        "One-sided      p = 0.4365 for less: x is less spread out",
        "               p = 0.6032 for greater: x is more spread out",
        "Approximation  p = 0.4344 (normal, z = -0.1651)",
        "Estimate       0.2 (ratio of scales of x to y about the pooled median)",
        "95% interval   0 to inf (two-sided; too few distinct values for this level)",
        "Effect size    0.92 (P(X > Y) + ½P(X = Y))",
        "Summary        x: median 8230 (quartiles 7930 and 8380), mean 8160",
        "               y: median 7690 (quartiles 7660 and 7720), mean 7730",
    ]


def test_the_sentence_names_the_test_the_rules_and_the_guarantee():
    assert ep.two_sample(*COAL).sentence() == (
        "The Wilcoxon-Mann-Whitney test of x (n = 5) and y (n = 5), with mid-ranks for ties, gave "
        "a statistic of 38 and exact p = 0.03175 (two-sided, twice the smaller tail); the "
        "Hodges-Lehmann shift of x minus y was 420 (95% confidence interval 140 to 740, attained "
        "level 96.82%); the medians were 8230 and 7690; the effect size (P(X > Y) + ½P(X = Y)) "
        "was 0.92."
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ep.two_sample(*COAL, "ansari-bradley"), "a small value means more spread out"),
        (lambda: ep.two_sample(*COAL, two_sided="distance"), "by distance from the null mean"),
        (lambda: ep.two_sample(*COAL, strata=([0, 0, 1, 1, 1],) * 2), "within 2 strata"),
        (lambda: ep.two_sample(*COAL, method="asymptotic"), "with no guarantee"),
        (lambda: ep.two_sample([1, 2], [3, 4]), "-inf to inf (two-sided; too few"),
        (lambda: ep.two_sample([1], [math.nan], nan_policy="propagate"), "a value is missing"),
        (lambda: ep.two_sample([1, 2], [3], lambda x, y: x.max()), "the statistic is lower or"),
        (lambda: ep.paired([0, 1, 2], alternative="greater"), "x is larger than 0"),
        (lambda: ep.paired(*COAL, zeros="pratt"), "Pratt"),
        (lambda: ep.k_sample({"a": [1], "b": [2], "c": [3]}), "the distributions differ"),
        (lambda: ep.k_sample([[1], [2], [3]]), "chi-square, 2 df"),
        (lambda: ep.blocks([[1, 2, 3]] * 2, "page", alternative="greater"), "increasing from"),
    ],
)
def test_each_kind_of_result_fits_a_screen(call, words):
    result = call()
    lines = str(result).splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert words in flowing(result)
    assert result.sentence().endswith(".")


def test_a_bounded_p_value_shows_only_the_digits_that_are_proven():
    result = with_chance(
        ep.two_sample(*COAL, "mood"), Probability.between(0.031236, 0.03125, 0.031264)
    )
    for text in (flowing(result), result.sentence()):
        assert "0.031 (" in text and "[0.03123, 0.03127]" in text
    wide = with_chance(result, Probability.between(0.02001, 0.03, 0.05999))
    assert "p between 0.0200 and 0.0600" in wide.sentence()


def test_a_sampled_p_value_shows_its_interval_and_draws():
    chance = Probability.between(0.01239, 0.02, 0.03451, "sampled")
    result = with_chance(ep.two_sample(*COAL, "mood"), chance, draws=9999)
    for text in (flowing(result), result.sentence()):
        assert "9,999 random arrangements; 99% confidence" in text and "[0.0123, 0.0346]" in text


def test_printed_bounds_hold_the_true_ones_at_any_size():
    rng = random.Random(2)
    for _ in range(300):
        scale = Fraction(1, 10 ** rng.choice([3, 8, 303, 330, 2000]))
        low = rng.randrange(1, 900) * scale
        high = low * (1 + Fraction(1, 10 ** rng.randrange(1, 20)))
        if rng.random() < 0.2:
            low, high = 1 - high, 1 - low
        chance = Probability.between(low, low, high)
        shown_low, shown_high = (Fraction(Decimal(end)) for end in pvalues.bounds(chance))
        assert low * Fraction(98, 100) < shown_low <= low < high <= shown_high
        assert pvalues.figure(chance) not in ("0", "1")


def test_p_values_past_the_ends_of_floats(monkeypatch):
    signs = np.ones(2000)
    tiny = ep.paired(signs, statistic="sign", alternative="greater")
    nearly_one = ep.paired(np.append(signs, -1), statistic="sign", alternative="less")
    monkeypatch.setattr(Layout, "total", property(lambda _: pytest.fail("total was worked out")))
    assert f"p-value {Decimal(2) ** -2000:.3e} (exact)" in flowing(tiny)
    assert "p-value > 0.999999 (exact)" in flowing(nearly_one)
    assert "Approximation p > 0.999999" in flowing(nearly_one)


def test_a_costly_interval_is_left_for_the_asking(monkeypatch):
    monkeypatch.setattr(Basis, "quick_interval", lambda *_: None)
    result = ep.two_sample(*COAL)
    assert "Estimate 420" in flowing(result) and "confidence_interval()" in flowing(result)
    assert result.sentence().count("was 420; the medians")


def test_labels_stay_text():
    result = ep.k_sample({"<b>": [1], "\x1b[0m\n": [2], "c": [3]})
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert result.sentence().isprintable() and "\x1b" not in str(result)


def test_many_tests_have_a_row_each():
    x, y = (np.tile(np.array(sample, dtype=float)[:, None], 30) for sample in COAL)
    x[0, 1] = math.nan
    result = ep.two_sample(x, y, nan_policy="propagate", adjust="fdr")
    rows = [line.split() for line in str(result).splitlines()]
    assert ["0", "5", "5", "38", "0.03175", "0.03175", "exact"] in rows
    assert ["1", "5", "5", "-", "-", "-", "not", "tested"] in rows
    assert "The first 20 of 30 tests" in str(result)
    assert "29 exact" in result.sentence() and "Benjamini-Hochberg" in result.sentence()


def test_many_tests_past_the_ends_of_floats():
    signs = np.ones((2000, 2))
    signs[1:, 1] = -1
    result = flowing(ep.paired(signs, statistic="sign", alternative="greater"))
    assert f"{Decimal(2) ** -2000:.3e} exact" in result
    assert "> 0.999999 exact" in result
