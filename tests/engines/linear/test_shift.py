"""Both forms of the shift table against plain counting."""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.linear import shift
from exactperm.engines.linear.question import Question, reduce_scores
from exactperm.execution.runner import Runner
from tests import naive


@pytest.mark.parametrize("offer", [shift.integer_offer, shift.offer])
def test_counts_are_true(offer):
    rng = np.random.default_rng(1)
    for _ in range(200):
        null = naive.random_sum(rng, int(rng.integers(3, 18)), int(rng.choice([2, 6, 60])))
        cuts = tuple(sorted(set(rng.integers(null.least, null.most, 3).tolist())))
        found = offer(Question(null, cuts)).run(Runner())
        assert [chance.value for chance in found] == naive.lower_tails(null, cuts)
        assert all(chance.counted for chance in found)


def test_the_whole_table_is_listed():
    rng = np.random.default_rng(2)
    for _ in range(30):
        null = naive.random_sum(rng, 14, 20)
        listed = enumerate(shift.integer_counts(null, Runner()), null.least)
        assert {total: ways for total, ways in listed if ways} == naive.sum_counts(null)


@pytest.mark.parametrize("depth", [0.02, 0.3, 1])
def test_floats_keep_relative_accuracy_past_their_whole_numbers(depth):
    null = naive.picking(np.random.default_rng(3).integers(0, 30, 200), 90)
    question = Question(null, (null.least + int(depth * (null.mean - null.least)),))
    (ours,), (true,) = (
        offer(question).run(Runner()) for offer in (shift.offer, shift.integer_offer)
    )
    assert abs(ours.value / true.value - 1) < 1e-13


def test_counts_past_the_largest_float():
    null = naive.picking([0] * 700 + [1] * 700, 700)
    (found,) = shift.offer(Question(null, (340,))).run(Runner())
    ways = sum(math.comb(700, k) ** 2 for k in range(341))
    assert abs(found.value / Fraction(ways, math.comb(1400, 700)) - 1) < 1e-13


def test_a_p_value_below_the_smallest_float():
    result = ep.two_sample(range(2000), range(2000, 4000), alternative="less")
    assert (result.guarantee, result.pvalue) == ("exact", 5e-324)
    assert result.log_pvalue == pytest.approx(-math.log(math.comb(4000, 2000)), rel=1e-14)


def test_a_skewed_sum_does_not_wrap_when_it_is_mirrored():
    null = naive.picking([*range(40), 2**60], 20)
    assert not null.wide
    assert null.mirrored.most - null.mirrored.least == null.most - null.least
    assert null.mirrored.mean - null.mirrored.least == null.most - null.mean


@pytest.mark.parametrize("skew", [2, 4])
def test_skewed_floats_agree_with_a_sample(skew):
    x, y = np.exp(skew * np.random.default_rng(skew).normal([[0.3], [0]], size=(2, 100)))
    drawn = ep.two_sample(x, y, "mean", method="monte-carlo", n_resamples=20_000, rng=0)
    for first, second in ((x, y), (-x, -y)):
        assert drawn.bounds[0] < ep.two_sample(first, second, "mean").pvalue < drawn.bounds[1]


@pytest.mark.parametrize("scale, origin", [(1, 0), (2, 1), (2, 0)])
def test_random_signs_in_two_halves_give_the_true_counts(scale, origin):
    sizes = scale * np.random.default_rng(scale).integers(1, 40, 110) + origin
    sizes[0] = 1
    null = reduce_scores(np.r_[sizes, 0 * sizes], Layout.of_blocks(110, 2)).sum
    below = list(accumulate(shift.integer_counts(null, Runner())))
    for cut in (1, 2, 57, null.most // 3, null.most // 2, null.most - 1):
        found = shift.offer(Question(null, (cut - 1, cut))).run(Runner())
        for tail, count in zip(found, below[cut - 1 :], strict=False):
            assert tail.counted == (below[cut] < 2**53)
            assert abs(tail.value * null.total / count - 1) <= (0 if tail.counted else 1e-13)
