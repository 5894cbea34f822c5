"""The coal example from the shell, against importing scipy.stats and doing nothing."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import exactperm
from benchmarks.harness import Row, agreement

COAL = Path(__file__).parent.parent / "examples" / "coal.csv"
OURS = ["-m", "exactperm", "two-sample", str(COAL), "--statistic", "mood"]
THEIRS = ["-c", "import scipy.stats"]
REPEATS = 7
TARGET = 1.5


def rows():
    _seconds(THEIRS)
    _seconds(OURS)
    # The three take turns, so that a busy moment slows them alike.
    rounds = [(_seconds(OURS), _first_run_seconds(), _seconds(THEIRS)) for _ in range(REPEATS)]
    later, first, theirs = map(statistics.median, zip(*rounds, strict=True))
    printed = subprocess.check_output([sys.executable, *OURS, "--format", "json"])
    agrees = agreement(json.loads(printed)["pvalue"], 220 / 252) + " (the 2005 paper)"
    for work, ours in (("very first run", first), ("later runs", later)):
        yield Row(
            f"Coal example from the shell, {work}",
            "import scipy.stats",
            ours,
            theirs,
            TARGET,
            agrees,
        )


def _first_run_seconds():
    """From a copy of the package that has neither bytecode nor compiled kernels."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(exactperm.__file__).parent
        shutil.copytree(
            package, Path(folder, "exactperm"), ignore=shutil.ignore_patterns("__pycache__")
        )
        return _seconds(OURS, PYTHONPATH=folder, NUMBA_CACHE_DIR=folder)


def _seconds(arguments, **environment):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
    )
    return time.perf_counter() - start
