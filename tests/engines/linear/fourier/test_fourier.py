"""The Fourier engine against counting, against other engines, and against closed forms."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.linear import power_sums, shift
from exactperm.engines.linear.fourier import inversion
from exactperm.engines.linear.fourier.costs import Budget
from exactperm.engines.linear.question import Question, Stratum, Sum
from exactperm.execution.runner import Runner
from tests.engines.linear.fourier.shapes import (
    GRID_SCORES,
    ask,
    assert_exact,
    assert_hold,
    question_at,
    random_design,
    random_question,
    rounded_normal,
    squares,
    stratified,
    tossing,
)
from tests.naive import picking

SHIFT_ERROR = Fraction(1, 10**12)


def seeded_questions(kind, sizes, count):
    for seed in range(count):
        rng = np.random.default_rng([seed, list(GRID_SCORES).index(kind)])
        null = random_design(rng, GRID_SCORES[kind](rng, int(rng.integers(*sizes))))
        if not null.countable and null.most - null.least > 1:
            yield random_question(rng, null)


@pytest.mark.parametrize("kind", GRID_SCORES)
def test_agrees_with_the_shift_engine(kind):
    exact = []
    for question in seeded_questions(kind, (80, 150), 45):
        answers = ask(inversion, question)
        assert_hold(answers, ask(shift, question), SHIFT_ERROR)
        assert max(answer.width for answer in answers) < 1e-8
        exact.append(all(answer.guarantee == "exact" for answer in answers))
    assert len(exact) > 25
    # A cut in a wide gap between clusters of sums can leave the bound just short of closing.
    assert exact.count(False) <= 2


def counted_tails(question):
    """The generating function at z = 2¹²⁸, whose digits in that base are the counts."""
    null = question.sum
    whole, kept = 1, (1 << 128 * (question.cuts[-1] + 1)) - 1
    for stratum in null.strata:
        rows = [whole] + [0] * (stratum.picks or 0)
        for score in stratum.items.tolist():
            for size in range(stratum.picks, 0, -1) if stratum.picks else [0]:
                rows[size] += (rows[max(size - 1, 0)] << 128 * score) & kept
        whole = rows[-1]
    assert null.total < 2**127
    # The remainder modulo z − 1 adds the digits up.
    counts = [(whole & (1 << 128 * (cut + 1)) - 1) % (2**128 - 1) for cut in question.cuts]
    return [Fraction(count, null.total) for count in counts]


@pytest.mark.parametrize("kind", GRID_SCORES)
def test_agrees_with_counting_in_big_integers(kind):
    questions = list(seeded_questions(kind, (66, 80), 10))
    assert questions
    for question in questions:
        assert_exact(ask(inversion, question), counted_tails(question))


@pytest.mark.parametrize("z", [-0.1, -3, -21])
@pytest.mark.parametrize("kind", ["rounded", "single tie", "few levels", "mostly zeros"])
def test_large_strata_agree_with_the_shift_engine(kind, z):
    scores = GRID_SCORES[kind](np.random.default_rng(1), 260)
    question = question_at(picking(scores, 110), z)
    assert_exact(ask(inversion, question), ask(shift, question), SHIFT_ERROR)


@pytest.mark.parametrize(("picks", "size"), [(14, 20_000), (30, 100_000)])
@pytest.mark.parametrize("z", [-0.5, -4.5])
def test_a_handful_against_very_many(picks, size, z):
    question = question_at(picking(np.arange(size), picks), z)
    assert_exact(ask(inversion, question), [tail.value for tail in ask(power_sums, question)])


def test_three_against_five_thousand_beside_another_stratum():
    rng = np.random.default_rng(3)
    strata = picking(np.arange(5003), 3).strata + picking(rounded_normal(rng, 70), 35).strata
    question = question_at(Sum(strata), -1.5)
    assert_exact(ask(inversion, question), ask(shift, question), SHIFT_ERROR)


def test_thousands_of_tiny_strata():
    # One pick of 0, 1, 1, 2 is two tosses of a coin.
    stratum = Stratum(np.arange(3), np.array([1, 2, 1]), 1)
    cuts = (2500, 2501)
    truths = [Fraction(sum(binomials(6000, cut)), 2**6000) for cut in cuts]
    assert truths[0] < 1e-30
    assert_exact(ask(inversion, Question(Sum((stratum,) * 3000), cuts)), truths)


def binomials(size, last):
    term = 1
    for taken in range(last + 1):
        yield term
        term = term * (size - taken) // (taken + 1)


def partitions(last, distinct):
    """How many ways there are to write each number up to `last` as a sum."""
    ways = [1] + [0] * last
    for part in range(1, last + 1):
        totals = range(part, last + 1)
        for total in reversed(totals) if distinct else totals:
            ways[total] += ways[total - part]
    return ways


def log_factorial(number):
    """Stirling's series without its constant, to 1e-25 from 1000 on."""
    n = Decimal(number)
    return (n + Decimal("0.5")) * n.ln() - n + 1 / (12 * n) - 1 / (360 * n**3) + 1 / (1260 * n**5)


def log_comb(size, picks):
    log_root_tau = Decimal("0.91893853320467274178032973640561763986")
    return log_factorial(size) - log_factorial(picks) - log_factorial(size - picks) - log_root_tau


def precise_log(value):
    twos = value.numerator.bit_length() - value.denominator.bit_length()
    return Decimal(float(value / Fraction(2) ** twos)).ln() + twos * Decimal(2).ln()


def assert_log_exact(answer, log_truth):
    assert answer.guarantee == "exact"
    assert abs(precise_log(answer.value) - log_truth) < 2e-11


@pytest.mark.parametrize("excess", [0, 1, 400])
def test_near_complete_separation_of_two_hundred_thousand(excess):
    null = picking(np.arange(200_000), 100_000)
    (answer,) = ask(inversion, Question(null, (null.least + excess,)))
    with localcontext(prec=40):
        count = Decimal(sum(partitions(excess, distinct=False)))
        assert_log_exact(answer, count.ln() - log_comb(200_000, 100_000))


@pytest.mark.parametrize("cut", [199_900, 190_000, 5000])
def test_a_million_values_of_two_kinds(cut):
    ones, zeros, picks = 400_000, 600_000, 500_000
    null = Sum((Stratum(np.arange(2), np.array([zeros, ones]), picks),))
    (answer,) = ask(inversion, Question(null, (cut,)))
    with localcontext(prec=40):
        term, total = Decimal(1), Decimal(0)
        for k in range(cut, cut - 4000, -1):
            total += term
            term *= Decimal(k * (zeros - picks + k)) / ((ones - k + 1) * (picks - k + 1))
        log_last = log_comb(ones, cut) + log_comb(zeros, picks - cut) - log_comb(10**6, picks)
        assert_log_exact(answer, log_last + total.ln())


def test_signed_ranks_far_below_the_smallest_float():
    answers = ask(inversion, Question(tossing(np.arange(1, 100_001)), (499, 500)))
    ways = partitions(500, distinct=True)
    assert_exact(answers, [Fraction(sum(ways[: cut + 1]), 2**100_000) for cut in (499, 500)])


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: picking(np.arange(999_998), 499_999),
        lambda rng: picking(rounded_normal(rng, 10**6), 500_000),
        lambda rng: picking(squares(100_000), 50_000),
        lambda rng: tossing(rounded_normal(rng, 100_000)),
        lambda rng: stratified(rng, GRID_SCORES["single tie"](rng, 30_000), 1),
    ],
)
def test_the_two_sides_of_a_symmetric_sum_add_up_to_one(make):
    null = make(np.random.default_rng(0))
    assert null.symmetric
    # P(T ≤ t) = P(T ≥ least + most − t), but the two sides add up quite different waves.
    cut = question_at(null, -0.8).cuts[0]
    (below,) = ask(inversion, Question(null, (cut,)))
    (rest,) = ask(inversion, Question(null, (null.least + null.most - cut - 1,)))
    assert_exact([below], [1 - rest.value])


def test_cuts_far_apart_each_get_their_own_tilt():
    null = picking(np.arange(120), 60)
    question = Question(null, (null.least, null.least + 300, int(null.mean), null.most - 1))
    assert_exact(ask(inversion, question), ask(shift, question), SHIFT_ERROR)


def test_a_steep_reversed_tilt_in_strata():
    # The bound on the aliases above the cut is taken at a tilt that favours the greatest draw.
    null = stratified(np.random.default_rng(0), squares(84) // 8, 3)
    for excess in range(1, 12):
        question = Question(null, (null.least + excess - 1, null.least + excess))
        assert_exact(ask(inversion, question), ask(shift, question), SHIFT_ERROR)


def test_leaves_countable_and_wide_sums_to_others():
    assert inversion.offer(question_at(picking(np.arange(5003), 3), -1)) is None
    wide = picking(np.array([k**12 for k in range(100)], dtype=object), 50)
    assert inversion.offer(question_at(wide, -1)) is None


def test_rounded_real_scores_are_never_called_exact():
    x, y = np.random.default_rng(0).normal(size=(2, 150_000))
    assert ep.two_sample(x, y, "savage").guarantee == "bounded"


def test_gives_up_rather_than_run_far_past_its_quote(monkeypatch):
    monkeypatch.setattr(inversion, "Budget", lambda quote, runner: Budget(-1.0, runner))
    with pytest.raises(ep.TooLargeError, match="far more work"):
        inversion.offer(question_at(picking(np.arange(400), 200), -1)).run(Runner())


def test_the_public_call_is_exact_far_beyond_the_tables():
    x, y = np.random.default_rng(0).normal(size=(2, 3000)).round(1)
    result = ep.two_sample(x, y + 0.05)
    assert (result.guarantee, result.engine) == ("exact", "fourier")
    assert math.isclose(result.pvalue, result.pvalue_asymptotic, rel_tol=0.01)
