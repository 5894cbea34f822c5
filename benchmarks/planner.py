"""The planner's choice against the quickest exact engine, found by timing them all."""

import time

import numpy as np

from benchmarks.harness import Row, agreement
from exactperm.designs import catalogue
from exactperm.engines.layout import Layout
from exactperm.engines.linear import cdf
from exactperm.engines.linear.question import Question
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.kernels.jit import Patience
from exactperm.statistics.pool import Pool

# Statistic, sizes, and the decimal places of the normal data.
SHAPES = [
    *(("wilcoxon", (n, n), digits) for n in (8, 20, 40, 70, 120, 300) for digits in (0, 1, 9)),
    *(("mood", (n, n), digits) for n in (12, 25, 45, 80, 200) for digits in (1, 9)),
    *(("savage", (n, n), 9) for n in (8, 14, 18, 22)),
    *(("savage", (n, n), 0) for n in (20, 60)),
    *(("mean", (n, n), digits) for n in (10, 20, 50) for digits in (1, 3)),
    *(("wilcoxon", (m, n), 9) for m in (2, 5, 15) for n in (300, 5000)),
    *(("median", (n, n), 9) for n in (30, 3000)),
]
SLOWEST_TRIED = 2.0
# A miss by less than this is within what making the offers costs.
NEGLIGIBLE = 1e-3


def question(statistic, sizes, digits):
    """The lower tail, one standard deviation out."""
    entry = catalogue.find(statistic, "two_sample")
    values = np.random.default_rng(sizes).normal(size=sum(sizes)).round(digits)
    pool = Pool(values, Layout(sizes), next(iter(entry.ties), None))
    null = entry.evaluate(pool).problem.shortcut.reduction.sum
    cut = int(null.mean - null.variance**0.5)
    return Question(null, (cut - 1, cut))


def timings(asked, runner):
    """Each offer that gives an exact answer, in the planner's order, with its time and answer."""
    for offer in cdf.offers(asked, Request("exact")):
        if offer.seconds > SLOWEST_TRIED or offer.memory > runner.max_memory:
            continue
        times = []
        try:
            for _ in range(3):
                start = time.perf_counter()
                answer = offer.run(runner)[-1]
                times.append(time.perf_counter() - start)
        except TooLargeError:
            continue
        if answer.guarantee == "exact":
            yield offer, min(times), float(answer.value)


def measured():
    Patience.loading = Patience.compiling = 0
    runner = Runner(Execution(workers=1))
    for shape in SHAPES:
        yield shape, list(timings(question(*shape), runner))


def rows():
    outcomes = []
    for shape, tried in measured():
        for _, _, answer in tried:
            agreement(answer, tried[0][2], rtol=1e-10)
        chosen, best = tried[0][1], min(seconds for _, seconds, _ in tried)
        outcomes.append((chosen / max(best, NEGLIGIBLE), chosen, max(best, NEGLIGIBLE), shape))
    _, chosen, best, (name, (m, n), _) = max(outcomes)
    work = f"Planner, worst of {len(SHAPES)} shapes ({name} {m}+{n})"
    yield Row(work, "the quickest engine, or 1 ms", chosen, best, 0.5, "all engines within 1e-10")


if __name__ == "__main__":
    for shape, tried in measured():
        shown = (f"{o.engine} {s * 1e3:.2f} ms (quoted {o.seconds * 1e3:.2f})" for o, s, _ in tried)
        print(shape, "; ".join(shown), flush=True)
