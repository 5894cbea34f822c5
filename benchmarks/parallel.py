"""Complete enumeration on one thread, on two, and on two Dask workers.

`python -m benchmarks.parallel` also prints the cost of a chunk, and what it implies for a cluster.
"""

import math
import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

import exactperm as ep
from benchmarks.harness import Row, agreement, timed, timed_in_turns
from exactperm.execution import cluster
from exactperm.execution.runner import Runner

SIZE = 18
WORK = f"Enumeration of Savage {SIZE}+{SIZE}"
DAY = 86_400


def samples(seed, size=SIZE):
    rng = np.random.default_rng(seed)
    return rng.exponential(size=size), rng.exponential(size=size)


def enumeration(statistic="savage", **settings):
    def count(x, y):
        execution = ep.Execution(**settings)
        return ep.two_sample(x, y, statistic, method="enumerate", execution=execution).count

    return count


@contextmanager
def two_workers():
    from distributed import Client, LocalCluster

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local) as client,
    ):
        yield client


def split(workers):
    def pvalue(x, y):
        execution = ep.Execution(workers=workers)
        return ep.two_sample(x, y, "savage", method="exact", execution=execution).pvalue

    return pvalue


def on_two_threads(work, way, size, **timing):
    ways = way(workers=1), way(workers=2)
    (one, alone), (two, shared) = timed_in_turns(ways, partial(samples, size=size), **timing)
    same = agreement(shared, alone, 0)
    return Row(f"{work} {size}+{size}, two threads", "one thread", two, one, 1.6, same)


def rows():
    with two_workers() as client:
        ways = enumeration(workers=1), enumeration(workers=2), enumeration(client=client)
        (one, count), (two, threaded), (dask, spread) = timed_in_turns(ways, samples, repeats=21)
    yield Row(f"{WORK}, two threads", "one thread", two, one, 1.6, agreement(threaded, count, 0))
    same = agreement(spread, count, 0)
    yield Row(f"{WORK}, two Dask workers", "two threads", dask, two, 1 / 1.25, same)
    yield on_two_threads("Split, Savage", split, 27)
    yield on_two_threads("Enumeration of Welch", partial(enumeration, "welch"), 13, repeats=7)


@dataclass(frozen=True)
class Empty:
    """No work, but priced so high that each unit is a chunk: its time is all overhead."""

    size: int = 500
    seconds: float = 1e9
    memory: int = 0

    def __call__(self, start, stop):
        return [stop - start]


def chunk_cost(client):
    """The seconds that sending, scheduling and collecting add to one chunk."""
    runner, job = Runner(ep.Execution(client=client)), Empty()
    runner.add_up(Empty(size=20))
    start = time.perf_counter()
    assert runner.add_up(job) == [job.size]
    return (time.perf_counter() - start) / job.size


def estimate(cores, rate, cost):
    """Arrangements a second: each core pays `cost` a chunk, and so does the one scheduler."""
    chunk = cluster.chunk_seconds(cores)
    return rate * chunk * min(cores / (chunk + cost), 1 / cost)


def main():
    rate = math.comb(2 * SIZE, SIZE) / timed(enumeration(workers=1), samples)[0]
    with two_workers() as client:
        cost = chunk_cost(client)
    print(f"Measured: {rate:.2g} arrangements a second on one core; {1e3 * cost:.1f} ms a chunk.")
    for cores in (100, 1000):
        reach = estimate(cores, rate, cost)
        size = max(n for n in range(1, 99) if math.comb(2 * n, n) <= reach * DAY)
        print(
            f"Estimate for {cores:,} cores: chunks of {cluster.chunk_seconds(cores):g} s, "
            f"{reach:.2g} arrangements a second, {size}+{size} within a day."
        )


if __name__ == "__main__":
    main()
