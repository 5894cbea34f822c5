"""Estimates and intervals against their definitions, and their coverage by simulation."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.probability import Probability
from exactperm.inference import hodges_lehmann, mean_shift
from exactperm.inference.mean_shift import first_above
from tests import by_definition


def test_selection_finds_every_order_statistic(monkeypatch):
    monkeypatch.setattr(hodges_lehmann, "_LISTED", 20)
    rng = np.random.default_rng(0)
    for spread in (3, 50, 10**9):
        rows, columns = rng.integers(0, spread, 70), np.sort(rng.integers(0, spread, 70))
        for starts in (np.zeros(70, dtype=int), np.arange(70)):
            listed = sorted(a + b for a, s in zip(rows, starts, strict=True) for b in columns[s:])
            sums = hodges_lehmann.PairSums(rows, columns, starts)
            for k in (0, len(listed) - 1, *rng.integers(len(listed), size=10)):
                assert sums.select(k) == listed[k]


def test_the_two_sample_interval_follows_its_rule():
    rng = np.random.default_rng(1)
    for _ in range(40):
        m, n = rng.integers(2, 7, 2).tolist()
        x, y = np.split(rng.integers(0, rng.choice([4, 50]), m + n), [m])
        ranks = by_definition.scores(x, y, "wilcoxon", "midrank")
        null = [total - m * (m + 1) // 2 for total in by_definition.totals(ranks, m)]
        lower = {u: n_u for u in set(null) if 10 * (n_u := sum(v <= u for v in null)) <= len(null)}
        upper = {u: n_u for u in set(null) if 10 * (n_u := sum(v >= u for v in null)) <= len(null)}
        gaps = np.sort(np.subtract.outer(x, y).ravel())
        result = ep.two_sample(x, y)
        found = result.confidence_interval(0.8)
        assert result.estimate == np.median(gaps)
        assert found.low == (gaps[m * n - math.ceil(min(upper))] if upper else -math.inf)
        assert found.high == (gaps[m * n - math.floor(max(lower)) - 1] if lower else math.inf)
        missed = max(lower.values(), default=0) + max(upper.values(), default=0)
        assert found.level == pytest.approx(1 - missed / len(null))


@pytest.mark.parametrize(
    ("test", "statistic"),
    [(ep.two_sample, "mean"), (ep.paired, "mean"), (ep.paired, "wilcoxon"), (ep.paired, "sign")],
)
@pytest.mark.parametrize("size", [8, 21])
def test_the_ends_are_where_the_test_starts_to_reject(test, statistic, size):
    spread = 30 if statistic == "mean" else 10**6
    x, y = np.random.default_rng(size).integers(0, spread, (2, size)).tolist()
    low, high = test(x, y, statistic).confidence_interval(0.9)

    def pvalue(shift):
        return test([value - Fraction(shift) for value in x], y, statistic).pvalue

    assert max(pvalue(low - 1e-6), pvalue(high + 1e-6)) <= 0.1
    assert min(pvalue(low + 1e-6), pvalue(high - 1e-6)) > 0.1


@pytest.mark.parametrize("test", [ep.two_sample, ep.paired])
@pytest.mark.parametrize("digits", [0, 1, 17])
def test_searching_finds_the_listed_crossings(test, digits, monkeypatch):
    samples = np.random.default_rng(digits).normal(size=(6, 2, 8)).round(digits)
    listed = [test(x, y, "mean").confidence_interval() for x, y in samples]
    monkeypatch.setattr(mean_shift, "_LISTED", 1)
    for (x, y), expected in zip(samples, listed, strict=True):
        found = test(x, y, "mean").confidence_interval()
        assert tuple(found) == pytest.approx(tuple(expected), abs=1e-10 if digits > 1 else 0)


@pytest.mark.parametrize("test", [ep.two_sample, ep.paired])
@pytest.mark.parametrize("statistic", ["wilcoxon", "mean"])
@pytest.mark.parametrize("digits", [0, 6])
def test_coverage(test, statistic, digits):
    runs, hits, levels = 400, 0, 0
    for x, y in np.random.default_rng(7).normal(0, 2, (runs, 2, 7)).round(digits):
        found = test((x + 1).round(digits), y, statistic).confidence_interval(0.8)
        hits += found.low <= 1 <= found.high
        levels += found.level
    margin = 3 * math.sqrt(0.16 * runs)
    assert hits >= max(0.8 * runs, levels) - margin
    assert digits == 0 or hits <= levels + margin


def test_ends_are_infinite_where_the_level_is_out_of_reach():
    for statistic in ("wilcoxon", "mean"):
        for test in (ep.two_sample, ep.paired):
            found = test([1, 5], [2, 3], statistic).confidence_interval()
            assert (found.low, found.high, found.level) == (-math.inf, math.inf, 1)


def test_estimates_with_zeros_and_infinities():
    assert ep.paired([0.7, 0.5, 0.5]).estimate == 0.55
    assert ep.paired([0, 0, 0, 0, 4]).estimate == 0
    assert ep.two_sample([1, 2, np.inf], [0, 0.5]).estimate == 1.75
    assert ep.two_sample([np.inf, 2, np.inf], [0, 1]).estimate == math.inf


def test_a_test_without_a_shift_says_so():
    result = ep.two_sample([1, 2], [3, 4], "savage")
    assert result.estimate is None
    with pytest.raises(ValueError, match="no shift"):
        result.confidence_interval()


def test_results_survive_pickling():
    result = ep.two_sample([1, 2, 7, 9], [3, 4, 0, 1])
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, copy.confidence_interval(0.8)) == (result, result.confidence_interval(0.8))
    own = ep.two_sample([1, 2, 7, 9], [3, 4, 0, 1], lambda x, y: x.max() - y.max())
    copy = pickle.loads(pickle.dumps(own))
    assert (copy, copy.total) == (own, 70)


def test_the_search_does_not_crawl_where_the_pvalue_is_the_level_itself():
    asked, step = [], Fraction(123_456_789)

    def pvalue(point):
        asked.append(point)
        return Probability.of(1 if point < step else 2, 40)

    bracket = (Fraction(0), Fraction(10**6), Fraction(10**10))
    assert first_above(pvalue, Fraction(1, 40), bracket, Fraction(10**9), 1) == (step, True)
    assert len(asked) < 80
