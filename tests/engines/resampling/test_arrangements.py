import doctest
import math
from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import exactperm as ep


def test_the_order_is_that_of_the_2005_appendix():
    lines = Path(__file__).with_name("appendix-2005.txt").read_text().splitlines()
    printed = [word.split("/") for line in lines if line[0] != "#" for word in line.split()]
    assert len(printed) == 252
    for ours, theirs in zip(ep.arrangements([*"12345"], [*"67890"]), printed, strict=True):
        assert ["".join(sample[: len(theirs[0])]) for sample in ours] == theirs


def test_the_docstring_is_right():
    results = doctest.testmod(import_module("exactperm.designs.arrangements"))
    assert results.attempted > 0
    assert not results.failed


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 5), (5, 2), (3, 4)])
def test_each_comes_once_and_any_slice_is_right(m, n):
    x, y = range(m), range(m, m + n)
    every = list(ep.arrangements(x, y))
    assert len({frozenset(first) for first, _ in every}) == len(every) == math.comb(m + n, m)
    for start in range(len(every) + 2):
        assert list(ep.arrangements(x, y, start=start)) == every[start:]
        assert list(ep.arrangements(x, y, start=start, stop=7)) == every[start:7]


def test_a_huge_index_needs_no_walk():
    x, y = range(1000), range(1000, 2000)
    total = math.comb(2000, 1000)
    assert list(ep.arrangements(x, y, start=total - 1)) == [(tuple(y), tuple(x))]
    stage = sum(math.comb(1000, i) ** 2 for i in range(400))
    assert next(ep.arrangements(x, y, start=stage))[0] == (*y[:400], *x[400:])
    for start in (stage - 2, total // 3):
        stepped = list(islice(ep.arrangements(x, y, start=start, stop=total), 4))
        assert stepped == [next(ep.arrangements(x, y, start=start + k)) for k in range(4)]


def test_columns_and_masked_arrays_give_their_values():
    x, y = pd.Series([1.5, 2.5], index=[7, 3]), np.ma.array([2**60, 9], mask=[0, 1])
    assert list(ep.arrangements(x, y, start=1, stop=2)) == [((2**60, 2.5), (1.5,))]


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        ([], {}, ValueError, "x is empty"),
        (5, {}, TypeError, "x must be a list"),
        ("123", {}, TypeError, "x must be a list"),
        (np.eye(2), {}, ValueError, "one-dimensional"),
        ([1], {"start": -1}, ValueError, "start must not be negative"),
        ([1], {"stop": 2.5}, TypeError, "stop must be a whole number"),
    ],
)
def test_bad_input_is_refused_at_the_call(x, options, error, message):
    with pytest.raises(error, match=message):
        ep.arrangements(x, [1, 2], **options)
