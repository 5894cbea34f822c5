import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import listing, monte_carlo
from exactperm.engines.resampling.functions import from_function
from exactperm.engines.resampling.monte_carlo import RandomArrangements
from exactperm.engines.resampling.totals import ScoreTotal
from exactperm.execution.runner import Runner
from tests.engines.resampling.plain import LAYOUTS, enumerated, every_grouping, flat


def groupings(source, start=0):
    ends = np.cumsum(source.layout.sizes)[:-1]
    return [
        tuple(tuple(sorted(group.tolist())) for group in np.split(row, ends))
        for orders in source.batches(start, source.size)
        for row in orders
    ]


def summed(scores, layout):
    return Problem(layout, ScoreTotal(scores, layout, 0, Fraction(1), Fraction(0)))


def sampled(problem, runner=None, **options):
    return monte_carlo.offer(problem, Request("monte-carlo", **options)).run(runner or Runner())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_drawing_them_all_gives_each_arrangement_once(layout):
    found, every = (
        groupings(RandomArrangements(layout, layout.total - 1, 7)),
        every_grouping(layout),
    )
    assert found[0] == every[0]
    assert sorted(found) == sorted(every)


@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout.total > 20])
def test_no_two_tickets_meet_when_there_are_fewer_than_arrangements(layout, monkeypatch):
    monkeypatch.setattr(monte_carlo, "_MOST_TICKETS", layout.total - 5)
    every = every_grouping(layout)
    for seed in range(5):
        found = groupings(RandomArrangements(layout, layout.total - 6, seed))
        assert found[0] == every[0]
        assert len(set(found) & set(every)) == len(found)


@pytest.mark.parametrize("layout", [Layout((3, 3)), Layout((2, 1, 2)), Layout.of_blocks(4, 2)])
def test_successive_draws_are_uniform_over_the_pairs_of_other_arrangements(layout):
    pairs = (layout.total - 1) * (layout.total - 2)
    seen = Counter(
        tuple(groupings(RandomArrangements(layout, 2, seed), 1)) for seed in range(5 * pairs)
    )
    assert stats.chisquare([*seen.values(), *[0] * (pairs - len(seen))]).pvalue > 1e-3


@pytest.mark.parametrize(
    "layout",
    [
        Layout((40, 60)),
        Layout((9, 700)),
        Layout((1500, 9)),
        Layout((1100, 1200)),
        Layout((20, 30, 25)),
        Layout.of_blocks(90, 2),
        Layout.of_blocks(40, 3),
    ],
)
def test_past_the_tickets_each_observation_and_their_sum_have_the_right_law(layout):
    assert not layout.has_fewer_than(2**53)
    count, source = 2000, RandomArrangements(layout, 2000, 1)
    orders = np.concatenate(list(source.batches(1, source.size)))
    assert (np.sort(orders) == np.arange(layout.size)).all()
    assert (next(source.batches(777, 778)) == orders[776]).all()
    assert len(np.unique(layout.groups[orders.argsort()], axis=0)) == count
    last, share = orders[:, -layout.sizes[-1] :], layout.sizes[-1] / layout.size
    times = np.bincount(last.ravel(), minlength=layout.size)
    assert np.abs(times - count * share).max() < 4.8 * math.sqrt(count * share * (1 - share))
    rng = np.random.default_rng(0)
    scores = rng.normal(size=layout.size).cumsum()
    strata = 0 if layout.strata is None else layout.strata
    shuffled = np.empty_like(orders)
    shuffled[:, source.places] = (strata + rng.random(orders.shape)).argsort()
    theirs = scores[shuffled[:, -layout.sizes[-1] :]].sum(axis=1)
    assert stats.ks_2samp(scores[last].sum(axis=1), theirs, method="asymp").pvalue > 1e-3


def test_the_interval_holds_the_exact_tails_as_often_as_it_says():
    layout = Layout((7, 9))
    problem = summed(np.random.default_rng(0).integers(0, 9, 16), layout)
    truth, misses = enumerated(problem, distance=True), 0
    for seed in range(300):
        found = sampled(problem, n_resamples=499, rng=seed, distance=True)
        estimates = [found.lower.inclusive, found.upper.inclusive, found.distant.inclusive]
        assert all((p.value * 500).denominator == 1 and p.high - p.low < 0.13 for p in estimates)
        misses += np.array(
            [not p.low <= t <= p.high for p, t in zip(estimates, truth[::2], strict=True)]
        )
    assert misses.max() <= 8


def test_the_interval_allows_for_a_centre_that_is_only_estimated():
    layout = Layout((8, 8))
    values = np.array([1, 1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0])
    problem = Problem(layout, from_function(lambda x, y, axis: x.sum(axis), values, layout))
    truth = enumerated(problem, distance=True)[4]
    for seed in range(10):
        found = sampled(problem, n_resamples=2999, rng=seed, distance=True).distant.inclusive
        assert found.low <= truth <= found.high


def test_the_most_extreme_data_give_one_over_the_draws_plus_one():
    found = sampled(summed(np.arange(200), Layout((100, 100))), n_resamples=999, rng=0)
    assert flat(found) == [Fraction(1, 1000), 0, 1, Fraction(999, 1000)]
    assert (found.engine, found.draws) == ("sampling", 999)
    assert float(found.lower.inclusive.high) == pytest.approx(1 - 0.005 ** (1 / 999))


def test_asked_for_all_the_others_it_enumerates():
    problem = summed(np.arange(10) % 4, Layout((5, 5)))
    assert sampled(problem, n_resamples=250).lower.inclusive.guarantee == "sampled"
    assert flat(sampled(problem, n_resamples=251)) == enumerated(problem)


def test_a_seed_fixes_the_sample_on_any_number_of_threads():
    problem = summed(np.random.default_rng(0).integers(0, 999, 300), Layout((150, 150)))

    def run(rng, workers=1):
        return flat(sampled(problem, Runner(ep.Execution(workers)), n_resamples=40_000, rng=rng))

    assert run(5) == run(5, workers=3) == run(np.random.default_rng(5)) != run(6)
    assert run(np.random.RandomState(1)) == run(np.random.RandomState(1))
    listed = listing.values(problem, Request("monte-carlo", n_resamples=40_000, rng=5), Runner())
    observed = problem.measure.scores[:150].sum()
    assert listed.sampled
    assert Fraction(int(listed.counts[listed.support <= observed].sum()), listed.total) == run(5)[0]


def test_a_fresh_seed_is_kept_by_a_checkpoint(tmp_path):
    layout, request, seeds = Layout((30, 30)), Request("monte-carlo"), []
    for name in ("a", "a", "b"):
        with Runner(ep.Execution(checkpoint=tmp_path / name)) as runner:
            seeds.append(monte_carlo.draw(layout, request, runner).seed)
    assert seeds[0] == seeds[1] != seeds[2]
