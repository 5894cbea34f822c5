"""What keeps the first release's private names alive for its pickles."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from tests.stored.observing import observed
from tests.stored.test_format_2 import names_in
from tests.stored.test_pickles import assert_whole, expected, pickles

FOLDER = Path(__file__).with_name("version-1")
SYMBOLS = {
    (module, name)
    for module, names in json.loads((FOLDER / "symbols.json").read_text()).items()
    for name in names
}


def test_every_symbol_that_the_first_release_could_pickle_is_found():
    for module, name in SYMBOLS:
        assert callable(pickle.loads(f"c{module}\n{name}\n.".encode()))


def test_the_samples_hold_every_symbol():
    """So they show that a class which has kept its name still takes its old state."""
    held = set().union(*map(names_in, pickles(FOLDER).values()))
    # Numba pickles a function as byte code, which only one release of Python can load.
    compiled = ("exactperm.engines.rearranging.functions", "_Compiled")
    assert {pair for pair in held if pair[0].startswith("exactperm.")} == SYMBOLS - {compiled}


def test_no_other_name_is_served():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("exactperm.engines.sums.piles")
    for module in ("exactperm.engines.sums.scored", "exactperm.results.description"):
        assert not hasattr(importlib.import_module(module), "Unheard")


@pytest.mark.parametrize(
    "name", ["savage-used", "lambda", "many-named", "null-of-welch", "null-of-k-savage", "table"]
)
def test_an_old_pickle_is_stored_again_in_the_new_format(name):
    again = pickle.dumps(pickle.loads(pickles(FOLDER)[name]))
    assert not [module for module, _ in names_in(again) if module.startswith("exactperm.")]
    assert_whole(observed(pickle.loads(again)), expected(FOLDER)[name])


def test_an_old_pickle_opens_where_nothing_was_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).confidence_interval(0.8).low)"
    given = pickles(FOLDER)["wilcoxon-used"]
    run = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True, check=True)
    assert float(run.stdout) == expected(FOLDER)["wilcoxon-used"]["interval"]["low"]
