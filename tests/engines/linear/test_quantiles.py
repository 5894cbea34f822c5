"""The search for attainable values, and the lists, against counting in exact arithmetic."""

from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
import pytest

from exactperm.engines.linear import cdf, quantiles, support
from exactperm.engines.planner import Request
from exactperm.engines.probability import Probability
from exactperm.execution.runner import Runner
from tests.naive import picking, random_sum, sum_counts

ALPHAS = [Fraction(a) for a in ("0", "0.001", "0.05", "0.5", "0.9")]


def steps(counts, tolerance=0):
    """The least and greatest member of each run of equal values, and the level after it."""
    runs, total = [], sum(counts.values())
    values = sorted(counts)
    for value, reached in zip(values, accumulate(map(counts.get, values)), strict=True):
        first = runs.pop()[0] if runs and value - runs[-1][1] <= tolerance else value
        runs.append((first, value, Fraction(reached, total)))
    return runs


def expected(runs, alpha):
    place = sum(level <= alpha for *_, level in runs)
    _, below, level = runs[place - 1] if place else (None, None, 0)
    return below, level, runs[place]


@pytest.fixture
def questions(monkeypatch):
    asked, cumulative = [], cdf.cumulative
    monkeypatch.setattr(cdf, "cumulative", lambda *a: asked.append(a) or cumulative(*a))
    return asked


def answering(monkeypatch, counts, blur):
    """Stand in for the engines with the true tails, passed through `blur`."""
    total = sum(counts.values())

    def cumulative(null, cuts, request, runner):
        tails = [Fraction(sum(n for t, n in counts.items() if t <= cut), total) for cut in cuts]
        return "fourier", [blur(p) if 0 < p < 1 else Probability.of(int(p), 1) for p in tails]

    monkeypatch.setattr(cdf, "cumulative", cumulative)


@pytest.mark.parametrize("spread", [3, 30, 1000, 10**12])
def test_crossings_match_the_full_list(spread):
    rng = np.random.default_rng(spread)
    for _ in range(25):
        null = random_sum(rng, int(rng.integers(2, 14)), spread)
        runs = steps(sum_counts(null))
        for alpha in [*ALPHAS, runs[(len(runs) - 1) // 2][2]]:
            below, level, (above, _, next_level) = expected(runs, alpha)
            found = quantiles.crossing(null, alpha, Request(), Runner())
            assert (found.below, found.above, found.guarantee) == (below, above, "exact")
            assert (found.level.value, found.next_level.value) == (level, next_level)


def test_values_within_the_tolerance_are_one():
    rng = np.random.default_rng(1)
    for _ in range(20):
        null = picking(rng.integers(0, 12, 10) * 10**9 + rng.integers(0, 5, 10), 4)
        runs = steps(sum_counts(null), 16)
        for alpha in ALPHAS:
            below, level, (first, last, next_level) = expected(runs, alpha)
            found = quantiles.crossing(null, alpha, Request(), Runner(), tolerance=16)
            assert found.below == below
            assert (found.level.value, found.next_level.value) == (level, next_level)
            assert first <= found.above <= last


@pytest.mark.parametrize("spread", [20, 10**9])
def test_tails_with_rounding_errors_give_the_same_values(monkeypatch, spread):
    rng = np.random.default_rng(2)
    for _ in range(10):
        null = picking(rng.integers(0, spread, 10), 5)
        counts = sum_counts(null)
        answering(monkeypatch, counts, lambda p: Probability.exact(p * rng.normal(1, 3e-12)))
        for alpha in ALPHAS[1:4]:
            below, _, (above, *_) = expected(steps(counts), alpha)
            found = quantiles.crossing(null, alpha, Request(), Runner())
            assert (found.below, found.above, found.guarantee) == (below, above, "exact")


def test_a_value_too_rare_to_show_in_rounded_tails_is_found(monkeypatch):
    null = picking(np.repeat([0, 100, 103], 50), 70)
    runs = steps(counts := sum_counts(null))
    rare = [b for a, b in pairwise(runs) if b[2] < 0.5 and b[2] - a[2] < b[2] / 10**12]
    likely = {a: b for a, b in pairwise(runs) if b[2] - a[2] > b[2] / 10**6}
    run = next(run for run in rare if run in likely)
    answering(monkeypatch, counts, Probability.exact)
    found = quantiles.crossing(null, (run[2] + likely[run][2]) / 2, Request(), Runner())
    assert (found.below, found.above) == (run[0], likely[run][0])


def test_bounded_tails_give_a_safe_value_that_says_so(monkeypatch):
    null = picking(np.random.default_rng(3).integers(0, 10**9, 15), 7)
    counts = sum_counts(null)
    answering(monkeypatch, counts, lambda p: Probability.between(p * 0.995, p, p * 1.005))
    for alpha in (Fraction(1, 20), Fraction(1, 4)):
        found = quantiles.crossing(null, alpha, Request(rtol=0.01), Runner())
        level = Fraction(sum(n for t, n in counts.items() if t <= found.below), null.total)
        assert found.guarantee == "bounded"
        assert 0.98 * alpha < level <= alpha


def test_steps_finer_than_the_rounding_are_not_called_exact(monkeypatch):
    null = picking([0, 1, 10**15], 1)

    def evenly(null, cuts, request, runner):
        return "fourier", [Probability.exact(Fraction(cut + 1, 10**15 + 1)) for cut in cuts]

    monkeypatch.setattr(cdf, "cumulative", evenly)
    found = quantiles.crossing(null, Fraction(1, 20), Request(), Runner())
    assert found.guarantee == "bounded"
    assert 0.05 * (1 - 1e-9) < found.level.high <= Fraction(1, 20)


def test_a_smooth_distribution_takes_few_questions(questions):
    quantiles.crossing(picking(np.arange(60), 30), Fraction(1, 40), Request(), Runner())
    assert len(questions) <= 3


def test_every_way_of_listing_agrees_with_counting():
    rng = np.random.default_rng(4)
    sums = [random_sum(rng, 11, spread) for spread in (3, 40, 10**12) for _ in range(8)]
    sums += [picking(np.arange(size), m) for size in (2, 5, 12, 13) for m in range(1, size)]
    sums += [picking(np.arange(80) % 3, 40), picking([1, 10**30, 3, 10**25, 7], 2)]
    for null in sums:
        offers, counts = support.offers(null), sorted(sum_counts(null).items())
        assert offers
        for offer in offers:
            values, found = offer.run(Runner())
            assert list(zip(values.tolist(), found.tolist(), strict=True)) == counts
