"""Sizes past 2⁵³ arrangements: far tails, engines against each other, and refusals."""

import math
from collections import Counter
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import rankdata

import exactperm as ep
from exactperm.engines.k_sample import network, shift, split, tail_counts
from exactperm.engines.k_sample.jonckheere import JonckheereStatistic
from exactperm.engines.k_sample.quadratic import Quadratic
from exactperm.engines.k_sample.split import states
from exactperm.engines.k_sample.split.stages import sample_stages
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.probability import EXACT_ERROR
from exactperm.execution.runner import Runner
from exactperm.samples.fixed_point import Fixed
from exactperm.samples.ranking import rank
from tests.engines.k_sample import twins

EXACT = Request("exact")


def chances(tails):
    return [
        float(p.value) for tail in (tails.lower, tails.upper) for p in (tail.inclusive, tail.strict)
    ]


def close(value):
    return pytest.approx(value, rel=EXACT_ERROR, abs=0)


def shifted(sizes, shift, digits=0):
    rng = np.random.default_rng(sizes)
    return [rng.normal(shift * at, size=size).round(digits) for at, size in enumerate(sizes)]


@pytest.mark.parametrize("effect", [0, 0.4, 1.5])
@pytest.mark.parametrize("sizes", [(15, 15, 15), (16, 12, 14), (8, 8, 8, 9), (5, 5, 5, 5, 5)])
def test_shift_and_split_agree(sizes, effect, monkeypatch):
    # Small pieces, so that every loop is cut up as it is in long work.
    monkeypatch.setattr(tail_counts, "PIECE_SECONDS", 1e-4)
    monkeypatch.setattr(states, "_BATCH", 500)
    scores = np.concatenate(shifted(sizes, effect)).clip(-1, 3).astype(np.int64)
    squares = Quadratic.of(Fixed(scores), Layout(sizes)).question(None)
    by_split = split.offer(squares, sample_stages(squares), EXACT).run(Runner())
    for whole in (False, True):
        assert chances(shift.offer(squares, EXACT, whole=whole).run(Runner())) == close(
            chances(by_split)
        )


def test_a_small_tail_is_never_taken_by_subtraction(monkeypatch):
    monkeypatch.setattr(shift, "_is_central", lambda squares: True)
    result = ep.k_sample(np.arange(42).reshape(3, 14))
    assert result.engine == shift.ENGINE
    assert result.pvalue == close(6 / result.total)


def test_complete_separation():
    groups = [[0] * 250, [1] * 250, [1] * 250]
    assert ep.k_sample(groups).log_pvalue == close(math.log(3) - math.log(math.comb(750, 250)))
    rising = np.repeat(np.arange(30), 2).reshape(3, 20)
    result = ep.k_sample(rising, "jonckheere", alternative="greater")
    assert (result.pvalue, result.pvalue_less) == (close(1 / result.total), 1)
    agreeing = np.tile(np.arange(4), (25, 1))
    assert ep.blocks(agreeing).pvalue == close(24.0**-24)
    result = ep.blocks(np.tile(np.arange(10), (400, 1)), "page", alternative="greater")
    assert result.log_pvalue == close(-400 * math.log(math.factorial(10)))
    assert result.pvalue_less == 1


@pytest.mark.parametrize("shift", [0, 0.5, 2])
def test_friedman_against_whole_number_states(shift):
    table = np.transpose(shifted((30,) * 3, shift))
    ranks = twins.doubled_ranks(table.tolist())
    totals = Counter({(0, 0, 0): 1})
    for row in ranks:
        totals, before = Counter(), totals
        for order in permutations(row):
            for (a, b, c), ways in before.items():
                totals[tuple(sorted((a + order[0], b + order[1], c + order[2])))] += ways
    null = Counter()
    for state, ways in totals.items():
        null[sum(total**2 for total in state)] += ways
    observed, result = int((np.sum(ranks, axis=0) ** 2).sum()), ep.blocks(table)
    assert result.pvalue == close(float(twins.share(null, lambda value: value >= observed)))
    assert result.pvalue_less == close(float(twins.share(null, lambda value: value <= observed)))


@pytest.mark.parametrize(("blocks", "treatments"), [(90, 4), (2, 8)])
@pytest.mark.parametrize("shift", [0, -0.5, 2])
def test_page_against_whole_number_convolution(blocks, treatments, shift):
    table = np.transpose(shifted((blocks,) * treatments, shift))
    ranks = twins.doubled_ranks(table.tolist())
    places, counts = np.arange(1, treatments + 1), np.ones(1, dtype=object)
    for row in ranks:
        block = Counter((np.array(list(permutations(row))) @ places).tolist())
        counts, before = np.zeros(len(counts) + max(block), dtype=object), counts
        for value, ways in block.items():
            counts[value : value + len(before)] += ways * before
    observed, total = int(2 * twins.page(ranks)), counts.sum()
    result = ep.blocks(table, "page", two_sided="distance")
    assert result.pvalue_less == close(counts[: observed + 1].sum() / total)
    assert result.pvalue_greater == close(counts[observed:].sum() / total)
    distances = np.abs(np.arange(len(counts)) - blocks * treatments * (treatments + 1) ** 2 // 2)
    assert result.pvalue == close(counts[distances >= distances[observed]].sum() / total)


@pytest.mark.parametrize("shift", [0, 1.5])
def test_untied_jonckheere_by_sums_and_by_the_network(shift, monkeypatch):
    monkeypatch.setattr(tail_counts, "PIECE_SECONDS", 1e-5)
    sizes = (17, 9, 14, 11)
    pairs = JonckheereStatistic(rank(np.concatenate(shifted(sizes, shift, 9))), Layout(sizes))
    by_sums = pairs.problem().shortcut(EXACT, Runner())
    offer = network.kendall_offer(
        pairs.ranking.counts, np.array(sizes), [pairs.observed - pairs.centre]
    )
    assert by_sums.engine != offer.engine
    assert chances(offer.run(Runner())) == close(chances(by_sums))


def test_the_compiled_count_of_rising_pairs():
    sizes = (17, 1, 14, 11)
    values = np.concatenate(shifted(sizes, 0, 1))
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(len(values)), (9, 1)), axis=1)
    wanted = [2 * twins.jonckheere(twins.split(values[order].tolist(), sizes)) for order in orders]
    assert JonckheereStatistic(rank(values), Layout(sizes))(orders).tolist() == wanted


@pytest.mark.parametrize("name", ["wilcoxon", "savage", "mean"])
def test_two_groups_give_the_distance_tail(name):
    x, y = shifted((14, 19), 0.8, 1)
    assert ep.k_sample([x, y], name).count == ep.two_sample(x, y, name, two_sided="distance").count


def test_two_treatments_give_the_sign_test():
    x, y = shifted((500, 500), 0.2)
    sign = ep.paired(y, x, "sign")
    assert ep.blocks({"x": x, "y": y}).pvalue == close(sign.pvalue)
    assert ep.blocks({"x": x, "y": y}, "page").pvalue_greater == close(sign.pvalue_greater)


@pytest.mark.parametrize(
    ("test", "name", "shape"),
    [
        (ep.k_sample, "wilcoxon", (5, 2000)),
        (ep.k_sample, "savage", (5, 30)),
        (ep.k_sample, "wilcoxon", (200, 3)),
        (ep.k_sample, "jonckheere", (8, 60)),
        (ep.blocks, "friedman", (40, 12)),
        (ep.blocks, "page", (5, 80)),
    ],
)
def test_hopeless_sizes_are_refused_or_sampled(test, name, shape):
    data = np.random.default_rng(shape).normal(size=shape).round(1)
    with pytest.raises(ep.TooLargeError, match=r"would take .* method='monte-carlo'"):
        test(data, name, method="exact")
    with pytest.warns(UserWarning, match="sampled"):
        result = test(data, name, n_resamples=999)
    assert result.guarantee == "sampled"
    assert result.pvalue == pytest.approx(result.pvalue_asymptotic, abs=0.1)


def test_the_memory_cap_is_kept():
    with pytest.raises(ep.TooLargeError, match="max_memory"):
        ep.k_sample(
            shifted((20,) * 3, 0.3, 1), method="exact", execution=ep.Execution(max_memory=2**20)
        )


@pytest.mark.parametrize(
    ("seconds", "memory", "cause"), [(1e-5, 2**30, "time allowed"), (5, 2**12, "max_memory")]
)
def test_work_stops_when_its_forecast_proves_too_low(seconds, memory, cause, monkeypatch):
    monkeypatch.setattr(split, "WorkLimit", lambda *allowed: states.WorkLimit(seconds, memory))
    scores = (2 * rankdata(np.concatenate(shifted((7,) * 3, 0, 2)))).astype(np.int64)
    squares = Quadratic.of(Fixed(scores, Fraction(1, 2)), Layout((7,) * 3)).question(None)
    with pytest.raises(ep.TooLargeError, match=cause):
        split.offer(squares, sample_stages(squares), EXACT).run(Runner())


@pytest.mark.parametrize("treatments", [2, 3])
@pytest.mark.parametrize(
    ("test", "name"),
    [
        (ep.k_sample, "median"),
        (ep.k_sample, "jonckheere"),
        (ep.blocks, "friedman"),
        (ep.blocks, "page"),
    ],
)
def test_values_far_outside_the_support(test, name, treatments):
    columns = dict(enumerate(shifted((30,) * treatments, 0)))
    null = test(columns, name).distribution
    assert [null.cdf(value) for value in (-1e300, -1e12, 1e12, 1e300)] == [0, 0, 1, 1]


@pytest.mark.parametrize(("shift", "guarantee"), [(0.5, "bounded"), (12.5, "exact")])
def test_a_lower_tail_of_two_groups_is_exact_only_if_subtraction_leaves_it_so(shift, guarantee):
    x, y = np.arange(200) + shift, np.arange(200)
    result, ranks = ep.k_sample([x, y]), ep.two_sample(x, y)
    null = ranks.distribution
    inside = np.abs(null.support - null.mean()) <= abs(ranks.statistic - null.mean())
    truth = Fraction(null.counts[inside].sum(), null.total)
    lower = result._basis.evaluated.problem.shortcut(EXACT, Runner()).lower.inclusive
    assert (result.guarantee, lower.guarantee) == ("exact", guarantee)
    assert lower.low - truth / 10**10 <= truth <= lower.high + truth / 10**10
    assert lower.high - lower.low <= 2 * EXACT_ERROR
