"""The tables of the two papers, cell by cell."""

import json
import runpy
from pathlib import Path

import pytest

import exactperm as ep

ROOT = Path(__file__).parents[2]


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())["rows"]


def test_mood_table_3():
    rows, null = reference("mood-5-5"), ep.null_distribution("mood", 5, 5)
    assert null.support.tolist() == [row["value"] for row in rows]
    assert null.counts.tolist() == [row["count"] for row in rows]
    assert null.pmf(null.support).round(4).tolist() == [row["printed_pmf"] for row in rows]
    misprints = [r["value"] for r in rows if round(null.cdf(r["value"]), 4) != r["printed_cdf"]]
    assert misprints == [61.25]
    assert null.cdf(61.25) == 244 / 252
    # The paper's formulas: n(N² − 1)/12 and n²(N + 1)(N² − 4)/180.
    assert (null.total, null.mean()) == (252, 5 * 99 / 12)
    assert null.var() == pytest.approx(25 * 11 * 96 / 180, rel=1e-14)


@pytest.mark.parametrize("rule", ["conservative", "nearest"])
def test_savage_tables(rule):
    table = ep.critical_values("savage", range(5, 11), rule=rule)
    for row, cell in zip(table.rows, reference("savage-critical-values"), strict=True):
        assert (row.m, row.n, row.alpha) == (cell["n"], cell["n"], cell["alpha"])
        exact = cell[rule] or {"lower": None, "upper": None, "count": 0}
        for tail in ("lower", "upper"):
            found = getattr(row, tail)
            assert found.value == pytest.approx(exact[tail], abs=6e-10)
            assert (found.level, found.guarantee) == (exact["count"] / cell["total"], "exact")
            if rule == "nearest":
                agrees = (found.value and round(found.value, 4)) == cell["printed"][tail]
                assert agrees == (tail not in cell["printed_differs"])


def test_one_command_reproduces_both_papers(capsys):
    runpy.run_path(str(ROOT / "examples" / "papers.py"), run_name="__main__")
    printed = capsys.readouterr().out
    for figure in ("0.9683", "110/252", "1.7718", "15.5350", "12.7406", "6 2 3 4 5"):
        assert figure in printed
