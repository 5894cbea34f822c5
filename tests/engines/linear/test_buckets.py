"""Counting by buckets, against the sums of every draw."""

from itertools import combinations

import numpy as np
import pytest

from exactperm.engines.linear import split
from exactperm.engines.linear.question import Question, Stratum, Sum
from exactperm.engines.linear.split import buckets
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.kernels.split_buckets import count_by_buckets


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setattr(buckets, "count_by_buckets", count_by_buckets.compiled)


def drawing(picks, values):
    values = np.unique(values).astype(np.int64)
    return Sum((Stratum(values - values[0], np.ones(len(values), np.int64), picks),))


@pytest.mark.parametrize("power", [0.2, 1, 3])
@pytest.mark.parametrize(("size", "picks"), [(14, 7), (17, 8), (19, 3), (28, 2)])
@pytest.mark.parametrize("scale", [300, 2**55])
def test_it_counts_the_draws(power, size, picks, scale):
    rng = np.random.default_rng(size)
    null = drawing(picks, np.sort(rng.random(size) ** power * scale).astype(int) + np.arange(size))
    sums = np.sort(np.sum([*combinations(null.strata[0].values, picks)], axis=1)) - null.least
    for at in (0, len(sums) - 1, *rng.choice(len(sums), 8)):
        attained = int(sums[at])
        for budgets in ((attained,), (attained - 1, attained), (attained - 2, attained + 3)):
            found = buckets.counts(null, budgets)
            assert found == sums.searchsorted(budgets, side="right").tolist()


@pytest.mark.parametrize("is_crowded", [False, True])
def test_the_engine_agrees_with_the_other_ways(is_crowded):
    values = np.random.default_rng(1).integers(2**40, size=30)
    values[:4] += is_crowded * np.array([1, 2, -1, -2]) * 2**54
    null = drawing(14, values)
    cut = int(null.strata[0].values[[0, *range(3, 27, 2), 29]].sum())
    budgets = cut - 1 - null.least, cut - null.least
    assert buckets.price(null, budgets)
    assert (buckets.counts(null, budgets) is None) == is_crowded
    offer = split.offer(Question(null, (cut - 1, cut)))
    below, within = offer.run(Runner())
    assert [below, within] == offer.run(Runner(Execution(progress=lambda *_: None)))
    assert below < within
