"""From a table to a test."""

import ast
import json
import math
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import exactperm as ep
from tests.cli.conftest import run  # noqa: F401

# ruff: noqa: F811
FILES = Path(__file__).parents[1] / "io" / "reading" / "files"
A, B, C = [1.1, 2.5, 0.3, 4.0], [3.2, 5.1, 4.4, 4.0], [6.0, 2.2, 7.5, 5.5]
ORDER = [0, 5, 11, 7, 2, 9, 4, 1, 8, 3, 10, 6]
TIDY = {
    name: [column[at] for at in ORDER]
    for name, column in {
        "arm": [*"aaaabbbbcccc"],
        "who": [*"pqrs"] * 3,
        "site": [1, 1, 2, 2] * 3,
        "died": [True, False, True, True] * 3,
        "score": A + B + C,
    }.items()
}


def saved(name, save):
    def make(columns):
        save(pd.DataFrame(columns), name)
        return Path(name)

    return make


TABLES = {
    "mapping": dict,
    "arrays": lambda columns: {name: np.array(column) for name, column in columns.items()},
    "pandas": lambda columns: pd.DataFrame(columns, index=ORDER),
    "pandas index": lambda columns: pd.DataFrame(columns).set_index(["who", "arm"]),
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "csv": saved("t", pd.DataFrame.to_csv),
    "parquet": saved("t", lambda frame, name: frame.iloc[::-1].iloc[::-1].to_parquet(name)),
    "json lines": saved("t", lambda frame, name: frame.to_json(name, orient="records", lines=True)),
    **{
        f"json {form}": saved("t", lambda frame, name, form=form: frame.to_json(name, orient=form))
        for form in ("records", "columns", "index", "split", "table")
    },
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calls():
    ab = {"groups": ["b", "a"], "alternative": "greater"}
    side = {"alternative": "greater"}
    flags, sites = [1, 0, 1, 1], [1, 1, 2, 2]
    return [
        (ab, ep.two_sample(B, A, **side)),
        (ab | {"pair": "who", "zeros": "pratt"}, ep.paired(B, A, zeros="pratt", **side)),
        (ab | {"strata": "site"}, ep.two_sample(B, A, strata=(sites, sites), **side)),
        (ab | {"event": "died"}, ep.two_sample(B, A, "logrank", events=(flags, flags), **side)),
        (ab | {"weights": "site"}, ep.two_sample(B + B[2:], A + A[2:], **side)),
        (ab | {"pair": "who", "mu": 2.1}, ep.paired(B, A, mu=2.1, **side)),
        (ab | {"statistic": "jonckheere"}, ep.k_sample([B, A], "jonckheere", **side)),
        ({}, ep.k_sample([A, B, C])),
        ({"event": "died"}, ep.k_sample([A, B, C], "logrank", events=[flags] * 3)),
        ({"strata": "site"}, ep.k_sample([A, B, C], strata=[sites] * 3)),
        ({"block": "who"}, ep.blocks(np.transpose([A, B, C]))),
    ]


@pytest.mark.parametrize("kind", TABLES)
def test_every_table_gives_what_the_designs_own_function_does(kind):
    table = TABLES[kind](TIDY)
    for keywords, expected in calls():
        result = ep.compare(table, "score", "arm", **keywords)
        assert (result.count, result.total) == (expected.count, expected.total)
        assert result.statistic == pytest.approx(expected.statistic)


def test_the_command_gives_the_same(run):
    TABLES["csv"](TIDY)
    for keywords, expected in calls():
        flags = " ".join(
            f"--{name} {' '.join(given) if isinstance(given, list) else given}"
            for name, given in keywords.items()
        )
        found = run(f"compare t --value score --group arm {flags} --format json").json
        assert found["count"] == expected.count


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--confidence-level 0.9", "for two groups"),
        ("--statistic welch", "compares two groups, but there are 3"),
        ("--mu 1", "--mu"),
        ("--zeros pratt", "--zeros"),
        ("--pair who --block who", "not both"),
    ],
)
def test_the_command_refuses_what_does_not_fit_the_design(run, flags, words):
    TABLES["csv"](TIDY)
    ran = run(f"compare t --value score --group arm {flags}")
    assert ran.code == 2 and words in ran.err


def test_the_report_names_the_groups_and_columns():
    text = str(ep.compare(TIDY, "score", "arm", groups=["c", "a"]))
    assert "c (n = 4) and a (n = 4)" in text and "column 'score'" in text


def test_wide_tables_and_many_values():
    assert ep.compare({"x": A, "y": B[:3]}, ["x", "y"]).pvalue == ep.two_sample(A, B[:3]).pvalue
    wide = pd.DataFrame({"id": [*"pqrs"], 0: A, 1: B})
    assert ep.compare(wide, [0, 1], pair="id").pvalue == ep.paired(A, B).pvalue
    many = ep.compare(TIDY, ["score", "site"], "arm", groups=["a", "c"], adjust="holm")
    assert many.names == ("score", "site")
    assert many.pvalue_adjusted.tolist() == [2 * ep.two_sample(A, C).pvalue, 1]


def test_many_values_in_three_groups(run):
    TABLES["csv"](TIDY)
    expected = [min(2 * ep.k_sample([A, B, C]).pvalue, 1), 1]
    found = ep.compare(TIDY, ["score", "site"], "arm", adjust="holm")
    assert found.pvalue_adjusted.tolist() == pytest.approx(expected)
    for command in ("compare", "k-sample"):
        ran = run(f"{command} t --value score site --group arm --adjust holm --format json")
        assert ran.json["pvalue_adjusted"] == pytest.approx(expected)


def test_an_evident_group_need_not_be_named():
    assert ep.compare({"g": [*"aabb"], "v": A}, "v").sizes == (2, 2)
    with pytest.raises(ValueError, match="group="):
        ep.compare(TIDY, "score")


@pytest.mark.parametrize("convert", [lambda frame: frame, pa.table, TABLES["parquet"]])
def test_ordered_categoricals_give_their_order(convert):
    frame = pd.DataFrame(
        {
            "dose": pd.Categorical(["9", "9", "1", "1"], ["1", "5", "9"][::-1], ordered=True)[::-1],
            "pain": pd.Categorical(
                ["bad", "bad", "mild", "no"], ["no", "mild", "bad"], ordered=True
            ),
        }
    )
    result = ep.compare(convert(frame), "pain", "dose", alternative="less")
    assert (result.count, result.total, result.estimate) == (1, 6, None)
    with pytest.raises(ValueError, match="statistic='wilcoxon'"):
        ep.compare(convert(frame), "pain", "dose", statistic="mean")


@pytest.mark.parametrize(
    "values",
    [
        [2**53, 2**53 + 1, None, 2**53 + 2, 2**53 + 3],
        [Fraction(1, 3), Fraction(1, 2), None, Fraction(2, 3), 1],
        [Decimal("0.1"), Decimal("0.10000000000000001"), None, Decimal("1.234"), 987],
        np.ma.masked_equal(np.float32([0.1, 0.2, 9, 0.3, 0.4]), 9),
        ["<1", 1.5, math.nan, "2", 3],
        pd.to_timedelta([1, 61, None, 3601, 90_000], "s"),
    ],
)
def test_no_value_is_lost(values):
    result = ep.compare({"g": [*"aaabb"], "v": values}, "v", "g", nan_policy="omit")
    assert (result.count, result.total) == (2, 6)


def test_a_frames_labels_are_taken_as_they_are():
    table = {"g": ["NA", "NA", "AA", "AA", "aa", "aa"], "v": range(6)}
    with pytest.warns(UserWarning, match="kept apart.*groups=") as caught:
        assert ep.compare(table, "v", "g").sizes == (2, 2, 2)
    assert caught[0].filename == __file__
    flags = {"g": [True, True, False, False], "v": A}
    assert "False (n = 2) and True" in str(ep.compare(flags, "v", "g", groups=[False, True]))


def test_a_large_frame_is_read_only_where_needed():
    values = np.arange(30_000)
    frame = pd.DataFrame({"x": [[]] * len(values), "y": 0, "g": values % 2, "v": values % 3})
    assert ep.compare(frame, "v", "g", method="asymptotic").sizes == (15_000, 15_000)
    for table in (frame, TABLES["parquet"](frame)):
        with pytest.raises(ValueError, match=r"no column 'vv'.*mean 'v'"):
            ep.compare(table, "vv", "g")


PAIRS = {"who": [*"pqrpq"], "t": [*"aaabb"], "v": [1, 2, 3, 5, 7]}


def test_a_missing_partner_follows_the_nan_policy():
    with pytest.raises(
        ValueError, match=r"Row 2, column 'who': 'r' has no row for 'b'.*nan_policy='omit'"
    ):
        ep.compare(PAIRS, "v", "t", pair="who")
    omitted = ep.compare(PAIRS, "v", "t", pair="who", nan_policy="omit")
    assert omitted.pvalue == 0.5
    assert [row.missing for row in omitted.summary][:2] == [0, 1]
    assert math.isnan(ep.compare(PAIRS, "v", "t", pair="who", nan_policy="propagate").pvalue)


@pytest.mark.parametrize(
    ("change", "keywords", "words"),
    [
        ({"who": [*"pqppq"]}, {"pair": "who"}, "Row 2.*'p' already has a value for 'a', in row 0"),
        ({}, {"pair": "woh"}, "pair: there is no column 'woh'.*mean 'who'"),
        ({}, {"pair": 1}, "no column '1'"),
        ({}, {"groups": ["a", "z"]}, "groups: column 't' has no 'z'"),
        ({"w": [1, 2, 0.5, 1, 1]}, {"weights": "w"}, "Row 2, column 'w': '0.5' is not a count"),
        ({"v": [1, None, 3, 4, 5]}, {}, "Row 1, column 'v'.*nan_policy='omit'"),
        ({"v": [*"xyxyz"]}, {}, "levels="),
        ({"v": pd.date_range("2024", periods=5)}, {}, "is a date"),
        ({"v": [1, 2]}, {}, "differ in length"),
        ({"t": [*"abcab"]}, {"pair": "who"}, "two groups.*groups="),
        ({}, {"zeros": "pratt"}, "option zeros"),
        ({}, {"sheet": 1}, "sheet is for files"),
        ({}, {"pair": "who", "block": "who"}, "not both"),
        ({}, {"statistic": "wilcoxn"}, "mean 'wilcoxon'"),
    ],
)
def test_faults_are_named_in_keywords(change, keywords, words):
    with pytest.raises(ValueError, match=words) as caught:
        ep.compare(PAIRS | change, "v", "t", **keywords)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ep.compare([[1, 2]], "v"),
        lambda: ep.compare({"v": 1}, "v"),
        lambda: ep.compare(PAIRS, pd.Series([1, 2]), "t"),
        lambda: ep.compare(PAIRS, "v", "t", groups="ab"),
        lambda: ep.compare(PAIRS, "v", "t", weights=[1] * 5),
    ],
)
def test_wrong_types(call):
    with pytest.raises(TypeError, match="must be"):
        call()


@pytest.mark.parametrize(
    ("name", "value", "group", "pvalue"),
    [
        ("counts", "response", "treatment", 0.0028144),
        ("censored", ["drug", "placebo"], None, 8 / 924),
        ("excluded", ["Control", "Treated"], None, 4 / 126),
        ("missing-code", ["a", "b"], None, 2 / 252),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_keyword_that_a_message_names_works(name, value, group, pvalue):
    for data in (FILES / f"{name}.csv", pd.read_csv(FILES / f"{name}.csv")):
        with pytest.raises((ValueError, UserWarning)) as caught:
            ep.compare(data, value, group)
        keyword, given = re.search(r"[Uu]se (\w+)=('.*?'|-?\d+)", str(caught.value)).groups()
        keywords = {keyword: ast.literal_eval(given), "nan_policy": "omit"}
        assert ep.compare(data, value, group, **keywords).pvalue == pytest.approx(pvalue, 2e-5)


def test_json_keeps_its_digits_and_names_its_faults():
    Path("t").write_text('{"x": [0.12345678901234567891, 1], "y": [0.12345678901234567892]}')
    assert ep.compare("t", ["x", "y"]).statistic == 4
    for text, words in [
        ('{"x": 1}\n{"x": }\n', "Line 2 is not valid JSON"),
        (json.dumps([[1, 2]]), "no table"),
        ("[" * 10**5, "nested too deeply"),
        ("PAR1 and no more", "damaged"),
    ]:
        Path("t").write_text(text)
        with pytest.raises(ValueError, match=words):
            ep.compare("t", "x")
