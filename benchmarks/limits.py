"""`python -m benchmarks.limits [WORD ...]` measures growth, memory, Ctrl-C and refusals (Linux).

Each case runs in a process of its own. It exits with 1 if a promise of the manual is not kept.
"""

import math
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import exactperm as ep
from benchmarks.__main__ import MEMORY_CAP, duration, times
from benchmarks.watching import watch

LONGEST_PAUSE = 1.0
# Time may grow this much faster than the work: sorting, and tables that outgrow the cache.
GROWTH_SLACK = 2.0
# What the interpreter and the threads' stacks take while an engine runs.
MEMORY_SLACK = 4 * 2**20
CROWD = 8
REFUSAL_SECONDS, REFUSAL_CAP = 2.0, 4 * 2**30


class Case(NamedTuple):
    """`test(rng, size)` makes data, and gives a call that takes `execution`.

    `growth` is how much more work the larger size needs than the usual one.
    """

    work: str
    usual: int
    larger: int
    growth: float
    test: Callable


def called(function, *data, **options):
    return lambda execution: function(*data, execution=execution, **options)


def two(statistic, digits=15, against=None, **options):
    def test(rng, size):
        x, y = (rng.normal(size=count) for count in (against or size, size))
        data = (x, y) if digits == 15 else (x.round(digits), y.round(digits))
        return called(ep.two_sample, *data, statistic, **options)

    return test


def pairs(rng, size):
    return called(ep.paired, *rng.normal(size=(2, size)))


def with_outlier(rng, size):
    x, y = rng.normal(size=(2, size))
    x[0] = 1e12
    return called(ep.two_sample, x, y, "mean")


def apart(statistic, shift):
    def test(rng, size):
        return called(
            ep.k_sample, list(rng.normal([[0], [shift], [2 * shift]], 1, (3, size))), statistic
        )

    return test


def samples(count, statistic, digits=15):
    def test(rng, size):
        data = list(rng.normal(size=(count, size)).round(digits))
        return called(ep.k_sample, data, statistic, method="exact")

    return test


def blocks(treatments, statistic):
    def test(rng, size):
        return called(ep.blocks, rng.normal(size=(size, treatments)), statistic, method="exact")

    return test


def columns(**options):
    def test(rng, size):
        return called(ep.two_sample, *rng.poisson(5, size=(2, 10, size)), **options)

    return test


def far_tail(rng, size):
    data = [rng.normal(at * 10 / size**0.5, 1, size) for at in range(5)]
    return called(ep.k_sample, data, method="adaptive", rng=1)


def strong_effect(count, gap):
    def test(rng, size):
        data = [rng.normal(at * gap, 1, size + at) for at in range(count)]
        return called(ep.k_sample, data, method="adaptive", rng=1)

    return test


def agreement(rng, size):
    return called(ep.contingency, size * np.eye(5, dtype=int) + np.eye(5, k=1, dtype=int))


def gap(x, y):
    return x.max() - y.max()


CASES = (
    Case("Wilcoxon n+n", 500_000, 5_000_000, 10, two("wilcoxon")),
    Case("Wilcoxon n+n, rounded to 0.01", 1_000_000, 10_000_000, 10, two("wilcoxon", 2)),
    Case("Signed rank, n pairs", 500_000, 5_000_000, 10, pairs),
    Case("Savage n+n", 500_000, 5_000_000, 10, two("savage")),
    Case("Mean n+n, one huge outlier", 50_000, 500_000, 10, with_outlier),
    Case("Mean 3+n", 1000, 10_000, 100, two("mean", against=3, method="exact")),
    Case("Mean 4+n, 6 decimals", 100_000, 1_000_000, 10, two("mean", 6, against=4)),
    Case("Mean 8+n, 5 decimals", 100_000, 1_000_000, 10, two("mean", 5, 8, method="exact")),
    Case("Savage n+n, rounded to 1", 20, 200, 10**3, two("savage", 0, method="exact")),
    Case("Savage n+n, exact", 24, 28, 16, two("savage", method="exact")),
    Case("Kolmogorov-Smirnov n+n", 100_000, 1_000_000, 10**1.5, two("kolmogorov-smirnov")),
    Case("Savage n+n, enumerated", 17, 19, 15, two("savage", method="enumerate")),
    Case(
        "Savage 1+n, enumerated", 300_000, 3_000_000, 10, two("savage", 15, 1, method="enumerate")
    ),
    Case("A Python function n+n, enumerated", 9, 11, 15, two(gap, method="enumerate")),
    Case("Welch n+n, sampled", 1000, 10_000, 10, two("welch", method="monte-carlo", rng=1)),
    Case("Kruskal-Wallis, 3 groups of n", 20, 30, 1.5**7, samples(3, "kruskal-wallis", 1)),
    Case("Kruskal-Wallis, 4 groups of n", 7, 9, (9 / 7) ** 8, samples(4, "kruskal-wallis", 1)),
    Case("Kruskal-Wallis, 5 groups of n, far tail", 200, 2000, 10, far_tail),
    Case("Kruskal-Wallis, 4 groups of about n, apart", 50, 200, 4, strong_effect(4, 3)),
    Case("Kruskal-Wallis, 12 groups of about n, far tail", 25, 50, 2, strong_effect(12, 0.3)),
    Case("Savage, 3 groups of n", 7, 8, 20, samples(3, "savage")),
    Case("Savage, 3 groups of n, rough law", 12, 16, 3, apart("savage", 1)),
    Case("Savage, 3 groups of n, far tail", 2000, 20_000, 10, apart("savage", 0.15)),
    Case("Jonckheere, 4 groups of n, rounded", 8, 14, 100, samples(4, "jonckheere", 1)),
    Case("Friedman, 5 treatments × n blocks", 20, 32, 1.6**5, blocks(5, "friedman")),
    Case("Page, 5 treatments × n blocks", 2000, 20_000, 100, blocks(5, "page")),
    Case("Fisher, 5 × 5 with n on the diagonal", 100, 900, 9, agreement),
    Case("Wilcoxon, n columns", 20_000, 200_000, 10, columns()),
    Case(
        "Westfall-Young, n columns", 100, 1000, 10, columns(adjust="westfall-young", method="exact")
    ),
)
HOPELESS = (
    "distribution savage 1000000000 1000000000",
    "distribution savage 5000000 5000000",
    "distribution wilcoxon 1000000 1000000",
    "table wilcoxon --sizes 1-100000",
)


def measure(case):
    """Print the case's row; true if it keeps every promise."""
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    def run(seed, size, **settings):
        test = case.test(np.random.default_rng(seed), size)
        return watch(lambda: test(ep.Execution(**settings)))

    run(0, case.usual)
    usual, _ = run(1, case.usual)
    larger, answer = run(2, case.larger)
    cap = max(math.ceil(larger.stated), 2**24)
    while True:
        with suppress(ep.TooLargeError):
            tight, again = run(2, case.larger, max_memory=cap, workers=CROWD)
            break
        cap *= 2
    # Under a small cap the adaptive sampler draws other random numbers.
    is_adaptive = np.isin(again.engine, ("importance-sampling", "multilevel-splitting")).all()
    if not np.allclose(answer.pvalue, again.pvalue, rtol=0.3 if is_adaptive else 2e-3, atol=0):
        raise AssertionError(f"{case.work}: the answer depends on max_memory")
    growth, pause = larger.seconds / usual.seconds, max(larger.pause, tight.pause)
    checks = (
        (f"{times(growth)} for {times(case.growth)}", growth <= GROWTH_SLACK * case.growth),
        (f"{tight.held >> 20:,} of {cap >> 20:,} MiB", tight.held <= cap + MEMORY_SLACK),
        (f"{pause:.2f} s", pause <= LONGEST_PAUSE),
    )
    cells = (
        case.work,
        ", ".join(np.unique(again.engine)),
        f"{case.usual:,} → {case.larger:,}",
        duration(larger.seconds),
        f"{usual.peak >> 20:,} → {larger.peak >> 20:,} MiB",
        *(words + ("" if is_kept else " (missed)") for words, is_kept in checks),
    )
    print("|", " | ".join(cells), "|", flush=True)
    return all(is_kept for _, is_kept in checks)


def refuse(command):
    """Print how soon the command is refused; true if that is in time."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "exactperm", *command.split()],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (REFUSAL_CAP, REFUSAL_CAP)),
    )
    seconds = time.perf_counter() - began
    is_kept = done.returncode == 3 and seconds <= REFUSAL_SECONDS
    print(f"| `exactperm {command}` | {duration(seconds)}{'' if is_kept else ' (missed)'} |")
    return is_kept


def main(words):
    if words[:1] == ["--one"]:
        return not measure(CASES[int(words[1])])
    print("| work | engine | n | time | peak | growth in time | held of cap | longest pause |")
    print("|---|---|--:|--:|--:|--:|--:|--:|", flush=True)
    command = [sys.executable, "-m", "benchmarks.limits", "--one"]
    kept = [
        subprocess.run([*command, str(number)]).returncode == 0
        for number, case in enumerate(CASES)
        if not words or any(word in case.work for word in words)
    ]
    if not words:
        print("\n| command | refused in |\n|---|--:|")
        kept += map(refuse, HOPELESS)
    return not all(kept)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
