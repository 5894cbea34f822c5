"""The container never changes the answer."""

import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import exactperm as ep

# Values that go wrong if they are widened, rounded or ranked as their own labels.
KINDS = {
    "float32": [0.1, 0.2, 0.3, 0.7, 1.0],
    "int64": [2**53 + n for n in range(5)],
    "ordered": [3, 2, 1],
}


def arrow(items, kind):
    if kind != "ordered":
        return pa.array(items, kind)
    codes = pa.array([None if i is None else KINDS[kind].index(i) for i in items], "int8")
    return pa.DictionaryArray.from_arrays(codes, KINDS[kind], ordered=True)


def nullable(items, kind):
    if kind == "ordered":
        return pd.Series(pd.Categorical(items, KINDS[kind], ordered=True))
    return pd.Series(items, dtype=kind.title())


def polars(items, kind):
    if kind == "ordered":
        return pl.Series([i and str(i) for i in items], dtype=pl.Enum(map(str, KINDS[kind])))
    return pl.Series(items, dtype=getattr(pl, kind.title()))


def arrow_backed(items, kind):
    return pd.Series(pd.arrays.ArrowExtensionArray(arrow(items, kind)))


def unordered(items, kind):
    if kind == "ordered":
        return nullable(items, kind)
    codes = [-1 if i is None else KINDS[kind].index(i) for i in items]
    return pd.Series(pd.Categorical.from_codes(codes, np.array(KINDS[kind], kind)))


def sparse_column(items, kind):
    if kind != "float32":
        return nullable(items, kind)
    return pd.Series(pd.arrays.SparseArray(np.array(items, kind)))


def chunked(items, kind):
    return pa.chunked_array([arrow(items[:2], kind), arrow(items[2:], kind)])


def encoded(items, kind):
    return arrow(items, kind).dictionary_encode()


# How to make a column, and a frame of such columns.
CONTAINERS = [
    (arrow, pa.table),
    (chunked, pa.table),
    (encoded, pa.table),
    (polars, pl.DataFrame),
    *((column, pd.DataFrame) for column in (nullable, arrow_backed, unordered, sparse_column)),
]


def drawn(rng, kind):
    items = [rng.choice(KINDS[kind]) for _ in range(5)]
    items[rng.randrange(5)] = rng.choice([None, items[0]])
    return items


def plain(items, kind):
    return (
        [None if i is None else KINDS[kind].index(i) for i in items] if kind == "ordered" else items
    )


def options(kind):
    statistic = "mean" if kind == "float32" else "wilcoxon"
    return {"statistic": statistic, "alternative": "less", "nan_policy": "omit"}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("column", "frame"), CONTAINERS)
def test_columns(column, frame, kind):
    rng = random.Random(0)
    for _ in range(4):
        x, y = drawn(rng, kind), drawn(rng, kind)
        expected = ep.two_sample(plain(x, kind), plain(y, kind), **options(kind))
        other = column(y, kind) if kind == "ordered" else y
        assert ep.two_sample(column(x, kind), other, **options(kind)).count == expected.count
        table = frame({"x": column(x, kind), "y": column(y, kind)})
        assert ep.compare(table, ["x", "y"], **options(kind)).count == expected.count
        groups = ep.k_sample([plain(x, kind), plain(y, kind)], nan_policy="omit")
        assert ep.k_sample(table, nan_policy="omit").count == groups.count


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("column", "frame"), CONTAINERS)
def test_frames(column, frame, kind, axis):
    rng = random.Random(1)
    xs, ys = ([drawn(rng, kind) for _ in range(4)] for _ in "xy")
    pairs = zip(xs, ys, strict=True)
    expected = [ep.two_sample(plain(x, kind), plain(y, kind), **options(kind)) for x, y in pairs]

    def table(samples):
        lines = zip(*samples, strict=True) if axis else samples
        return frame({f"c{at}": column(list(line), kind) for at, line in enumerate(lines)})

    other = table(ys) if kind == "ordered" else np.array(ys, object).T
    other = other.T if axis and kind != "ordered" else other
    found = ep.two_sample(table(xs), other, axis=axis, **options(kind))
    assert found.pvalue.tolist() == pytest.approx([result.pvalue for result in expected])


def test_a_sparse_matrix_of_float32_keeps_its_ties():
    x, y = [[0.1], [0.2], [1]], [[0.1], [0.2], [0.7]]
    assert ep.two_sample(sparse.csc_array(np.float32(x)), y).pvalue.tolist() == [1]


@pytest.mark.parametrize("kind", ["float32", "int64"])
@pytest.mark.parametrize("column", [column for column, _ in CONTAINERS])
def test_strata(column, kind):
    labels = [KINDS[kind][at] for at in (0, 1, 0, 1)] + [None]
    x, y = [1, 5, 2, 6, 0], [3, 7, 4, 8, 0]
    result = ep.two_sample(x, y, strata=(column(labels, kind), labels), nan_policy="omit")
    assert (result.count, result.total) == (2, 36)
