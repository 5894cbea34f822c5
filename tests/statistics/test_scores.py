"""Every score, tie rule and tail against its definition."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats

import exactperm as ep
from exactperm.statistics.scores import SCORES
from tests import by_definition
from tests.by_definition import FLIPPED, TAILS

RULES = [(score, ties) for score in SCORES for ties in score.ties or [None]]


def assert_tails(run, values, flipped=False):
    for tail, (pvalue, midp) in by_definition.pvalues(values, flipped).items():
        for method in ("auto", "enumerate"):
            result = run(method=method, **TAILS[tail])
            assert Fraction(result.count, result.total) == pvalue, (tail, method)
            assert result.pvalue == result.count / result.total
            assert result.midp == pytest.approx(float(midp), rel=1e-12), (tail, method)
    mean = sum(values) / len(values)
    variance = sum((value - mean) ** 2 for value in values) / len(values)
    z = float(values[0] - mean) / float(variance) ** 0.5 if variance else 0
    assert result.z == pytest.approx(z, abs=1e-9)
    return result


@pytest.mark.parametrize(("score", "ties"), RULES, ids=lambda v: getattr(v, "name", v))
def test_two_sample_scores(score, ties):
    rng = np.random.default_rng(11)
    for trial in range(12):
        m, n = rng.integers(1, 7, 2).tolist()
        x, y = np.split(rng.integers(0, rng.choice([3, 8, 100]), m + n) / 10, [m])
        options, events, strata = {"ties": ties}, None, None
        if score.censored:
            events = (rng.random(m + n) < (0.7 if trial % 4 else 1)).tolist()
            options["events"] = events[:m], events[m:]
        if trial % 3 == 0 or score.strata == "required":
            strata = rng.choice(list("abc"), m + n).tolist()
            options["strata"] = strata[:m], strata[m:]
        scores = by_definition.scores(x, y, score.name, ties, events, strata)
        result = assert_tails(
            lambda x=x, y=y, o=options, **more: ep.two_sample(x, y, score.name, **o, **more),
            by_definition.totals(scores, m, strata),
            score.name in FLIPPED,
        )
        expected = x.mean() - y.mean() if score.name == "mean" else float(sum(scores[:m]))
        assert result.statistic == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["savage", "logrank", "peto", "siegel-tukey", "mood", "klotz"])
def test_large_samples_keep_their_scores(name):
    rng = np.random.default_rng(5)
    x, y = rng.integers(0, 40, (2, 60))
    events = (rng.random(120) < 0.7).tolist()
    options = {"events": (events[:60], events[60:])} if name in ("logrank", "peto") else {}
    for ties in next(score.ties for score in SCORES if score.name == name):
        result = ep.two_sample(x, y, name, ties=ties, method="asymptotic", **options)
        expected = sum(by_definition.scores(x, y, name, ties, events)[:60])
        assert result.statistic == pytest.approx(float(expected), rel=1e-13, abs=1e-13)


@pytest.mark.parametrize("name", ["wilcoxon", "sign", "mean"])
@pytest.mark.parametrize("zeros", ["drop", "pratt"])
def test_paired_scores(name, zeros):
    rng = np.random.default_rng(3)
    for _ in range(15):
        x, y = rng.integers(0, 7, (2, rng.integers(1, 9))) / 10
        gaps = [Fraction(str(a)) - Fraction(str(b)) for a, b in zip(x, y, strict=True)]
        if name == "mean":
            sides = [(gap / len(gaps), -gap / len(gaps)) for gap in gaps]
        else:
            ranked = [gap for gap in gaps if gap or zeros == "pratt"]
            ranks = by_definition.rank_scores([*map(abs, ranked)], lambda r, _: r, "midrank")
            sizes = ranks if name == "wilcoxon" else [Fraction(1)] * len(ranks)
            sides = [(s, 0) if g > 0 else (0, s) for g, s in zip(ranked, sizes, strict=True) if g]
        values = [Fraction(sum(chosen)) for chosen in product(*sides)]
        for samples in ((x, y), ([float(gap) for gap in gaps], None)):
            result = assert_tails(
                lambda s=samples, **more: ep.paired(*s, name, zeros=zeros, **more), values
            )
            assert result.statistic == float(values[0])


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_the_approximation_and_directions_are_scipys(alternative):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=9), rng.normal(0.5, 2, size=12)
    rough = ep.two_sample(x.round(), y.round(), alternative=alternative, method="asymptotic")
    theirs = stats.mannwhitneyu(x.round(), y.round(), False, alternative, method="asymptotic")
    assert (rough.guarantee, rough.bounds) == ("asymptotic", (0, 1))
    assert rough.pvalue == pytest.approx(theirs.pvalue) == rough.pvalue_asymptotic
    mood = ep.two_sample(x, y, "mood", alternative=alternative)
    assert mood.pvalue_asymptotic == pytest.approx(stats.mood(x, y, alternative=alternative).pvalue)
    ansari = ep.two_sample(x, y, "Ansari_Bradley", alternative=alternative)
    assert ansari.pvalue == pytest.approx(stats.ansari(x, y, alternative=alternative).pvalue)
