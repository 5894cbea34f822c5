"""Inversion for random signs, against their count in whole numbers."""

import math

import numpy as np
import pytest
from scipy.stats import rankdata

import exactperm as ep
from exactperm.engines.linear import shift
from exactperm.engines.linear.fourier import random_signs
from exactperm.engines.linear.question import Question, Stratum, Sum
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

_NORMAL = abs(np.random.default_rng(0).normal(size=260))
SCORES = {
    "untied": np.arange(1, 211),
    "tied": 2 * rankdata(_NORMAL.round(1)),
    "four levels": 2 * rankdata(_NORMAL.round().clip(0, 3)),
    "one odd score": [*range(2, 420, 2), 77],
    "nearly equal": [1] * 301 + [2, 3, 4],
    "skewed": 1 + (10 * _NORMAL**3).astype(int),
}


def signs(scores):
    return Sum((Stratum(*np.unique(np.asarray(scores, np.int64), return_counts=True), None),))


@pytest.mark.parametrize("name", SCORES)
def test_the_tails_are_the_counts(name):
    null = signs(SCORES[name])
    middle, deviation = null.most // 2, math.sqrt(null.variance)
    cuts = tuple(middle + int(z * deviation) for z in (-3.1, -2, -0.5, 0, 0.2, 3))
    question = Question(null, cuts)
    found = random_signs.offer(question).run(Runner())
    for tail, count in zip(found, shift.integer_offer(question).run(Runner()), strict=True):
        assert tail.guarantee == "exact"
        assert abs(tail.value - count.value) < 1e-15


def test_it_leaves_far_tails_and_few_signs():
    null = signs(SCORES["untied"])
    assert random_signs.offer(Question(null, (null.most // 3,))) is None
    assert random_signs.offer(Question(signs(range(1, 100)), (2400,))) is None


def test_a_tail_thinner_than_the_normal_one_is_not_called_exact():
    null = signs([1] * 250 + [1000, 1001, 1002, 1003])
    with pytest.raises(TooLargeError, match="too small"):
        random_signs.offer(Question(null, (60,))).run(Runner())


def test_a_signed_rank_test_is_as_its_count():
    x, y = np.random.default_rng(3).normal(size=(2, 280)).round(1)
    gaps = (x - y).round(1)[x != y]
    ranks = (2 * rankdata(abs(gaps))).astype(int)
    question = Question(signs(ranks), (int(ranks[gaps > 0].sum()),))
    (count,) = shift.integer_offer(question).run(Runner())
    result = ep.paired(x, y, alternative="less")
    assert (result.engine, result.guarantee) == ("fourier", "exact")
    assert result.pvalue == pytest.approx(float(count.value), rel=1e-13)
