"""Containers, dtypes, decimals, units and missing values."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest

import exactperm as ep
from exactperm.samples.decimals import round_to
from exactperm.samples.fixed_point import on_lattice
from tests import by_definition
from tests.by_definition import TAILS

X, Y = [0.1, 0.2, 0.7, 0.4], [0.3, 0.0, 0.4, 0.9, 1.1]
HOLDERS = {
    "tuple": tuple,
    "generator": iter,
    "float32": lambda v: np.array(v, dtype=np.float32),
    "float16": lambda v: np.array(v, dtype=np.float16),
    "longdouble": lambda v: np.array([str(n) for n in v], dtype=np.longdouble),
    "big-endian": lambda v: np.array(v, dtype=">f8"),
    "float32 scalars": lambda v: [np.float32(v[0]), *v[1:]],
    "objects": lambda v: np.array([*v, None], dtype=object),
    "Decimal": lambda v: [*(Decimal(str(n)) for n in v), Decimal("NaN")],
    "Fraction": lambda v: [Fraction(str(n)) for n in v],
    "masked": lambda v: np.ma.array([*v, 99], mask=[0] * len(v) + [1]),
    "pandas": lambda v: pd.Series([*v, np.nan]),
    "pandas nullable": lambda v: pd.Series([*v, pd.NA], dtype="Float32"),
    "pd.NA": lambda v: [*v, pd.NA],
    "polars": lambda v: pl.Series([*v, None, np.nan], dtype=pl.Float32),
    "polars decimal": lambda v: pl.Series([*(Decimal(str(n)) for n in v), None]),
}


def counts(x, y, statistic, test=ep.two_sample, **options):
    return [test(x, y, statistic, **options, **tail).count for tail in TAILS.values()]


def true_counts(x, y):
    totals = by_definition.totals([Fraction(str(value)) for value in [*x, *y]], len(x))
    return [p * len(totals) for p, _ in by_definition.pvalues(totals).values()]


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("statistic", ["wilcoxon", "mean"])
def test_every_container_gives_the_same_result(holder, statistic):
    held = ep.two_sample(HOLDERS[holder](X), Y, statistic, nan_policy="omit")
    assert held == ep.two_sample(X, Y, statistic)


@pytest.mark.parametrize("offset", [2**53, 2**63 - 4, -(2**63), 10**30])
@pytest.mark.parametrize("statistic", ["wilcoxon", "mean", "conover"])
def test_large_integers_stay_distinct(offset, statistic):
    x, y = [0, 1, 3, 7], [2, 4, 5, 9]
    moved = [[value + offset for value in sample] for sample in (x, y)]
    assert counts(*moved, statistic) == counts(x, y, statistic)
    assert counts(*moved, "wilcoxon", ep.paired) == counts(x, y, "wilcoxon", ep.paired)


def test_large_integers_survive_nulls_and_floats():
    x = [2**60 + 1, 2**60 + 3]
    for held in (pd.Series([*x, None], dtype="Int64"), pl.Series([*x, None]), [*x, np.nan]):
        assert ep.two_sample(held, [2**60 + 2, 0.5], nan_policy="omit").statistic == 6


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 0.1, 1 / 3, 2.54, np.pi, 1e12, 1e300])
@pytest.mark.parametrize("origin", [0, -32, np.e, 1e6])
def test_unit_and_origin_change_nothing(scale, origin):
    x, y = np.random.default_rng(4).integers(0, 30, (2, 7)) / 10
    moved = (x + origin) * scale, (y + origin) * scale
    for statistic in ("mean", "conover"):
        assert counts(*moved, statistic) == counts(x, y, statistic)
    for statistic in ("mean", "wilcoxon"):
        assert counts(*moved, statistic, ep.paired) == counts(x, y, statistic, ep.paired)


def test_sums_of_full_floats_tie_within_their_rounding():
    logs = np.log([2, 3, 4, 6, 12]), np.log([1, 8, 9, 6, 18])
    products = [2, 3, 4, 6, 12, 1, 8, 9, 6, 18]
    expected = sum(
        np.prod(chosen) <= np.prod(products[:5])
        for chosen in by_definition.combinations(products, 5)
    )
    for method in ("auto", "enumerate"):
        assert ep.two_sample(*logs, "mean", alternative="less", method=method).count == expected


@pytest.mark.parametrize("outlier", [1e7, 1e13, 1e20, np.pi * 1e200, 1e-200])
@pytest.mark.parametrize("method", ["auto", "enumerate"])
@pytest.mark.parametrize("digits", [2, 17])
def test_an_outlier_blurs_nothing(outlier, method, digits):
    x, y = np.random.default_rng(6).normal(size=(2, 5)).round(digits).tolist()
    x[0] = outlier
    assert counts(x, y, "mean", method=method) == true_counts(x, y)


def test_lattices_are_found_and_not_imagined():
    rng = np.random.default_rng(8)
    for _ in range(300):
        steps = rng.integers(0, rng.choice([5, 300, 20_000]), rng.integers(5, 60))
        steps = np.append(steps, [0, 1 + steps.max()])
        found = on_lattice(steps * rng.random() + rng.normal())
        assert found.values.tolist() == (steps // np.gcd.reduce(steps)).tolist()
        assert on_lattice(rng.normal(rng.choice([0, 1e9]), size=rng.integers(3, 20))) is None


def test_noise_stays_distinct_with_a_warning():
    gaps = np.subtract([0.5, 0.825, 0.375, 0.5], [0.525, 0.775, 0.325, 0.55])
    with pytest.warns(UserWarning, match="digits") as caught:
        assert ep.paired(gaps, alternative="less").pvalue != 11 / 16
    assert caught[0].filename == __file__
    assert ep.paired(gaps, alternative="less", digits=9).pvalue == 11 / 16


def test_rounding_is_decimal():
    values = np.array([2.675, 0.285, 1.005, 0.125, -0.135, 1e300, np.inf])
    assert round_to(values, 2).tolist() == [2.68, 0.28, 1.0, 0.12, -0.14, 1e300, np.inf]
    assert round_to(np.array([15, 25, 2**62 + 2]), -1).tolist() == [20, 20, 2**62 + 6]
    assert ep.paired([1.04, 3.3], [0.96, 1], "mean", digits=1).statistic == 1.2


def test_infinities_rank_as_extremes():
    assert ep.two_sample([np.inf, 1], [-np.inf, 2]) == ep.two_sample([9, 1], [-9, 2])
    assert ep.paired([np.inf, 1, 5], [0, 2, 3]) == ep.paired([99, 1, 5], [0, 2, 3])
    with pytest.raises(ValueError, match="infinity"):
        ep.two_sample([np.inf, 1], [2, 3], "mean")


def test_ordered_categories_rank_in_their_order():
    order, x, y = ["low", "mid", "high"], ["high", "mid", "high"], ["low", "mid", None]
    for hold in (
        lambda v: pd.Categorical(v, order, ordered=True),
        lambda v: pd.Series(pd.Categorical(v, order, ordered=True)),
        lambda v: pl.Series(v, dtype=pl.Enum(order)),
    ):
        result = ep.two_sample(hold(x), hold(y), nan_policy="omit")
        assert result == ep.two_sample([2, 1, 2], [0, 1])
        assert result.estimate is None
        with pytest.raises(TypeError, match="needs numbers"):
            ep.two_sample(hold(x), hold(x), "mean")


def test_missing_values():
    assert np.isnan(ep.two_sample([1, np.nan], [2, 3], nan_policy="propagate").pvalue)
    kept = ep.paired([1, None, 5, 7], [2, 3, 1, np.nan], nan_policy="omit")
    assert kept == ep.paired([1, 5], [2, 1])
    flagged = {"statistic": "logrank", "nan_policy": "omit"}
    assert ep.two_sample([1, 2, 9], [3, 4], events=([1, 0, None], [1, 1]), **flagged) == (
        ep.two_sample([1, 2], [3, 4], events=([1, 0], [1, 1]), **flagged)
    )


def test_inputs_are_left_alone():
    x, y = np.array([3.25, 1.0, 2.5]), np.array([9, 4, 7])
    x.flags.writeable = y.flags.writeable = False
    for test in (ep.two_sample, ep.paired):
        assert test(x, y, "mean", digits=1).confidence_interval(0.5).high < 0
