"""The closed form for large samples without ties."""

import math
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.linear.fourier import inversion, mesh, untied_ranks
from exactperm.engines.linear.question import Question, reduce_scores
from exactperm.execution.runner import Runner


def question(scores, m, z):
    null = reduce_scores(scores, Layout((m, len(scores) - m))).sum
    cut = int(null.mean + z * math.sqrt(null.variance))
    return Question(null, (cut - 1, cut))


def assert_alike(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert one.guarantee == other.guarantee == "exact"
        assert abs(one.value / other.value - 1) < 2e-12


@pytest.mark.parametrize("z", [1.5, 0, -0.01, -3, -15])
@pytest.mark.parametrize("m, n", [(6000, 6000), (6001, 6003), (40_000, 3300)])
def test_it_agrees_with_the_general_inversion(m, n, z):
    asked = question(np.arange(m + n), m, z)
    assert_alike(untied_ranks.offer(asked).run(Runner()), inversion.offer(asked).run(Runner()))


def test_the_series_is_that_of_the_true_counts():
    counts = ep.null_distribution("wilcoxon", 5, 7).counts
    rate, step = Fraction(1, 16), 0.05j

    def log_transform(s):
        return np.log(sum(int(c) * np.exp(s * (u - 9)) for u, c in enumerate(counts)) / 792)

    log_scale, coefficients = untied_ranks._exponent(5, 7, 9, float(rate), 3.0)
    assert float(log_scale) == pytest.approx(log_transform(-float(rate)), abs=1e-14)
    added = np.polyval(coefficients, 3 * step)
    assert float(log_scale) + added == pytest.approx(log_transform(step - rate), abs=1e-14)


@pytest.mark.parametrize(
    "scores, m, z",
    [
        (np.arange(12_000), 6000, -16),
        (np.arange(12_000), 6000, 16),
        (np.arange(11_000), 5500, -1),
        (np.r_[0, np.arange(12_000)], 6000, -1),
        (np.r_[-2, np.arange(12_000)], 6000, -1),
        (np.r_[0, 0, np.arange(2, 12_001)], 6000, -1),
    ],
)
def test_it_declines_what_its_proof_does_not_cover(scores, m, z):
    assert untied_ranks.offer(question(scores, m, z)) is None


def test_the_gaps_of_a_few_dozen_levels_lose_no_frequency(monkeypatch):
    values = np.random.default_rng(3).normal(size=300_000).round(1)
    _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
    asked = question((2 * counts.cumsum() - counts)[levels], 150_000, -2)
    gaps, used = mesh.Mesh.gaps._compute, []
    monkeypatch.setattr(mesh.Mesh, "gaps", property(lambda m: used.append(gaps(m)) or used[-1]))
    sieved = inversion.offer(asked).run(Runner())
    assert used[-1] is not None
    monkeypatch.setattr(mesh.Mesh, "gaps", None)
    assert_alike(sieved, inversion.offer(asked).run(Runner()))
