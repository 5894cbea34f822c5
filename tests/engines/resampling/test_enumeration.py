import math
import pickle
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from itertools import combinations, islice

import numpy as np
import pytest

from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import enumeration, listing, sweep
from exactperm.engines.resampling.counting import Tally
from exactperm.engines.resampling.exchange_order import Exchanges, combination_at, exchanges_from
from exactperm.engines.resampling.sweep import Band
from exactperm.engines.resampling.totals import ScoreTotal
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from tests.engines.resampling.plain import (
    LAYOUTS,
    enumerated,
    every_grouping,
    every_value,
    plain_tails,
    shares,
)


def orders_of(source, start, stop):
    return np.concatenate(list(source.batches(start, stop)))


def summed(scores, layout, tolerance=0, unit=Fraction(1), origin=Fraction(0)):
    return Problem(layout, ScoreTotal(scores, layout, tolerance, unit, origin))


def first_sum(first, *others):
    return sum(first)


@pytest.mark.parametrize(("size", "picks"), [(7, 0), (7, 3), (7, 7), (9, 8), (300, 1), (300, 2)])
def test_a_combination_is_found_from_its_rank(size, picks):
    for rank, choice in islice(enumerate(combinations(range(size), picks)), 0, None, 1 + size // 9):
        assert combination_at(size, picks, rank) == list(choice)
    assert combination_at(size, picks, math.comb(size, picks) - 1) == [*range(size - picks, size)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_arrangement_comes_once_and_any_range_is_a_chunk(layout, either_path):
    source = Exchanges(layout)
    orders = orders_of(source, 0, source.size)
    ends = np.cumsum(layout.sizes)[:-1]
    groupings = [tuple(tuple(sorted(group)) for group in np.split(row, ends)) for row in orders]
    assert sorted(groupings) == sorted(every_grouping(layout))
    assert (orders[0] == np.arange(layout.size)).all()
    if layout.strata is not None:
        assert (layout.strata[orders] == layout.strata).all()
    for start in range(source.size):
        stop = min(start + 3, source.size)
        assert (orders_of(source, start, stop) == orders[start:stop]).all()


@pytest.mark.parametrize("sizes", [(5, 5), (3, 6), (6, 2)])
def test_batches_follow_the_exchange_order(sizes, either_path):
    m, n = sizes
    orders = orders_of(Exchanges(Layout(sizes)), 0, math.comb(m + n, m))
    for order, exchange in zip(orders.tolist(), exchanges_from(m, n, 0), strict=True):
        expected = list(range(m + n))
        for i, j in zip(*exchange, strict=True):
            expected[i], expected[m + j] = m + j, i
        assert order == expected


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("scale", [1, 2**54, 10**40])
def test_sums_match_plain_enumeration(layout, scale, either_path):
    rng = np.random.default_rng(layout.size)
    for _ in range(4):
        pairs = zip(rng.integers(-3, 4, layout.size), rng.integers(0, 2, layout.size), strict=True)
        scores = [int(high) * scale + int(low) for high, low in pairs]
        problem = summed(np.array(scores, dtype=object), layout)
        values = every_value(first_sum, scores, layout)
        assert problem.measure.centre == Fraction(sum(values), len(values))
        assert enumerated(problem, distance=True) == plain_tails(values, distance=True)


@pytest.mark.parametrize("sizes", [(7, 6), (3, 11), (11, 3)])
def test_tiles_and_units_may_be_cut_anywhere(sizes, monkeypatch):
    monkeypatch.setattr(enumeration, "_TILE_ROWS", 4)
    monkeypatch.setattr(enumeration, "_TILE_PAIRS", 28)
    monkeypatch.setattr(sweep, "_UNIT_SECONDS", 1e-6)
    layout, scores = Layout(sizes), np.random.default_rng(1).integers(0, 30, sum(sizes))
    values = np.array(every_value(first_sum, scores.tolist(), layout))
    measure, bands = summed(scores, layout).measure, (Band.around(int(values[0]), 2),)
    expected = [(values < values[0] - 2).sum(), (values <= values[0] + 2).sum()]
    for job in (
        enumeration.ExchangeStages(measure, bands),
        Tally(Exchanges(layout), measure, bands),
    ):
        job = pickle.loads(pickle.dumps(job))
        assert job.size > 5
        assert np.add(job(0, 5), job(5, job.size)).tolist() == expected


def test_all_155_million_arrangements_of_ranks_give_the_known_tail():
    ranks = np.random.default_rng(2).permutation(30)
    table = np.zeros((16, 500), dtype=np.int64)
    table[0, 0] = 1
    for rank in range(30):
        table[1:, rank:] += table[:-1, : 500 - rank].copy()
    expected = Fraction(int(table[15, : ranks[:15].sum() + 1].sum()), 155_117_520)
    assert enumerated(summed(ranks, Layout((15, 15))))[0] == expected


def test_tails_at_a_reported_value_and_the_listing_agree(either_path):
    layout, scores = Layout((4, 5)), np.array([3, 1, 4, 1, 5, 9, 2, 6, 5])
    problem = summed(scores, layout, unit=Fraction(1, 10), origin=Fraction(-7, 3))
    totals = every_value(first_sum, scores.tolist(), layout)
    values = [Fraction(total, 10) - Fraction(7, 3) for total in totals]
    listed = listing.values(problem, Request(), Runner())
    counts = {float(value): count for value, count in sorted(Counter(values).items())}
    assert (listed.support.tolist(), listed.counts.tolist()) == ([*counts], [*counts.values()])
    assert (listed.total, listed.sampled) == (126, False)
    for at in [*set(values), Fraction(-1), -math.inf, math.inf]:
        assert enumerated(problem, at=float(at)) == shares(values, at)


def test_hopeless_work_is_priced_at_once_in_small_memory():
    layout = Layout((500_000, 500_000))
    problem = summed(np.arange(layout.size), layout)
    offer = enumeration.offer(problem, Request("enumerate"))
    assert offer.seconds == math.inf
    assert offer.memory < 300e6
    assert "total" not in vars(layout)
    with pytest.raises(TooLargeError, match="years"):
        listing.values(problem, Request("exact"), Runner())


def test_too_many_values_are_refused(monkeypatch):
    monkeypatch.setattr("exactperm.limits.SUPPORT_POINTS", 100)
    with pytest.raises(TooLargeError, match="more than 100 values"):
        listing.values(summed(2 ** np.arange(10), Layout((5, 5))), Request(), Runner())


def test_small_problems_load_no_compiler():
    script = """
import sys, exactperm as ep
from exactperm.statistics.nonlinear import ENTRIES
x, y = [1.5, 2, 7, 4, 4, 9], [3, 4, 8, 11.5, 12]
for statistic in ["savage", lambda x, y: x.max() - y.min(), *(entry.name for entry in ENTRIES)]:
    for method in ("enumerate", "auto"):
        ep.two_sample(x, y, statistic, method=method)
assert not {"numba", "scipy.stats"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
