"""Every engine for sums at the edges: scores that nearly fill int64, and heavy atoms."""

import math
import tracemalloc
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.linear import cdf, split, tie_tables
from exactperm.engines.linear.grid import outliers, rounded
from exactperm.engines.linear.partial_sums import Row
from exactperm.engines.linear.power_sums import sorted_pairs
from exactperm.engines.linear.question import Question, Sum, plain_stratum, reduce_scores
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from tests.engines.linear.fourier.shapes import assert_hold
from tests.naive import lower_tails, picking, sum_counts


@pytest.mark.parametrize("outlier", [27 * 2**54, 28 * 2**54])
def test_a_stratum_that_is_turned_after_trimming_does_not_wrap(outlier):
    x, y = [0] * 10 + [1] * 9 + [outlier], [0] * 10 + [1] * 9 + [2**60 + 2**50]
    (expected,) = lower_tails(picking(x + y, 20), [sum(x)])
    assert ep.two_sample(x, y, "mean").pvalue_less == float(expected)


def brimming_question(rng):
    """A few crowded levels and a few outliers, which together nearly fill int64 or just pass it."""
    crowd = np.repeat(rng.integers(0, 9, 3), rng.integers(1, 20, 3)).tolist()
    shares = rng.dirichlet(np.ones(rng.integers(1, 4))) * rng.choice([0.5, 0.99, 1.01, 2.1, 4.1])
    scores = rng.permutation(np.array(crowd + [int(share * 2**61) for share in shares], object))
    size = len(scores) // 2
    layouts = (
        Layout((size, size)),
        Layout((3, 2 * size - 3)),
        Layout((size, size), rng.integers(0, 2, 2 * size)),
        Layout.of_blocks(size, 2),
    )
    layout = layouts[rng.choice(4, p=[0.55, 0.15, 0.15, 0.15])]
    null = reduce_scores(scores[: 2 * size] * int(rng.choice([-1, 1, 1])), layout).sum
    if not null.strata:
        return brimming_question(rng)
    values = sorted(sum_counts(null))
    cut = values[rng.integers(len(values) - 1)]
    return Question(null, tuple(sorted({max(cut - 1, null.least), cut})))


def assert_counting_engines_agree(question):
    null, cuts = question.sum, question.cuts
    truths = lower_tails(null, cuts)
    mirrored = Question(null.mirrored, tuple(null.mirror(cut + 1) for cut in reversed(cuts)))
    engines = (
        split.offer,
        sorted_pairs.offer,
        tie_tables.offer,
        partial(outliers.offer, engines=[split.offer]),
    )
    for engine in engines:
        for asked, tails in ((question, truths), (mirrored, [1 - tail for tail in truths[::-1]])):
            if offer := engine(asked):
                assert_hold(offer.run(Runner()), tails)


def test_counts_are_right_where_scores_nearly_fill_int64():
    for seed in range(320, 400):
        assert_counting_engines_agree(brimming_question(np.random.default_rng(seed)))


def test_a_turned_stratum_knows_its_own_range():
    stratum = plain_stratum(np.array([0, 1, 2**59]), np.array([20, 20, 1]), 21)
    assert (stratum.least, stratum.most) == (19 * (2**59 - 1), 20 * 2**59)


def test_outliers_tell_equal_strata_apart():
    (stratum,) = picking([0, 1, 2, 3, 5, 8, 10**6], 3).strata
    null = Sum((stratum, stratum))
    (answer,) = outliers.offer(Question(null, (10**6 + 12,)), [split.offer]).run(Runner())
    assert [answer.value] == lower_tails(null, [10**6 + 12])


def test_what_lies_beyond_a_heavy_atom_keeps_its_accuracy(monkeypatch):
    def barely_exact(question):
        tails = lower_tails(question.sum, question.cuts)
        answers = [Probability.exact(tail * (1 - Fraction(1, 10**11))) for tail in tails]
        return Offer("tables", "exact", 0.0, 0, lambda _: answers)

    monkeypatch.setattr(cdf, "EXACT_ENGINES", (barely_exact,))
    null = picking(np.repeat([0, 1, 10**7], [9998, 1, 1]), 6)
    _, tail = cdf.lower_tail(null, 0, 0, Request(), Runner())
    beyond = 1 - lower_tails(null, [0])[0]
    assert math.isclose(tail.opposite().strict.value, beyond, rel_tol=2e-11)


def test_rounding_errors_too_long_for_int64_are_still_enclosed():
    step = 2**70
    # The errors lie wholly in the bits that are dropped.
    for errors in ([0, 0, 0, 1, 1, 1], [1, 1, 1, 0, 0, 0], [0, 0, 0, -1, -1, -1]):
        null = picking([cell * step + error for cell, error in enumerate(errors)], 3)
        for cut in (value + miss for value in sum_counts(null) for miss in (-1, 0)):
            grid = rounded(null, step, max(cut - null.least, 0))
            inner, outer = lower_tails(grid.sum, grid.enclosing(cut - null.least))
            assert inner <= lower_tails(null, [cut])[0] <= outer


def test_the_price_of_few_picks_from_many_ties_is_that_of_their_tables():
    scores = np.repeat(np.random.default_rng(0).integers(0, 2**40, 40), 9)
    null = picking(scores, 6)
    assert Row(null).log_entries(0, 20) == pytest.approx(math.log(math.comb(26, 6)))
    assert split.offer(Question(null, (int(null.mean),))).seconds < 1


def test_offers_do_not_overrun_max_memory():
    null = picking(np.r_[0, 2:200_001], 100_000)  # Without the gap it would need no memory.
    cuts = [int(null.mean) - math.isqrt(int(null.variance))]
    for engine in (*cdf.EXACT_ENGINES, *cdf.BOUNDING_ENGINES):
        engine(Question(picking(range(9), 4), (9,)))  # Imports are not the engines' memory.
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="max_memory"):
            cdf.cumulative(null, cuts, Request(), Runner(ep.Execution(max_memory=2**23)))
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
