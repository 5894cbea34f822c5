"""exactperm correlation"""

from pathlib import Path

import pytest

import exactperm as ep


def test_typed_numbers(run):
    found = run("correlation --x 10,10,20,30,30 --y 1,2,3,4,5 --format json").json
    assert (found["test"], found["count"], found["total"]) == ("spearman", 8, 120)


def test_a_file_with_a_scale_in_words(run):
    rows = ["31,Agree", "45,Strongly agree", "22,Disagree", ",Agree", "38,Agree", "29,Disagree"]
    Path("ages.csv").write_text("\n".join(["age,answer", *rows]))
    wanted = ep.correlation([31, 45, 22, 38, 29], [1, 2, 0, 1, 0], "kendall")
    found = run("correlation ages.csv --columns age answer --statistic kendall --format json").json
    assert (found["statistic"], found["pvalue"], found["labels"]) == (*wanted, ["age", "answer"])
    assert run("correlation ages.csv --columns age answer --statistic pearson").code == 2


def test_the_report_and_the_picture(run):
    ran = run("correlation genes.csv --columns up flat --alternative less --plot null.svg")
    assert "up and flat are negatively associated" in ran.out
    assert "Spearman" in Path("null.svg").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--x 1,2,3", "both --x and --y"),
        ("--x 1,2,3 --y 1,2", "same length"),
        ("genes.csv --x 1,2 --y 1,2", "not both"),
        ("genes.csv --group arm", "no groups"),
    ],
)
def test_refusals(run, line, words):
    ran = run(f"correlation {line}")
    assert ran.code == 2
    assert words in ran.err
