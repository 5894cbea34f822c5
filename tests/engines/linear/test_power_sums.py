"""The engines for a handful of picks among very many, against counting in exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest

from exactperm.engines.linear import power_sums, tie_tables
from exactperm.engines.linear.power_sums import sorted_pairs
from exactperm.engines.linear.question import Question
from exactperm.engines.probability import EXACT_ERROR
from exactperm.execution.runner import Runner
from tests.naive import lower_tails, picking


def answers(engine, null, cuts, *options):
    return engine.offer(Question(null, tuple(cuts)), *options).run(Runner())


def rank_tail(size, picks, cut):
    """Partial sums of the Gaussian binomial coefficient, in Python's integers."""
    ways = np.zeros(cut - picks * (picks - 1) // 2 + 1, object)
    ways[0] = 1
    for step in range(1, picks + 1):
        far = size - picks + step
        ways[far:] = ways[far:] - ways[: max(len(ways) - far, 0)]
        for residue in range(step):
            ways[residue::step] = np.cumsum(ways[residue::step])
    return Fraction(int(ways.sum()), math.comb(size, picks))


@pytest.mark.parametrize("dear", ["_SORT_SECONDS", "_FFT_SECONDS", "_CALL_SECONDS"])
@pytest.mark.parametrize("spread", [3, 40, 2**50])
def test_few_picks_match_naive_counting(spread, dear, monkeypatch):
    monkeypatch.setattr(sorted_pairs, dear, 1.0)
    rng = np.random.default_rng(spread)
    for picks in (1, 2, 3, 4) * 4:
        null = picking(rng.integers(0, spread, 14), picks)
        cuts = sorted({null.least, null.most - 1, *rng.integers(null.least, null.most, 2).tolist()})
        found = answers(sorted_pairs, null, cuts)
        assert [answer.value for answer in found] == lower_tails(null, cuts)
        assert all(answer.counted for answer in found)


@pytest.mark.parametrize("scale", [2**55, 10**30])
@pytest.mark.parametrize("picks", [1, 2, 3, 4])
def test_few_wide_picks_match_naive_counting(picks, scale):
    null = picking(np.arange(12).astype(object) ** 2 // 5 * scale + np.arange(12) % 3, picks)
    cuts = [null.least, int(null.mean), null.most - 1]
    assert [answer.value for answer in answers(sorted_pairs, null, cuts)] == lower_tails(null, cuts)


def test_few_picks_below_one_enormous_score():
    null = picking(np.array([*range(11), 10**30], object), 4)
    assert answers(sorted_pairs, null, [10**29])[0].value == Fraction(2, 3)


def test_cycles_price_an_atom_that_keeps_every_frequency_alive():
    scores = np.random.default_rng(0).integers(1, 10**6, 5000)

    def price(values):
        null = picking(values, 20)
        return power_sums.offer(Question(null, (int(null.mean),)), 1e-4).seconds

    assert price(np.where(np.arange(5000) < 4850, 500_000, scores)) > price(scores)


def test_four_picks_are_counted_past_int64():
    null = picking(np.arange(200_000), 4)
    (answer,) = answers(sorted_pairs, null, [390_000])
    assert answer.value == rank_tail(200_000, 4, 390_000)
    assert 24 * answer.value * null.total > 2**69


def test_three_real_scores_against_thousands():
    # Stretching the ranks and jittering them a little changes no comparison with these cuts.
    jitter = np.random.default_rng(0).integers(0, 2**20, 2000)
    null = picking(np.arange(2000) * 2**30 + jitter, 3)
    (answer,) = answers(sorted_pairs, null, [2500 * 2**30 + 2**29])
    assert answer.value == rank_tail(2000, 3, 2500)


@pytest.mark.parametrize("size, picks", [(5000, 6), (2000, 12), (3000, 20), (40_000, 5)])
def test_cycles_match_true_counts_of_rank_sums(size, picks):
    null = picking(np.arange(size), picks)
    for share in (1.05, 0.7, 0.3):
        cut = int(null.mean * Fraction(share))
        for offset, answer in enumerate(answers(power_sums, null, (cut, cut + 1))):
            assert answer.guarantee == "exact"
            assert abs(answer.value / rank_tail(size, picks, cut + offset) - 1) < EXACT_ERROR


def test_cycles_agree_with_tables_on_heavy_ties():
    rng = np.random.default_rng(1)
    for chances in ([0.2] * 5, [0.9, 0.05, 0.03, 0.01, 0.01], [0.01, 0.01, 0.03, 0.05, 0.9]):
        null = picking(rng.choice([0, 1, 500, 1000, 30_001], 100_000, p=chances), 15)
        cuts = [int(null.mean * 0.7)]
        (ours,), (theirs,) = answers(power_sums, null, cuts), answers(tie_tables, null, cuts)
        assert ours.guarantee == "exact"
        assert abs(ours.value / theirs.value - 1) < 2 * EXACT_ERROR


@pytest.mark.parametrize("error", [1e-2, 1e-6])
def test_loose_cycles_hold_the_truth_between_their_bounds(error):
    rng = np.random.default_rng(2)
    offered = 0
    for _ in range(25):
        scores = (rng.random(40) ** rng.choice([0.3, 1, 4]) * 60).astype(int)
        null = picking(scores, int(rng.integers(2, 10)))
        cuts = sorted(rng.integers(null.least, math.ceil(null.mean), 2).tolist())
        if power_sums.offer(Question(null, tuple(cuts)), error):
            offered += 1
            found = answers(power_sums, null, cuts, error)
            for answer, tail in zip(found, lower_tails(null, cuts), strict=True):
                assert answer.low <= tail <= answer.high
                assert answer.counted or answer.guarantee == "bounded"
    assert offered >= 10
