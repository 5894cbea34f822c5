from pathlib import Path

import pytest

import exactperm as ep

ROWS = ["a,ill,3", "a,well,1", "b,ill,1", "b,well,3"]
FILES = {
    "typed.csv": "Tea tasting\n,ill,well,Total\na,3,1,4\nb,1,3,4\nTotal,4,4,8",
    "weighted.csv": "\n".join(["arm,outcome,count", *ROWS]),
    "long.csv": "\n".join(
        ["arm,outcome", *(row[:-2] for row in ROWS for _ in range(int(row[-1])))]
    ),
    "sites.csv": "\n".join(["site,arm,outcome,count", *(f"{s},{r}" for s in "xy" for r in ROWS)]),
}
TEA = [[3, 1], [1, 3]]


@pytest.fixture(autouse=True)
def files(run):
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize("name", ["typed.csv", "weighted.csv", "long.csv"])
def test_each_layout_gives_the_table(run, name):
    found = run(f"contingency {name} --format json").json
    assert (found["count"], found["total"]) == (34, 70)
    assert found["labels"] == ["a", "b", "ill", "well"]
    assert found["confidence_interval"]["high"] == pytest.approx(626.2435)


@pytest.mark.parametrize(
    ("line", "table", "options"),
    [
        ("--table '3,1;1,3' --alternative greater", TEA, {"alternative": "greater"}),
        ("--table '3 1; 1 3' --statistic chi-square", TEA, {"statistic": "chi-square"}),
        ("--table '3,9;1,3' --statistic mcnemar", [[3, 9], [1, 3]], {"statistic": "mcnemar"}),
        ("--table '3,1;1,3|3,1;1,3' --statistic cmh", [TEA] * 2, {"statistic": "cmh"}),
        ("sites.csv --strata site --statistic cmh", [TEA] * 2, {"statistic": "cmh"}),
        (
            "--table '5,2,1;1,2,4' --statistic trend --column-scores 0,0.5,4",
            [[5, 2, 1], [1, 2, 4]],
            {"statistic": "trend", "column_scores": [0, 0.5, 4]},
        ),
    ],
)
def test_the_command_is_the_function(run, line, table, options):
    found, result = run(f"contingency {line} --format json").json, ep.contingency(table, **options)
    assert (found["statistic"], found["pvalue"]) == tuple(result)


@pytest.mark.parametrize("form", ["text", "csv", "markdown", "latex"])
def test_formats_and_the_plot(run, form):
    ran = run(f"contingency typed.csv --format {form} --confidence-level 0.9 --plot null.svg")
    assert ran.code == 0 and "0.4857" in ran.out and Path("null.svg").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "No data"),
        ("--table 3,1,1,3", "two rows"),
        ("--table '3,1;1'", "ragged"),
        ("--table '3,1;1,0.5'", "whole number"),
        ("typed.csv --table '3,1;1,3'", "alone"),
        ("typed.csv --digits 2", "--digits"),
        ("typed.csv --row-scores 1,2", "--statistic trend"),
        ("sites.csv --strata site", "mantel-haenszel"),
        ("typed.csv --statistic trend --confidence-level 0.9", "--confidence-level"),
        ("--table '3,1,2;1,3,2' --confidence-level 0.9", "2 × 2"),
    ],
)
def test_refusals(run, line, words):
    ran = run(f"contingency {line}")
    assert ran.code == 2 and words in ran.err
