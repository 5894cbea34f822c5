"""A text file gives the same samples however it was saved."""

import codecs
import csv
import gzip
import io
import random
import sys

import pytest

from exactperm.io.reading import (
    DataFile,
    Selection,
    read_k_samples,
    read_pairs,
    read_two_samples,
    text_files,
)
from tests.io.reading.checks import lists, refused, report

CLEAN = "x,y\n1.5,-2\n3,4.25\n1200,6\n"
VALUES = [[1.5, 3, 1200], [-2, 4.25, 6]]

SAME = {
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-16 little-endian, unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "python on windows": CLEAN.replace("\n", "\r\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "spaces at line ends": CLEAN.replace(",", " ").replace("\n", " \n"),
    "aligned": "   x     y\n 1.5    -2\n   3  4.25\n1200     6\n",
    "markdown": "| x | y |\n|---|--:|\n| 1.5 | -2 |\n| 3 | 4.25 |\n| 1200 | 6 |\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "kept as text": 'x,y\n="1.5",\'-2\n="3",\'4.25\n="1200",\'6\n',
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "x;y\n1,5;-2\n3;4,25\n1200;6\n",
    "decimal commas, tabs": "x\ty\n1,5\t-2\n3\t4,25\n1200\t6\n",
    "decimal commas, spaces": "x y\n1,5 -2\n3 4,25\n1200 6\n",
    "decimal commas, quoted": 'x,y\n"1,5",-2\n3,"4,25"\n1200,6\n',
    "thousands commas": 'x,y\n1.5,-2\n3,4.25\n"1,200.0",6\n',
    "thousands points": "x;y\n1,5;-2\n3;4,25\n1.200,0;6\n",
    "thousands spaces": "x;y\n1,5;-2\n3;4,25\n1\u202f200;6\n",
    "thousands apostrophes": "x;y\n1.5;-2\n3;4.25\n1'200;6\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "unicode minus, wide digits": CLEAN.replace("-", "−").replace("3", "３"),
    "exponents": "x,y\n15e-1,-2.\n+3,.425E+1\n1.2e3,6\n",
    "currency": "x,y\n$1.50,-$2\n$3,$4.25\n$1200,$6\n",
    "all quoted, padded": '"x", "y"\n"1.5", "-2"\n " 3 " ,"4.25"\n"1200",  6\n',
    "title": "Trial of 2024\n\n" + CLEAN,
    "padded title": "Trial,\n,\n" + CLEAN,
    "title with a comma": "Coal, two mines\n" + CLEAN,
    "title with a year": "Coal data,2005\n" + CLEAN,
    "title with a quote": 'Nails of 5" and more\n' + CLEAN,
    "title over spaces": "Heat of coal in 2005\n" + CLEAN.replace(",", " "),
    "short title over spaces": "Experiment 3\n" + CLEAN.replace(",", " "),
    "comments": "# made 2024-01-01, 12:00\n# by: lab\n" + CLEAN,
    "title of two cells": "Trial,run two\n\n" + CLEAN,
    "numpy header": "# " + CLEAN.replace(",", " "),
    "numpy header, commas": "# " + CLEAN,
    "units": CLEAN.replace("y\n", "y\nmg/dL,(kg)\n"),
    "empty rows and columns": ",,,\n,x,,y,\n,1.5,,-2,\n\n  \n,3,,4.25,\n,1200,,6,\n,,,\n",
    "pandas": ",x,y\n0,1.5,-2\n1,3,4.25\n7,1200,6\n",
    "pandas twice": "Unnamed: 0,x,y\n0,1.5,-2\n1,3,4.25\n2,1200,6\n",
    "write.csv": '"","x","y"\n"1",1.5,-2\n"2",3,4.25\n"3",1200,6\n',
    "write.table": '"x" "y"\n"1" 1.5 -2\n"2" 3 4.25\n"3" 1200 6\n',
    "printed frame": "        x     y\n0     1.5 -2.00\n1     3.0  4.25\n2  1200.0  6.00\n",
    "subjects": "Patient ID,x,y\n7,1.5,-2\n9,3,4.25\n4,1200,6\n",
    "remarks": 'x,y,note\n1.5,-2,"a, b"\n3,4.25,"two\nlines; ""so"""\n1200,6,5" nail\n',
}


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_gives_the_same_samples(read, name):
    samples = read(SAME[name])
    assert (samples.labels, lists(samples.values)) == (("x", "y"), VALUES)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert lists(read_two_samples(DataFile("-"), Selection()).values) == VALUES


@pytest.mark.parametrize("title", ["", "Trial\n"])
def test_no_header(read, title):
    samples = read(title + CLEAN.removeprefix("x,y\n"))
    assert (samples.labels, lists(samples.values)) == (("column 1", "column 2"), VALUES)
    assert "no header" in report(samples)


def test_code_pages(read):
    samples = read("Größe,Höhe\n1,2\n".encode("cp1252"))
    assert samples.labels == ("Größe", "Höhe")
    assert "--encoding" in report(samples)
    assert read("до,после\n1,2\n".encode("cp1251"), encoding="cp1251").labels == ("до", "после")
    assert read("g,v\né,1\nb,2\n".encode() + b"\xe9,3\n").values[0].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("text", "labels", "values"),
    [
        ("x,y\n1,2\n3\n5\n", ("x", "y"), [[1, 3, 5], [2]]),
        ("x\ty\n1\t2\n\t4\n", ("x", "y"), [[1], [2, 4]]),
        ("x y\n1 2\n3\n", ("x", "y"), [[1, 3], [2]]),
        ("x    y\n1    2\n     4\n", ("x", "y"), [[1], [2, 4]]),
        (
            "Mine 1  Mine 2\n8400    7510\n8230    7690\n",
            ("Mine 1", "Mine 2"),
            [[8400, 8230], [7510, 7690]],
        ),
        ("arm      v\ndrug A   1\nnone     2\ndrug A   3\n", ("drug A", "none"), [[1, 3], [2]]),
        (",0,1\n0,5,6\n1,7,8\n", ("0", "1"), [[5, 7], [6, 8]]),
        ("subject,10,20\na,5,6\nb,7,8\n", ("10", "20"), [[5, 7], [6, 8]]),
        ("a,b|c\n1,2\n3,4\n", ("a", "b|c"), [[1, 3], [2, 4]]),
        ("Trial; second run\na,b\n1,2\n3,4\n", ("a", "b"), [[1, 3], [2, 4]]),
        ("10mg,20mg\n5,6\n", ("10mg", "20mg"), [[5], [6]]),
        ("sample,control\n5,6\n3,8\n", ("sample", "control"), [[5, 3], [6, 8]]),
        ("A,NA\nB,2\nA,3\n", ("A", "B"), [[3], [2]]),
        ("A,\nB,2\nA,3\n", ("A", "B"), [[3], [2]]),
        ("1,\n2,3\n", ("column 1", "column 2"), [[1, 2], [3]]),
        ("treatment,v\ntreatment,1\nnone,2\nnone,3\n", ("treatment", "none"), [[1], [2, 3]]),
    ],
)
def test_layouts(read, text, labels, values):
    samples = read(text)
    assert (samples.labels, lists(samples.values)) == (labels, values)


@pytest.mark.parametrize(
    ("text", "fragments", "options", "values"),
    [
        (
            "x,y\n1,2\n8.3B,4\n",
            ["Row 3, column 'x'", "'8.3B'", "--missing"],
            {"missing": ("8.3b",)},
            [[1], [2, 4]],
        ),
        (
            "g,v\nA,~0.5\nB,2\nA,3\n",
            ["Row 2, column 'v'", "'~0.5'"],
            {"missing": ("~0.5",)},
            [[3], [2]],
        ),
        ("A,<0.5\nB,2\nA,3\n", ["Row 1", "<0.5"], {"missing": ("<0.5",)}, [[3], [2]]),
        ("8.3B,1\n2,3\n4,5\n", ["Row 1", "8.3B", "--header"], {"header": True}, [[2, 4], [3, 5]]),
        (
            'x,y\n"1,234",2\n',
            ["Row 2, column 'x'", "'1,234'", "--decimal"],
            {"decimal": "point"},
            [[1234], [2]],
        ),
        ("x;y\n1,234;2\n", ["'1,234'", "--decimal"], {"decimal": ","}, [[1.234], [2]]),
        ("x;y\n1.234;987\n", ["'1.234'", "--decimal"], {"decimal": "comma"}, [[1234], [987]]),
        ("x\ty\n1.234\t987\n", ["'1.234'", "--decimal"], {"decimal": "comma"}, [[1234], [987]]),
        ("x;y\n1.234;9,5\n", ["'1.234'", "--decimal"], {"decimal": "comma"}, [[1234], [9.5]]),
        (
            "id,x,y\na,1,2\nb,3,5\nTotal,4,7\n",
            ["Row 4, column 'id'", "'Total'", "--skip-footer 1"],
            {"skip_footer": 1},
            [[1, 3], [2, 5]],
        ),
        (
            ",x,y\n,1,2\n,3,5\nMean ± SD,2,3\nn,2,2\n",
            ["Row 4", "--skip-footer 2"],
            {"skip_footer": 2},
            [[1, 3], [2, 5]],
        ),
        (
            "id,x,y\npoor,1,2\naverage,3,5\n",
            ["'average'", "--skip-footer 0"],
            {"skip_footer": 0},
            [[1, 3], [2, 5]],
        ),
        (
            "g,v\nA,1\nB,2\nA,3\nMean A,2\n",
            ["Row 5", "'Mean A'"],
            {"skip_footer": 1},
            [[1, 3], [2]],
        ),
        (
            "x,y\n1,2\n3,5\n2,2\n\n6,9\n",
            ["Row 6", "sum"],
            {"skip_footer": 1},
            [[1, 3, 2], [2, 5, 2]],
        ),
        (
            "x,y\n1,2\n3,5\nSource: lab\n",
            ["Row 4", "--skip-footer 1"],
            {"skip_footer": 1},
            [[1, 3], [2, 5]],
        ),
        ("Left,Right\nx,y\n1,2\n", ["Rows 1", "--skip-rows 1"], {"skip_rows": 1}, [[1], [2]]),
        ("n,4\ng,v\nA,1\nB,2\nA,3\n", ["(row 2)"], {"skip_rows": 1}, [[1, 3], [2]]),
        (
            "2019,2020\n5,6\n7,8\n",
            ["Row 1", "--header"],
            {"columns": ("2020", "2019")},
            [[6, 8], [5, 7]],
        ),
        ("0,1\n5,6\n7,8\n", ["Row 1", "--no-header"], {"header": False}, [[0, 5, 7], [1, 6, 8]]),
        ("x:y\n1:2\n", ["--delimiter"], {"delimiter": ":"}, [[1], [2]]),
    ],
)
def test_a_doubt_is_refused_and_its_option_settles_it(read, text, fragments, options, values):
    with refused(*fragments):
        read(text)
    assert lists(read(text, **options).values) == values


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        ("", ["empty"]),
        (" \n,,\n", ["empty"]),
        ("x,y\n", ["no data"]),
        ("x;y\n1,5;2.5\n", ["Row 2, column 'y'", "'2.5'", "'1,5'"]),
        ("x,y\n1,5,2,5\n3,5,4,5\n", ["Row 2", "beyond"]),
        ("g,v\nA,1,5\nA,2,5\nB,3,5\n", ["Row 2", "beyond"]),
        ('x,y\n1,2\n"3,4\n5,6\n', ["Row 3", "quote"]),
        ("x y\n1 2\n3\n5 6\n", ["Row 3", "too few"]),
        ("x,y\n10²,2\n3,4\n", ["10²"]),
        ("a,b;c\n1,2\nx;y,4\n", ["Row 3", "'x;y'"]),
        ("x,y\n1,2\n1_0,4\n", ["'1_0'"]),
        ("x,y\n5%,2\n", ["'5%'", "unit"]),
        ("x,y\n1,2\n3+,4\n", ["'3+'", "either side of 4"]),
        ("x,y\n1,2\n#DIV/0!,4\n", ["'#DIV/0!'"]),
        ("x,y\n1,2\n\x1b[2J,4\n", ["\\x1b[2J"]),
        ("<html><table>", ["HTML"]),
        (bytes(range(256)), ["not text"]),
        (gzip.compress(b"x,y\n1,2\n", mtime=0)[:-9], ["gzip"]),
    ],
)
def test_faults(read, content, fragments):
    with refused(*fragments):
        read(content)


def test_one_column_with_commas(read):
    with refused("'1,5'", "--decimal comma"):
        read("d\n1,5\n-2,25\n", read_pairs)
    assert lists(read("d\n1,5\n-2,25\n", read_pairs, decimal="comma").values) == [[1.5, -2.25]]
    assert lists(read("weight gain\n1 200\n3\n", read_pairs, delimiter="tab").values) == [[1200, 3]]
    assert lists(read("weight gain\n12\n3\n", read_pairs).values) == [[12, 3]]


def test_a_level_called_average_is_data(read):
    text = "g,v\npoor,1\naverage,2\ngood,3\npoor,4\ngood,5\naverage,6\n"
    assert lists(read(text, read_k_samples).values) == [[1, 4], [2, 6], [3, 5]]


def test_an_unlabelled_total_is_pointed_out(read):
    with pytest.warns(UserWarning, match="--skip-footer 1"):
        assert "Row 5 is the sum" in report(read("x,y\n1,2\n3,5\n2,2\n6,9\n"))


@pytest.mark.parametrize(
    ("footer", "count"),
    [
        *(
            (f"{label},2.33,3.67\n", 1)
            for label in ("SD", "Mean weight", "Overall", "Σ", "Media", "")
        ),
        ("\n,2.3,3.7\n,1.5,1.5\n", 2),
    ],
)
def test_more_summaries(read, footer, count):
    text = "id,x,y\ns1,1,2\ns2,4,5\ns3,2,4\n" + footer
    with refused(f"--skip-footer {count}"):
        read(text)
    assert lists(read(text, skip_footer=count).values) == [[1, 4, 2], [2, 5, 4]]


def test_bad_options_and_paths(read, tmp_path):
    for option in ("encoding", "delimiter", "decimal", "sheet"):
        with refused(f"--{option}"):
            read(CLEAN, **{option: "nonsense"})
    with refused("Row 2", "--encoding"):
        read(b"x,y\n\xff,1\n", encoding="utf-8")
    for path in (tmp_path, tmp_path / "absent.csv"):
        with refused("Cannot read"):
            read_two_samples(DataFile(str(path)), Selection())


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_cells_are_those_that_the_csv_module_wrote(monkeypatch, quoting):
    monkeypatch.setattr(text_files, "_STRETCH", 37)
    rng = random.Random(1)
    cells = ["".join(rng.choices('ab1 ,;"\né', k=rng.randrange(6))) for _ in range(900)]
    rows = [cells[i : i + 3] for i in range(0, len(cells), 3)]
    text = io.StringIO()
    csv.writer(text, quoting=quoting, lineterminator="\n").writerows(rows)
    grid = text_files.split(text.getvalue().encode(), ",", 1)
    assert [grid.row(r) for r in range(len(grid.widths))] == [[c.strip() for c in r] for r in rows]
