"""Sorting in pieces gives what Python's own sort gives."""

from collections import Counter

import numpy as np
import pytest

from exactperm import sorting


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr(sorting, "_AT_ONCE", 100)


def drawn(kind):
    rng = np.random.default_rng(0)
    wholes = rng.integers(-30, 30, 5000)
    return {
        "ties": wholes // 10,
        "long": rng.integers(-(2**60), 2**60, 5000),
        "boxed": wholes.astype(object) * 10**400 + wholes[::-1],
        "floats": np.concatenate([rng.normal(size=5000).round(2), [np.inf, -np.inf, -0.0] * 200]),
    }[kind]


@pytest.mark.parametrize("kind", ["ties", "long", "boxed", "floats"])
def test_order_counts_and_places(kind):
    values = drawn(kind)
    order = sorting.ascending(values)
    assert sorted(order) == list(range(len(values)))
    assert values[order].tolist() == sorted(values)
    distinct, counts = sorting.distinct(values)
    assert list(zip(distinct, counts, strict=True)) == sorted(Counter(values.tolist()).items())
    levels, places = sorting.numbered(values)
    assert levels.tolist() == distinct.tolist()
    assert levels[places].tolist() == values.tolist()


def test_missing_values_keep_their_places():
    values = np.random.default_rng(0).choice(np.float32([0.1, np.nan, 7]), 5000)
    levels, places = sorting.numbered(values)
    np.testing.assert_array_equal(levels[places], values)


@pytest.mark.parametrize("top", [1, 2**16, 2**16 + 1, 2**40])
def test_grouping_is_stable(top):
    keys = np.random.default_rng(0).choice([0, top // 3, top // 2, top - 1], 5000)
    assert sorting.grouped(keys).tolist() == sorted(range(len(keys)), key=keys.__getitem__)
