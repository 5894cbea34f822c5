"""Censored times, strata, Fligner-Killeen and Anderson-Darling for k samples."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import exactperm as ep
from exactperm.designs.k_sample.anderson_darling import limit_law
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from exactperm.statistics.nonlinear import limit_laws
from tests import by_definition
from tests.designs import twins
from tests.engines.k_sample.twins import assert_tails, quadratic, sample_null, split

TIMES = [[3, 5, 7, 9, 18], [12, 19, 20, 20, 33], [2, 5, 6, 14]]
EVENTS = [[1, 1, 1, 0, 1], [1, 1, 1, 0, 0], [1, 1, 0, 1]]
STRATA = [[1, 2, 1, 2, 1], [1, 1, 2, 2, 2], [1, 2, 2, 1]]


def drawn(rng, levels, sizes):
    return [rng.integers(0, levels, size).tolist() for size in sizes]


def joined(groups):
    return [value for group in groups for value in group]


@pytest.mark.parametrize(
    ("name", "strata", "statistic", "pvalue"),
    [
        ("logrank", None, 5.3404894388715425, 0.0692352800173481),
        ("logrank", STRATA, 5.1646011528995270, 0.0755998805027190),
        ("gehan", None, 5.1521052631578996, 0.0760737030555585),
        ("gehan", STRATA, 4.7126356922579991, 0.0947685338598340),
        ("peto", None, 5.3064774736920004, 0.0704227625187622),
        ("peto", STRATA, 4.9441647193689935, 0.0844089061633901),
        ("wilcoxon", STRATA, 6.8574445863005442, 0.0324283482366411),
        ("mean", STRATA, 6.3200448364340742, 0.0424247899817009),
    ],
)
def test_against_coin(name, strata, statistic, pvalue):
    """R's coin: logrank_test, kruskal_test and oneway_test, with their asymptotic p-values."""
    events = None if name in ("wilcoxon", "mean") else EVENTS
    result = ep.k_sample(TIMES, name, events=events, strata=strata, method="asymptotic")
    assert tuple(result) == pytest.approx((statistic, pvalue), rel=1e-12)


@pytest.mark.parametrize("ties", ["risk-set", "average"])
@pytest.mark.parametrize("name", ["logrank", "gehan", "peto"])
def test_censored_times(name, ties):
    rng, sizes = np.random.default_rng(len(name + ties)), (3, 2, 3)
    times, events = drawn(rng, 6, sizes), drawn(rng, 2, sizes)
    scores = split(by_definition.censored_scores(joined(times), joined(events), name, ties), sizes)
    result = ep.k_sample(times, name, events=events, ties=ties)
    assert result.statistic == pytest.approx(float(quadratic(scores)), rel=1e-12)
    twins.assert_upper_tail(result, sample_null(quadratic, scores), quadratic(scores))


@pytest.mark.parametrize("seed", range(24))
def test_strata(seed):
    """Few values in several strata, so that some groups are missing, or not linked at all."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4 + 2 * (seed % 3 == 0), 2 + seed % 3).tolist()
    values, strata = drawn(rng, 2 + seed % 7, sizes), drawn(rng, 2 + seed % 4 // 2, sizes)
    name = ["mean", "wilcoxon", "van-elteren", "savage", "mean"][seed % 5]
    if seed % 5 == 4:
        values = [[value * (10**25 + 1) + value**2 for value in group] for group in values]
    ties = "average" if name == "savage" else "midrank"
    scores = by_definition.scores(joined(values), [], name, ties, strata=joined(strata))
    observed, degrees, null = twins.stratified_null(split(scores, sizes), strata)
    result = ep.k_sample(values, name, strata=strata)
    assert result.statistic == pytest.approx(float(observed), rel=1e-12)
    twins.assert_upper_tail(result, null, observed)
    problem = result._basis.evaluated.problem
    assert problem.measure.centre == degrees or len(set(joined(strata))) == 1
    if name in ("wilcoxon", "mean") and seed % 5 != 4:
        assert_tails(problem.shortcut(Request("exact"), Runner()), null, observed)
        for value in (min(null), max(null), max(null) + 1, observed + Fraction(1, 4096), -1):
            assert_tails(problem.shortcut(Request("exact"), Runner(), float(value)), null, value)


def test_strata_of_one_value_a_group_are_blocks():
    table = np.random.default_rng(1).integers(0, 5, (30, 3))
    stratified = ep.k_sample(table.T, "van-elteren", strata=[range(30)] * 3)
    assert stratified.engine == "stratified-shift"
    assert tuple(stratified) == pytest.approx(tuple(ep.blocks(table)), rel=1e-11)


@pytest.mark.parametrize("outlier", [0, 10**11])
def test_strata_keep_ties_between_sums_of_rounded_values(outlier):
    """Each value is a + b√2, so two sums tie only if both their parts do."""
    a, b = np.random.default_rng(3).integers(1, 4, (2, 3, 4))
    a[0, 0] += outlier
    strata, root = [[0, 0, 1, 1]] * 3, Fraction(math.isqrt(2 * 10**80), 10**40)
    observed, _, null = twins.stratified_null((a + b.astype(object) * root).tolist(), strata)
    result = ep.k_sample(a + b * math.sqrt(2), "mean", strata=strata)
    twins.assert_upper_tail(result, null, observed)


def test_two_groups_in_strata_are_the_two_sample_test():
    rng = np.random.default_rng(2)
    values, strata = drawn(rng, 30, (40, 25)), drawn(rng, 4, (40, 25))
    two = ep.two_sample(*values, strata=strata, two_sided="distance")
    assert tuple(ep.k_sample(values, strata=strata)) == pytest.approx((two.z**2, two.pvalue))


def test_named_columns_are_matched_by_name():
    times, events = (dict(zip("abc", columns, strict=True)) for columns in (TIMES, EVENTS))
    wanted = ep.k_sample(TIMES, "gehan", events=EVENTS, strata=STRATA)
    backward = dict(reversed(events.items()))
    assert ep.k_sample(times, "gehan", events=backward, strata=STRATA) == wanted
    frames = (pd.DataFrame({k: pd.Series(v) for k, v in d.items()}) for d in (times, backward))
    padded = [*STRATA[:2], [*STRATA[2], None]]
    result = ep.k_sample(
        next(frames), "gehan", events=next(frames), strata=padded, nan_policy="omit"
    )
    assert result == wanted == pickle.loads(pickle.dumps(result))
    assert "within 2 strata" in repr(result)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("wilcoxon", {"events": EVENTS}, "events does not apply"),
        ("logrank", {"events": EVENTS[:2]}, "3 sequences, one for each sample"),
        ("logrank", {"events": [EVENTS[0]] * 3}, r"events\[2\] has length 5"),
        ("logrank", {"events": STRATA}, "1 for an event"),
        ("logrank", {"events": dict(zip("abd", EVENTS, strict=True))}, "under the same name"),
        ("wilcoxon", {"strata": [*STRATA[:2], [1, 2, None, 1]]}, "strata has a missing entry"),
        ("van-elteren", {}, "needs strata"),
        ("jonckheere", {"strata": STRATA}, "strata does not apply"),
        ("anderson-darling", {"strata": STRATA}, "strata does not apply"),
    ],
)
def test_refusals(name, options, words):
    with pytest.raises(ValueError, match=words):
        ep.k_sample(dict(zip("abc", TIMES, strict=True)), name, **options)


def test_fligner_on_the_insect_sprays():
    """Beall's (1942) counts, as R's fligner.test(count ~ spray, InsectSprays) gives them."""
    counts = [
        [10, 7, 20, 14, 14, 12, 10, 23, 17, 20, 14, 13],
        [11, 17, 21, 11, 16, 14, 17, 17, 19, 21, 7, 13],
        [0, 1, 7, 2, 3, 1, 2, 1, 3, 0, 1, 4],
        [3, 5, 12, 6, 4, 3, 5, 5, 5, 5, 2, 4],
        [3, 5, 3, 5, 3, 6, 1, 1, 3, 2, 6, 4],
        [11, 9, 15, 22, 15, 16, 13, 10, 26, 26, 24, 13],
    ]
    for data in (counts, np.array(counts) / 10, np.array(counts) / 7):
        result = ep.k_sample(data, "fligner", method="asymptotic")
        assert tuple(result) == pytest.approx((14.482781038458608, 0.0128167791897092), rel=1e-12)


@pytest.mark.parametrize("ties", ["midrank", "average"])
@pytest.mark.parametrize("sizes", [(4, 5), (2, 3, 3), (4, 1, 3)])
def test_fligner(sizes, ties):
    groups = [[v / 10 for v in group] for group in drawn(np.random.default_rng(sizes), 30, sizes)]
    scores = twins.fligner_scores(groups, ties)
    result = ep.k_sample(groups, "fligner", ties=ties)
    assert result.statistic == pytest.approx(float(quadratic(scores)), rel=1e-12)
    twins.assert_upper_tail(result, sample_null(quadratic, scores), quadratic(scores))


def test_anderson_darling_on_the_smoothness_of_paper():
    """Scholz and Stephens's (1987) example; the figures are those of R's kSamples, version 2."""
    laboratories = [
        [38.7, 41.5, 43.8, 44.5, 45.5, 46.0, 47.7, 58.0],
        [39.2, 39.3, 39.7, 41.4, 41.8, 42.9, 43.3, 45.8],
        [34.0, 35.0, 39.0, 40.0, 43.0, 43.0, 44.0, 45.0],
        [34.0, 34.8, 34.8, 35.4, 37.2, 37.8, 41.2, 42.8],
    ]
    result = ep.k_sample(laboratories, "anderson-darling", method="asymptotic")
    assert result.statistic == pytest.approx(4.4798, abs=5e-5)
    assert result.pvalue == pytest.approx(0.002255, rel=0.03)  # Theirs is from a simulation.


@pytest.mark.parametrize(
    ("sizes", "levels"), [((3, 4), 5), ((2, 2, 3), 40), ((3, 3, 2), 3), ((1, 2, 1, 2), 4)]
)
def test_anderson_darling(sizes, levels, either_path):
    groups = drawn(np.random.default_rng(levels), levels, sizes)
    null, observed = sample_null(twins.anderson_darling, groups), twins.anderson_darling(groups)
    twins.assert_upper_tail(ep.k_sample(groups, "anderson-darling"), null, observed)


def test_anderson_darling_on_equal_values():
    assert ep.k_sample([[1] * 50] * 3, "anderson-darling").pvalue == 1


@pytest.mark.parametrize("x", [0.2, 0.9, 1.1, 3, 40, 5000])
def test_the_limit_law_of_anderson_darling(x):
    one = limit_laws.anderson_darling(x).log_upper
    assert limit_law(x, 1).log_upper == pytest.approx(one, rel=1e-7)
    # With two degrees the terms are exponential, and partial fractions give the tail.
    j = np.arange(1, 60)
    series = ((-1.0) ** (j - 1) * (2 * j + 1) * np.exp((1 - j * (j + 1) / 2) * 2 * x)).sum()
    assert limit_law(2 * x, 2).log_upper == pytest.approx(math.log(series) - 2 * x, rel=1e-7)
