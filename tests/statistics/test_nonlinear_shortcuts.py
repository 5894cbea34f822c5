"""Each engine for a statistic that is not a sum, against enumeration in exact arithmetic."""

import math
import tracemalloc
from contextlib import suppress
from dataclasses import fields
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import exactperm as ep
from exactperm.engines import network, order_statistics
from exactperm.engines.layout import Layout
from exactperm.engines.network import tables
from exactperm.engines.network.windows import RoundedCosts, WindowPlan
from exactperm.engines.planner import Offer, Request
from exactperm.engines.problem import Problem
from exactperm.execution.runner import Runner
from exactperm.statistics.nonlinear import location_scale, shortcut
from tests.engines.resampling.plain import enumerated, every_value, flat, plain_tails
from tests.statistics.test_nonlinear import TWINS, evaluate, of_samples

pytestmark = pytest.mark.filterwarnings("ignore:With such heavy ties")
NETWORKED = ["welch", "brunner-munzel", "cramer-von-mises", "anderson-darling", "cucconi"]
COUNTED = [*NETWORKED, "lepage", "median-difference"]


def cases(seed, count, largest):
    """Tied and untied tenths, from no effect to samples that lie apart."""
    rng = np.random.default_rng(seed)
    while count:
        m, n = rng.integers(2, largest + 1, 2).tolist()
        tenths = rng.integers(0, rng.choice([2, 3, 6, 15, 200]), m + n)
        if rng.random() < 0.5:
            noisy = tenths * rng.choice([-1, 1]) + rng.normal(0, tenths.std() * rng.random(), m + n)
            tenths = tenths[noisy.argsort()]
        if np.ptp(tenths):
            count -= 1
            yield tenths, Layout((m, n))


def offers(problem, method="exact", **options):
    return list(problem.measure.offers(Request(method, **options), Runner(), math.inf))


def exact_answers(problem, **options):
    found = [offer.run(Runner()) for offer in offers(problem, **options) if offer.seconds < 1]
    assert found
    return found


@pytest.mark.parametrize("name", COUNTED)
def test_every_exact_offer_matches_the_naive_twin(name):
    for tenths, layout in cases(1, 10, 4):
        values = every_value(TWINS[name], [Fraction(int(t), 10) for t in tenths], layout)
        for tails in exact_answers(evaluate(name, tenths / 10, layout).problem):
            assert flat(tails) == plain_tails(values)
            assert tails.upper.inclusive.counted


@pytest.mark.parametrize("name", COUNTED)
def test_every_exact_offer_matches_enumeration(name):
    for tenths, layout in cases(2, 50, 8):
        problem = evaluate(name, tenths / 10, layout).problem
        expected = enumerated(problem)
        for tails in exact_answers(problem):
            assert flat(tails) == expected


@pytest.mark.parametrize("shared_from", [0, math.inf])
@pytest.mark.parametrize("name", ["cramer-von-mises", "anderson-darling", "cucconi"])
def test_mirrored_junctions_and_threads_change_no_count(name, shared_from, monkeypatch):
    monkeypatch.setattr(tables, "_SHARED_LAYER_SECONDS", shared_from)
    monkeypatch.setattr(tables, "_PIECE_SECONDS", 2e-6)
    for size, shift, digits in ((6, 0, 0), (7, 1, 1), (8, 0.5, 1), (8, 3, 9)):
        problem = of_samples(name, *normal(size, size, shift, digits)).problem
        expected = enumerated(problem)
        assert all(flat(tails) == expected for tails in exact_answers(problem))


def assert_within(tails, expected):
    sides = [tails.lower, tails.upper, *([tails.distant] if tails.distant else [])]
    chances = [p for side in sides for p in (side.inclusive, side.strict)]
    for chance, truth in zip(chances, expected, strict=True):
        assert chance.low <= truth <= chance.high


def normal(m, n, shift, digits, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(shift, 1, m).round(digits), rng.normal(0, 1, n).round(digits)


@pytest.fixture
def without_enumeration(monkeypatch):
    monkeypatch.setattr(shortcut, "_QUICK_SECONDS", 0)
    dear = Offer("exchange", "exact", math.inf, 0, None)
    monkeypatch.setattr(shortcut, "enumeration", SimpleNamespace(offer=lambda *_: dear))


@pytest.mark.parametrize("name", NETWORKED)
def test_bounds_hold_on_any_grid_and_in_any_blocks(name):
    rng, wide = np.random.default_rng(3), 0
    for tenths, layout in cases(3, 12, 8):
        if name == "welch" and layout.sizes[0] == layout.sizes[1]:
            continue
        problem = evaluate(name, tenths / 10, layout).problem
        counter, expected = offers(problem, "auto")[-1].run.__self__, enumerated(problem)
        finest, total = counter.plan.rounded, layout.total
        lower, upper = expected[:2], expected[2:]
        inclusive, strict = upper if finest.network.sums.is_upper else lower
        for share in (3, 20, 400):
            unit = finest.unit * (max(int(np.abs(c).max()) for c in finest.costs[0]) // share + 1)
            plan = WindowPlan.of(RoundedCosts(finest.network, unit, Runner()))
            joined, room = counter._full_join(plan, Runner())
            for grain in (0.0, math.inf, rng.random()):
                low, high, _ = joined.weights(Runner(), 0, room, grain)
                assert low <= strict * total <= inclusive * total <= high
                wide += high - low > (inclusive - strict) * total
    assert wide > 10


@pytest.mark.parametrize("name", ["welch", "brunner-munzel", "median-difference"])
def test_the_distance_tail_is_that_of_enumeration(name, without_enumeration):
    exact = 0
    for tenths, layout in cases(4, 40, 7):
        problem = evaluate(name, tenths / 10, layout).problem
        try:
            tails = problem.shortcut(Request(distance=True), Runner())
        except ep.TooLargeError:
            assert name != "median-difference"
            continue
        assert_within(tails, enumerated(problem, distance=True))
        exact += tails.distant.inclusive.guarantee == "exact"
    assert exact >= 20


@pytest.mark.parametrize("name", ["welch", "median-difference"])
@pytest.mark.parametrize("convert", [lambda v: v * math.pi + 1e3, lambda v: np.log(v + 1.0)])
def test_floats_that_use_every_digit_tie_as_in_enumeration(name, convert, without_enumeration):
    for tenths, layout in cases(5, 25, 7):
        half = len(tenths) // 2
        if name == "welch":
            tenths, layout = np.append(tenths[: 2 * half - 1], 500), Layout((half, half))
        problem = evaluate(name, convert(tenths), layout).problem
        tails = problem.shortcut(Request(distance=True), Runner())
        assert_within(tails, enumerated(problem, distance=True))
        assert tails.lower.inclusive.guarantee == "exact"


@pytest.mark.parametrize(
    "data",
    [
        [10**18, 1, 2, 3, 4, 5, 7, 7],
        [2**60, -(2**59), 0, 5, 1, 3, 2, 9],
        [10**200, 10**200 + 1, 10**200, 0, 1, 3, -(10**200), 0],
        [1, 1, 1, 1, 2, 2, 2, 2],
        [2, 2, 2, 2, 1, 1, 1, 1],
        [2, 1, 2, 1, 1, 2, 1, 2],
    ],
)
@pytest.mark.parametrize("name", ["welch", "median-difference"])
def test_huge_values_and_constant_samples(name, data):
    exact, layout = [Fraction(value) for value in data], Layout((4, 4))
    (tails,) = exact_answers(evaluate(name, np.array(exact, dtype=object), layout).problem)
    assert flat(tails) == plain_tails(every_value(TWINS[name], exact, layout))


def test_welch_with_equal_sizes_is_the_test_of_means_at_any_size_and_in_strata():
    x, y = normal(150, 150, 1, 1)
    for options in ({}, {"strata": (np.arange(150) % 3, np.arange(150) % 4)}):
        welch, mean = (ep.two_sample(x, y, name, **options) for name in ("welch", "mean"))
        assert (welch.guarantee, welch.pvalue, welch.midp) == ("exact", mean.pvalue, mean.midp)


@pytest.mark.parametrize("sizes", [(60, 50), (61, 50), (50, 61), (41, 45), (4, 90)])
def test_medians_in_floats_match_those_in_integers(sizes, monkeypatch):
    for shift, digits in ((0.2, 1), (-1, 3), (3, 3)):
        problem = of_samples("median-difference", *normal(*sizes, shift, digits)).problem
        (counted,) = exact_answers(problem, distance=True)
        with monkeypatch.context() as patch:
            patch.setattr(order_statistics, "_MOST_COUNTED", 2)
            (found,) = exact_answers(problem, distance=True)
        assert flat(found) == pytest.approx(flat(counted), rel=1e-12, abs=0)


def test_medians_of_a_thousand_reach_the_most_extreme_arrangements():
    # The middle values are then the 500th and 501st from each end, and the rest are free.
    result = ep.two_sample(range(1000), range(1000, 2000), "median-difference", alternative="less")
    assert result.guarantee == "exact"
    assert result.log_pvalue == pytest.approx(
        math.log(math.comb(998, 499)) - math.log(math.comb(2000, 1000))
    )


@pytest.mark.parametrize("name", NETWORKED)
def test_tables_lists_and_bounds_agree_beyond_enumeration(name, monkeypatch):
    problem = of_samples(name, *normal(16, 15, 0.7, 2 if name == "welch" else 1)).problem
    first, *others = exact_answers(problem)
    assert all(flat(other) == flat(first) for other in others)
    *_, bounded = offers(problem, "auto", rtol=0.01)
    monkeypatch.setattr(network, "_FIRST_CELLS", 0)
    monkeypatch.setattr(network, "_LATTICE_SHARE", 0)
    tails = bounded.run(Runner())
    assert_within(tails, flat(first))


@pytest.mark.parametrize("name", ["cramer-von-mises", "anderson-darling", "brunner-munzel"])
def test_past_whole_floats_both_tails_keep_their_digits(name):
    """Samples that alternate are as alike as can be, and samples apart as unlike."""
    total = math.comb(80, 40)
    apart = of_samples(name, np.arange(40, 80), np.arange(40)).problem.shortcut(Request(), Runner())
    count = 1 if name == "brunner-munzel" else 2
    assert apart.upper.inclusive.value * total == pytest.approx(count, rel=1e-12)
    assert apart.upper.strict.value == 0
    if name != "brunner-munzel":
        alike = of_samples(name, np.arange(0, 80, 2), np.arange(1, 80, 2)).problem
        lower = alike.shortcut(Request(), Runner()).lower
        assert lower.inclusive.value * total == pytest.approx(2**40, rel=1e-12)
        assert lower.strict.value == 0


def test_lepage_is_the_same_on_any_number_of_threads():
    x, y = normal(130, 110, 0.5, 1)
    one, two = (ep.two_sample(x, y, "lepage", execution=ep.Execution(workers=n)) for n in (1, 2))
    assert (one.engine, one.pvalue) == ("folded-ranks", two.pvalue)


def test_a_median_too_far_for_splitting_is_counted():
    options = {"statistic": "median-difference", "method": "adaptive", "rng": 0}
    assert ep.two_sample(range(550, 1000), range(550), **options).guarantee == "exact"
    assert ep.two_sample(range(20, 35), range(20), **options).engine == "multilevel-splitting"


def test_a_network_whose_join_would_take_the_time_gives_up_before_any_table(monkeypatch):
    monkeypatch.setattr(network, "_JOIN_SHARE", 0)
    monkeypatch.setattr(network, "_LATTICE_SHARE", 0)
    monkeypatch.setattr(network, "_FIRST_CELLS", 0)
    monkeypatch.delattr(tables, "full_tables")
    problem = of_samples("anderson-darling", *normal(14, 15, 0.5, 9)).problem
    with pytest.raises(ep.TooLargeError):
        offers(problem, "auto")[-1].run(Runner())


@pytest.mark.parametrize("sizes", [(33, 30), (7, 50), (51, 6)])
def test_lepage_by_folded_ranks_matches_the_network(sizes):
    measure = of_samples("lepage", *normal(*sizes, 0.5, 1)).problem.measure
    twin = location_scale._Cucconi(**{f.name: getattr(measure, f.name) for f in fields(measure)})
    ours, theirs = (exact_answers(Problem(measure.layout, m))[-1] for m in (measure, twin))
    assert (ours.engine, theirs.engine) == ("folded-ranks", "network")
    assert flat(ours) == pytest.approx(flat(theirs), rel=1e-12)


def test_cramer_von_mises_matches_scipys_exact_test():
    x, y = normal(14, 17, 0.8, 9)
    peer = stats.cramervonmises_2samp(x, y, method="exact").pvalue
    assert ep.two_sample(x, y, "cramer-von-mises").pvalue == pytest.approx(peer, rel=1e-12)


def test_values_of_anderson_darling_within_rounding_of_the_observed_are_recounted(monkeypatch):
    monkeypatch.setattr(network, "FAR", 2**14)
    for tenths, layout in cases(6, 15, 7):
        problem = evaluate("anderson-darling", tenths / 10, layout).problem
        assert flat(exact_answers(problem)[-1]) == enumerated(problem)


@pytest.mark.parametrize(
    ("name", "sizes", "digits"),
    [
        ("welch", (25, 30), 2),
        ("cramer-von-mises", (50, 50), 1),
        ("anderson-darling", (50, 50), 1),
        ("brunner-munzel", (20, 19), 1),
        ("lepage", (40, 41), 1),
        ("cucconi", (24, 25), 1),
    ],
)
def test_the_default_is_exact_or_bounded_and_agrees_with_a_sample(name, sizes, digits):
    x, y = normal(*sizes, 0.3, digits, seed=2)
    result = ep.two_sample(x, y, name)
    low, high = result.bounds
    assert result.guarantee in ("exact", "bounded")
    assert high - low <= 1e-3 * high
    sampled = ep.two_sample(x, y, name, method="monte-carlo", n_resamples=20_000, rng=1)
    assert sampled.bounds[0] <= result.pvalue <= sampled.bounds[1]


@pytest.mark.parametrize("name", COUNTED)
def test_max_memory_is_kept(name):
    sizes = {"median-difference": (300, 300), "lepage": (90, 90)}.get(name, (24, 27))
    problem = of_samples(name, *normal(*sizes, 0.4, 2)).problem
    for cap in (2**21, 2**25):
        tracemalloc.start()
        with suppress(ep.TooLargeError):
            problem.shortcut(Request(seconds=0.5), Runner(ep.Execution(max_memory=cap)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak <= cap


def test_clusters_far_apart_need_no_table_of_the_gap():
    low, high = 1000 * np.array([0, 1, 3, 4, 4, 9]), 10**8 + 7 + 1000 * np.array([0, 2, 2, 5, 8, 9])
    data = np.random.default_rng(0).permutation(np.concatenate([low, high]))
    problem = evaluate("welch", data, Layout((5, 7))).problem
    assert flat(exact_answers(problem)[0]) == enumerated(problem)


def test_a_distribution_does_not_lean_on_the_shortcut(without_enumeration):
    result = ep.two_sample(*normal(8, 8, 0.5, 1), "cramer-von-mises")
    assert result.engine == "network"
    assert result.distribution.cdf(result.statistic) == pytest.approx(result.pvalue_less)
