"""Watches one call from inside its process: time, the engines' memory, and deafness to Ctrl-C."""

import ctypes
import signal
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from exactperm.engines.planner import Offer
from exactperm.execution.runner import Runner

TICK_SECONDS = 0.01


@dataclass
class Watched:
    """`pause` is the longest that a signal waited, and `where` the line at which it was taken.

    `peak` is the most bytes that the call added to the process, `held` the most that an engine did,
    and `stated` the most that one said it would need.
    """

    seconds: float = 0.0
    pause: float = 0.0
    where: str = ""
    peak: int = 0
    held: int = 0
    stated: float = 0.0


def watch(call):
    """What was seen, and the call's answer (Linux)."""
    seen = Watched()
    with warnings.catch_warnings(action="ignore"), _memory(seen), _pauses(seen):
        began = time.perf_counter()
        answer = call()
        seen.seconds = time.perf_counter() - began
    return seen, answer


def _status(name):
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0])


def _new_baseline():
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return _status("VmRSS")


@contextmanager
def _memory(seen):
    start, running, take, finish = _new_baseline(), [], Offer.take, Runner._finish

    def watched(memory, work):
        seen.stated = max(seen.stated, memory)
        if running:
            return work()
        running.append(work)
        seen.peak = max(seen.peak, _status("VmHWM") - start)
        before = _new_baseline()
        try:
            return work()
        finally:
            running.clear()
            seen.held = max(seen.held, _status("VmHWM") - before)

    def taken(offer, runner):
        return watched(offer.memory, lambda: take(offer, runner))

    def finished(runner, job, *rest, **more):
        # Some jobs claim all the room that there is, so as to get few threads.
        memory = job.memory if job.memory < runner.max_memory // runner.threads else 0
        return watched(memory, lambda: finish(runner, job, *rest, **more))

    with mock.patch.object(Offer, "take", taken), mock.patch.object(Runner, "_finish", finished):
        yield
    seen.peak = max(seen.peak, _status("VmHWM") - start)


@contextmanager
def _pauses(seen):
    last = time.perf_counter()

    def tick(_, frame):
        nonlocal last
        now = time.perf_counter()
        if now - last > seen.pause:
            seen.pause = now - last
            while frame.f_back and "exactperm" not in frame.f_code.co_filename:
                frame = frame.f_back
            seen.where = f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"
        last = now

    signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS, TICK_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
