"""Each engine for pairings against exact counting, and against the others."""

import math
import pickle
from collections import Counter
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.correlation import inversions, network, network_plan, split
from exactperm.engines.correlation.concordance import _THREADED_PATIENCE, Concordance
from exactperm.engines.correlation.linear_by_linear import LinearByLinear
from exactperm.engines.correlation.margins import Margin
from exactperm.engines.k_sample.network import kendall_offer
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.resampling.monte_carlo import RandomArrangements
from exactperm.execution.runner import Runner
from exactperm.samples.ranking import rank
from tests.engines.correlation import twins
from tests.engines.k_sample.twins import assert_tails

EXACT, DISTANCE = Request("exact"), Request("exact", distance=True)


def margin(scores):
    return Margin.of(np.array(scores, dtype=object))


def of_midranks(ties):
    return Margin(2 * np.cumsum(ties) - ties, np.array(ties)).reduced()[0]


def shares(counts):
    sides = counts.below, counts.equal, counts.above
    return [side / sum(sides) for side in sides]


def assert_windows(offer, null, windows):
    for (low, high), counts in zip(windows, offer.run(Runner()), strict=True):
        below = sum(times for value, times in null.items() if value < low)
        above = sum(times for value, times in null.items() if value > high)
        wanted = below, null.total() - below - above, above
        assert shares(counts) == [Fraction(count, null.total()) for count in wanted]


@pytest.mark.parametrize("seed", range(30))
def test_both_engines_count_every_window(seed, monkeypatch):
    monkeypatch.setattr(network_plan, "_WORTH_REORDERING", seed % 2)
    monkeypatch.setattr(network, "_PIECE_ENTRIES", 50)
    rng = np.random.default_rng(seed)
    pools = (rng.choice(np.arange(-20, 20), rng.integers(2, 9), replace=False) for _ in "xy")
    x, y = ([*pool[:2].tolist(), *rng.choice(pool, 1 + seed % 9).tolist()] for pool in pools)
    null, seen = twins.product_null(x, y), twins.products(x, y)
    windows = [(seen, seen), (seen + 1, seen), (seen - 9, seen + 30), (max(null),) * 2]
    windows.append((min(null) - 2, min(null) - 1))
    assert_windows(split.offer(margin(x), margin(y), windows), null, windows)
    assert_windows(network.offer(margin(x), margin(y), windows, EXACT), null, windows)


@pytest.mark.parametrize("scale", [10**9, 10**18, 10**200])
@pytest.mark.parametrize("seed", range(3))
def test_sums_that_floats_cannot_tell_apart(scale, seed):
    parts = np.random.default_rng(seed).integers(-2, 3, (2, 2, 7)).astype(object)
    x, y = (parts[0] * scale + parts[1]).tolist()
    null, seen = twins.product_null(x, y), twins.products(x, y)
    windows = [(seen, seen), (seen + 1, seen + 3)]
    assert_windows(split.offer(margin(x), margin(y), windows), null, windows)


@pytest.mark.parametrize("levels", [1, 2, 3, 9])
@pytest.mark.parametrize("tolerance", [0, 20])
def test_the_shortcut_at_and_between_values(levels, tolerance):
    """Every T is a multiple of 300, so the tolerance must change nothing."""
    rng = np.random.default_rng(levels)
    x, y = (30 * rng.integers(0, levels, 8) + 90).tolist(), (10 * rng.integers(5, 14, 8)).tolist()
    null, seen, unit = twins.product_null(x, y), twins.products(x, y), Fraction(1, 7)
    for pair in ((x, y), (y, x)):
        total = LinearByLinear(*map(margin, pair), seen, unit, Fraction(3), tolerance)
        assert_tails(total(DISTANCE, Runner()), null, seen)
        for value in (min(null), max(null), seen + 150, min(null) - 10**30):
            assert_tails(total(EXACT, Runner(), float(3 + unit * value)), null, value)


def test_the_network_past_countable_sizes():
    """On three levels each, a table has four free cells, and its chance is hypergeometric."""
    rows, columns = of_midranks([19, 23, 18]), of_midranks([25, 14, 21])
    null = Counter()
    for a, b, c, d in np.ndindex(20, 15, 24, 15):
        table = [[a, b, 19 - a - b], [c, d, 23 - c - d]]
        table.append([25 - a - c, 14 - b - d, a + b + c + d - 21])
        if min(map(min, table)) >= 0:
            ways = math.prod(math.comb(sum(r), r[0]) * math.comb(r[1] + r[2], r[1]) for r in table)
            null[int(rows.scores @ table @ columns.scores)] += ways
    values = [sorted(null)[at] for at in (0, len(null) // 3, -9)]
    found = network.offer(rows, columns, [(v, v) for v in values], EXACT).run(Runner())
    for value, counts in zip(values, found, strict=True):
        wanted = twins.pvalues(null, value)
        assert counts.lower.inclusive.value == pytest.approx(wanted["less"], rel=1e-13, abs=0)
        assert counts.upper.inclusive.value == pytest.approx(wanted["greater"], rel=1e-13, abs=0)


def test_the_trend_of_a_table_agrees_with_the_network():
    rows = Margin(np.array([10, 12, 16]), np.array([19, 23, 18]))
    columns = Margin(np.array([-3, 0, 3]), np.array([25, 14, 21]))
    total = LinearByLinear(rows, columns, 0, Fraction(1, 7), Fraction(-2))
    at = float(Fraction(90, 7) - 2)
    ours, theirs = (shortcut(DISTANCE, Runner(), at) for shortcut in (total, total._as_trend()))
    assert ours.engine != theirs.engine
    for one, other in ((ours.upper, theirs.upper), (ours.distant, theirs.distant)):
        assert one.strict.value < one.inclusive.value
        assert one.inclusive.value == pytest.approx(other.inclusive.value, rel=1e-10)
        assert one.strict.value == pytest.approx(other.strict.value, rel=1e-10)


def test_the_stated_reach_is_within_the_budget():
    rng = np.random.default_rng(0)
    patterns = [([1] * 8 + [2] + [1] * 8, [2] + [1] * 16), ([1] * 18, [1] * 16 + [2])]
    patterns += [([11, 12, 13, 12, 12], [12, 13, 11, 11, 13])]
    patterns += [1 + rng.multinomial(55, rng.dirichlet([5] * 5), 2) for _ in range(5)]
    for ties in patterns:
        plan = network_plan.cheapest(*map(of_midranks, ties), windows=2)
        assert plan.seconds < Request().seconds
        assert plan.memory < ep.Execution().max_memory


def test_the_dearest_five_level_scales_for_kendall_are_within_the_budget():
    """These margins were found by a local search for the highest price."""
    rows, columns = np.array([[10, 12, 16, 11, 11], [11, 11, 16, 12, 10]])
    offers = kendall_offer(rows, columns, [0, 0]), kendall_offer(columns, rows, [0, 0])
    assert min(offer.seconds for offer in offers) < Request().seconds * _THREADED_PATIENCE


def test_the_network_stops_at_its_limits():
    rows = of_midranks([1] * 13)
    with pytest.raises(ep.TooLargeError, match="time allowed"):
        network.offer(rows, rows, [(0, 0)], Request(seconds=1e-4)).run(Runner())
    with pytest.raises(ep.TooLargeError, match="max_memory"):
        network.offer(rows, rows, [(0, 0)], EXACT).run(Runner(ep.Execution(max_memory=2**20)))


def test_a_job_travels_without_its_lists():
    job = split._best_cut(of_midranks([1] * 11), of_midranks([2] + [1] * 9), ((5, 5),))
    whole, copy = job(0, job.size), pickle.loads(pickle.dumps(job))
    assert len(pickle.dumps(job)) < 2000
    assert np.add(copy(0, 7), copy(7, job.size)).tolist() == whole


@pytest.mark.parametrize("size", [2, 9, 300])
def test_the_score_of_one_pairing(size):
    x, y = np.random.default_rng(size).integers(0, size // 2 + 1, (2, size))
    measure = Concordance.of(rank(x), rank(y))
    assert measure.observed == twins.concordance(x.tolist(), y.tolist())
    assert measure(np.tile(np.arange(size), (2, 1))).tolist() == [measure.observed] * 2


@pytest.mark.parametrize("runs", [[1] * 6, [1, 3, 2], [2, 2, 2, 1], [1, 1, 5]])
def test_inversions_by_counting(runs):
    x = np.repeat(range(len(runs)), runs).tolist()
    scores = twins.null_of(twins.concordance, x, range(len(x)))
    null = Counter({Fraction(score + max(scores), 2): times for score, times in scores.items()})
    for cut in (*null, Fraction(5, 2), max(null) - Fraction(1, 3), Fraction(-1), max(null) + 1):
        (offer,) = inversions.offers(np.array(runs), [cut, max(null) - cut])
        assert_tails(offer.run(Runner()), null, cut)


@pytest.mark.parametrize(
    "runs", [[1] * 90, [1] * 50 + [2] * 10 + [7], [3] * 20, [40, 1, 30], [1] * 30 + [200]]
)
def test_inversions_by_fourier(runs):
    law = inversions._QMultinomial(np.array(runs))
    for count in (1, 2, 30, law.pairs // 9, law.pairs // 3, law.pairs // 2):
        wanted = shares(law.counted(count, Runner(), 0))
        found = shares(inversions._Circle(law, count).inverted(Runner()))
        assert [float(a / b) for a, b in zip(found, wanted, strict=True)] == pytest.approx(
            [1] * 3, rel=1e-12
        )


@pytest.mark.parametrize("count", [1, 700, 4999])
def test_the_far_tail_of_five_thousand_pairs(count):
    """Knuth's formula for at most n inversions, from Euler's pentagonal number theorem."""
    size, law = 5000, inversions._QMultinomial(np.ones(5000, dtype=np.int64))
    steps = ((j, j * (3 * j - 1) // 2) for j in range(-60, 61))
    ways = sum((-1) ** abs(j) * math.comb(size + count - u, size) for j, u in steps if u <= count)
    found = inversions._Circle(law, count).inverted(Runner()).lower.inclusive.value
    assert float(found * math.factorial(size) / ways) == pytest.approx(1, rel=5e-12)


def test_the_centre_of_five_thousand_pairs():
    """By symmetry, as much lies below the mean as above it."""
    law = inversions._QMultinomial(np.ones(5000, dtype=np.int64))
    counts = inversions._Circle(law, law.pairs // 2).inverted(Runner())
    assert float(counts.below / counts.above) == pytest.approx(1, rel=5e-12)


def test_random_pairings_are_distinct_and_even():
    def draws(size, count, seed):
        source = RandomArrangements(Layout.of_pairings(size), count - 1, seed)
        return np.vstack([*source.batches(0, count)])

    assert sorted(map(tuple, draws(6, 720, 1).tolist())) == list(permutations(range(6)))
    orders = draws(30, 30_000, 2)
    assert (orders[0] == np.arange(30)).all()
    assert (np.sort(orders) == np.arange(30)).all()
    cells = np.bincount((orders + 30 * np.arange(30)).ravel())
    assert ((cells - 1000) ** 2 / 1000).sum() == pytest.approx(870, abs=4 * math.sqrt(2 * 870))
