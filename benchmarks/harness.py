"""Timing against peers: fresh data for each call, warm-up first, and the answers compared."""

import json
import math
import resource
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass

R_SECONDS = 120
R_BYTES = 6 * 2**30


@dataclass
class Row:
    """One line of the table. `target` is the least wanted ratio of the peer's time to ours."""

    work: str
    peer: str
    ours: float
    theirs: float | None
    target: float
    agreement: str


def timed(call, make_data, repeats=5):
    """The median seconds of `call(*make_data(seed))`, and its answer on the data of seed 1."""
    return timed_in_turns([call], make_data, repeats)[0]


def timed_in_turns(calls, make_data, repeats=5):
    """As `timed` for each call, but in turns, so that the machine's drift falls on all alike."""
    rounds = [[_once(call, make_data(seed)) for call in calls] for seed in range(repeats + 1)]
    return [
        (statistics.median(seconds for seconds, _ in runs), runs[0][1])
        for runs in zip(*rounds[1:], strict=True)
    ]


def _once(call, data):
    start = time.perf_counter()
    answer = call(*data)
    return time.perf_counter() - start, answer


def timed_in_r(package, expression, seconds=R_SECONDS, **vectors):
    """Seconds, timed inside R, and the value of `expression`; both `None` if R gives none."""
    if not shutil.which("Rscript"):
        return None, None
    lines = [f"suppressMessages(library({package}))"]
    for name, values in vectors.items():
        lines.append(f"{name} <- c(\n" + ",\n".join(repr(float(value)) for value in values) + ")")
    lines += [
        f"run <- function() {{ {expression} }}",
        "took <- system.time(value <- run())[['elapsed']]",
        # A quick call is timed again, so that loading and compiling its code do not count.
        "if (took < 2) took <- median(replicate(5, system.time(run())[['elapsed']]))",
        'cat(sprintf("[%.6f, %.17g]", took, as.numeric(value)))',
    ]
    try:
        done = subprocess.run(
            ["Rscript", "-"],
            input="\n".join(lines),
            capture_output=True,
            text=True,
            timeout=seconds,
            check=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (R_BYTES, R_BYTES)),
        )
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        return None, None
    return tuple(json.loads(done.stdout.splitlines()[-1]))


def agreement(ours, theirs, rtol=1e-9):
    """Words for how well two answers agree; a difference beyond `rtol` stops the benchmark."""
    if theirs is None:
        return "peer absent"
    if not math.isclose(ours, theirs, rel_tol=rtol):
        raise AssertionError(f"the answers differ: ours {ours!r}, the peer's {theirs!r}")
    return "equal" if ours == theirs else f"within {abs(ours / theirs - 1):.0e}"


def peak_memory(statement):
    """The most bytes that a fresh Python process holds while it runs `statement` (Linux)."""
    program = (
        "import numpy as np, exactperm as ep\n"
        "normal = np.random.default_rng(1).normal\n"
        f"{statement}\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    return 1024 * int(done.stdout.split()[-1])
