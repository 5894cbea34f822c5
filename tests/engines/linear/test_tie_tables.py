"""The sum over tables of tie counts, against counting in exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest

from exactperm.engines.layout import Layout
from exactperm.engines.linear import split, tie_tables
from exactperm.engines.linear.binomials import exp_precise, log_comb
from exactperm.engines.linear.question import Question, Stratum, Sum, reduce_scores
from exactperm.engines.linear.tie_tables import plan
from exactperm.engines.probability import EXACT_ERROR
from exactperm.execution.runner import Runner
from tests.naive import lower_tails, picking


def assert_tails(null, cuts, expected):
    answers = tie_tables.offer(Question(null, tuple(cuts))).run(Runner())
    for answer, tail in zip(answers, expected, strict=True):
        assert answer.guarantee == "exact"
        assert abs(answer.value / tail - 1) < EXACT_ERROR


def cuts_into_the_tail(null):
    for share in (1.1, 0.95, 0.7, 0.3, 0.05):
        cut = min(null.least + int((null.mean - null.least) * Fraction(share)), null.most - 1)
        yield max(cut - 1, null.least), cut


@pytest.mark.parametrize("size, picks", [(5, 2), (250, 99), (250, 100), (30_000, 12_345)])
def test_large_binomials_are_right_to_the_last_bit(size, picks):
    assert abs(exp_precise(log_comb(size, picks)) / math.comb(size, picks) - 1) < 3e-16


@pytest.mark.parametrize("class_seconds", [0, 1])
@pytest.mark.parametrize("spread", [9, 2**45])
def test_ratings_match_true_counts(spread, class_seconds, monkeypatch):
    monkeypatch.setattr(plan, "_CLASS_SECONDS", class_seconds)
    rng = np.random.default_rng(spread)
    for levels, size in ((2, 600), (3, 300), (4, 120), (5, 80), (7, 64)):
        values = rng.choice(spread, levels, replace=False)
        scores = rng.choice(values, size, p=rng.dirichlet(np.full(levels, 3)))
        null = picking(scores, int(rng.integers(size * 2 // 5, size * 3 // 5)))
        for cuts in cuts_into_the_tail(null):
            counted = split.offer(Question(null, cuts)).run(Runner())
            assert_tails(null, cuts, [answer.value for answer in counted])


def test_strata_and_pairs_match_naive_counting():
    rng = np.random.default_rng(3)
    strata = np.concatenate([rng.integers(0, 5, 120), np.tile(np.arange(5, 25), 2)])
    order = np.concatenate(
        [np.arange(60), np.arange(120, 140), np.arange(60, 120), np.arange(140, 160)]
    )
    for values in ([0, 1], [0, 2, 7], [0, 10**30, 10**30 + 1]):
        scores = np.array(values, object)[rng.integers(0, len(values), 160)]
        null = reduce_scores(scores, Layout((80, 80), strata[order])).sum
        if null.wide:
            null = Sum(null.strata[:5])
        for cuts in cuts_into_the_tail(null):
            assert_tails(null, cuts, lower_tails(null, cuts))


def test_mostly_zeros_match_naive_counting():
    rng = np.random.default_rng(4)
    null = picking(np.concatenate([np.zeros(400, int), rng.integers(-(2**40), 2**40, 8)]), 150)
    for cuts in cuts_into_the_tail(null):
        assert_tails(null, cuts, lower_tails(null, cuts))


def test_cuts_far_apart_each_get_their_own_tilt():
    null = picking(np.repeat([0, 1], 1000), 1000)
    cuts = (0, 1, 250, 490)
    ways = [sum(math.comb(1000, ones) ** 2 for ones in range(cut + 1)) for cut in cuts]
    assert_tails(null, cuts, [Fraction(count, null.total) for count in ways])


@pytest.mark.parametrize("cut", [499_000, 480_000, 100_000])
def test_the_sign_test_on_a_million_pairs(cut):
    size = 10**6
    null = Sum((Stratum(np.array([1]), np.array([size]), None),))
    # The terms below the cut, relative to the one at it, in 200-bit fixed point.
    term, terms, heads = 1 << 200, 0, cut
    while term:
        terms += term
        term = term * heads // (size - heads + 1)
        heads -= 1
    assert_tails(
        null, [cut], [exp_precise(log_comb(size, cut)) * Fraction(terms, 2 ** (size + 200))]
    )


def test_a_symmetric_million_splits_in_half():
    # An odd number of picks from two equal levels can never tie.
    null = picking(np.repeat([0, 1], 500_000), 499_999)
    assert_tails(null, [249_999], [Fraction(1, 2)])
    four = picking(np.repeat([0, 1000, 3001, 4001], 3000), 5999)
    assert_tails(four, [int(four.mean)], [Fraction(1, 2)])
