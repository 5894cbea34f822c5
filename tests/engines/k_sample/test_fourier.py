"""The Fourier engine's bounds against exact counts, and each of its inequalities on its own."""

import math
from collections import Counter
from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.k_sample import fourier
from exactperm.engines.k_sample.fourier import transforms
from exactperm.engines.k_sample.fourier.forecast import SeriesForecast
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.fourier.tilting import Factors, JointTilt
from exactperm.engines.k_sample.fourier.transforms import SharedTables, pairs_of, transform_of
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from tests.engines.k_sample import twins


def shifted(sizes, shift, digits=1):
    rng = np.random.default_rng(sizes)
    means = np.linspace(0, shift, len(sizes))
    return [rng.normal(m, size=n).round(digits) for m, n in zip(means, sizes, strict=True)]


def problem_of(groups, name):
    if name == "friedman":
        return ep.blocks(np.transpose(groups), method="asymptotic")._basis.evaluated.problem
    return ep.k_sample(groups, name, method="asymptotic")._basis.evaluated.problem


def inverted(problem, at=None, **options):
    forecast = SeriesForecast(problem.measure.question(at), Request(**options))
    return fourier._run(forecast, Runner())


def assert_holds(bounds, exact, width):
    for side, kind in product(("lower", "upper"), ("inclusive", "strict")):
        chance, truth = (getattr(getattr(tails, side), kind) for tails in (bounds, exact))
        assert chance.guarantee == "bounded"
        assert chance.low <= truth.value <= chance.high
    assert bounds.upper.inclusive.width <= width


@pytest.fixture
def tilted(monkeypatch):
    """Tilts at any depth, so that small problems reach the cells."""
    monkeypatch.setattr(fourier, "_ROUNDING_MARGIN", math.inf)


@pytest.mark.parametrize("sizes", [(3, 3, 3), (2, 3, 4), (2, 2, 2, 2), (1, 2, 2, 3)])
def test_every_value_of_a_small_law(sizes):
    groups = twins.split([0, 1, 1, 2, 4, 4, 5, 7, 3][: sum(sizes)], sizes)
    null, problem = twins.sample_null(twins.quadratic, groups), problem_of(groups, "mean")
    for value in sorted(null)[:: len(null) // 4]:
        upper = inverted(problem, float(value), rtol=1e-6).upper
        truth = twins.share(null, lambda other, value=value: other >= value)
        strict = truth - Fraction(null[value], null.total())
        assert upper.inclusive.low <= truth <= upper.inclusive.high <= truth * (1 + 1e-6)
        assert upper.strict.low <= strict <= upper.strict.high <= strict + truth * 1e-6


CASES = [
    ((16, 16, 16), "wilcoxon", 9),
    ((12, 15, 17), "mean", 0),
    ((60, 60, 60), "friedman", 1),
    ((24, 24, 24, 24), "friedman", 1),
    ((13, 13, 13, 13), "median", 9),
    ((12, 14, 15, 17), "median", 9),
]


@pytest.mark.parametrize(("sizes", "name", "digits"), CASES)
def test_the_inside_against_the_exact_engines(sizes, name, digits):
    problem = problem_of(shifted(sizes, 0.7, digits), name)
    assert_holds(inverted(problem), problem.shortcut(Request("exact"), Runner()), 1e-3)


@pytest.mark.usefixtures("tilted")
@pytest.mark.parametrize(("sizes", "name", "digits"), [*CASES[1:4], ((22, 22, 22), "median", 9)])
def test_tilted_cells_against_the_exact_engines(sizes, name, digits):
    problem = problem_of(shifted(sizes, 2, digits), name)
    assert_holds(inverted(problem), problem.shortcut(Request("exact"), Runner()), 1e-3)


@pytest.mark.parametrize("sizes", [(200, 200, 200), (150, 200, 230), (40, 40, 40, 40)])
def test_smoothing_and_rounding_hold_the_sharp_answer(sizes, monkeypatch):
    problem = problem_of(shifted(sizes, 0.1, 1), "mean" if len(sizes) == 4 else "wilcoxon")
    monkeypatch.setattr(SeriesForecast, "wants_smoothing", lambda *_: False)
    sharp = inverted(problem, rtol=1e-5)
    monkeypatch.setattr(SeriesForecast, "wants_smoothing", lambda *_: True)
    assert_holds(inverted(problem), sharp, 0.1)
    if len(sizes) == 3:
        monkeypatch.setattr(SeriesForecast, "_spread", 900)
        assert_holds(inverted(problem, rtol=0.3), sharp, 0.3)


def test_strips_hold_the_sharp_answer_in_a_far_tail(monkeypatch):
    problem = problem_of(shifted((120, 120, 120), 1.6, 1), "wilcoxon")
    sharp = inverted(problem, rtol=1e-5)
    assert sharp.upper.inclusive.high < 1e-15
    monkeypatch.setattr(
        SeriesForecast, "in_strips", lambda _, ellipsoid, cells: ellipsoid.in_strips(7)
    )
    coarse = inverted(problem)
    assert_holds(coarse, sharp, 0.08)
    assert coarse.upper.inclusive.width > 1e-3


def tilted_law(ellipsoid, tilt):
    """R, by listing the arrangements."""
    if ellipsoid.scores.ndim == 2:
        tables = product(*map(permutations, ellipsoid.scores.tolist()))
        law = Counter(tuple(map(sum, zip(*table, strict=True)))[:-1] for table in tables)
    else:
        tables = twins.assignments(ellipsoid.scores.tolist(), ellipsoid.sizes)
        law = Counter(tuple(map(sum, groups[:-1])) for groups in tables)
    totals, counts = np.array(list(law)), np.array(list(law.values()))
    return totals, counts / counts.sum() * np.exp(totals @ tilt.rates - tilt.log_scale)


@pytest.mark.parametrize(("rate", "cells"), [(0, 0), (0.4, 0), (0.4, 1000)])
@pytest.mark.parametrize(
    ("sizes", "name"),
    [((1, 3, 5), "mean"), ((2, 2, 2, 3), "mean"), ((4,) * 3, "friedman"), ((2,) * 4, "friedman")],
)
def test_the_transform_its_envelope_and_its_window(sizes, name, rate, cells, monkeypatch):
    monkeypatch.setattr(transforms, "_MOST_CELLS", {2: cells, 3: cells})
    groups = [2 * group for group in shifted(sizes, 1, 0)]
    ellipsoid = Ellipsoid.of(problem_of(groups, name).measure.question(None))
    factors, axes, period = Factors.of(ellipsoid), len(sizes) - 1, 20
    tilt = JointTilt(factors, factors.neutral() + rate * np.cos(np.arange(len(factors.neutral()))))
    totals, law = tilted_law(ellipsoid, tilt)
    frequencies = np.array(list(product(range(period), repeat=axes)))[::3]
    truth = np.exp(2j * math.pi / period * (frequencies @ totals.T)) @ law
    columns, transform = np.pad(frequencies, ((0, 0), (0, 1))).T, transform_of(tilt, period)
    for error in (1e-2, 1e-12):
        values, errors = transform.evaluator(error).values(frequencies)
        assert (np.abs(values - truth) <= errors).all()
        assert errors.max() < error + 1e-11
    decays = [transform.decay_tables(i, h)[-1][columns[i] - columns[h]] for i, h in pairs_of(axes)]
    assert (np.abs(truth) <= np.exp(transform.log_envelope(decays)) + 1e-15).all()
    low, high = tilt.window(0, 0.01)
    assert max(law[totals[:, 0] < low].sum(), law[totals[:, 0] > high].sum()) <= 0.01


@pytest.mark.parametrize("extents", [(1, 1, 1), (3, 0, 6)])
def test_a_closer_look_bounds_a_whole_box(extents):
    ellipsoid = Ellipsoid.of(
        problem_of(shifted((30,) * 4, 1, 0), "friedman").measure.question(None)
    )
    tilt, rng = JointTilt(Factors.of(ellipsoid), np.array([0.3, 0, -0.2])), np.random.default_rng(0)
    transform, extents = transform_of(tilt, 192), np.array(extents)
    corners = rng.integers(-12, 12, (3, 2000))
    logs, _ = transform.closer_look(corners % 192, extents)
    values, _ = transform.evaluator(1e-30).values(
        corners.T + rng.integers(0, extents + 1, (2000, 3))
    )
    assert logs.min() < -3
    assert (np.abs(values) <= np.exp(logs) + 1e-12).all()


def test_sampled_and_shared_tables_lie_under_the_true_decay():
    scores = np.random.default_rng(0).integers(0, 20_000, 1500)
    ellipsoid = Ellipsoid(scores, (500,) * 3, np.ones(3), (0, 0), True, (1,))
    factors, period = Factors.of(ellipsoid), 2**21
    tilt = JointTilt(factors, factors.neutral() + np.array([1e-5, 0, -0.1, 0]))
    weights = factors.times * tilt.chances[:, 0] * tilt.chances[:, 2]
    truth = weights.sum() - np.abs(np.fft.fft(np.bincount(factors.scores, weights, period)))
    transform, near = transform_of(tilt, period, SharedTables.of([tilt])), np.arange(-99, 99)
    assert transform.shared
    table = transform.decay_tables(0, 2)[-1]
    assert len(table) < period
    assert (table <= truth.reshape(len(table), -1).min(axis=1) + 1e-9).all()
    assert (transform.decay_near_zero(0, 2, near, near) <= truth[near] + 1e-9).all()


@pytest.mark.parametrize(
    ("sizes", "name", "shift"),
    [
        ((400, 400, 400), "savage", 0.1),
        ((1000, 1000, 1000), "wilcoxon", 0.1),
        ((200,) * 4, "friedman", 0.3),
    ],
)
def test_auto_gives_bounds_that_a_sample_agrees_with(sizes, name, shift):
    groups = shifted(sizes, shift)
    test, data = (ep.blocks, np.transpose(groups)) if name == "friedman" else (ep.k_sample, groups)
    result, sample = (
        test(data, name),
        test(data, name, method="monte-carlo", n_resamples=9999, rng=1),
    )
    low, high = result.bounds
    assert (result.engine, result.guarantee) == (fourier.ENGINE, "bounded")
    assert high - low <= 1e-3 * high
    assert sample.bounds[0] <= result.pvalue <= sample.bounds[1]


@pytest.mark.filterwarnings("error")
def test_a_tilt_too_steep_for_floats_is_declined():
    table = np.repeat([[0, 1, 1], [0, 0, 1], [0, 0, 0]], [11, 23, 7], axis=0)
    with pytest.raises(TooLargeError):
        inverted(problem_of(table.T, "friedman"), seconds=0.3)


def test_values_outside_the_support_need_no_bounds():
    null = ep.k_sample(shifted((60, 70, 80), 0.5)).distribution
    assert [null.cdf(value) for value in (-1e300, -1, 1e3, 1e300)] == [0, 0, 1, 1]


def test_no_offer_is_made_for_an_exact_answer_or_a_rough_law():
    squares = problem_of(shifted((50,) * 3, 0), "savage").measure.question(None)
    assert fourier.offer(squares, Request())
    assert not fourier.offer(squares, Request("exact"))
    squares = problem_of(shifted((7,) * 3, 0), "savage").measure.question(None)
    assert not fourier.offer(squares, Request())
