"""The split engine, in NumPy and compiled, against counting in exact arithmetic."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.linear import split
from exactperm.engines.linear.partial_sums import Row
from exactperm.engines.linear.question import Question, reduce_scores
from exactperm.engines.linear.split import halves, recount, sweep
from exactperm.engines.probability import log_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from tests.naive import lower_tails, picking, random_sum, sum_counts


def savage(size):
    return np.rint(np.cumsum(1 / np.arange(size, 0, -1)) * 2**48).astype(np.int64)


def tails(null, *cuts):
    answers = split.offer(Question(null, cuts)).run(Runner())
    assert all(answer.counted for answer in answers)
    return [answer.value for answer in answers]


def swept(null, cuts, middle=None, may_swap=True):
    row = Row(null)
    budgets = tuple(cut - null.least for cut in cuts)
    middle = len(row.counts) // 2 if middle is None else middle
    return sweep.plan_sweep(row, middle, budgets).job(budgets, may_swap)


def some_cuts(rng, null):
    attained = rng.choice(sorted(sum_counts(null))[:-1])
    cuts = {null.least, max(attained - 1, null.least), attained}
    return tuple(sorted(int(cut) for cut in cuts | {rng.integers(null.least, null.most)}))


@pytest.mark.parametrize("spread", [2, 6, 100, 2**55])
def test_counts_and_neighbours_match_naive_counting(spread):
    rng = np.random.default_rng(spread)
    for _ in range(40):
        null = random_sum(rng, int(rng.integers(2, 13)), spread)
        values = sorted(sum_counts(null))
        cuts = some_cuts(rng, null)
        assert tails(null, *cuts) == lower_tails(null, cuts)
        for cut in cuts:
            assert tails(null, cut) == lower_tails(null, [cut])
            below = max(value for value in values if value <= cut)
            assert split.neighbours(null, cut, Runner()) == (below, values[values.index(below) + 1])
        assert split.neighbours(null, null.least - 1, Runner()) == (None, null.least)
        assert split.neighbours(null, null.most, Runner()) == (null.most, None)


@pytest.mark.parametrize("spread", [3, 100, 2**56])
def test_the_sweep_matches_naive_counting_wherever_the_row_is_cut(spread, monkeypatch):
    monkeypatch.setattr(sweep, "_UNIT", 64)
    monkeypatch.setattr(halves, "room", lambda runs: runs + 1)
    rng = np.random.default_rng(spread)
    for _ in range(40):
        null = random_sum(rng, int(rng.integers(2, 15)), spread)
        cuts, values = some_cuts(rng, null), sum_counts(null)
        job = swept(null, cuts, int(rng.integers(len(Row(null).counts) + 1)), rng.random() < 0.6)
        assert job(0, job.size) == [tail * null.total for tail in lower_tails(null, cuts)]
        for cut in cuts:
            job = swept(null, (cut,))
            _, under, over = map(min, zip(*map(job.nearest, range(job.size)), strict=True))
            assert under == min(cut - value for value in values if value <= cut)
            assert over == min(value - cut for value in values if value > cut)


def test_a_sweep_is_small_and_its_ranges_add_up():
    null = picking(savage(32), 16)
    cut = int(null.mean * 0.8)
    job = swept(null, (cut,))
    copy = pickle.loads(pickle.dumps(job))
    assert len(pickle.dumps(job)) < 1000
    assert job(0, 7)[0] + copy(7, job.size)[0] == tails(null, cut)[0] * null.total


def test_threads_and_a_checkpoint_give_the_same_count(tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 20))
    alone = ep.two_sample(x, y, "savage", execution=ep.Execution(workers=1))
    saved = ep.Execution(workers=2, checkpoint=tmp_path / "run.json")
    counts = [ep.two_sample(x, y, "savage", execution=saved).count for _ in range(2)]
    assert alone.engine == "split"
    assert counts == [alone.count] * 2


def test_crowded_sums_are_sorted_and_counted():
    rng = np.random.default_rng(1)
    null = picking(rng.integers(0, 2**20, 30) + 2**50 * rng.integers(0, 2, 30), 15)
    cut = 7 * 2**50 + 7 * 2**19
    job = swept(null, (cut,), 20)
    assert job(0, job.size) == [tails(null, cut)[0] * null.total]


def test_counts_past_int64_are_true():
    null = picking(np.repeat([0, 3, 4, 9, 17, 18, 30, 41], 11), 44)
    cuts = (int(null.mean) - 40, int(null.mean))
    expected = lower_tails(null, cuts)
    job = swept(null, cuts)
    assert job(0, job.size) == [tail * null.total for tail in expected]
    assert expected[0] * null.total > 2**80
    assert tails(null, *cuts) == expected
    heavier = picking(np.repeat([0, 7, 11, 40], 50), 90)
    assert tails(heavier, 1200) == lower_tails(heavier, [1200])


def test_wide_scores_stay_distinct():
    rng = np.random.default_rng(2)
    scores = [int(a) * 10**40 + int(b) for a, b in rng.integers(0, 5, (12, 2))]
    for layout in (Layout((5, 7)), Layout.of_blocks(6, 2)):
        null = reduce_scores(np.array(scores, object), layout).sum
        assert null.wide
        values = sorted(sum_counts(null))
        middle = values[len(values) // 2]
        assert tails(null, middle - 1, middle) == lower_tails(null, [middle - 1, middle])
        assert split.neighbours(null, middle, Runner()) == (middle, values[len(values) // 2 + 1])


@pytest.mark.parametrize("scale", [2**57, 2**62, 10**40])
def test_the_sweep_settles_what_lost_bits_leave_in_doubt(scale, monkeypatch):
    monkeypatch.setattr(sweep, "_UNIT", 64)
    monkeypatch.setattr(recount, "_FEW_ENTRIES", 8)
    rng = np.random.default_rng(3)
    for spread in (3, 1000) * 4:
        scores = [
            int(a) * scale // spread * 3 + int(b) for a, b in rng.integers(0, spread, (12, 2))
        ]
        for layout in (Layout((5, 7)), Layout.of_blocks(6, 2)):
            null = reduce_scores(np.array(scores, object), layout).sum
            values = sorted(sum_counts(null))
            attained = values[int(rng.integers(1, len(values) - 1))]
            cuts = (attained - 1, attained, attained + 1)
            job = swept(null, cuts)
            assert job(0, job.size) == [tail * null.total for tail in lower_tails(null, cuts)]
            assert tails(null, *cuts[:2]) == lower_tails(null, cuts[:2])


def test_tiny_tails_are_counted_at_any_size():
    null = picking(savage(200), 100)
    assert tails(null, null.least) == [Fraction(1, math.comb(200, 100))]
    # Rank sums within 30 of the least are the partitions of the numbers up to 30 (OEIS A000070).
    ranks = picking(np.arange(2000), 1000)
    assert tails(ranks, ranks.least + 30) == [Fraction(28629, ranks.total)]
    million = picking(np.arange(10**6), 500_000)
    (answer,) = split.offer(Question(million, (million.least + 30,))).run(Runner())
    assert log_fraction(answer.value) == pytest.approx(math.log(28629) - million.log_total, 1e-13)


def test_hopeless_work_is_priced_and_refused():
    null = picking(savage(200), 100)
    assert split.offer(Question(null, (int(null.mean),))).seconds > 1e15
    with pytest.raises(TooLargeError, match="years"):
        split.neighbours(null, int(null.mean), Runner())


def test_thirty_and_thirty_fit_in_small_memory():
    null = picking(savage(60), 30)
    assert split.offer(Question(null, (int(null.mean) - 1, int(null.mean)))).memory < 2**29
