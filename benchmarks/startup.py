"""The first call ever and that of a later process, against importing scipy.stats and doing nothing.

`python -m benchmarks.startup [WORD]` shows the ratios of the cases, or of those with that word.
"""

import json
import os
import resource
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
FIRST_TARGET, LATER_TARGET = 1 / 2.5, 1

# A call for each set of kernels that a built-in test on up to 1,000 values can need.
CASES = {
    "Savage 30+30": "two_sample(*groups(30, 30), 'savage')",
    "Savage 18+18": "two_sample(*groups(18, 18), 'savage')",
    "Savage 24+24": "two_sample(*groups(24, 24), 'savage')",
    "Klotz 100+100": "two_sample(*groups(100, 100), 'klotz')",
    "Wilcoxon 35+471, tied": "two_sample(*groups(35, 471, digits=2))",
    "Wilcoxon 500+500": "two_sample(*groups(500, 500))",
    "Signed rank, 500 pairs, tied": "paired(*groups(500, 500, digits=1))",
    "Welch 12+10": "two_sample(*groups(12, 10), 'welch')",
    "Brunner-Munzel 12+10": "two_sample(*groups(12, 10), 'brunner-munzel')",
    "Brunner-Munzel 300+300": "two_sample(*groups(300, 300), 'brunner-munzel')",
    "Cramér-von Mises 30+30": "two_sample(*groups(30, 30), 'cramer-von-mises')",
    "Kolmogorov-Smirnov 300+300": "two_sample(*groups(300, 300), 'kolmogorov-smirnov')",
    "Kruskal-Wallis 3 × 10": "k_sample(groups(10, 10, 10))",
    "Kruskal-Wallis 3 × 200": "k_sample(groups(200, 200, 200))",
    "Kruskal-Wallis 5 × 8": "k_sample(groups(8, 8, 8, 8, 8))",
    "Jonckheere 3 × 200, tied": "k_sample(groups(200, 200, 200, digits=2), 'jonckheere')",
    "Friedman, 12 blocks of 4": "blocks(np.transpose(groups(12, 12, 12, 12)))",
    "Spearman, 15 pairs": "correlation(*groups(15, 15))",
    "Kendall, 200 pairs, tied": "correlation(*groups(200, 200, digits=2), 'kendall')",
    "Fisher 4 × 4": "contingency(np.random.default_rng(1).poisson(4, (4, 4)))",
}
PROGRAM = """
import sys, time, warnings
import numpy as np, exactperm as ep

def groups(*sizes, digits=9):
    normal = np.random.default_rng(sizes).normal
    return [normal(i / min(sizes) ** 0.5, 1, n).round(digits) for i, n in enumerate(sizes)]

warnings.simplefilter("ignore")
if len(sys.argv) > 1:
    from exactperm.engines.linear.cache import NULLS
    from exactperm.kernels.jit import Patience
    NULLS.capacity = Patience.loading = Patience.compiling = 0
    ep.{call}
start = time.process_time()
print([ep.{call}.pvalue, time.process_time() - start])
"""


def rows():
    yield from coal_rows()
    for name in CASES:
        yield from case_rows(name)


def case_rows(name):
    """In processor time, less the work itself: a second call's, with all its kernels compiled."""
    ours = ["-c", PROGRAM.format(call=CASES[name])]
    with tempfile.TemporaryDirectory() as folder:
        runs = [_run(arguments, NUMBA_CACHE_DIR=folder) for arguments in (ours, THEIRS, ours)]
        compiled, work = json.loads(_run([*ours, "warmed"], NUMBA_CACHE_DIR=folder)[1])
    (first, _), (theirs, _), (later, _) = runs
    for (_, printed), seconds, when, target in (
        (runs[0], first, "first call ever", FIRST_TARGET),
        (runs[2], later, "a later process", LATER_TARGET),
    ):
        agrees = agreement(json.loads(printed)[0], compiled, rtol=0) + " (compiled)"
        beyond = max(seconds - work, 0.01)
        yield Row(f"{name}, {when}", "import scipy.stats", beyond, theirs, target, agrees)


def _run(arguments, **environment):
    """A process's processor time, and what it printed."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    # Idle BLAS threads spin, which would be counted.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    printed = subprocess.check_output([sys.executable, *arguments], env=environment)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, printed


def coal_rows():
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


if __name__ == "__main__":
    for name in CASES:
        if "".join(sys.argv[1:]) in name:
            ratios = (f"{row.ours / row.theirs:.2f}" for row in case_rows(name))
            print(f"{name}: first and later, over the import:", *ratios, flush=True)
