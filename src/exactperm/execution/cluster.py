"""The same chunks, on a Dask cluster."""

import asyncio
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

from exactperm.errors import require, warn
from exactperm.execution.backends import POLL_SECONDS
from exactperm.execution.job import Chunk, Job, run_chunk

CONNECT_SECONDS = 3.0
_LEAST_CHUNK_SECONDS = 0.4
# Chunks lengthen on a large cluster, so that the scheduler sees no more than this many a second.
TASKS_A_SECOND = 100
_RECOUNT_SECONDS = 2.0
# A job larger than this is sent once, and not with every task.
_SMALL_JOB_BYTES = 2**16
_LOGS = ("distributed", "distributed.client")
_EMPTY = "The Dask cluster has no workers yet; waiting for one. Start `dask worker`."
_LOST = "The connection to the Dask scheduler is closed. Connect again and repeat the call."
_CANCELLED = "The call's tasks were cancelled on the Dask cluster. Repeat the call."


@contextmanager
def connect(address: str, seconds: float = CONNECT_SECONDS) -> Iterator[Any]:
    """A client of the scheduler at `address`; `ConnectionError` if none answers in time."""
    distributed = require("distributed", "dask", "A cluster")
    example = "`dask scheduler` prints its address, such as tcp://HOST:8786."
    unreachable = ConnectionError(f"No Dask scheduler answers at {address}. {example}")
    try:
        distributed.comm.get_address_host_port(address)
    except ValueError as error:
        raise ValueError(f"{address!r} is not a scheduler's address. {example}") from error
    try:
        role = asyncio.run(asyncio.wait_for(_role_at(distributed, address), seconds))
    except Exception as error:  # What is not Dask may answer anything, and fail in any way.
        raise unreachable from error
    if role != "Scheduler":
        raise unreachable
    with _quiet(), closing(distributed.Client(address, set_as_default=False)) as client:
        yield client


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks about a lost scheduler, which reaches the user as an error anyway."""
    levels = {log: log.level for log in map(logging.getLogger, _LOGS)}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


async def _role_at(distributed: ModuleType, address: str) -> object:
    """Asked first, because a `Client` waits for ever at a port that accepts and stays silent."""
    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security) as server:
        return (await server.identity())["type"]


def cluster_cores(client: Any) -> int:
    with _connected(client):
        return sum(client.nthreads().values())


@contextmanager
def _connected(client: Any) -> Iterator[None]:
    """A client that closes in the middle of a request fails in any of several ways."""
    if client.status != "running":
        raise ConnectionError(_LOST)
    try:
        yield
    except Exception as error:
        if client.status != "running":
            raise ConnectionError(_LOST) from error
        raise


def chunk_seconds(cores: int) -> float:
    return max(_LEAST_CHUNK_SECONDS, cores / TASKS_A_SECOND)


class Cluster:
    """A backend of Dask workers.

    The scheduler runs a dead worker's tasks again, and each future is collected once, so nothing
    is lost or counted twice. The job is never scattered, since scattered data dies with a worker.
    A restart of the cluster drops every task, so the chunks in flight are then submitted again.
    """

    def __init__(self, job: Job[list[Any]], client: Any) -> None:
        self._client = client
        self._name = uuid.uuid4().hex
        self._futures: dict[str, Any] = {}
        self._ranges: dict[str, tuple[int, int]] = {}
        self._finished: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._submitted = 0
        if not self._count_workers():
            warn(_EMPTY, at_once=True)
        self._pickled = _pickled(job)
        self._payload: Any = None
        self._send_job()

    def submit(self, start: int, stop: int) -> None:
        key = self._new_key("exactperm")
        self._ranges[key] = start, stop
        with self._surviving_restart():
            task = self._payload, _release(), start, stop
            future = self._futures[key] = self._client.submit(_run_task, *task, key=key)
            future.add_done_callback(lambda done: self._finished.put(done.key))

    def collect(self) -> list[Chunk]:
        if self._client.generation != self._generation:
            self._resubmit()
        if time.monotonic() > self._recount_at:
            self._count_workers()
        keys = []
        with suppress(queue.Empty):
            keys.append(self._finished.get(timeout=POLL_SECONDS))
            while True:
                keys.append(self._finished.get_nowait())
        keys = [key for key in keys if key in self._futures]  # The rest are from before a restart.
        chunks: list[Chunk] = []
        if keys:
            with self._surviving_restart():
                chunks = list(self._client.gather([self._futures[key] for key in keys]))
                for key in keys:
                    del self._futures[key], self._ranges[key]
        return chunks

    def close(self) -> None:
        # Releasing cancels the tasks without waiting for a scheduler that may be gone.
        for future in self._futures.values():
            future.release()
        self._futures.clear()
        self._payload = None

    def _new_key(self, prefix: str) -> str:
        self._submitted += 1
        return f"{prefix}-{self._name}-{self._submitted}"

    def _send_job(self) -> None:
        self._generation = self._client.generation  # Dask's count of restarts.
        self._payload = self._pickled
        if len(self._pickled) > _SMALL_JOB_BYTES:
            key = self._new_key("exactperm_job")
            with _connected(self._client):
                self._payload = self._client.submit(bytes, self._pickled, key=key)

    def _resubmit(self) -> None:
        ranges, self._ranges = self._ranges, {}
        self.close()
        self._send_job()
        for start, stop in ranges.values():
            self.submit(start, stop)

    @contextmanager
    def _surviving_restart(self) -> Iterator[None]:
        """Passes over tasks that a restart cancelled, which the next `collect` submits again."""
        try:
            with _connected(self._client):
                yield
        except CancelledError as error:
            # After a round trip the client knows of a restart, or of a lost connection.
            self._count_workers()
            if self._client.generation == self._generation:
                raise ConnectionError(_CANCELLED) from error

    def _count_workers(self) -> int:
        """Follow a cluster that grows or shrinks."""
        cores = cluster_cores(self._client)
        self.workers = max(1, cores)
        self.capacity = 2 * self.workers
        self.chunk_seconds = chunk_seconds(cores)
        self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return cores


def _pickled(job: Job[list[Any]]) -> bytes:
    try:
        return bytes(require("cloudpickle", "dask", "A cluster").dumps(job))
    except (pickle.PicklingError, TypeError) as error:
        raise TypeError(
            f"The statistic cannot be sent to the cluster ({error}). Keep open files, locks and "
            "connections out of what it refers to, or run without client."
        ) from error


@lru_cache(maxsize=2)
def _unpickled(payload: bytes) -> Any:
    """One copy for all of a worker's tasks, so that a user's function is compiled once."""
    return pickle.loads(payload)


@cache
def _release() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("exactperm")
    except PackageNotFoundError:
        return "(not installed)"


def _run_task(payload: bytes, release: str, start: int, stop: int) -> Chunk:
    if release != _release():  # Another release might number the units in another way.
        raise ValueError(
            f"A Dask worker has exactperm {_release()} and the caller has {release}. "
            "Install the same release on both."
        )
    return run_chunk(_unpickled(payload), start, stop)
