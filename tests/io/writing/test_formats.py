"""Each format is read back by its own parser, where there is one, and must give the text put in."""

import csv
import io
import itertools
import json
import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from markdown_it import MarkdownIt

from exactperm.io.writing import formats
from exactperm.io.writing import json as strict_json
from exactperm.io.writing.characters import spelling_errors, visible
from exactperm.io.writing.formats import render, to_frame
from exactperm.io.writing.numbers import probability
from exactperm.io.writing.views import Column, Report, Shown, Table

FORMATS = ("text", "csv", "markdown", "latex", "html")
HOSTILE = [
    *("=1+1", "<b>", "$x_1$", "[red]", "a|b", "\x1b[31mred", "two\nlines", "a\\|b", "*a* _b_"),
    *("&amp;", "`x`", "![a](b)", "# a", "1. a", "- a", "---", "~~a~~", "\u202eabc", '"a",b'),
    *("</td><script>", "\\input{x}", "50% & {", "\udcff"),
]
TABLE = Table(
    "Levels",
    [Column("name"), Column("n"), Column("p", probability)],
    [("first", 5, 1 / 3), ("second", 120, None), ("third", 7, Shown(0.25, "1/4"))],
    ["A note."],
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data)


def everywhere(label):
    return Table(label, [Column(label), Column("n")], [(label, 1)], [label])


def test_text_aligns_numbers_on_the_right():
    assert render(TABLE).splitlines() == [
        "Levels",
        "",
        "name      n       p",
        "------  ---  ------",
        "first     5  0.3333",
        "second  120       -",
        "third     7     1/4",
        "",
        "A note.",
    ]


def test_text_aligns_wide_and_combining_characters():
    table = Table("", [Column("a"), Column("b")], [("対照", 1), ("e\u0301", 2)])
    assert render(table).splitlines()[2:] == ["対照  1", "e\u0301     2"]


def test_a_report_wraps_under_its_own_column():
    lines = render(Report("", [("Label", "word " * 30)])).splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[1].startswith(" " * 7 + "word")


def test_csv_and_frames_hold_every_digit():
    assert render(TABLE, "csv") == f"name,n,p\nfirst,5,{1 / 3}\nsecond,120,\nthird,7,0.25"
    frame = to_frame(TABLE)
    assert frame["n"].tolist() == [5, 120, 7]
    assert np.array_equal(frame["p"], [1 / 3, math.nan, 0.25], equal_nan=True)


def test_latex_is_a_plain_tabular():
    table = Table("", [Column("αΛ"), Column("a--b")], [(-1.5, "1e-05")])
    assert re.sub(" +", " ", render(table, "latex")).splitlines() == [
        r"\noindent\begin{tabular}{rl}",
        r"\hline",
        r"$\alpha$$\Lambda$ & a-{}-b \\",
        r"\hline",
        r" $-$1.5 & 1e-05 \\",
        r"\hline",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize("label", HOSTILE, ids=ascii)
def test_a_hostile_label_stays_text(label):
    table, shown = everywhere(label), visible(label)
    for format in FORMATS:
        assert render(table, format).replace("\n", "").isprintable()
    assert render(table).count(shown) >= 4

    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    for html in (render(table, "html"), markdown.render(render(table, "markdown"))):
        page = Page(html)
        assert page.texts == [shown, shown, "n", shown, "1", shown]
        assert page.tags <= {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}

    rows = list(csv.reader(io.StringIO(render(table, "csv"))))
    assert [row[0].removeprefix("'") for row in rows] == [shown, shown]
    assert not rows[1][0].startswith(("=", "-", "+", "@"))

    cell = render(table, "latex").splitlines()[5].rpartition(" & ")[0]
    escapes = r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[\]*]?\}"
    assert not set(re.sub(escapes, "", cell)) & set("\\&%$#_{}~^<>|[]*")


def test_dollars_start_no_formula():
    assert r"\$x\_1\$" in render(everywhere("$x_1$"), "markdown")
    assert "mathjax_ignore" in render(everywhere("$x_1$"), "html")


def test_csv_leaves_signed_numbers_alone():
    table = Table("", [Column("a")] * 4, [(-2.5, "-1", "-1+1", " =A1")])
    assert render(table, "csv").splitlines()[1] == "-2.5,-1,'-1+1,' =A1"


@pytest.mark.parametrize("format", FORMATS)
def test_an_endless_table_streams(format):
    table = Table("", [Column("n")] * 50, ([n] * 50 for n in itertools.count()))
    assert "900" in "".join(itertools.islice(formats.lines(table, format), 1000))


@pytest.mark.parametrize("format", FORMATS)
def test_an_empty_table_keeps_its_headings(format):
    assert "heading" in render(Table("", [Column("heading")], []), format)


def test_an_unknown_format_is_refused():
    with pytest.raises(ValueError, match="text, csv, markdown, latex, html"):
        render(TABLE, "word")


def test_json_is_strict_and_ascii():
    document = {"a": math.nan, "b": {"c": (1.5, math.inf)}, "d": iter(["é", 2]), "e": iter([])}
    text = "\n".join(strict_json.lines(document))
    assert text.isascii()
    expected = {"format_version": 1, "a": None, "b": {"c": [1.5, None]}, "d": ["é", 2], "e": []}
    assert json.loads(text, parse_constant=pytest.fail) == expected


def test_symbols_are_spelled_where_the_encoding_lacks_them():
    assert "α ≤ é 対".encode("latin-1", spelling_errors()) == b"alpha <= \xe9 \\u5bfe"
