"""Pickles written by earlier releases open whole."""

import json
import lzma
import math
import pickle
import tarfile
from functools import cache
from pathlib import Path

import pytest

import exactperm as ep
from tests.stored import cases
from tests.stored.observing import REFUSED, attempt, drawn, observed

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/pickles.tar.xz"))


@cache
def pickles(folder):
    with tarfile.open(folder / "pickles.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


@cache
def expected(folder):
    return json.loads(lzma.decompress((folder / "expected.json.xz").read_bytes()))


def samples(names=None):
    return [
        pytest.param(folder, name, id=f"{folder.name}-{name}")
        for folder in FOLDERS
        for name in pickles(folder)
        if (name in names if names else name not in cases.VAST)
    ]


def assert_holds(found, wanted, rel=0.0):
    """`found` may have gained keys, and may answer what was refused."""
    if isinstance(wanted, dict):
        for key in wanted:
            assert_holds(found[key], wanted[key], rel)
    elif isinstance(wanted, list):
        for pair in zip(found, wanted, strict=True):
            assert_holds(*pair, rel)
    elif isinstance(wanted, float):
        assert found == pytest.approx(wanted, rel=rel, abs=rel / 1000, nan_ok=True)
    elif wanted != REFUSED:
        assert (found, type(found)) == (wanted, type(wanted))


def assert_same_null(found, wanted):
    if wanted == REFUSED or wanted["guarantee"] == "exact":
        assert_holds(found, wanted, 1e-10)
    else:  # A later engine may know it better.
        assert found["guarantee"] in (wanted["guarantee"], "bounded", "exact")
        assert found["total"] == wanted["total"]
        is_sample_replaced = found["guarantee"] != wanted["guarantee"] == "sampled"
        assert math.isclose(
            found["cdf"], wanted["cdf"], rel_tol=0.2 if is_sample_replaced else 2e-3
        )


def assert_whole(found, wanted, rel=0.0):
    for part in ("kept", "json"):
        assert_holds(found.get(part), wanted.get(part), rel)
    assert set(found.get("figures", ())) >= set(wanted.get("figures", ()))
    assert_holds(found.get("interval"), wanted.get("interval"), 1e-10)
    if "null" in wanted:
        assert_same_null(found["null"], wanted["null"])
    if wanted.get("column", REFUSED) != REFUSED:
        # A column is tested anew, perhaps by another engine.
        column = {part: _without_engine(content) for part, content in wanted["column"].items()}
        assert_whole(found["column"], column, 1e-10)


def _without_engine(part):
    """It may also have gained an estimate."""
    if not isinstance(part, dict):
        return part
    return {k: v for k, v in part.items() if k != "engine" and (k, v) != ("estimate", None)}


@pytest.mark.parametrize(("folder", "name"), samples())
def test_a_stored_pickle_opens_whole(folder, name):
    assert_whole(observed(pickle.loads(pickles(folder)[name])), expected(folder)[name])


@pytest.mark.parametrize(("folder", "name"), samples(cases.PLOTTED.split()))
def test_a_stored_pickle_is_plotted(folder, name):
    thing = pickle.loads(pickles(folder)[name])
    assert_holds(attempt(lambda: drawn(thing)), expected(folder)[name]["plot"], 1e-6)


@pytest.mark.parametrize(("folder", "name"), samples(cases.VAST))
def test_a_stored_distribution_of_a_million_values_opens(folder, name):
    null = pickle.loads(pickles(folder)[name])
    assert "600,000 + 600,000" in repr(null)
    with pytest.raises(ep.TooLargeError):
        _ = null.support
    assert null.mean() == 300_000


@pytest.mark.parametrize(("folder", "name"), samples(["less", "many-holm", "table", "interval"]))
def test_a_stored_pickle_equals_what_the_call_gives_today(folder, name):
    stored, fresh = pickle.loads(pickles(folder)[name]), cases.PICKLED[name]()
    assert type(stored) is type(fresh)
    assert stored == fresh


@pytest.mark.parametrize(("folder", "name"), samples(["null-unseeded-used", "sampled-used"]))
def test_a_stored_sample_is_not_drawn_anew(folder, name):
    found = observed(pickle.loads(pickles(folder)[name]))
    assert found["null"] == expected(folder)[name]["null"]
