"""Where chunks run on this machine: in the calling thread, or in threads of the job's own."""

import contextvars
import math
import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache
from typing import Any, Protocol, TypeVar

from exactperm.execution.job import Chunk, Job, run_chunk

CHUNK_SECONDS = 0.1
# How long `collect` may wait, which keeps the bar moving and Ctrl-C prompt on every platform.
POLL_SECONDS = 0.1
_JOIN_SECONDS = 0.4
# In a backend's thread, the signal that its job is over.
_STOPPED: contextvars.ContextVar[threading.Event] = contextvars.ContextVar("stopped")


class _Abandoned(BaseException):
    """Unwinds a chunk whose outcome nobody waits for."""


def leave_if_abandoned() -> None:
    """For chunks that may be long: Ctrl-C reaches only the main thread, so they must look."""
    stopped = _STOPPED.get(None)
    if stopped and stopped.is_set():
        raise _Abandoned


class Backend(Protocol):
    """Does the chunks of one job. It is driven from one thread."""

    @property
    def workers(self) -> int: ...

    @property
    def capacity(self) -> int:
        """The most chunks that may have been submitted and not yet collected."""

    @property
    def chunk_seconds(self) -> float:
        """How long a chunk should take."""

    def submit(self, start: int, stop: int) -> None: ...

    def collect(self) -> list[Chunk]:
        """Newly finished chunks, each given once; perhaps none. Raises what the job raised."""

    def close(self) -> None:
        """Abandon what is unfinished."""


class Serial:
    """The calling thread."""

    workers = capacity = 1
    chunk_seconds = CHUNK_SECONDS

    def __init__(self, job: Job[list[Any]]) -> None:
        self._job = job
        self._waiting: list[tuple[int, int]] = []

    def submit(self, start: int, stop: int) -> None:
        self._waiting.append((start, stop))

    def collect(self) -> list[Chunk]:
        return [run_chunk(self._job, *self._waiting.pop())]

    def close(self) -> None:
        self._waiting.clear()


class Threads:
    """Threads that last as long as the job, so that nothing is shared between calls or forks.

    They are daemons, unlike an executor's, so that a slow function cannot hold up an exit.
    """

    chunk_seconds = CHUNK_SECONDS

    def __init__(self, job: Job[list[Any]], workers: int) -> None:
        self._job = job
        self.workers = workers
        self.capacity = 2 * workers
        self._waiting: queue.SimpleQueue[tuple[int, int] | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[Chunk | BaseException] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._stopped = threading.Event()

    def submit(self, start: int, stop: int) -> None:
        self._waiting.put((start, stop))
        if len(self._threads) < self.workers:
            # The caller's context holds NumPy's error state.
            run = contextvars.copy_context().run
            thread = threading.Thread(target=run, args=[self._work], name="exactperm", daemon=True)
            thread.start()
            self._threads.append(thread)

    def collect(self) -> list[Chunk]:
        try:
            finished = self._finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return []
        if isinstance(finished, BaseException):
            raise finished
        return [finished]

    def close(self) -> None:
        self._stopped.set()
        for _ in range(self.workers):
            self._waiting.put(None)
        deadline = time.monotonic() + _JOIN_SECONDS
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _work(self) -> None:
        _STOPPED.set(self._stopped)
        while (units := self._waiting.get()) and not self._stopped.is_set():
            try:
                self._finished.put(run_chunk(self._job, *units))
            except BaseException as error:
                self._finished.put(error)
                self._stopped.set()


T = TypeVar("T")


def in_background(*calls: Callable[[], T]) -> list[T]:
    """The calls' results. After Ctrl-C they run on, and their results are dropped.

    The threads are no daemons, since LLVM crashes if the interpreter ends while it compiles.
    """
    futures: list[Future[T]] = [Future() for _ in calls]
    for call, future in zip(calls, futures, strict=True):
        threading.Thread(
            target=_resolve, args=(call, future), name="exactperm", daemon=False
        ).start()
    while wait(futures, POLL_SECONDS).not_done:
        pass
    return [future.result() for future in futures]


def _resolve(call: Callable[[], T], future: Future[T]) -> None:
    try:
        future.set_result(call())
    except BaseException as error:
        future.set_exception(error)


def usable_cores() -> int:
    """Those it may be scheduled on, and no more than its container's quota pays for."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min(cores, _quota() or cores)


@cache
def _quota() -> int | None:
    try:
        with open("/sys/fs/cgroup/cpu.max", encoding="ascii") as file:
            allowed, period = file.read().split()
        return math.ceil(int(allowed) / int(period))
    except (OSError, ValueError):  # No such file, or "max" for no quota.
        return None
