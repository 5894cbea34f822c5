"""`Result.from_dict` on the JSON of every release."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import exactperm as ep
from tests.stored import cases
from tests.stored.observing import FIELDS, figures, members
from tests.stored.test_pickles import assert_holds, expected, samples

OF_COMMANDS = Path(__file__).parents[1] / "cli" / "version-1"


def reopened(result):
    return ep.Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))


@pytest.mark.parametrize(("folder", "name"), samples(cases.ONE | cases.MANY))
def test_stored_json_opens_whole(folder, name):
    stored = expected(folder)[name]
    result = ep.Result.from_dict(stored["json"])
    assert result.to_dict() == stored["json"]
    wanted = dict(stored["kept"])
    if name == "far-tail":  # JSON cannot hold a total past 1e308.
        wanted["total"] = None
    if name == "no-overlap":  # Nor say whether a z was infinite or absent.
        wanted["z"] = None
    assert_holds(members(result, " ".join(wanted)), wanted)
    assert pickle.loads(pickle.dumps(result)).to_dict() == stored["json"]
    assert result._repr_html_()
    if np.all(result.guarantee == "exact"):
        assert set(figures(result.sentence())) <= set(stored["figures"])


@pytest.mark.parametrize("name", ["two-sample", "paired", "k-sample", "blocks", "many"])
def test_the_json_of_each_command_opens(name):
    document = json.loads((OF_COMMANDS / f"{name}.json").read_text())
    result = ep.Result.from_dict(document)
    assert result.to_dict() == document
    assert np.array_equal(result.pvalue, document["pvalue"])
    assert document["notes"][0] in " ".join(repr(result).split())


def test_the_interval_of_the_command_line_is_kept():
    document = json.loads((OF_COMMANDS / "two-sample.json").read_text())
    result = ep.Result.from_dict(document)
    assert tuple(result.confidence_interval()) == (140, 740)
    assert "140 to 740" in repr(result)
    with pytest.raises(ValueError, match="opened from JSON"):
        result.confidence_interval(0.9)
    document["confidence_interval"] |= {"low": None, "high": None}
    assert tuple(ep.Result.from_dict(document).confidence_interval()) == (-math.inf, math.inf)


@pytest.mark.parametrize("name", ["less", "sampled", "bounded", "far-tail", "asymptotic", "k-mood"])
def test_the_report_states_the_same_p_value(name):
    result = cases.ONE[name]()
    lines = [
        next(line for line in repr(each).splitlines() if line.lstrip().startswith("p-value"))
        for each in (result, reopened(result))
    ]
    assert figures(lines[0]) == figures(lines[1])
    assert reopened(result) == result


@pytest.mark.parametrize("name", ["wilcoxon", "many-holm"])
def test_what_needs_the_data_says_so(name):
    result = reopened(cases.RESULTS[name]())
    with pytest.raises(ValueError, match="opened from JSON"):
        result.confidence_interval()
    with pytest.raises(ValueError, match="opened from JSON"):
        result.column(0) if name in cases.MANY else result.distribution


def test_the_result_shares_nothing_with_the_dict():
    document = cases.ONE["wilcoxon"]().to_dict()
    result = ep.Result.from_dict(document)
    document["labels"].clear(), result.to_dict()["labels"].clear()
    assert result.to_dict()["labels"] == ["x", "y"]
    assert members(result, FIELDS) == members(cases.ONE["wilcoxon"](), FIELDS)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("wilcoxon", {"format_version": 99}, "later release"),
        ("wilcoxon", {"format_version": None}, "format_version"),
        ("wilcoxon", {"pvalue": "small"}, "damaged"),
        ("wilcoxon", {"design": "novelty"}, "novelty"),
        ("many-holm", {"midp": [0.5]}, "differ in length"),
        ("null", {}, "no 'pvalue'"),
    ],
)
def test_other_json_is_refused(name, change, words):
    with pytest.raises(ValueError, match=words):
        ep.Result.from_dict(cases.PICKLED[name]().to_dict() | change)


def test_text_is_refused():
    with pytest.raises(TypeError, match=r"json\.load"):
        ep.Result.from_dict("{}")
