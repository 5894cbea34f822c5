"""Each command gives the published answer, and each option reaches the library."""

import csv
import io
import json
from pathlib import Path

import pytest

import exactperm as ep
from exactperm.cli import values
from exactperm.cli.app import COMMANDS

COAL = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
LINES = {
    "two-sample": "two-sample coal.csv",
    "paired": "paired maize.csv --statistic sign",
    "k-sample": "k-sample mice.csv",
    "blocks": "blocks hypnosis.csv --columns 1 2 3",
    "many": "two-sample genes.csv --group arm --all-values --adjust holm",
    "distribution": "distribution mood 3 3",
    "table": "table savage --sizes 5 --alphas 0.05",
    "arrangements": "arrangements 2 2",
    "statistics": "statistics",
}
SIGNS = {"text": "", "csv": ",", "markdown": "|\n| ", "latex": r"\end{tabular}", "html": "</table>"}


def records(ran):
    return list(csv.DictReader(io.StringIO(ran.out)))


@pytest.mark.parametrize(
    ("line", "count", "total"),
    [
        ("two-sample coal.csv --statistic mood --alternative less", 110, 252),
        ("paired maize.csv --statistic mean", 1726, 32768),
        (
            "two-sample lung.csv --value time --group drug --event died --statistic logrank"
            " --ties average --two-sided distance",
            2,
            2002,
        ),
        ("k-sample mice.csv --value days --group drug --statistic savage", 33696, 756756),
        ("blocks hypnosis.csv", 46320, 1728000),
    ],
)
def test_the_examples_give_their_published_answers(run, line, count, total):
    found = run(f"{line} --format json").json
    assert (found["count"], found["total"], found["guarantee"]) == (count, total, "exact")
    assert f"exact: {count}/{total}" in run(line).out


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_every_command_writes_every_format(run, line):
    outputs = {format: run(f"{line} --format {format}") for format in SIGNS}
    for format, ran in outputs.items():
        assert ran.code == 0, ran.err
        assert SIGNS[format] in ran.out
    assert len({ran.out for ran in outputs.values()}) == len(SIGNS)
    assert len({len(row) for row in csv.reader(io.StringIO(outputs["csv"].out))}) == 1


def assert_holds(now, then):
    """All that the old document had is still there; members may have been added."""
    if isinstance(then, dict):
        for name in then.keys() - {"engine", "notes", "summary", "title"}:
            assert_holds(now[name], then[name])
    elif isinstance(then, list):
        for item_now, item_then in zip(now, then, strict=True):
            assert_holds(item_now, item_then)
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then)


@pytest.mark.parametrize("name", LINES)
def test_json_still_holds_all_of_version_1(run, name):
    now = run(f"{LINES[name]} --format json").json
    then = json.loads((Path(__file__).parent / "version-1" / f"{name}.json").read_text())
    assert then["format_version"] == 1
    if name == "statistics":  # New statistics may come anywhere in the list.
        known = {(entry["command"], entry["name"]) for entry in then[name]}
        now[name] = [entry for entry in now[name] if (entry["command"], entry["name"]) in known]
    assert_holds(now, then)


@pytest.mark.parametrize(
    "options",
    [
        {"alternative": "greater", "digits": -2, "statistic": "mood", "ties": "average"},
        {"two_sided": "distance", "statistic": "savage", "rtol": 0.01},
        {"method": "monte-carlo", "n_resamples": 50, "rng": 3},
        {"method": "asymptotic"},
        {"method": "enumerate", "statistic": "Fisher_Pitman"},
    ],
)
def test_options_reach_the_library(run, options):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    found = run(f"two-sample coal.csv {flags} --workers 1 --max-memory 512M --format json").json
    expected = ep.two_sample(*COAL, **options).to_dict()
    for name in expected.keys() - {"labels", "notes", "summary"}:
        assert found[name] == expected[name]
    for row, wanted in zip(found["summary"], expected["summary"], strict=True):
        assert row == wanted | {"group": row["group"]}


def test_csv_has_the_numbers_of_json_and_the_notes_go_beside_it(run):
    found, ran = (
        run("two-sample coal.csv --format json").json,
        run("two-sample coal.csv --format csv"),
    )
    [row] = records(ran)
    assert float(row["pvalue"]) == found["pvalue"] == 8 / 252
    assert (row["label_1"], row["count"], float(row["interval_low"])) == ("Mine1", "8", 140)
    assert all(note in ran.err for note in found["notes"])


@pytest.mark.parametrize(
    "typed", ["--x -3,-1.5,2 --y -1,4", "--x -3 -1.5 2 --y=-1,4", "--y -1, 4 --x -3, -1.5, 2"]
)
def test_negative_numbers_can_be_typed(run, typed):
    found = run(f"two-sample {typed} --format json").json
    assert (found["statistic"], found["sizes"]) == (7, [3, 2])


def test_one_sample_with_zeros_and_a_missing_value(run):
    found = run("paired --x 0,1,-2,3,NA --zeros pratt --nan-policy omit --format json").json
    assert (found["statistic"], found["zeros"], found["sizes"]) == (6, "pratt", [4])


@pytest.mark.parametrize(
    "line",
    [
        "coal.csv --columns Mine2 Mine1",
        "coal.csv --columns Mine2,Mine1",
        "coal.csv --columns 2 --columns=1",
        "--columns Mine2 Mine1 coal.csv",
    ],
)
def test_lists_of_columns(run, line):
    assert run(f"two-sample {line} --format json").json["labels"] == ["Mine2", "Mine1"]


def test_a_column_may_share_its_name_with_a_file(run):
    Path("Mine1").touch()
    assert run("two-sample coal.csv --columns Mine2 Mine1").code == 0


def test_strata_pairs_and_blocks_in_long_files(run):
    rows = [f"{arm},s{i},{i * i + (arm == 'b')}" for arm in "ab" for i in range(4)]
    Path("long.csv").write_text("\n".join(["arm,who,y", *rows]))
    for line in ("two-sample --strata who", "paired --pair who", "blocks --block who"):
        found = run(f"{line} --value y --group arm --format json long.csv").json
        assert (found["count"], found["total"]) == (2, 16)


def test_many_columns_give_a_row_each(run):
    line = "two-sample genes.csv --group arm --value up gappy --adjust holm --confidence-level 0.8"
    up, gappy = records(run(f"{line} --format csv"))
    assert (up["column"], float(up["pvalue_adjusted"])) == ("up", pytest.approx(4 / 252))
    alone = ep.two_sample([0, 1, 0, 1], [2, 0, 1, 2, 0])
    assert (gappy["size_1"], float(gappy["pvalue"])) == ("4", alone.pvalue)
    assert float(gappy["interval_low"]) == alone.confidence_interval(0.8).low
    assert "80% interval" in run(line).out


def test_the_confidence_level_is_used(run):
    interval = ep.two_sample(*COAL).confidence_interval(0.8)
    found = run("two-sample coal.csv --confidence-level 0.8 --format json").json
    assert found["confidence_interval"]["level"] == interval.level
    assert (
        f"{interval.low:g} to {interval.high:g}"
        in run("two-sample coal.csv --confidence-level 0.8").out
    )


def test_the_table_has_the_2007_papers_cells(run):
    out = run("table savage --sizes 5-6 --alphas 0.01,0.05 --rule nearest").out
    assert all(cell in out for cell in ("2.1385", "0.0119", "8.5482", "0.0498"))


def test_arrangements_are_numbered_as_in_the_2005_paper(run):
    [row] = run("arrangements 5 5 --start 25 --stop 26 --format json").json["arrangements"]
    assert row == {"number": 26, "x": [1, 2, 3, 4, 10], "y": [6, 7, 8, 9, 5]}
    assert len(records(run("arrangements 5 5 --format csv"))) == 252


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help(run, command):
    ran = run(f"{command} --help")
    assert (ran.code, "Usage" in ran.out) == (0, True)


def test_version(run):
    assert run("--version").out == f"exactperm {ep.__version__}\n"


def test_sizes_and_memory():
    assert values.sizes(["5-6,4x6", "2-3X8"]) == [(5, 5), (6, 6), (4, 6), (2, 8), (3, 8)]
    typed = ["512M", "2GiB", "1.5 gb", "4096"]
    assert [values.memory(text) for text in typed] == [2**29, 2**31, 3 * 2**29, 4096]
