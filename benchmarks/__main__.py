"""Runs the benchmarks one at a time, each in a process of its own under a memory cap.

`python -m benchmarks [NAME ...]` prints a Markdown table, and exits with 1 if a target is missed.
"""

import importlib
import resource
import subprocess
import sys

from exactperm.kernels.jit import Patience

NAMES = (
    "sums",
    "planner",
    "enumeration",
    "nonlinear",
    "groups",
    "correlation",
    "tables",
    "many",
    "parallel",
    "reading",
    "startup",
    "reach",
)
MEMORY_CAP = 8 * 2**30


def duration(seconds):
    return f"{float(f'{seconds:.3g}'):,g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def times(ratio):
    return f"{float(f'{ratio:.3g}'):,g}×"


def run(name):
    """Print one benchmark's rows; true if all of them meet their targets."""
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    # Warm calls are timed, which in a long process reach the compiled kernels, not their twins.
    Patience.loading = Patience.compiling = 0
    all_met = True
    for row in importlib.import_module(f"benchmarks.{name}").rows():
        theirs = ratio = "absent"
        if row.theirs is not None:
            is_met = row.theirs / row.ours >= row.target
            all_met &= is_met
            theirs = duration(row.theirs)
            ratio = times(row.theirs / row.ours) + ("" if is_met else " (missed)")
        cells = row.work, row.peer, duration(row.ours), theirs, ratio, times(row.target)
        print("|", " | ".join((*cells, row.agreement)), "|", flush=True)
    return all_met


def main(arguments):
    if arguments[:1] == ["--one"]:
        return not run(arguments[1])
    print("| work | peer | exactperm | peer's time | speed-up | target | answers |")
    print("|---|---|--:|--:|--:|--:|---|", flush=True)
    command = [sys.executable, "-m", "benchmarks", "--one"]
    return max(subprocess.run([*command, name]).returncode != 0 for name in arguments or NAMES)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
