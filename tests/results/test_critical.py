"""Critical values, and their table."""

import itertools
import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep


@pytest.mark.parametrize("alpha", [0.05, np.float32(0.05), Decimal("0.05"), Fraction(1, 20)])
def test_a_level_of_exactly_alpha_is_within_it(alpha):
    found = ep.null_distribution("wilcoxon", 3, 3).critical_value(alpha)
    assert (found.value, found.level, found.gamma) == (6, 0.05, 0)


def test_alpha_is_the_decimal_also_where_its_float_is_less():
    assert Fraction(0.3) < Fraction(3, 10)
    assert ep.null_distribution("wilcoxon", 1, 9).critical_value(0.3, "upper").value == 8


def test_nearest_takes_the_smaller_level_on_a_draw():
    null = ep.null_distribution("wilcoxon", 1, 9)
    values = [null.critical_value(a, rule="nearest").value for a in (0.05, 0.051, 0.15, 0.151)]
    assert values == [None, 1, 1, 2]


@pytest.mark.parametrize("statistic", ["mood", "savage", "median", "kolmogorov-smirnov"])
@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_gamma_gives_exactly_alpha(statistic, tail):
    null = ep.null_distribution(statistic, 4, 7)
    order = slice(None, None, 1 if tail == "lower" else -1)
    values, counts = null.support[order].tolist(), null.counts[order].tolist()
    for alpha in (0.0001, 0.01, 0.05, 0.3, 0.999):
        found = null.critical_value(alpha, tail)
        inside = 0 if found.value is None else values.index(found.value) + 1
        rejected = sum(counts[:inside]) + found.gamma * counts[inside]
        assert rejected / null.total == pytest.approx(alpha, rel=1e-14, abs=0)
        assert 0 <= found.gamma < 1
        assert null.critical_value(alpha, tail, rule="nearest").gamma == found.gamma


def test_a_savage_value_past_the_lists_has_the_level_that_the_test_gives():
    null = ep.null_distribution("savage", 14, 15)
    for tail, alpha in (("lower", 0.01), ("upper", 0.05)):
        found = null.critical_value(alpha, tail)
        mass = null.pmf(found.value)
        level = null.cdf(found.value) if tail == "lower" else null.sf(found.value) + mass
        assert mass > 0 and found.guarantee == "exact"
        assert alpha - 20 / null.total < found.level == pytest.approx(level, rel=1e-14, abs=0)
        assert found.level <= alpha


def test_the_table_in_each_form():
    table = ep.critical_values("Mann_Whitney", [3, (4, 9)], [0.00001, 0.05])
    lines = [line.split() for line in str(table).splitlines()]
    assert ["3", "3", "1e-05", "-", "-", "-", "-", "exact"] in lines
    # U ≤ 6 in the standard tables, which is a rank sum of 16.
    assert ["4", "9", "0.05", "16.0000", "0.0378", "40.0000", "0.0378", "exact"] in lines
    assert "<table" in table._repr_html_()
    assert table.to_frame()["lower_level"].iloc[-1] == 27 / 715
    found = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    assert (found["test"], found["rule"]) == ("wilcoxon", "conservative")
    assert found["rows"][1] == {
        "m": 3,
        "n": 3,
        "alpha": 0.05,
        "lower": {"value": 6, "level": 0.05, "gamma": 0, "guarantee": "exact"},
        "upper": {"value": 15, "level": 0.05, "gamma": 0, "guarantee": "exact"},
    }


def test_a_bounded_cell_is_marked():
    text = str(ep.critical_values("savage", 100, 0.05))
    assert "~88.50" in text and "~ bounded" in text


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (("mean", [5]), ValueError, "depends on the values"),
        (("conover", [5]), ValueError, "depends on the values"),
        (("van-elteren", [5]), ValueError, "depends on the strata"),
        ((len, [5]), ValueError, "depends on the values"),
        (("savag", [5]), ValueError, "Did you mean 'savage'"),
        (("mood", []), ValueError, "sizes is empty"),
        (("mood", [0]), ValueError, "at least one value"),
        (("mood", [2.5]), TypeError, "whole number"),
        (("mood", [(1, 2, 3)]), TypeError, "a pair"),
        (("mood", "5-10"), TypeError, "list of numbers"),
        (("mood", [5], [5]), ValueError, "below 1"),
        (("mood", [5], [float("nan")]), ValueError, "above 0"),
        (("mood", [5], ["0.05"]), TypeError, "must be a number"),
        (("savage", [10**9]), ep.TooLargeError, "limit"),
        (("savage", [5 * 10**6] * 3), ep.TooLargeError, "add up to"),
        (("savage", range(1, 10**6)), ep.TooLargeError, "10,000 rows"),
        (("savage", itertools.count(1)), ep.TooLargeError, "10,000 rows"),
    ],
)
def test_bad_tables(arguments, error, words):
    with pytest.raises(error, match=words):
        ep.critical_values(*arguments)


def test_bad_options(tmp_path):
    null = ep.null_distribution("mood", 3, 3)
    with pytest.raises(ValueError, match="tail must be one of"):
        null.critical_value(0.05, "both")
    with pytest.raises(ValueError, match="rule must be one of"):
        null.critical_value(0.05, rule="near")
    with pytest.raises(ValueError, match="checkpoint applies to tests"):
        ep.null_distribution("mood", 3, 3, execution=ep.Execution(checkpoint=tmp_path / "run"))


def test_a_huge_list_is_refused_before_the_scores_are_made(monkeypatch):
    monkeypatch.setattr(np, "arange", None)
    with pytest.raises(ep.TooLargeError, match="too large to list"):
        ep.null_distribution("savage", 10**7, 10**7).to_dict()
