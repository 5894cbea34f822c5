"""The layouts and notations that people use, through the real command."""

import csv
import re
from fractions import Fraction
from pathlib import Path

import pytest

import exactperm as ep
from exactperm.io.reading import read_blocks, read_k_samples, read_pairs
from tests.cli.conftest import run  # noqa: F401
from tests.io.reading.checks import lists, refused, report
from tests.io.reading.test_binary import xlsx

# ruff: noqa: F811
FILES = Path(__file__).with_name("files")

# The command, the one option that its message must name, and the p-value by exact counting.
RIGHT = {
    "doses": ("k-sample --statistic jonckheere", "--group dose", Fraction(172, 63063000)),
    "counts": ("two-sample", "--weights count", 0.0028144),
    "two-row-header": ("k-sample", "", Fraction(4, 924)),
    "missing-code": ("two-sample", "--missing -999", Fraction(2, 252)),
    "survey": ("two-sample", "", Fraction(26, 924)),
    "answers": ("two-sample", "", Fraction(26, 924)),
    "coded-answers": ("two-sample", "", Fraction(26, 924)),
    "detection-limit": ("two-sample", "", Fraction(26, 924)),
    "censored": ("two-sample", "--statistic logrank", Fraction(8, 924)),
    "excluded": ("two-sample", "--missing '*'", Fraction(4, 126)),
    "rows": ("two-sample", "", Fraction(4, 252)),
    "labels-once": ("two-sample", "", Fraction(4, 70)),
    "durations": ("two-sample", "", Fraction(8, 252)),
}


def as_workbook(text):
    def typed(cell):
        return float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell or None

    return xlsx([list(map(typed, row)) for row in csv.reader(text.splitlines())])


def as_european(text):
    rows = csv.reader(text.splitlines())
    return "".join(";".join(row).replace(".", ",") + "\r\n" for row in rows).encode("utf-16")


def test_every_file_has_a_right_value():
    assert {path.stem for path in FILES.iterdir()} == set(RIGHT)


@pytest.mark.parametrize("save", [str.encode, as_european, as_workbook])
@pytest.mark.parametrize("name", RIGHT)
def test_the_right_value_comes_directly_or_by_the_option_named(run, name, save):
    command, option, pvalue = RIGHT[name]
    Path("data").write_bytes(save((FILES / f"{name}.csv").read_text()))
    ran = run(f"{command} data --format json")
    if option:
        assert option in ran.err
        ran = run(f"{command} data --format json {option}")
    assert ran.err == ""
    assert ran.json["pvalue"] == pytest.approx(pvalue, rel=2e-5 if name == "counts" else 1e-10)


@pytest.mark.parametrize(
    ("text", "command", "named", "option", "count"),
    [
        (
            "g,v\nA,low\nA,mid\nB,high\nB,top\n",
            "--group g --value v",
            "--levels",
            "low mid high top",
            2,
        ),
        ("g,v\nA,low\nA,low\nB,not low\nB,not low\n", "", "--levels", "'low,not low'", 2),
        ("a,b\nAgree,Neutral\nAgree,Don't know\n", "", '--missing "Don\'t know"', "", 2),
        ("a,b\n4 - Agree,1 - No\n4 - Agree,9 - Refused\n", "", "--missing '9 - Refused'", "", 2),
        ("1,2,3\n4,5,6\n", "", "--transpose", "", 2),
        ("A,,B,\nL,R,L,R\n1,2,5,6\n", "", "--groups A B", "", 2),
        ("g,v,n\nA,1,5\nA,2,3\nB,1,2\nB,2,9\n", "--value v", "--no-weights", "", 6),
        ("<1,2\n<2,3\n4,5\n6,7\n", "", "--no-header", "", 30),
    ],
)
def test_other_messages_name_an_option_that_works(run, text, command, named, option, count):
    Path("data").write_text(text)
    ran = run(f"two-sample data {command}")
    assert ran.code == 2 and named in ran.err
    assert run(f"two-sample data {command} {named} {option} --format json").json["count"] == count


def long_file(labels):
    return "g,v\n" + "".join(f'"{label}",{i}.{j}\n' for i, label in enumerate(labels) for j in "12")


@pytest.mark.parametrize(
    "ordered",
    [
        ["0", "5", "10"],
        ["-5", "0.5", "1e1"],
        ["0", "2,5 mg", "10 mg"],
        ["Week 1", "Week 2", "Week 12"],
        ["week-1", "week-2", "week-12"],
        ["Day -7", "Day 0", "Day 3"],
        ["1 week", "2 weeks", "12 weeks"],
        ["<18", "18-64", "65+"],
        ["1st", "2nd", "10th"],
        ["0:45", "2:00", "10:00"],
        ["1 - None", "2 - Some", "3 - Much"],
        ["2023-12-01", "2024-01-15", "2024-02-01"],
        ["Never", "Sometimes", "Always"],
    ],
)
def test_a_trend_goes_by_the_labels(read, ordered):
    text = long_file([ordered[2], ordered[0], ordered[1]])
    samples = read(text, read_k_samples, group="g", trend=True)
    assert samples.labels == tuple(ordered)
    assert lists(samples.values) == [[1.1, 1.2], [2.1, 2.2], [0.1, 0.2]]
    assert f"The order is {ordered[0]!r} < {ordered[1]!r}" in report(samples)
    assert read(text, read_k_samples, group="g").labels[0] == ordered[2]


@pytest.mark.parametrize(
    "labels",
    [["1 mg", "500 ug", "2 mg"], ["Placebo", "10 mg", "5 mg"], ["1,000", "500", "0"], list("CAB")],
)
def test_any_other_order_is_the_files_with_a_warning(read, labels):
    with pytest.warns(UserWarning, match="as they first appear.*--groups"):
        assert read(long_file(labels), read_k_samples, group="g", trend=True).labels == (*labels,)
    asked = read(long_file(labels), read_k_samples, group="g", groups=labels[::-1], trend=True)
    assert asked.labels == (*labels[::-1],) and "as asked" in report(asked)


def test_pages_test_goes_by_the_weeks(run):
    rows = [[1, 9, 2, 4], [2, 8, 3, 5], [0, 7, 1, 6]]
    weeks = ["Week 1", "Week 12", "Week 2", "Week 4"]
    Path("wide").write_text("\n".join(",".join(map(str, row)) for row in [weeks, *rows]))
    cells = [
        f"{i},{w},{v}\n" for i, row in enumerate(rows) for w, v in zip(weeks, row, strict=True)
    ]
    Path("long").write_text("id,week,v\n" + "".join(cells))
    test = "--statistic page --alternative greater --format json"
    for name in ("wide", "long"):
        assert run(f"blocks {name} {test}").json["count"] == 1
    assert run(f"blocks wide --columns 1 2 3 4 {test}").json["count"] > 1000


def test_weights_in_wide_and_matched_files(read):
    wide = "pre,post,count\n1,1,2\n1,2,3\n2,1,0\n2,2,1\n"
    for options in ({}, {"columns": ("pre", "post")}):
        with refused("--weights count"):
            read(wide, read_pairs, **options)
    expected = [[1, 1, 1, 1, 1, 2], [1, 1, 2, 2, 2, 2]]
    assert lists(read(wide, read_pairs, weights="count").values) == expected
    long = "id,t,v,w\n1,a,1,2\n1,b,3,2\n2,b,4,1\n2,a,5,1\n"
    assert lists(read(long, read_pairs, weights="w").values) == [[1, 1, 5], [3, 3, 4]]
    with refused("Row 2 and row 3", "weights differ"):
        read(long.replace("3,2", "3,1"), read_pairs, weights="w")


@pytest.mark.parametrize("weight", ["1.5", "-1", "inf"])
def test_a_weight_is_a_count(read, weight):
    with refused("Row 3, column 'w'", "whole number"):
        read(f"g,v,w\nA,1,2\nB,2,{weight}\nA,3,1\n", weights="w")


def test_counts_by_other_signs(read):
    with refused("--weights mice"):
        read("g,v,mice\nA,1,5\nA,2,3\nB,1,2\nB,2,9\n", values=("v",))
    with refused("--weights count"):
        read("g,v,count\nA,Agree,5\nA,Neutral,3\nB,Agree,2\nB,Neutral,9\n", group="g")
    with refused("contingency --statistic trend"):
        read("answer,Old,New\nDisagree,5,1\nNeutral,3,3\nAgree,1,7\n")
    with pytest.warns(UserWarning, match="--weights count"):
        read("g,v,count\nA,1,5\nA,2,3\nB,3,2\nB,4,9\n", values=("v",))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("g,count\nA,1\nA,2\nB,1\nB,4\n", {}),
        ("id,g,v,count\n1,A,1,5\n2,A,2,3\n3,B,1,2\n4,B,4,9\n", {"values": ("v",)}),
        ("g,v,weight,cell count\nA,1,50,7\nA,2,63,9\nB,1,72,4\nB,4,59,4\n", {"values": ("v",)}),
    ],
)
def test_measurements_are_not_taken_for_counts(read, text, options):
    assert lists(read(text, **options).values) == [[1, 2], [1, 4]]


@pytest.mark.parametrize(
    "head",
    [
        "A,,B,\nrep1,rep2,rep1,rep2",
        "Title\n\nA,A,B,B\n1,2,1,2",
        "A,,B,\nMouse 1,Mouse 2,Mouse 3,Mouse 4",
        "A,,B,\nA1,A2,B1,B2",
        "A,,B,",
        "A,A,B,B",
    ],
)
def test_a_name_over_its_replicates(read, head):
    text = head + "\n1.5,2,5,6\n3,,7,8\n"
    samples = read(text, read_k_samples)
    assert (samples.labels, lists(samples.values)) == (("A", "B"), [[1.5, 3, 2], [5, 7, 6, 8]])
    assert read(text, columns=("b", "a")).labels == ("B", "A")
    assert lists(read(text, columns=("1", "3")).values) == [[1.5, 3], [5, 7]]
    with refused("not one block", "--columns"):
        read(text, read_blocks)


def test_replicates_beside_row_labels_and_under_doses(read):
    text = "Subject,10,,5,\n,rep1,rep2,rep1,rep2\n1,1.5,2,5,6\n2,3,4,7,8\n"
    samples = read(text, read_k_samples, trend=True)
    assert (samples.labels, lists(samples.values)) == (("5", "10"), [[5, 7, 6, 8], [1.5, 3, 2, 4]])


def test_groups_with_unequal_numbers_of_replicates(read):
    samples = read("A,B,\nrep1,rep1,rep2\n1,2,3\n4,5,7\n", read_k_samples)
    assert lists(samples.values) == [[1, 4], [2, 5, 3, 7]]


def test_numbered_columns_are_pooled_only_on_request(read):
    text = "Control_1,Control_2,Drug,Drug.1\n1.5,2,3,4\n2,3,5,7\n"
    with pytest.warns(UserWarning, match="--groups Control Drug to pool"):
        assert len(read(text, read_k_samples).values) == 4
    assert lists(read(text, groups=("Control", "Drug")).values) == [[1.5, 2, 2, 3], [3, 5, 4, 7]]


def test_a_heading_over_different_samples_pools_nothing(read):
    text = "Drugs,,Controls,\naspirin,codeine,saline,none\n1,2,3,4\n5,6,7,9\n"
    assert len(read(text, read_k_samples).values) == 4


@pytest.mark.parametrize(
    "text",
    [
        "A,1.5,2,3\nB,4,5,6,7\n",
        "A 1.5 2 3\nB 4 5 6 7\n",
        "group,rep1,rep2,rep3,rep4\nA,1.5,2,3,\nB,4,5,6,7\n",
        "group,1,2,3,4\nA,1.5,2,NA,3\nB,4,5,6,7\n",
    ],
)
def test_a_row_for_each_sample(read, text):
    samples = read(text, read_k_samples)
    assert (samples.labels, lists(samples.values)) == (("A", "B"), [[1.5, 2, 3], [4, 5, 6, 7]])
    assert read(text, groups=("B", "A")).labels == ("B", "A")


def test_rows_on_request(read):
    text = "a,1,5\nb,2,6\nc,3,9\n"
    assert len(read(text, read_k_samples).values) == 2
    assert lists(read(text, read_k_samples, transpose=True).values) == [[1, 5], [2, 6], [3, 9]]
    assert lists(read("g,A,B,A,B\nv,1,2,3,4\n", transpose=True).values) == [[1, 3], [2, 4]]
    with refused("Column 3, row 'B'", "'x'"):
        read("A,1,2,3\nB,4,x,6\n", transpose=True, header=False)


def test_labels_written_once(read):
    text = "id,when,v\n1,pre,10\n,post,11\n2,post,21\n,pre,20\n"
    assert lists(read(text, read_pairs, block="id").values) == [[10, 20], [11, 21]]
    doses = "mg,v\n0,1.5\n,2\n5,3\n,4\n"
    with refused("--group mg"):
        read(doses)
    assert lists(read(doses, group="mg").values) == [[1.5, 2], [3, 4]]
    with refused("Row 7", "follows an empty row"):
        read("g,v\nA,1\n,2\nB,3\n,4\n\n,2.5\n")
    assert lists(read("g,v\nA,1\nB,2\n,3\nA,4\nB,5\n").values) == [[1, 4], [2, 5]]


def test_a_row_of_questions_under_the_header(read):
    text = "Q1,Q2\nWhich one?,How easy was it?\nA,1\nB,2\nA,3\n"
    for options in ({}, {"group": "Q1", "values": ("Q2",)}):
        assert lists(read(text, **options).values) == [[1, 3], [2]]


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("12 13 999", "999"),
        ("120 4000 -999", "-999"),
        ("1 5 99", "99"),
        ("3 4 9999 -999", "-999 9999"),
    ],
)
def test_codes_for_missing_values_are_pointed_out(read, column, code):
    with pytest.warns(UserWarning, match=f"--missing {code};"):
        read("x\n" + column.replace(" ", "\n"), read_pairs)


@pytest.mark.parametrize("column", ["700 850 999", "60 80 99", "-2000 500 -999", "5 -3 -9"])
def test_nines_among_their_like_are_data(read, column):
    assert "--missing" not in report(read("x\n" + column.replace(" ", "\n"), read_pairs))


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("x,y\n<0.5,0.5\n<0.2,>200\n7,200\n", [[0, 0, 2], [1, 4, 3]]),
        ("x;y\n< 0,5;0,7\n<0,5;1,5\n", [[0, 0], [1, 2]]),
        ("x,y\n<LOD,-1\nBDL,2\n3,NA\n", [[0, 0, 3], [1, 2]]),
        ("x,y\n<0.5,1\n<0.5,2\n", [[0, 0], [1, 2]]),
        ("A,<1,2,3\nB,4,5,6\n", [[0, 1, 2], [3, 4, 5]]),
        ("x,y\nSTRONGLY AGREE,neither agree nor disagree\nStrongly-disagree,NA\n", [[2, 0], [1]]),
        ("x,y\n0,4\n5+,5+\n", [[0, 2], [1, 2]]),
    ],
)
def test_limits_and_answers_take_their_places(read, text, places):
    assert lists(read(text).values) == places


def test_limits_in_a_large_file(read):
    samples = read("x,y\n" + "".join(f"{i + 1}.5,{'<1' if i % 2 else 1}\n" for i in range(6000)))
    assert lists(samples.values) == [list(range(2, 6002)), [1, 0] * 3000]


@pytest.mark.parametrize(
    ("cells", "fragments"),
    [
        ("0.3 <0.5 1", ["Row 3", "either side of 0.3", "bias"]),
        ("0.5 ≤0.5 1", ["either side of 0.5"]),
        ("300 >200 1", ["either side of 300"]),
        ("9 <5 >3", ["either side"]),
        ("1 2 <1", ["cannot be compared with zero"]),
        ("1 2 ND", ["<LOD", "bias"]),
        ("4:05 4 3:10", ["Row 3", "no colon"]),
        ("1:05 1:02:03", ["hours and minutes"]),
        ("1:20 1:40", ["titre"]),
        ("4:05 4:75", ["'4:75' is not a number"]),
        ("1.5 2 3-Mar", ["'3-Mar' is not a number"]),
        ("1.5 2 note(1)", ["'note(1)' is not a number"]),
        ("1=Good 1=Poor", ["does not agree"]),
        ("1 2 Agree", ["'Agree' is not a number"]),
        ("Agree Often", ["--levels"]),
        ("Often Frequently Never", ["--levels"]),
    ],
)
def test_what_has_no_certain_place_is_refused_for_its_cause(read, cells, fragments):
    with refused(*fragments) as caught:
        read("x\n" + cells.replace(" ", "\n"), read_pairs, columns=("x",))
    assert "<" not in cells or "--missing" not in str(caught.value)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("59:30|1:02:03|0:05.25", [3570, 3723, 5.25]),
        ("1 - Not at all|2|5 - Very", [1, 2, 5]),
        ("Agree (4)|(2) Disagree|5. Strongly agree|3 = Neither", [4, 2, 5, 3]),
    ],
)
def test_durations_and_answers(read, cells, values):
    assert lists(read("x\n" + cells.replace("|", "\n"), read_pairs).values) == [values]


@pytest.mark.parametrize("head", ["", "Lap times\n\nx,y\n"])
def test_durations_without_a_header_or_under_a_title(read, head):
    assert lists(read(head + "4:05,3:41\n3:58,3:50\n").values) == [[245, 238], [221, 230]]


def test_answers_and_times_beside_numbers_are_labels(read):
    assert read("use,v\nOften,1\nNever,2\nOften,3\n").labels == ("Often", "Never")
    assert read("at,x,y\n9:30,1,2\n9:45,3,5\n").labels == ("x", "y")


def test_a_level_may_be_called_none(read):
    text = "g,v\nA,None\nA,mild\nB,severe\nB,NA\n"
    assert lists(read(text, levels=("none", "mild", "severe")).values) == [[0, 1], [2]]
    with refused("'severe' is not among --levels", "mean 'sever'"):
        read(text, levels=("none", "mild", "sever"))


def test_censored_times_and_flags(read):
    text = "g,t,e\nA,6+,0\nA,7,1\nB,>9,0\nB,2,0\n"
    assert lists(read(text, values=("t",), censored=True).events) == [[False, True], [False, True]]
    assert lists(read(text, events=("e",), censored=True).events) == [[False, True], [False] * 2]
    with refused("Row 2", "flag marks an event"):
        read(text.replace("6+,0", "6+,1"), events=("e",), censored=True)


def test_censored_times_in_three_groups(run):
    Path("marked").write_text("a,b,c\n6+,1,4\n7,2,5+\n")
    Path("flagged").write_text("g,t,e\na,6,0\na,7,1\nb,1,1\nb,2,1\nc,4,1\nc,5,0\n")
    expected = ep.k_sample([[6, 7], [1, 2], [4, 5]], "logrank", events=[[0, 1], [1, 1], [1, 0]])
    for data in ("marked", "flagged --event e"):
        found = run(f"k-sample {data} --statistic logrank --format json").json
        assert (found["statistic"], found["count"]) == (expected.statistic, expected.count)


def test_each_sample_knows_how_many_it_lost(read):
    assert read("x,y\n1,NA\nNA,2\nNA,3\n4,\n").missing == (2, 1)
    assert read("g,v,w\nA,1,2\nA,,3\nB,2,1\nB,3,1\n", weights="w").missing == (3, 0)
    assert read("id,g,v\n1,A,1\n1,B,2\n2,A,\n2,B,4\n3,B,5\n", read_pairs).missing == (2, 0)


def test_many_columns_are_each_on_their_own_scale(run):
    rows = zip("AAABBB", ["<1", "<1", 2, 3, 4, 5], ["Never"] * 3 + ["Often"] * 3, strict=True)
    Path("data").write_text("g,p,q\n" + "".join(f"{g},{p},{q}\n" for g, p, q in rows))
    assert run("two-sample data --group g --value p q --format json").json["count"] == [2, 2]
