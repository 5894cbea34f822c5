"""The smoothing engine's bounds must hold the truth, and be as narrow as was asked."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from exactperm.engines.linear import shift, split
from exactperm.engines.linear.fourier import inversion
from exactperm.engines.linear.question import Question
from tests.engines.linear.fourier.shapes import (
    GRID_SCORES,
    REAL_SCORES,
    ask,
    assert_hold,
    question_at,
    random_design,
    random_question,
    stratified,
    tossing,
)
from tests.naive import lower_tails, picking

SMOOTHING = SimpleNamespace(offer=inversion.smoothing_offer)


@pytest.mark.parametrize("kind", REAL_SCORES)
def test_bounds_hold_the_split_engines_count(kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        null = random_design(rng, REAL_SCORES[kind](rng, 30))
        question = question_at(null, -rng.uniform(-1, 2), rtol=0.02)
        answers = ask(SMOOTHING, question)
        assert_hold(answers, ask(split, question))
        assert all(answer.guarantee == "bounded" for answer in answers)


@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_where_one_atom_is_wider_than_the_aim(seed):
    rng = np.random.default_rng(seed)
    scores = rng.choice(REAL_SCORES["raw"](rng, 3), 24)
    null = picking(scores, 10)
    observed = int(rng.permutation(null.strata[0].items)[:10].sum())
    question = Question(null, (observed - 1, observed), rtol=0.1)
    assert_hold(ask(SMOOTHING, question), lower_tails(null, question.cuts))


@pytest.mark.parametrize("kind", GRID_SCORES)
def test_bounds_hold_on_a_grid(kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        question = random_question(rng, random_design(rng, GRID_SCORES[kind](rng, 90)))
        question = Question(question.sum, question.cuts, rtol=0.1)
        assert_hold(ask(SMOOTHING, question), ask(shift, question), Fraction(1, 10**12))


def test_a_high_cut_whose_mirror_is_too_wide_for_int64():
    scores = np.random.default_rng(0).lognormal(0, 1.5, 30)
    null = picking(np.rint(scores / scores.sum() * 2.0**60.9).astype(np.int64), 12)
    assert null.mirrored.wide and not null.wide
    question = question_at(null, 2.1, rtol=0.02)
    assert_hold(ask(SMOOTHING, question), ask(split, question))


@pytest.mark.parametrize("z", [-0.2, -3, -25])
def test_the_estimate_is_far_better_than_the_bounds(z):
    question = question_at(picking(np.arange(40_000), 15_000), z)
    answers, truths = ask(SMOOTHING, question), ask(inversion, question)
    assert_hold(answers, truths)
    for answer, truth in zip(answers, truths, strict=True):
        assert 1e-4 < answer.width <= 1e-3
        assert abs(answer.value / truth.value - 1) < 2e-5


@pytest.mark.parametrize("kind", REAL_SCORES)
@pytest.mark.parametrize(
    ("size", "z", "rtol"), [(80, -1, 1e-3), (100, -2, 1e-4), (200, -5, 1e-3), (10_000, -20, 1e-5)]
)
def test_the_width_is_met(kind, size, z, rtol):
    scores = REAL_SCORES[kind](np.random.default_rng(0), size)
    answers = ask(SMOOTHING, question_at(picking(scores, size // 2), z, rtol))
    assert all(0 < answer.width <= rtol for answer in answers)


@pytest.mark.parametrize("strata", [0, 3, 150])
def test_narrow_bounds_lie_inside_wide_ones_with_strata_and_coins(strata):
    rng = np.random.default_rng(strata)
    scores = REAL_SCORES["savage"](rng, 600)
    null = stratified(rng, scores, strata) if strata else tossing(scores)
    wide, narrow = (ask(SMOOTHING, question_at(null, -6, rtol))[0] for rtol in (1e-2, 1e-4))
    assert wide.low < narrow.low < narrow.high < wide.high
    assert narrow.width <= 1e-4
