"""Grid bounds and outliers: the bounds hold the true count, and are as narrow as was asked."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from exactperm import limits
from exactperm.engines.layout import Layout
from exactperm.engines.linear import grid, shift, split
from exactperm.engines.linear.grid import outliers, rounded
from exactperm.engines.linear.question import Question, reduce_scores
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from tests.naive import lower_tails, picking, random_sum


def true_tails(question):
    return [answer.value for answer in split.offer(question).run(Runner())]


def assert_enclosed(answers, question):
    for answer, tail in zip(answers, true_tails(question), strict=True):
        assert answer.low <= tail <= answer.high
        assert answer.width <= question.rtol


def part_way(null, share, rtol=1e-3):
    cut = null.least + int((null.mean - null.least) * Fraction(share))
    return Question(null, (cut - 1, cut), rtol)


def fixed(values):
    return np.rint(values * 2**40).astype(np.int64)


def test_any_grid_encloses_every_tail():
    rng = np.random.default_rng(0)
    for _ in range(150):
        null = random_sum(rng, int(rng.integers(2, 12)), 200)
        budget = int((null.most - null.least) * rng.random() ** 2)
        coarser = rounded(null, int(rng.integers(1, 120)), budget)
        inner, outer = lower_tails(coarser.sum, coarser.enclosing(budget))
        assert inner <= lower_tails(null, [null.least + budget])[0] <= outer


@pytest.mark.parametrize("share", [1.0, 0.7, 0.3])
@pytest.mark.parametrize(
    "layout",
    [
        Layout((16, 16)),
        Layout((6, 50)),
        Layout((18, 18), np.arange(36) % 3),
        Layout.of_blocks(30, 2),
    ],
)
def test_bounds_hold_the_split_answer(layout, share):
    scores = fixed(np.random.default_rng(1).exponential(size=sum(layout.sizes)))
    question = part_way(reduce_scores(scores, layout).sum, share, 3e-3)
    assert_enclosed(grid.offer(question, [shift.offer]).run(Runner()), question)


def test_a_far_tail_among_many_is_bounded():
    null = picking(fixed(np.cumsum(1 / np.arange(400, 0, -1))), 200)
    question = part_way(null, 0.0025)
    assert true_tails(question)[0] * null.total > 10**7
    assert_enclosed(grid.offer(question, [shift.offer]).run(Runner()), question)


def test_wide_scores_are_bounded():
    scores = fixed(np.random.default_rng(2).normal(size=26)).astype(object) * 10**330 + np.arange(
        26
    )
    question = part_way(picking(scores, 12), 0.7)
    assert question.sum.wide
    assert_enclosed(grid.offer(question, [shift.offer]).run(Runner()), question)


@pytest.mark.parametrize("seconds, memory", [(1e-3, 2**30), (5.0, 2**18)])
def test_short_means_give_wider_bounds_that_still_hold(seconds, memory, monkeypatch):
    monkeypatch.setattr(limits, "AUTO_SECONDS", seconds)
    question = part_way(picking(fixed(np.random.default_rng(3).normal(size=30)), 15), 0.7, 1e-7)
    answers = grid.offer(question, [shift.offer]).run(Runner(Execution(max_memory=memory)))
    for answer, tail in zip(answers, true_tails(question), strict=True):
        assert answer.low <= tail <= answer.high
        assert 1e-7 < answer.width < 0.5


@pytest.mark.parametrize("layout", [Layout((15, 15)), Layout((12, 18)), Layout.of_blocks(15, 2)])
def test_cases_between_outliers_add_up_to_the_true_count(layout):
    rng = np.random.default_rng(4)
    for far in ([1e4, 2e4, -7e3], [3e3] * 12, [1e2, 1e3, 1e4]):
        scores = rng.normal(size=30)
        scores[rng.choice(30, len(far), replace=False)] += far
        null = reduce_scores(fixed(scores), layout).sum
        for stratum in null.strata:
            cut = int(np.sort(rng.choice(stratum.items, stratum.picks or 7, replace=False)).sum())
            question = Question(null, (cut - 1, cut), 1e-2)
            counted = outliers.offer(replace(question, rtol=1e-12), [split.offer]).run(Runner())
            assert [answer.value for answer in counted] == true_tails(question)
            assert all(answer.counted for answer in counted)
            either = outliers.offer(question, [shift.offer])
            assert_enclosed(either.run(Runner()), question)


def test_ordinary_scores_have_no_outliers():
    null = picking(fixed(np.random.default_rng(5).normal(size=100)), 50)
    assert outliers.offer(part_way(null, 0.8), [split.offer]) is None
