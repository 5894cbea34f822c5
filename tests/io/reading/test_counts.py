"""Contingency tables, and the two columns of a correlation."""

from functools import partial

import pytest

from exactperm.errors import TooLargeError
from exactperm.io.reading import read_counts, read_two_columns
from tests.io.reading.checks import lists, refused, report
from tests.io.reading.test_binary import xlsx

TABLE = [[12, 5], [3, 9]]
CASES = "Drug,yes\n" * 12 + "Drug,no\n" * 5 + "Placebo,no\n" * 9 + "Placebo,yes\n" * 3
LONG = "arm,cured,{}\nDrug,yes,12\nDrug,no,5\nPlacebo,yes,3\nPlacebo,no,9\n"

SAME = {
    "corner": ",yes,no\nDrug,12,5\nPlacebo,3,9\n",
    "named corner": "arm\tyes\tno\nDrug\t12\t5\nPlacebo\t3\t9\n",
    "no corner": "yes,no\nDrug,12,5\nPlacebo,3,9\n",
    "no corner, spaces": "yes no\nDrug 12 5\nPlacebo 3 9\n",
    "as R prints": "        yes no\nDrug     12  5\nPlacebo   3  9\n",
    "markdown": "| | yes | no |\n|---|---|---|\n| Drug | 12 | 5 |\n| Placebo | 3 | 9 |\n",
    "title": "Table 2. Cure by arm\n\n,yes,no\nDrug,12,5\nPlacebo,3,9\n",
    "heading": ",Cured,\n,yes,no\nDrug,12,5\nPlacebo,3,9\n",
    "totals": ",yes,no,Total\nDrug,12,5,17\nPlacebo,3,9,12\nTotal,15,14,29\n",
    "totals first": ",Total,yes,no\nTotal,29,15,14\nDrug,17,12,5\nPlacebo,12,3,9\n",
    "no grand total": ",yes,no,Sum\nDrug,12,5,17\nPlacebo,3,9,12\nSum,15,14,\n",
    "pandas margins": "arm,yes,no,All\nDrug,12,5,17\nPlacebo,3,9,12\nAll,15,14,29\n",
    "unlabelled totals": ",yes,no,\nDrug,12,5,17\nPlacebo,3,9,12\n,15,14,29\n",
    "one total": ",yes,no\nDrug,12,5\nPlacebo,3,9\nGrand total,15,14\n",
    "shares": ",yes,no\nDrug,12 (70.6%),5 (29.4%)\nPlacebo,3 (25%),9 (75%)\n",
    "a column of shares": ",yes,no,% cured\nDrug,12,5,70.6\nPlacebo,3,9,25\n",
    "workbook": xlsx([["Cure"], [None, "yes", "no"], ["Drug", 12, 5], ["Placebo", 3, 9]]),
    "cases": "arm,cured\n" + CASES,
    "cases, no header": CASES,
    "cases with ids": "id,arm,cured\n" + "".join(f"{i},{c}\n" for i, c in enumerate(CASES.split())),
    "counts": LONG.format("n"),
    "counts by any name": LONG.format("mice"),
    "counts and a total": LONG.format("Freq") + "Drug,Total,17\nPlacebo,Total,12\n",
    "labels once": "arm,cured,n\nDrug,yes,12\n,no,5\nPlacebo,yes,3\n,no,9\n",
    "R's data frame": '"","arm","cured","Freq"\n"1","Drug","yes",12\n"2","Placebo","yes",3\n'
    '"3","Drug","no",5\n"4","Placebo","no",9\n',
}


@pytest.fixture
def counts(read):
    def run(content, typed=False, square=False, **options):
        return read(content, partial(read_counts, typed=typed, square=square), **options)

    return run


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_writing_gives_the_same_table(counts, name):
    found = counts(SAME[name])
    assert found.counts.tolist() == TABLE
    assert (found.row_labels, found.column_labels) == (("Drug", "Placebo"), ("yes", "no"))


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("12 5\n3 9\n", TABLE),
        (',y,n\nA,"1,200",5\nB,3,9\n', [[1200, 5], [3, 9]]),
        ("yes,no\n12,5\n3,9\n", TABLE),
        ("Drug,12,5\nPlacebo,3,9\n", TABLE),
        ("12,5,17\n3,9,12\n15,14,29\n", TABLE),
        (",0,1\n0,12,5\n1,3,9\n", TABLE),
        (",1,2\nDrug,12,5\nPlacebo,3,9\n", TABLE),
        ("dose,dead,alive\n0,1,9\n5,4,6\n10,8,2\n", [[1, 9], [4, 6], [8, 2]]),
        (",x,y\nAA,1,2\nAa,3,4\naa,5,7\n", [[1, 2], [3, 4], [5, 7]]),
        (",a,b,c\nx,0,0,1\ny,0,2,0\n", [[0, 0, 1], [0, 2, 0]]),
        ("sex,age\nm,18 to 25\nf,26 to 40\nm,26 to 40\nm,18 to 25\n", [[2, 1], [0, 1]]),
        ("arm,cured,n\nDrug,12,17\nPlacebo,3,12\n", TABLE),
        ("dose,dead,Total\n0,12,17\n5,3,12\n", TABLE),
        ("arm,Y,N\nDrug,12,5\nPlacebo,3,9\n", TABLE),
        ("arm,cured,no\nDrug,12,5\nPlacebo,3,9\n", TABLE),
        ("a,b,count\n1,1,9\n1,0,3\n0,1,5\n0,0,12\n", TABLE),
    ],
)
def test_other_labels_or_none(counts, text, table):
    assert counts(text).counts.tolist() == table


@pytest.mark.parametrize(
    ("text", "fragments", "options", "table"),
    [
        (
            "a,b\n" + "0,1\n1,1\n1,0\n1,1\n",
            ["--columns a b"],
            {"columns": ("a", "b")},
            [[0, 1], [1, 2]],
        ),
        ("a,b\n" + "0,1\n1,1\n" * 2, ["--counts"], {"typed": True}, [[0, 1], [1, 1]] * 2),
        ("x,a,b\n1,4,5\n2,6,7\n4,1,1\n", ["--group x"], {"group": "x"}, [[4, 5], [6, 7], [1, 1]]),
        (
            "Reply,1,2,3\nA,5,11,5\nB,2,4,7\n",
            ["--header"],
            {"header": True},
            [[5, 11, 5], [2, 4, 7]],
        ),
        (
            ",y,n\nA,1,2\nB,3,4\nSource: lab\n",
            ["--skip-footer 1"],
            {"skip_footer": 1},
            [[1, 2], [3, 4]],
        ),
        (
            ",y,n\nSome,1,2\nNo,3,4\nAll,5,9\n",
            ["'All' has 5 for 'y'", "add up to 4", "--skip-footer 0"],
            {"skip_footer": 0},
            [[1, 2], [3, 4], [5, 9]],
        ),
        (
            "a,b,c\nx,u,p\nx,v,p\ny,u,q\nx,u,q\n",
            ["--group and --value"],
            {"group": "b", "values": ("a",)},
            [[2, 1], [1, 0]],
        ),
    ],
)
def test_a_doubt_is_refused_and_its_option_settles_it(counts, text, fragments, options, table):
    with refused(*fragments):
        counts(text)
    assert counts(text, **options).counts.tolist() == table


@pytest.mark.parametrize(
    ("text", "fragments"),
    [
        (",y,n,Total\nA,1,2,3\nB,3,4,8\n", ["'Total' has 8 for 'B'", "add up to 7"]),
        (",y,n\nA,1,2.5\nB,3,4\n", ["Row 2, column 'n'", "not a count"]),
        (",y,n\nA,1,-2\nB,3,4\n", ["'-2' is not a count"]),
        (",y,n\nA,1,\nB,3,4\n", ["Row 2, column 'n'", "Write 0"]),
        ("arm,cured,n\nA,3,2\nB,1,4\n", ["row 2", "more than 'n'"]),
        (",y,n\nA,1,2\n", ["two rows"]),
        (LONG.format("n").replace("12", "1.5"), ["Row 2, column 'n'", "not a count"]),
    ],
)
def test_faults(counts, text, fragments):
    with refused(*fragments):
        counts(text)


def test_counts_too_large_to_add_up(counts):
    with refused("limit", error=TooLargeError):
        counts(",y,n\nA,1,1e30\nB,3,4\n")


def test_a_row_that_only_may_be_a_total_is_counted_with_a_warning(counts):
    with pytest.warns(UserWarning, match="last row is the sum"):
        assert len(counts(",y,n\nA,1,2\nB,3,5\nC,4,7\n").counts) == 3


@pytest.mark.parametrize(
    "text",
    [
        "site,arm,y,n\nN,A,1,2\nN,B,3,4\nS,B,7,8\nS,A,5,6\n",
        "site,arm,y,n,Total\nN,A,1,2,3\n,B,3,4,7\n,Total,4,6,10\nS,A,5,6,11\n,B,7,8,15\n,Total,12,14,26\n",
        "site,arm,y,n\nN,A,1,2\nN,B,3,4\nS,A,5,6\nS,B,7,8\nTotal,A,6,8\nTotal,B,10,12\n",
        "site,y,n\nN,1,2\nN,3,4\nS,5,6\nS,7,8\n",
        "site,arm,cured,count\nN,A,y,1\nN,A,n,2\nN,B,y,3\nN,B,n,4\nS,A,y,5\nS,A,n,6\nS,B,y,7\nS,B,n,8\n",
    ],
)
def test_strata(counts, text):
    found = counts(text, strata=("site",))
    assert found.counts.tolist() == [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]
    assert found.stratum_labels == ("N", "S")


def test_strata_are_not_pooled_unasked(counts):
    with refused("--strata site"):
        counts("site,arm,y,n\nN,A,1,2\nN,B,3,4\nS,B,7,8\nS,A,5,6\n")
    with refused("--strata"):
        counts("site,arm,cured,count\nN,A,y,1\nN,B,n,4\nS,A,n,6\nS,B,y,7\n")


def test_the_order_for_a_trend(counts):
    typed = ",y,n\n10 mg,3,4\n0 mg,1,2\n5 mg,5,6\n"
    assert counts(typed).row_labels == ("10 mg", "0 mg", "5 mg")
    assert counts(typed, trend=True).counts.tolist() == [[1, 2], [5, 6], [3, 4]]
    cases = "arm,pain\nA,bad\nA,mild\nB,awful\nB,bad\n"
    with pytest.warns(UserWarning, match="--levels"):
        counts(cases, trend=True)
    found = counts(cases, trend=True, levels=("mild", "bad", "awful"), groups=("B", "A"))
    assert found.counts.tolist() == [[0, 1, 1], [1, 1, 0]]
    with refused("leaves out 'awful'"):
        counts(cases, levels=("mild", "bad"))


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("pre,post\nyes,no\nyes,no\nno,yes\nyes,yes\n", [[1, 2], [1, 0]]),
        ("pre,post\nyes,no\nno,no\nyes,no\n", [[0, 2], [0, 1]]),
        (",no,yes\nyes,2,1\nno,0,1\n", [[1, 2], [1, 0]]),
    ],
)
def test_paired_categories_share_their_order(counts, text, table):
    found = counts(text, square=True)
    assert found.row_labels == found.column_labels == ("yes", "no")
    assert found.counts.tolist() == table


def test_missing_categories(counts):
    text = "arm,cured\n" + CASES + "Drug,NA\n"
    assert "1 missing cell" in report(counts(text))
    with refused("Row 31, column 'cured'"):
        counts(text, refuse_missing=True)


def test_two_columns_have_their_own_scales(read):
    text = "id,cost,fun\n1,$5,Often\n2,$3,Never\n3,NA,Never\n4,$9,Always\n"
    samples = read(text, read_two_columns)
    assert lists(samples.values) == [[5, 3, 9], [1, 0, 2]]
    assert samples.categories == (None, ("Never", "Often", "Always"))
    assert "1 incomplete pair" in report(samples)
    sizes = read("size,v\nL,3\nS,1\nM,2\n", read_two_columns, levels=("S", "M", "L"))
    assert lists(sizes.values) == [[2, 0, 1], [3, 1, 2]]


def test_two_columns_and_a_count(read):
    text = "x,y,count\n1,1,2\n1,2,1\n2,1,0\n2,2,3\n"
    for options in ({}, {"columns": ("x", "y")}):
        with refused("--weights count"):
            read(text, read_two_columns, **options)
    samples = read(text, read_two_columns, weights="count")
    assert lists(samples.values) == [[1, 1, 1, 2, 2, 2], [1, 1, 2, 2, 2, 2]]
    with refused("'a', 'b' and 'c'", "--columns"):
        read("a,b,c\n1,2,3\n4,5,7\n", read_two_columns)
