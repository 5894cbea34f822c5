"""The sectors' bounds against exact counts, and each of their inequalities on its own."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats

import exactperm as ep
from exactperm.engines.k_sample import pruned, sectors, split
from exactperm.engines.k_sample.fourier.tilting import Factors, JointTilt
from exactperm.engines.k_sample.pooling import PooledRuns
from exactperm.engines.k_sample.sectors import planning, polygon
from exactperm.engines.k_sample.sectors.covering import cover
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.envelope import Envelope, _moduli_on_a_grid, size_chance
from exactperm.engines.k_sample.sectors.lattice_sum import LatticeSum
from exactperm.engines.k_sample.sectors.series import Goal
from exactperm.engines.k_sample.sectors.transform import PooledTransform, Transform
from exactperm.engines.k_sample.split.states import WorkLimit
from exactperm.engines.k_sample.tail_counts import JOINED_UNIT
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from tests.engines.k_sample import twins
from tests.engines.k_sample.test_fourier import assert_holds, inverted, problem_of, shifted


def bounds(problem, at=None, engine=sectors, **options):
    request = Request(**options)
    covered = cover(Disc(problem.measure.question(at)), request.rtol)
    return engine.bounds(covered, request, lambda width: width <= 0.1, Runner())


def sector_of(sizes, name, shift, digits):
    disc = Disc(problem_of(shifted(sizes, shift, digits), name).measure.question(None))
    return cover(disc, 1e-3).sectors[0]


@pytest.mark.parametrize("sizes", [(3, 3, 3), (2, 3, 4), (2, 2, 5), (1, 4, 4)])
def test_values_throughout_a_small_law(sizes):
    groups = twins.split([0, 1, 1, 2, 4, 4, 5, 7, 3], sizes)
    null, problem = twins.sample_null(twins.quadratic, groups), problem_of(groups, "mean")
    for value in sorted(null)[: 0 : -(len(null) // 3)]:
        upper = bounds(problem, float(value), rtol=1e-6).upper
        truth = twins.share(null, lambda other, value=value: other >= value)
        strict = truth - Fraction(null[value], null.total())
        assert upper.inclusive.low <= truth <= upper.inclusive.high <= truth * (1 + 1e-6)
        assert upper.strict.low <= strict <= upper.strict.high <= strict + truth * 1e-6


@pytest.mark.parametrize(
    ("sizes", "name", "shift", "digits"),
    [((13, 13, 13), "wilcoxon", 0.7, 9), ((12, 15, 17), "mean", 3, 0), ((22,) * 3, "median", 2, 9)],
)
def test_the_lattice_against_the_exact_engines(sizes, name, shift, digits):
    problem = problem_of(shifted(sizes, shift, digits), name)
    assert_holds(bounds(problem), problem.shortcut(Request("exact"), Runner()), 1e-3)


@pytest.mark.parametrize("name", ["wilcoxon", "van-der-waerden"])
def test_groups_that_do_not_overlap(name):
    result = ep.k_sample(twins.split(list(range(180)), (60,) * 3), name)
    truth = Fraction(6 * math.factorial(60) ** 3, math.factorial(180))
    assert result.guarantee == "bounded"
    assert result.bounds[0] <= truth <= result.bounds[1] <= truth * (1 + 1e-3)


@pytest.mark.parametrize(("sizes", "shift"), [((120, 120, 120), 1), ((24, 230, 230), 0.2)])
def test_noise_and_polygons_hold_the_answer_on_the_lattice(sizes, shift, monkeypatch):
    problem = problem_of(shifted(sizes, shift, 1), "wilcoxon")
    sharp = bounds(problem)
    monkeypatch.setattr(planning, "is_listable", lambda _: False)
    assert_holds(bounds(problem, rtol=0.02), sharp, 0.02)


def test_noise_on_real_scores_holds_the_exact_answer():
    # On so fine a grid, the law of the whole numbers has its peaks between the frequencies.
    groups = [np.rint(25 * group) for group in shifted((22,) * 3, 0.4, 9)]
    problem = problem_of(groups, "mean")
    found = bounds(problem_of([group * 1e9 + np.arange(22) for group in groups], "mean"), rtol=0.01)
    assert found.upper.strict == found.upper.inclusive
    assert_holds(found, problem.shortcut(Request("exact"), Runner()), 0.05)


def test_pooled_scores_hold_the_answer_of_the_untilted_series(monkeypatch):
    problem, pooled, pool = (
        problem_of(shifted((180, 200, 220), 0.15, 9), "wilcoxon"),
        [],
        PooledRuns.of,
    )
    monkeypatch.setattr(planning, "is_listable", lambda _: False)
    monkeypatch.setattr(PooledRuns, "of", lambda *given: pooled.append(pool(*given)) or pooled[-1])
    found = bounds(problem, rtol=3e-3)
    assert min(one.counts.max() for one in pooled) >= 4
    assert_holds(found, inverted(problem, rtol=1e-5), 3e-3)


@pytest.mark.parametrize(
    ("sizes", "name", "shift"), [((50, 60, 70), "savage", 0.4), ((150,) * 3, "klotz", 0.3)]
)
def test_auto_gives_bounds_that_a_sample_agrees_with(sizes, name, shift):
    groups = shifted(sizes, shift, 9)
    result = ep.k_sample(groups, name)
    sample = ep.k_sample(groups, name, method="monte-carlo", n_resamples=9999, rng=1)
    low, high = result.bounds
    assert (result.engine, result.guarantee) == (sectors.ENGINE, "bounded")
    assert high - low <= 1e-3 * high
    assert sample.bounds[0] <= result.pvalue <= sample.bounds[1]


@pytest.mark.filterwarnings("error")
def test_no_noise_is_added_under_a_tilt_that_it_would_overflow():
    groups = [[0, 0, 0, 1, 1, 1, 1], [1, 1, 2, 2, 2, 2, 3, 100], [10_000]]
    with pytest.raises(TooLargeError):
        bounds(problem_of(groups, "mean"), rtol=0.01, seconds=0.5)


def test_planes_far_above_the_tail_are_no_cover():
    rest = np.random.default_rng(0).integers(0, 30, 400)
    groups = [[0, 3, 2, 2, -(10**8), 3, 1, 0, 5], [3], rest]
    with pytest.raises(TooLargeError):
        cover(Disc(problem_of(groups, "mean").measure.question(None)), 1e-3)


def test_a_rough_law_is_declined():
    with pytest.raises(TooLargeError):
        bounds(problem_of(shifted((7,) * 3, 1, 9), "savage"))


@pytest.mark.parametrize("rtol", [1e-6, 0.05])
@pytest.mark.parametrize(
    ("sizes", "name", "shift", "digits"),
    [((6, 6, 6), "savage", 4, 9), ((4, 7, 7), "klotz", 1, 1), ((12, 15, 17), "mean", 3, 0)],
)
def test_pruned_lists_against_the_exact_engines(sizes, name, shift, digits, rtol):
    problem = problem_of(shifted(sizes, shift, digits), name)
    found = bounds(problem, engine=pruned, rtol=rtol)
    assert_holds(found, problem.shortcut(Request("exact"), Runner()), rtol)


def test_a_state_that_nothing_completes_leaves_the_join_whole():
    squares = problem_of(twins.split(list(range(9)), (3, 3, 3)), "mean").measure.question(None)
    span, totals = 25, np.array(list(product(range(6), repeat=3)))
    left = np.array([[2, 2, 0], [2, 1, 1]]) * span, np.ones(2)
    right = np.array([1, 2, 2]) * span + totals, np.ones(len(totals))
    counts = split.joined(squares, left, right, span, WorkLimit(1, 2**30), Runner())
    forms = ((totals + 3 * squares.scores.min()) ** 2).sum(axis=1)
    assert counts.above * JOINED_UNIT == (forms > squares.high).sum() > 0
    assert counts.below * JOINED_UNIT == (forms < squares.low).sum() > 0


def tilt_of(scores, sizes, rate):
    factors = Factors.of_items(*np.unique(np.array(scores, float), return_counts=True), sizes)
    return JointTilt(factors, factors.neutral() + rate * np.array([1, -0.5, -2, 1]))


@pytest.mark.parametrize(("blend", "radius", "rate"), [(1, 1, 0), (0.4, 1, 0.3), (0.6, 2.5, 0.3)])
def test_the_transform_and_its_envelope(blend, radius, rate):
    scores, sizes, period = [0, 1, 1, 3, 4, 4, 4, 9, 11], (1, 3, 5), 20
    tilt = tilt_of(scores, sizes, rate)
    totals = np.array([[sum(g) for g in groups[:2]] for groups in twins.assignments(scores, sizes)])
    law = np.exp(totals @ tilt.rates - tilt.log_scale) / len(totals)
    frequencies = np.array(list(product(range(period), repeat=2)))
    truth = np.exp(2j * math.pi / period * (frequencies @ totals.T)) @ law
    for error in (1e-2, 1e-12):
        values, errors = Transform(tilt, error).values(2 * math.pi / period * frequencies)
        assert (np.abs(values - truth) <= errors).all()
        assert errors.max() < error + 1e-11
    envelope, (first, second) = Envelope.blended(tilt, blend, radius), frequencies.T
    tables = envelope.periodic(period)
    bound = envelope.scale * tables[0][first] * tables[1][second] * tables[2][first - second]
    assert (np.abs(truth) <= bound).all()
    assert law.sum() <= size_chance(tilt)


@pytest.mark.parametrize("error", [1e-5, 1e-9])
def test_pooled_scores_stay_within_their_bound(error):
    tilt = tilt_of(np.random.default_rng(0).exponential(size=1001), (200, 300, 501), 0.2)
    angles = np.random.default_rng(1).normal(0, 0.1, (40, 2))
    truth, slight = Transform(tilt, 1e-13).values(angles)
    pooled = PooledTransform(tilt, error)
    values, errors = pooled.values(angles)
    assert (np.abs(values - truth) <= errors + slight).all()
    assert errors.min() < 100 * error
    assert pooled.seconds < Transform(tilt, error).seconds


@pytest.mark.parametrize("sizes", [(300, 400, 500), (12, 588, 600)])
def test_what_runs_stand_in_for_keeps_to_their_bounds(sizes):
    scores, period = np.sort(np.random.default_rng(0).integers(0, 3000, 1200)), 2**17
    factors = tilt_of(scores, sizes, 0).factors
    true = JointTilt(factors, factors.neutral() + np.array([1, -0.5, -1500, 750]) / 2000)
    runs = PooledRuns.of(factors.scores, factors.times, 1e-3, 1e-3)
    tilt = JointTilt(Factors.of_items(*runs.levels, sizes, runs), true.parameters)
    assert len(runs.counts) < 100
    assert true.log_scale <= tilt.log_scale <= true.log_scale + 0.2
    (low, high), (least, most) = (one.window(1, 1e-6) for one in (tilt, true))
    assert low <= least < most <= high
    angles = np.random.default_rng(1).normal(0, 1e-4, (10, 2))
    truth, slight = Transform(true, 1e-13).values(angles)
    values, errors = PooledTransform(tilt, 1e-10).values(angles)
    truth *= math.exp(true.log_scale - tilt.log_scale)
    assert (np.abs(values - truth) <= errors + slight).all()
    assert errors.min() < np.abs(truth).max() / 100
    for pair, truth in enumerate(Envelope.blended(true, 1, 1).periodic(period)):
        table = Envelope.of(tilt).table(pair, 2 * math.pi / period, period, None)
        assert (truth <= table.at(np.arange(period)) * 1.04).all()


@pytest.mark.parametrize("length", [50, 6000])
def test_moduli_on_a_grid_lie_just_over_the_true_ones(length):
    phases, weights = np.random.default_rng(0).exponential(size=(2, 100))
    truth = np.abs(np.exp(1j * np.outer(np.arange(length), phases)) @ weights)
    excess = _moduli_on_a_grid(phases, weights, length) - truth
    assert excess.min() > -1e-9
    assert excess[: length // 2].max() < weights.sum() / 10


def test_runs_hold_the_answer_of_the_true_scores():
    disc = Disc(problem_of(shifted((2000, 2000, 2000), 0.08, 9), "savage").measure.question(None))
    pooled, found = disc.pooled(1e-3), []
    assert pooled.runs
    for one, rtol in ((pooled, 4e-3), (disc, 5e-4)):
        found.append(sectors.bounds(cover(one, rtol), Request(rtol=rtol), lambda _: True, Runner()))
    assert_holds(*found, 4e-3)


@pytest.mark.parametrize(("levels", "is_periodic"), list(product([5, 700], [False, True])))
def test_coarse_tables_and_their_sums_lie_over_the_envelope(levels, is_periodic):
    rng, period = np.random.default_rng(levels), 15 * 2**11
    scores = rng.choice(3 * rng.choice(400, levels), 900)
    envelope = Envelope.of(tilt_of(scores, (300,) * 3, 1e-3))
    table = envelope.table(0, 2 * math.pi / period, period, period if is_periodic else None)
    assert (table.stride > 1) == (levels > 5)
    frequencies = np.arange(-2 * period, 2 * period)
    truth, entries = envelope.periodic(period)[0][frequencies % period], table.at(frequencies)
    assert (truth <= entries * 1.04).all()  # The decays are rounded to steps.
    for count in (2, 37, 4096, 2 * period):
        starts = rng.choice(len(frequencies) - count, 50)
        for power, sums in enumerate(table.sums(frequencies[starts], count), start=1):
            added = [(entries[at : at + count] ** power).sum() for at in starts]
            assert (added <= sums).all()
            assert sums == pytest.approx(added, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("period", [64, None])
def test_a_table_has_two_samples_even_if_one_score_has_all_the_weight(period):
    envelope = Envelope(np.arange(40.0), [np.append(20, np.full(39, 1e-9))] * 3, 0)
    table = envelope.table(0, 2 * math.pi / 64, 64, period)
    assert (table.at(np.arange(64)) >= envelope.periodic(64)[0]).all()


@pytest.mark.parametrize("period", [256, 480, 512])
def test_a_short_period_keeps_the_peak_that_even_scores_have_at_its_middle(period):
    envelope = Envelope.of(tilt_of([0, 2] * 300 + list(range(-30, 30, 2)), (210,) * 3, 1e-3))
    table = envelope.table(0, 2 * math.pi / period, period, period)
    assert table.stride > 1
    assert table.at(np.array([period // 2])) >= envelope.periodic(period)[0][period // 2]


@pytest.mark.parametrize(("sizes", "shift"), [((30, 30, 30), 0.5), ((20, 30, 45), 2)])
def test_no_coefficient_passes_the_bound_of_its_box(sizes, shift):
    sector = sector_of(sizes, "savage", shift, 9)
    noise = polygon.Noise.of(sector.disc, 1e-2, math.hypot(*sector.rates))
    series, rng = polygon.PolygonSum(sector, noise, Goal(0, 1e-30, 0, 0)), np.random.default_rng(0)
    for side, reach in product((1, 16), (10, 300, 10_000)):
        corners = rng.integers(-reach, reach, (2, 2000))
        found, _ = series.coefficients((corners + rng.integers(side, size=corners.shape)).T)
        assert (np.abs(found) <= series.greatest_coefficients(corners, side)).all()


def test_lines_leave_out_no_more_than_they_say():
    sector = sector_of((8, 9, 11), "wilcoxon", 1, 9)
    sums = []
    for seconds in (0, 100):
        series = LatticeSum(sector, Goal(sector.log_guess, 1e-11, 10**6, seconds)).series()
        values, _ = Transform(sector.tilt, 1e-14).values(series.frequencies * series.step)
        terms = series.coefficients(np.arange(len(values)))[0] * values
        assert (np.abs(terms) <= series.bounds + 1e-13).all()
        sums.append((terms.real.sum(axis=1), series.error))
    (few, error), (every, least) = sums
    assert least < error / 100
    assert np.abs(few - every).max() <= error + least


@pytest.mark.parametrize("radius", [110, 1000])
def test_the_noise_seldom_crosses_the_band(radius):
    inside, outside = stats.ncx2.cdf([(radius - 1) ** 2, (radius + 1) ** 2], 2, radius**2)
    assert max(inside, 1 - outside) < polygon.OVERSHOOT * (outside - inside)
