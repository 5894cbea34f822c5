"""The HTML page and the pictures of the data, from the command line."""

import base64
import hashlib
import shlex
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

import exactperm as ep
from exactperm.designs.catalogue import entries
from exactperm.results.wording.sources import REFERENCES, of_statistic


class Parsed(HTMLParser):
    def __init__(self, ran):
        super().__init__()
        assert ran.code == 0, ran.err
        self.tags, self.pictures, self.texts = [], [], {}
        self.feed(ran.out)
        self.text = " ".join(text for texts in self.texts.values() for text in texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        assert "href" not in dict(attributes)
        if source := dict(attributes).get("src"):
            assert source.startswith("data:image/svg+xml;base64,")
            self.pictures.append(words_in(base64.b64decode(source.partition(",")[2])))

    def handle_data(self, text):
        if text.strip():
            self.texts.setdefault(self.tags[-1], []).append(text)


def words_in(svg):
    return " ".join(ElementTree.fromstring(svg).itertext())


def test_the_page_holds_the_analysis_and_repeats_itself(run):
    ran = run("compare mice.csv --value days --group drug --pairwise --format html")
    page = Parsed(ran)
    assert page.texts["h2"] == ["Data", "Test", "Pairs", "Methods", "To repeat this run"]
    data, null = page.pictures
    assert "days" in data and "p = 0.07143" in data and "upper tail" in null
    assert "0.07143" in page.texts["td"] and "letters" in page.texts["th"]
    cited = [entry.split(",")[0] for entry in page.texts["li"]]
    assert cited == ["Hodges", "Holm", "Kruskal", "Mann", "Piepho", "Wilcoxon"]
    assert f"exactperm {ep.__version__}" in page.text
    assert hashlib.sha256(Path("mice.csv").read_bytes()).hexdigest() in page.text
    assert run(shlex.join(shlex.split(page.texts["pre"][0])[1:])).out == ran.out


@pytest.mark.parametrize(
    ("line", "pictures", "words"),
    [
        ("contingency --table '3,1;1,3'", 2, "Cornfield 1956"),
        ("correlation --x 1,2,3,4 --y 1,3,2,4", 2, "Spearman 1904"),
        ("equivalence maize.csv --paired --margin 6", 2, "Schuirmann 1987"),
        ("pairwise mice.csv --control A --adjust none", 1, "not adjusted"),
        ("two-sample genes.csv --group arm --all-values --adjust fdr", 0, "Hochberg 1995"),
        ("two-sample --x 1,NA --y 2,3 --nan-policy propagate", 0, "could not be drawn"),
        ("two-sample coal.csv --method monte-carlo --n-resamples 99", 2, "No seed was given"),
    ],
)
def test_every_kind_of_result_has_a_page(run, line, pictures, words):
    page = Parsed(run(f"{line} --format html"))
    assert len(page.pictures) == pictures and words in page.text


def test_labels_stay_text(run):
    labels = ["<script>é</script>", "$x_1$ & <b>", "_c"]
    rows = [f"{label},{at + 3 * i}" for at, label in enumerate(labels) for i in range(3)]
    Path("odd.csv").write_text("\n".join(["g,</title><i>", *rows]), "utf-8")
    ran = run("compare odd.csv --group g --value '</title><i>' --pairwise --format html")
    page = Parsed(ran)
    assert ran.out.isascii() and not {"script", "b", "i"} & set(page.tags)
    assert set(labels) <= set(page.texts["td"])
    assert all(label in page.pictures[0] for label in labels)


def test_without_matplotlib_the_page_says_how_to_get_the_pictures(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = Parsed(run("two-sample coal.csv --format html"))
    assert not page.pictures and page.text.count("exactperm[plot]") == 1 and "8/252" in page.text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("two-sample coal.csv --plot-kind data --confidence-level 0.8", "80% interval"),
        ("contingency --table '3,1;1,3' --plot-kind data --confidence-level 0.8", "80% interval"),
        ("pairwise mice.csv", "Holm-adjusted"),
    ],
)
def test_plot_draws_the_data(run, line, words):
    assert run(f"{line} --plot a.svg").code == 0
    assert words in words_in(Path("a.svg").read_bytes())


def test_every_statistic_has_a_source():
    for entry in entries():
        sources = of_statistic(entry.design, entry.name)
        assert set(sources) <= set(REFERENCES)
        assert sources or entry.name == "median-difference"
