"""Choosing columns and groups, for each design."""

import random

import numpy as np
import pytest

from exactperm.io.reading import read_blocks, read_k_samples, read_pairs
from tests.io.reading.checks import lists, refused, report

THREE = "g,v\nB,1\nA,2\nC,3\nB,4\nA,5\nC,6\n"
VISITS = "id,when,v\n1,pre,10\n2,post,21\n2,pre,20\n3,pre,30\n1,post,11\n"


def test_the_first_sample_is_the_group_that_appears_first(read):
    samples = read(THREE, read_k_samples)
    assert (samples.labels, lists(samples.values)) == (("B", "A", "C"), [[1, 4], [2, 5], [3, 6]])
    assert samples.notes[0] == "Used column 'v', in the groups 'B', 'A' and 'C' of column 'g'."


def test_three_groups_for_a_two_sample_test(read):
    with refused("column 'g'", "'C' (row 4)", "--groups"):
        read(THREE)
    samples = read(THREE.replace("B,1", "B,oops"), groups=("c", "A"))
    assert (samples.labels, lists(samples.values)) == (("C", "A"), [[3, 6], [2, 5]])
    assert "2 rows of 'B'" in report(samples)


def test_names_and_labels_ignore_case_and_spaces(read):
    text = " Study  Arm ,Body_Mass\nCafé,1\n cafe\u0301 ,2\nnone,3\nNONE\u00a0,4\n"
    samples = read(text, group="study arm", values=("body mass",))
    assert (samples.labels, lists(samples.values)) == (("Café", "none"), [[1, 2], [3, 4]])
    assert "'NONE\\xa0' into 'none'" in report(samples)


def test_groups_can_keep_cases_apart_and_claim_na(read):
    text = "g,v\nAA,1\nAa,2\naa,3\nAa,4\n"
    assert lists(read(text, read_k_samples, group="g", groups=("aa", "Aa", "AA")).values) == [
        [3],
        [2, 4],
        [1],
    ]
    assert lists(read("g,v\nNA,1\nEU,2\nNA,3\n", group="g", groups=("NA", "EU")).values) == [
        [1, 3],
        [2],
    ]


def test_group_codes(read):
    text = "a,b\n1,5.5\n1,6\n2,7\n2.0,8\n"
    with refused("column 'a'", "--group", "--columns"):
        read(text)
    assert lists(read(text, group="a").values) == [[5.5, 6], [7, 8]]
    assert lists(read(text, columns=("2", "a")).values) == [[5.5, 6, 7, 8], [1, 1, 2, 2]]


def test_ratings_are_not_group_codes(read):
    assert lists(read("a,b\n1,2\n1,3\n2,5\n2,4\n3,4\n3,1\n").values)[0] == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("text", "options", "fragments"),
    [
        ("a,b,c\n1,2,3\n", {}, ["'a', 'b' and 'c'", "--columns"]),
        ("g,t,e\nA,1,5\nA,2,7\nB,3,9\n", {}, ["groups in column 'g'"]),
        ("g,s,v\nA,m,1\nA,f,2\nB,m,3\n", {}, ["'g' and 's'", "--group"]),
        ("g,a,b\nA,1,5\nB,2,7\n", {"group": "g"}, ["--value"]),
        ("mass,y\n1,2\n", {"columns": ("mas", "y")}, ["no column 'mas'", "mean 'mass'"]),
        ("x,x,y\n1,2,3\n", {"columns": ("x", "y")}, ["columns 1 and 2"]),
        ("x,y\n1,2\n", {"columns": ("x", "1")}, ["twice"]),
        ("x,y\n1,2\n", {"columns": ("x",)}, ["takes two"]),
        ("x,y\n1,2\n", {"columns": ("x", "y"), "group": "x"}, ["not both"]),
        ("x,y\n1,NA\n", {"columns": ("x", "y")}, ["No values", "'y'"]),
        (THREE, {"groups": ("A", "D")}, ["no 'D'"]),
        (THREE, {"groups": ("A", "a")}, ["--groups"]),
        ("g,v\n,1\nA,2\n,3\nB,4\n", {"group": "g"}, ["Row 2", "every row"]),
        ("g,v\nA,1\nB,NA\nA,2\n", {}, ["'B' has no values"]),
    ],
)
def test_unclear_choices(read, text, options, fragments):
    with refused(*fragments):
        read(text, **options)


def test_columns_that_are_not_samples(read):
    with refused("'store'", "--columns"):
        read("store,a,b\n1,5,6\n2,7,8\n3,9,1\n4,2,2\n", read_blocks)
    assert len(read("a,b,c\n1,5,6\n2,7,8\n3,9,1\n4,2,2\n", read_k_samples).values) == 3


def test_missing_cells_are_counted_and_padding_is_not(read):
    text = "x,y\n1,NA\n,2\n-999.0,3\n4,#N/A\n,5\n,6\n"
    samples = read(text, missing=("-999",))
    assert lists(samples.values) == [[1, 4], [2, 3, 5, 6]]
    assert "4 missing cells (2 in column 'x' and 2 in column 'y')" in report(samples)
    with refused("Row 3, column 'x'", "--nan-policy"):
        read(text, missing=("-999",), refuse_missing=True)
    assert "No cells are missing" in report(read("x,y\n1,2\n,3\n", refuse_missing=True))


def test_missing_labels_and_values_in_a_long_file(read):
    samples = read("g,v\nA,1\nNA,2\nB,\nB,4\nA,5\n")
    assert lists(samples.values) == [[1, 5], [4]]
    assert "2 missing cells (1 in column 'g' and 1 in column 'v')" in report(samples)


def test_wide_pairs_are_left_out_whole(read):
    samples = read("name,pre,post\nAl,1,2\nBo,NA,4\nCy,5,6\nMax,7,\n", read_pairs)
    assert lists(samples.values) == [[1, 5], [2, 6]]
    assert "2 incomplete pairs" in report(samples)


def test_one_sample(read):
    samples = read("d\n1\n\n-2\n", read_pairs)
    assert lists(samples.values) == [[1, -2]]
    assert "1 missing cell" in report(samples)
    assert lists(read(VISITS, read_pairs, values=("v",)).values) == [[10, 21, 20, 30, 11]]


@pytest.mark.parametrize("options", [{}, {"block": "id"}, {"group": "when", "values": ("v",)}])
def test_long_pairs_are_matched_by_name(read, options):
    samples = read(VISITS, read_pairs, **options)
    assert (samples.labels, lists(samples.values)) == (("pre", "post"), [[10, 20], [11, 21]])
    assert "1 incomplete pair ('3')" in report(samples)


def test_faulty_long_pairs(read):
    with refused("Row 7, column 'id'", "row 2"):
        read(VISITS + "1,pre,12\n", read_pairs)
    with refused("Row 5", "--nan-policy"):
        read(VISITS, read_pairs, refuse_missing=True)
    with refused("--pair"):
        read("g,v\nA,1\nA,2\nB,3\nB,4\n", read_pairs)


def test_blocks_wide_and_long(read):
    wide = read("judge,a,b,c\n1,7,8,9\n2,4,,6\n3,3,2,1\n", read_blocks)
    rows = "p,a,7\nq,a,4\nr,a,3\nr,b,2\nq,b,\np,b,8\np,c,9\nq,c,6\nr,c,1\n"
    long = read("plot,t,v\n" + rows, read_blocks, block="plot")
    for samples in (wide, long):
        assert (samples.labels, lists(samples.values)) == (
            ("a", "b", "c"),
            [[7, 3], [8, 2], [9, 1]],
        )
        assert "1 incomplete block" in report(samples)


@pytest.mark.parametrize(
    ("yes", "no"),
    [("1", "0"), ("1.0", "0.0"), ("Yes", "no"), ("TRUE", "False"), ("dead", "censored")],
)
def test_event_flags(read, yes, no):
    samples = read(f"g,t,e\nA,1,{yes}\nB,2,{no}\nA,3,{no}\nB,4,{yes}\nB,5,\n", events=("e",))
    assert lists(samples.values) == [[1, 3], [2, 4]]
    assert lists(samples.events) == [[True, False], [False, True]]


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [("status", "2", "1"), ("censored", "0", "1"), ("CNSR", "0", "1"), ("survived", "no", "yes")],
)
def test_doubtful_event_flags(read, name, yes, no):
    text = f"g,t,{name}\nA,1,{yes}\nB,2,{no}\nA,3,{no}\n"
    with refused("Row 2", "--event-value"):
        read(text, events=(name,))
    assert lists(read(text, events=(name,), event_value=yes).events) == [[True, False], [False]]


def test_events_and_strata_in_a_wide_file(read):
    text = "x,ex,y,ey,site\n1,1,2,0,n\n3,0,4,1,s\n5,1,,,N\n"
    samples = read(text, events=("ex", "ey"), strata=("site",))
    assert lists(samples.values) == [[1, 3, 5], [2, 4]]
    assert lists(samples.events) == [[True, False, True], [False, True]]
    assert lists(samples.strata) == [[0, 1, 0], [0, 1]]


def test_strata_in_a_long_file(read):
    samples = read("g,site,v\nA,n,1\nB,s,2\nA,s,3\nB,,4\nB,n,5\n", strata=("site",))
    assert (lists(samples.values), lists(samples.strata)) == ([[1, 3], [2, 5]], [[0, 1], [1, 0]])


def test_many_value_columns_keep_their_own_gaps(read):
    text = "id,g,p,note,q\n1,A,1,u,NA\n1,B,2,v,6\n2,B,4,w,8\n2,A,3,x,7\n"
    samples = read(text, group="g", all_values=True)
    assert samples.names == ("p", "q")
    np.testing.assert_array_equal(samples.values, [[[1, np.nan], [3, 7]], [[2, 6], [4, 8]]])
    assert "Not used: columns 'id' and 'note'" in report(samples)
    pairs = read(text, read_pairs, group="g", block="id", values=("q", "p"))
    np.testing.assert_array_equal(pairs.values, [[[np.nan, 1], [7, 3]], [[6, 2], [8, 4]]])


@pytest.mark.parametrize("stem", ["", "subject number ", "a very long name " * 5])
def test_thousands_of_shuffled_pairs(read, stem):
    rows = [
        f"{stem}{i},{g},{i + shift}\n" for i in range(5000) for g, shift in (("a", 0), ("b", 0.5))
    ]
    random.Random(0).shuffle(rows)
    samples = read("id,g,v\n" + "".join(rows), read_pairs, groups=("a", "b"))
    a, b = samples.values
    assert sorted(a) == list(range(5000))
    assert set(b - a) == {0.5}


def test_notes_escape_control_characters(read):
    assert report(read("g,v\n\x1b[31mA,1\nB\u202e,2\n\x1b[31ma,3\n")).isprintable()


@pytest.mark.parametrize(
    "text", ["id,g,v\n1,,5\n1,,6\n2,,7\n", "pre,post\n1,NA\n2,NA\n", "pre,post\n1,<1\n2,<2\n"]
)
def test_broken_pairs_do_not_pass_for_one_sample(read, text):
    with refused("may not be one sample", "--columns"):
        read(text, read_pairs)


def test_a_column_that_is_mostly_below_a_limit_is_not_passed_over(read):
    with refused("Row 3, column 'c'", "'<0.5'"):
        read("a,b,c\n7,2,3\n" + "".join(f"{i},{i}.5,<0.5\n" for i in range(9)), read_k_samples)


def test_columns_with_one_name_get_distinct_labels(read):
    assert read("x,x,y\n1,2,3\n", read_k_samples).labels == ("x (column 1)", "x (column 2)", "y")


@pytest.mark.parametrize(
    ("header", "rows", "labels"),
    [
        ("case,control", "1,5\n2,7\n3,9\n", ("case", "control")),
        ("patient,control", "10,5\n20,7\n", ("patient", "control")),
        ("id,case,control", "1,4,5\n2,2,7\n", ("case", "control")),
        ("patient,control,drug", "1,4,5\n2,2,7\n", ("control", "drug")),
        ("patient,before,after", "104,4,5\n87,2,7\n", ("before", "after")),
        ("patient,change", "1,4\n2,2\n", ("change",)),
    ],
)
def test_cases_and_patients_can_be_samples_or_row_names(read, header, rows, labels):
    assert read(f"{header}\n{rows}", read_pairs).labels == labels


@pytest.mark.parametrize(("cell", "spelling"), [(" A", " A"), ('"A "', "A "), (' "A"', " A")])
def test_labels_merged_for_their_spaces_are_reported(read, cell, spelling):
    samples = read(f"g,v\nA,1\nB,2\n{cell},3\n")
    assert (samples.labels, lists(samples.values)) == (("A", "B"), [[1, 3], [2]])
    assert f"Merged the labels {spelling!r} into 'A'." in samples.notes


@pytest.mark.parametrize("text", ['g,v\n"A",1\nB, 2\nA,3\n', "v, g\n1, A\n2, B\n3, A\n"])
def test_quotes_and_even_padding_merge_nothing(read, text):
    samples = read(text)
    assert lists(samples.values) == [[1, 3], [2]]
    assert "Merged" not in report(samples)


@pytest.mark.parametrize(
    ("text", "design", "fragment"),
    [
        ("a,b\n1,5.5\n1,6\n1,6.5\n2,7\n", read_k_samples, "group codes"),
        ("a,b\n-1,15\n1,16\n-1,12\n1,17\n", read_k_samples, "group codes"),
        ("dose,b\n0,5\n10,6\n0,6\n10,7\n", read_k_samples, "group codes"),
        ("day,b\n1,1.5\n2,2.5\n3,1\n4,3\n", read_pairs, "number the rows"),
        ("year,a,b\n2001,1,2.5\n2002,7,3\n2003,4,5\n2004,3,3\n", read_blocks, "number the rows"),
        ("a,b,Total\n1,2,3\n4,3,7\n3,5,8\n", read_blocks, "'Total' may sum up"),
        ("a,b,c\n1,2 kg,3\n3,4 kg,4\n5,7 kg,7.5\n", read_k_samples, "'2 kg'"),
        ("a,b,c\n1,<2,3\n3,<3,4\n5,<4,7.5\n", read_k_samples, "'<2'"),
    ],
)
def test_columns_that_only_look_like_samples(read, text, design, fragment):
    with refused(fragment, "--columns"):
        read(text, design)


@pytest.mark.parametrize("options", [{}, {"missing": ("7",)}])
def test_many_numbered_pairs(read, options):
    rows = "".join(f"{i},a,{i}.25\n{10_999 - i},b,{10_999 - i}.75\n" for i in range(11_000))
    a, b = read("id,g,v\n" + rows, read_pairs, **options).values
    assert set(a - 0.25) == set(range(11_000)) - set(map(int, options.get("missing", ())))
    assert set(b - a) == {0.5}
