import multiprocessing
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from exactperm.errors import TooLargeError
from exactperm.execution.driver import Chunker
from exactperm.execution.job import Chunk
from exactperm.execution.ledger import Finished, Ledger, added, joined
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from tests.execution.jobs import Mapped, Moments, Spy, moments_below


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize("size", [0, 1, 2, 1000, 10**9, 10**400], ids=lambda n: len(str(n)))
@pytest.mark.parametrize("seconds", [0.0, 1.0, 50.0])
def test_every_unit_is_counted_once(workers, size, seconds):
    assert Runner(Execution(workers)).add_up(Moments(size, seconds)) == moments_below(size)


@pytest.mark.parametrize("workers", [1, 3])
def test_gather_spread_and_steps_keep_the_order(workers):
    runner = Runner(Execution(workers))
    expected = [str(unit) for unit in range(5000)]
    assert runner.gather(Mapped(str, 5000, seconds=1000)) == expected
    assert runner.spread(str, range(5000), seconds=1000) == expected
    assert runner.spread(str, [], seconds=1000) == []
    assert list(runner.steps(expected, seconds=1000)) == expected


def test_counts_from_numpy_do_not_wrap():
    assert added([[np.int64(2**62)]] * 4) == [2**64]


def test_the_ledger_takes_chunks_in_any_order():
    units = list(range(2000))
    random.Random(1).shuffle(units)
    ledger = Ledger(2000, joined)
    for unit in units[:-1]:
        ledger.record(Finished(unit, unit + 1, [unit]))
    assert ledger.gaps() == [(units[-1], units[-1] + 1)]
    ledger.record(Finished(units[-1], units[-1] + 1, [units[-1]]))
    assert ledger.outcome() == sorted(units)


@pytest.mark.parametrize("estimate", [1e-3, 100.0, 400.0])
def test_chunks_settle_at_the_wanted_time_whatever_the_estimate(estimate):
    chunker, unit_seconds, times = Chunker([(0, 10**6)], 10**6, estimate), 1e-4, []
    for _ in range(6):
        start, stop = chunker.cut(0.1, workers=2)
        times.append((stop - start) * unit_seconds)
        chunker.learn(Chunk(start, stop, [], times[-1]))
    assert times[0] == unit_seconds
    assert times[1] <= 0.11
    assert times[2:] == pytest.approx([0.1] * 4, rel=0.01)


def test_a_firm_estimate_sizes_the_first_chunk():
    assert Chunker([(0, 10**6)], 10**6, 1000.0, is_firm=True).cut(0.5, workers=2) == (0, 500)


def test_a_stretch_of_free_units_does_not_lead_to_a_huge_chunk():
    chunker = Chunker([(0, 10**6)], 10**6, seconds=1000.0)
    for _ in range(20):
        start, stop = chunker.cut(0.1, workers=1)
        chunker.learn(Chunk(start, stop, [], 0.0))
        assert stop - start <= 100


def test_a_brief_job_is_one_call_and_loads_nothing_heavy():
    job = Spy(Moments(1000, seconds=1e-4))
    Runner().add_up(job)
    assert job.ranges == [(0, 1000)]
    code = (
        "import sys; from exactperm.execution.runner import Execution, Runner\n"
        "Runner(Execution(progress=True)).spread(abs, range(9), 1.0)\n"
        "assert not {'rich', 'dask', 'distributed', 'numba', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def threads_used(execution, **job):
    def ident(unit):
        time.sleep(0.002)
        return threading.get_ident()

    return set(Runner(execution).gather(Mapped(ident, 60, **job)))


def test_threads_keep_to_workers_and_to_max_memory():
    assert threads_used(Execution(workers=1)) == {threading.get_ident()}
    assert len(threads_used(Execution(workers=8, max_memory=250), memory=100)) <= 2
    with pytest.raises(TooLargeError, match="max_memory"):
        threads_used(Execution(max_memory=99), memory=100)


def test_the_threads_work_at_once():
    barrier = threading.Barrier(3, timeout=30)
    places = Runner(Execution(3)).spread(lambda _: barrier.wait(), range(3), seconds=1)
    assert sorted(places) == [0, 1, 2]


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), StopIteration(), SystemExit(4)])
def test_an_exception_arrives_as_itself(workers, error):
    with pytest.raises(type(error)) as caught:
        Runner(Execution(workers)).add_up(Spy(Moments(10**6), at=5000, error=error))
    assert caught.value is error


def test_numpy_error_state_reaches_the_threads():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        Runner(Execution(2)).spread(np.log, [0.0] * 4, seconds=1)


def test_ctrl_c_does_not_wait_for_a_stuck_function():
    released, returned = threading.Event(), []

    def stuck(unit):
        if unit == 1:
            signal.raise_signal(signal.SIGINT)
        returned.append(released.wait(30))

    with pytest.raises(KeyboardInterrupt):
        Runner(Execution(2)).gather(Mapped(stuck, 1000))
    assert not returned
    released.set()


def test_long_work_inside_an_abandoned_chunk_stops():
    running, ended = threading.Event(), threading.Event()

    def work(unit):
        if unit:
            running.wait(30)
            raise ZeroDivisionError
        try:
            for _ in Runner().steps(range(100_000), seconds=1000):
                running.set()
                time.sleep(0.01)
        finally:
            ended.set()

    with pytest.raises(ZeroDivisionError):
        Runner(Execution(2)).spread(work, range(2), seconds=1)
    assert ended.wait(30)


def count(size):
    return Runner(Execution(2)).add_up(Moments(size, seconds=100))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_calls_from_threads_and_from_forks():
    sizes = [10**5 + step for step in range(8)]
    expected = [moments_below(size) for size in sizes]
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(count, sizes)) == expected
    with multiprocessing.get_context("fork").Pool(2) as forks:
        assert forks.map_async(count, sizes).get(60) == expected


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("workers", 0, ValueError),
        ("workers", -1, ValueError),
        ("workers", 2.0, TypeError),
        ("workers", True, TypeError),
        ("max_memory", 0.5, ValueError),
        ("max_memory", float("nan"), ValueError),
        ("max_memory", float("inf"), ValueError),
        ("max_memory", "2GiB", TypeError),
        ("max_memory", None, TypeError),
        ("client", "tcp://127.0.0.1:8786", TypeError),
        ("checkpoint", True, TypeError),
        ("checkpoint", "", ValueError),
        ("progress", "yes", TypeError),
    ],
)
def test_bad_settings_are_named(name, value, error):
    with pytest.raises(error, match=name):
        Execution(**{name: value})


def test_settings_take_numpy_integers_and_floats():
    assert Execution(np.int8(2), max_memory=1e9) == Execution(2, max_memory=10**9)
    with pytest.raises(TypeError, match="execution must be"):
        Runner({"workers": 2})


def test_more_threads_than_cores_buy_no_more_work():
    assert Runner(Execution(10**6)).cores == Runner().cores
