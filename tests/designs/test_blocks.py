"""Quade's test, Cochran's Q and the randomised-block F."""

import math

import numpy as np
import pytest
from scipy import special

import exactperm as ep
from exactperm.designs.blocks.f_ratio import _f_law
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from tests.designs import twins

# Sales of five brands of hand lotion in seven stores: Conover (1999), Practical Nonparametric
# Statistics, p. 375, as quoted in the help for R's quade.test.
LOTION = [
    [5, 4, 7, 10, 12],
    [1, 3, 1, 0, 2],
    [16, 12, 22, 22, 35],
    [5, 4, 3, 5, 4],
    [10, 9, 7, 13, 10],
    [19, 18, 28, 37, 58],
    [10, 7, 6, 8, 7],
]
TWINS = {"quade": twins.quade, "mean": twins.f_ratio, "cochran": twins.cochran}


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("quade", (3.8292515841753727, 0.0151890200732746)),
        ("mean", (2.7300561319952381, 0.0527891425845761)),
    ],
)
@pytest.mark.parametrize("unit", [1, 10, 7])
def test_against_r(name, wanted, unit):
    """quade.test, and anova(lm(sales ~ brand + store))."""
    result = ep.blocks(np.array(LOTION) / unit, name, method="asymptotic")
    assert tuple(result) == pytest.approx(wanted, rel=1e-12)
    assert "F, 4 and 24 df" in repr(result)


@pytest.mark.parametrize("levels", [1, 3, 40])
@pytest.mark.parametrize("shape", [(2, 2), (7, 2), (4, 3), (2, 4)])
@pytest.mark.parametrize("name", TWINS)
def test_against_enumeration(name, shape, levels):
    table = np.random.default_rng([*shape, levels]).integers(0, levels, shape)
    table = (table % 2 if name == "cochran" else table / 10).tolist()
    observed = TWINS[name](twins.exact(table))
    null = twins.block_null(TWINS[name], twins.exact(table))
    result = ep.blocks(table, name)
    assert result.statistic == float(observed)
    twins.assert_upper_tail(result, null, observed)
    assert result.distribution.support.tolist() == sorted(map(float, null))
    shortcut = result._basis.evaluated.problem.shortcut
    for value in (observed, min(null), max(null), sorted(null)[len(null) // 2], -1, math.inf):
        lower = shortcut(Request("exact"), Runner(), float(value)).lower
        below = sum(times for each, times in null.items() if each < value)
        assert lower.strict.value * null.total() == below
        assert lower.inclusive.value * null.total() == below + null[value]


@pytest.mark.parametrize("name", ["quade", "mean"])
@pytest.mark.parametrize("kind", ["decimals", "every digit", "wide", "outlier"])
def test_the_engines_agree_with_enumeration(name, kind):
    table = np.random.default_rng(4).normal(size=(5, 3))
    if kind == "decimals":
        table = table.round(1) + 1000 * np.arange(5)[:, None]
    elif kind == "wide":
        table = [[int(value * 1e9) ** 3 for value in row] for row in table]
    elif kind == "outlier":
        table[0, 0] *= 1e13
    rows = twins.exact(np.array(table, dtype=object).tolist())
    result = ep.blocks(table, name)
    assert result.statistic == pytest.approx(float(TWINS[name](rows)), rel=1e-9)
    assert result.count == ep.blocks(table, name, method="enumerate").count
    if kind == "outlier" and name == "mean":
        twins.assert_upper_tail(result, twins.block_null(twins.f_ratio, rows), twins.f_ratio(rows))


def test_no_residual():
    table = np.sqrt([2, 3, 7]) + np.sqrt(np.arange(11, 19))[:, None]
    for result in (ep.blocks(table, "mean"), ep.blocks(table.round(0) * 0 + [1, 2, 4], "quade")):
        assert (result.statistic, result.count, result.total) == (math.inf, 6, 6**8)
        assert result.to_dict()["statistic"] is None


def test_two_treatments_are_the_paired_test():
    x, y = np.random.default_rng(5).normal(size=(2, 40)).round(2)
    table = np.column_stack([x, y])
    assert ep.blocks(table, "mean").pvalue == pytest.approx(ep.paired(x, y, "mean").pvalue)
    assert ep.blocks(table, "quade").pvalue == pytest.approx(ep.paired(x, y, zeros="pratt").pvalue)
    signs = ep.paired(x > 0, y > 0, "sign")
    assert ep.blocks(table > 0, "cochran").pvalue == pytest.approx(signs.pvalue)


@pytest.mark.parametrize(("top", "bottom", "ratio"), [(2, 4000, 900), (4, 200, 1e6), (2, 2, 1e305)])
def test_the_far_tail_of_f(top, bottom, ratio):
    """With an even first number of degrees, the tail is a short sum."""
    a, x, j = bottom / 2, bottom / (bottom + top * ratio), np.arange(top // 2)
    wanted = a * math.log(x) + math.log((special.binom(a + j - 1, j) * (1 - x) ** j).sum())
    assert wanted < -691
    assert _f_law(ratio, top, bottom).log_upper == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("cochran", [[0, 1], [2, 1]], "two outcomes"),
        ("mean", [[0, 1, 2]], "two blocks"),
        ("quade", [[0, 1, 2]], "two blocks"),
        ("mean", [[0, 1], [math.inf, 1]], "infinity"),
    ],
)
def test_refusals(name, table, words):
    with pytest.raises(ValueError, match=words):
        ep.blocks(table, name)
