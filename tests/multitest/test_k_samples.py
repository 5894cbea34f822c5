"""Many tests of k samples: each column gets the answer that it would get alone."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import exactperm as ep
from exactperm import multitest
from exactperm.multitest import k_samples, per_column
from tests.multitest.test_columns import assert_as_alone, mixed_columns


def k_sample(*tables, **options):
    return ep.k_sample(tables, **options)


@pytest.fixture
def tested_singly(monkeypatch):
    columns, rows_of = [], per_column.rows_of
    monkeypatch.setattr(multitest, "LEAST_TESTS", 1)
    monkeypatch.setattr(
        per_column, "rows_of", lambda *given: columns.extend(given[1]) or rows_of(*given)
    )
    return columns


@pytest.mark.parametrize(
    ("statistic", "sizes"),
    [("wilcoxon", (3, 3, 3)), ("mood", (2, 4, 2)), ("median", (2, 2, 2, 2)), ("wilcoxon", (5, 2))],
)
def test_counted_together(tested_singly, statistic, sizes):
    tables = mixed_columns(3, *sizes)
    assert_as_alone(k_sample, tables, statistic=statistic, nan_policy="omit")
    assert tested_singly == [0]


def test_columns_beyond_the_budget_share_equal_questions(tested_singly, monkeypatch):
    monkeypatch.setattr(k_samples, "_MOST_MOVES", 10)
    values = np.random.default_rng(0).normal(size=(3, 3, 2))
    assert_as_alone(k_sample, np.concatenate([values, 2 * values], axis=2))
    assert tested_singly == [0, 1]


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "jonckheere", "alternative": "greater"},
        {"statistic": "logrank", "events": [[1, 0, 1], [1, 1], [0, 1]]},
        {"strata": [[0, 0, 1], [0, 1], [0, 1]]},
    ],
    ids=str,
)
def test_other_statistics(tested_singly, options):
    tables = np.split(np.random.default_rng(1).integers(0, 5, (7, 3)), [3, 5])
    many = assert_as_alone(k_sample, tables, **options)
    alone = k_sample(*(table[:, 2] for table in tables), **options)
    assert many.effect_size.value[2] == alone.effect_size.value


def test_names_rows_and_reports():
    values = np.random.default_rng(2).poisson(4, (3, 3, 2))
    frames = {
        name: pd.DataFrame(v, columns=["p", "q"]) for name, v in zip("abc", values, strict=True)
    }
    result = ep.k_sample(frames, adjust="holm")
    alone = ep.k_sample({name: frame["q"] for name, frame in frames.items()}, adjust="holm")
    assert (result.names, result.pvalue[1]) == (("p", "q"), alone.pvalue_adjusted)
    assert result.effect_size.value[1] == pytest.approx(alone.effect_size.value, rel=1e-14)
    assert ep.k_sample(values.transpose(0, 2, 1), axis=1) == ep.k_sample(iter(values))
    assert result.to_frame().loc["p", ["n1", "n2", "n3"]].tolist() == [3, 3, 3]
    assert "Samples: a, b and c." in repr(result)
    assert "a (n = 3)" in repr(pickle.loads(pickle.dumps(result)).column("q"))
    assert "a (n = 3)" in repr(alone)
    with pytest.raises(ValueError, match=r"all be tables, or none; samples\[1\] is not"):
        ep.k_sample([values[0], [1, 2]])
    with pytest.raises(ValueError, match=r"samples\[2\] holds 1"):
        ep.k_sample([*values[:2], values[2][:, :1]])
    with pytest.raises(ValueError, match="axis must be 0"):
        ep.k_sample(values[0], axis=1)


def test_westfall_young_moves_whole_rows_with_their_missing_values():
    rows = np.array([[1, 1.5], [2, np.nan], [3, 2], [5, 4], [4, 9], [8, 7], [9, 8]])

    def pvalues(order):
        tables = np.split(rows[list(order)], [3, 5])
        found = [ep.k_sample([t[:, at] for t in tables], nan_policy="omit") for at in range(2)]
        return [Fraction(each.count, each.total) for each in found]

    orders = [
        (*first, *second, *sorted({*range(7)} - {*first, *second}))
        for first in itertools.combinations(range(7), 3)
        for second in itertools.combinations(sorted({*range(7)} - {*first}), 2)
    ]
    joint = [pvalues(order) for order in orders]
    observed = joint[0]
    least = sum(min(each) <= min(observed) for each in joint) / len(joint)
    result = ep.k_sample(np.split(rows, [3, 5]), nan_policy="omit", adjust="westfall-young")
    assert sorted(result.pvalue_adjusted) == pytest.approx([least, max(least, max(observed))])
