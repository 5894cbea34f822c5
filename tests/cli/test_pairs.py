"""--pairwise and the pairwise command give the library's numbers, in every format."""

import csv
import io

import pytest

import exactperm as ep

DAYS = {"A": [1, 1, 3, 3, 4], "B": [3, 4, 4, 4, 15], "C": [4, 4, 10, 10, 26]}
MICE = "mice.csv --value days --group drug"


@pytest.mark.parametrize("command", ["k-sample", "compare", "pairwise"])
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--control B --adjust fdr", {"control": "B", "adjust": "fdr"}),
        ("--adjust none --statistic savage", {"adjust": None, "statistic": "savage"}),
        ("--method asymptotic", {"method": "asymptotic"}),
    ],
)
def test_the_options_reach_the_library(run, command, flags, options):
    line = f"{command} {MICE} {flags} --format json"
    found = run(line).json if command == "pairwise" else run(f"{line} --pairwise").json["pairwise"]
    expected = ep.pairwise(DAYS, **options).to_dict()
    for name in ("names", "pvalue", "pvalue_adjusted", "guarantee", "estimate", "letters"):
        assert found[name] == expected[name]


def test_json_only_gains_a_key_and_opens_again(run):
    found = run(f"k-sample {MICE} --pairwise --confidence-level 0.8 --format json").json
    assert found == run(f"k-sample {MICE} --format json").json | {"pairwise": found["pairwise"]}
    opened = ep.Result.from_dict(found)
    assert opened.to_dict() == found
    assert opened.pairwise().to_dict() == found["pairwise"]
    assert found["pairwise"]["confidence_interval"]["low"] == list(
        ep.pairwise(DAYS).confidence_interval(0.8).low
    )


def test_a_csv_row_holds_its_own_groups(run):
    ran = run(f"k-sample {MICE} --pairwise --format csv")
    overall, *pairs = csv.DictReader(io.StringIO(ran.out))
    assert (overall["pair"], overall["label_3"]) == ("", "C")
    assert float(overall["pvalue"]) == ep.k_sample(DAYS).pvalue
    assert [float(row["pvalue_adjusted"]) for row in pairs] == [*ep.pairwise(DAYS).pvalue_adjusted]
    names = ["pair", "label_1", "label_2", "label_3", "median_1", "median_2", "letters_1", "adjust"]
    assert [pairs[2][name] for name in names] == [
        "B vs C",
        "B",
        "C",
        "",
        "4.0",
        "10.0",
        "a",
        "holm",
    ]
    assert "No cells are missing" in ran.err


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html"])
def test_people_get_the_test_and_the_pairs(run, format):
    out = run(f"compare {MICE} --pairwise --format {format}").out
    assert "Kruskal-Wallis" in out and "A vs C" in out and "0.07143" in out


def test_blocks_give_paired_tests(run):
    after = run("blocks hypnosis.csv --control Fear --format json").json["pairwise"]
    alone = run("pairwise hypnosis.csv --paired --control Fear --format json").json
    assert after["design"] == alone["design"] == "paired"
    assert after["pvalue"] == alone["pvalue"] and after["pvalue"][0] == 2 / 8


def test_the_pairs_after_a_trend_are_two_sided(run):
    line = f"k-sample {MICE} --groups A B C --statistic jonckheere --alternative greater --pairwise"
    assert run(f"{line} --format json").json["pairwise"]["pvalue"] == [*ep.pairwise(DAYS).pvalue]


def test_censoring_and_a_checkpoint(run):
    line = "lung.csv --value time --group drug --event died --format json --checkpoint"
    overall = run(f"k-sample {line} a --statistic logrank --pairwise").json
    single = run(f"compare {line} b --pairwise")
    assert overall["pairwise"]["pvalue"] == run(f"pairwise {line} c").json["pvalue"]
    assert overall["pairwise"]["pvalue"] == [single.json["pvalue"]]
    assert "only two groups" in single.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"k-sample {MICE} --control Q", "--control is 'Q', which is not one of the groups"),
        ("blocks hypnosis.csv --adjust holm", "add --pairwise"),
        (f"k-sample {MICE} --confidence-level 0.9", "add --pairwise"),
        (f"k-sample {MICE} --pairwise --statistic savage --confidence-level 0.9", "statistics"),
        ("compare genes.csv --group arm --all-values --pairwise", "one --value"),
        (f"pairwise {MICE} --zeros pratt", "--paired"),
        (f"pairwise {MICE} --plot a.png --plot-kind null", "own null distribution"),
        (f"k-sample {MICE} --plot-kind data", "needs --plot"),
    ],
)
def test_refusals(run, line, words):
    ran = run(line)
    assert (ran.code, ran.out) == (2, "") and words in ran.err
