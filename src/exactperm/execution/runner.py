"""The one door through which engines run long work."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

from exactperm.errors import TooLargeError
from exactperm.execution.cores import usable_cores
from exactperm.execution.crews import Alone, Crew, Threads, leave_if_abandoned
from exactperm.execution.cutter import Cutter
from exactperm.execution.job import Job
from exactperm.execution.ledger import Combine, Entry, Ledger, added, joined
from exactperm.execution.progress import Meter, meter_for
from exactperm.execution.settings import Execution

if TYPE_CHECKING:
    from exactperm.execution.checkpoint import Checkpoint

T = TypeVar("T")

# Work shorter than this is not worth handing to anyone else.
BRIEF_SECONDS = 0.01
_MOST_THREADS_A_CORE = 32
_DEFAULT = Execution()


class Runner:
    """Runs the jobs of one public call, as a context manager.

    `identity` gives the call's data, statistic and options; it is asked only for a checkpoint.
    A `Runner` also works outside a `with` block, where it keeps no checkpoint.
    """

    def __init__(
        self,
        execution: Execution | None = None,
        identity: Callable[[], tuple[Any, ...]] = tuple,
    ) -> None:
        if execution is not None and not isinstance(execution, Execution):
            raise TypeError(f"execution must be an exactperm.Execution(...), not {execution!r}.")
        self.execution = execution or _DEFAULT
        self.identity = identity
        self._began = time.monotonic()
        self._checkpoint: Checkpoint | None = None
        self._meter: Meter | None = None
        self._cores = 0

    def __enter__(self) -> Self:
        if self.execution.checkpoint is not None:
            from exactperm.execution.checkpoint import Checkpoint

            self._checkpoint = Checkpoint(self.execution.checkpoint, self.identity())
        return self

    def __exit__(self, *error: object) -> None:
        if self._meter:  # A traceback keeps an interrupted `steps` from clearing its own bar.
            self._meter.close()
        if self._checkpoint:
            checkpoint, self._checkpoint = self._checkpoint, None
            checkpoint.save()

    @property
    def max_memory(self) -> int:
        return self.execution.max_memory

    @property
    def threads(self) -> int:
        """The most threads that work on this machine at once."""
        cores = usable_cores()
        return min(self.execution.workers or cores, cores * _MOST_THREADS_A_CORE)

    @property
    def cores(self) -> int:
        """The cores at hand, on this machine or on the cluster."""
        if not self._cores:
            if self.execution.client is None:
                self._cores = min(self.threads, usable_cores())
            else:
                from exactperm.execution.cluster import cluster_cores

                self._cores = max(1, cluster_cores(self.execution.client))
        return self._cores

    def remember(self, name: str, value: T) -> T:
        """`value`, or on resuming the one that the first run gave: for a seed drawn at random."""
        return self._checkpoint.remember(name, value) if self._checkpoint else value

    def add_up(self, job: Job[list[int]]) -> list[int]:
        """The sum, place by place, of the counts of all the job's units."""
        return self._run(job, added)

    def gather(self, job: Job[list[T]]) -> list[T]:
        """The job's items, joined in the order of its units."""
        return self._run(job, joined)

    def spread(self, work: Callable[[T], Any], pieces: Sequence[T], seconds: float) -> list[Any]:
        """`work` on each piece over this machine's threads, in order; never checkpointed.

        Up to `threads` pieces are in hand at once, and their memory is the caller's to count.
        """
        if not len(pieces) or (seconds < BRIEF_SECONDS and not self.execution.progress):
            return [work(piece) for piece in pieces]
        job = _Pieces(work, pieces, len(pieces), seconds)
        return self._finish(job, Ledger(job.size, joined), client=None)

    def steps(self, pieces: Sequence[T], seconds: float) -> Iterator[T]:
        """The pieces of a serial loop, of about equal cost, with progress shown as they pass."""
        if seconds < BRIEF_SECONDS:
            yield from pieces
            return
        with self._stage() as report:
            for done, piece in enumerate(pieces):
                leave_if_abandoned()
                report(done, len(pieces))
                yield piece
            report(len(pieces), len(pieces))

    def _run(self, job: Job[list[Any]], combine: Combine) -> list[Any]:
        if job.memory > self.max_memory:
            raise TooLargeError(
                f"The work needs {job.memory / 2**20:.3g} MiB of memory, and max_memory is "
                f"{self.max_memory / 2**20:.3g} MiB."
            )
        client = self.execution.client
        watched = self._checkpoint or self.execution.progress or client is not None
        if not job.size or (job.seconds < BRIEF_SECONDS and not watched):
            return job(0, job.size)
        if self._checkpoint:
            return self._finish(job, self._checkpoint.ledger(job, combine), client)
        return self._finish(job, Ledger(job.size, combine), client)

    def _finish(self, job: Job[list[Any]], ledger: Ledger, client: Any) -> list[Any]:
        cutter = Cutter(ledger.gaps(), job.size, job.seconds)
        with self._stage() as report:
            report(ledger.done, ledger.size)
            if job.seconds < BRIEF_SECONDS:
                # Stay in this thread only for as long as the estimate looks right.
                leave_at = time.monotonic() + 5 * BRIEF_SECONDS
                while cutter.left and time.monotonic() < leave_at:
                    self._advance(Alone(job), cutter, ledger)
                    report(ledger.done, ledger.size)
            if cutter.left:
                with closing(self._crew(job, client)) as crew:
                    while ledger.done < ledger.size:
                        self._advance(crew, cutter, ledger)
                        report(ledger.done, ledger.size)
        return ledger.outcome()

    def _advance(self, crew: Crew, cutter: Cutter, ledger: Ledger) -> None:
        """Fill the crew's hands, then take in what it has finished."""
        leave_if_abandoned()
        while cutter.left and cutter.in_flight < crew.capacity:
            crew.submit(*cutter.cut(crew.chunk_seconds, crew.workers))
        for chunk in crew.collect():
            ledger.record(Entry(chunk.start, chunk.stop, chunk.outcome))
            cutter.learn(chunk)
        if self._checkpoint:
            self._checkpoint.save_if_due()

    def _crew(self, job: Job[list[Any]], client: Any) -> Crew:
        if client is not None:
            from exactperm.execution.cluster import Cluster

            return Cluster(job, client)
        threads = min(self.threads, job.size, int(self.max_memory // max(job.memory, 1)))
        return Threads(job, threads) if threads > 1 else Alone(job)

    @contextmanager
    def _stage(self) -> Iterator[Callable[[int, int], object]]:
        """A function to report progress to. Work inside another stage reports nothing."""
        meter = None if self._meter else meter_for(self.execution.progress, self._began)
        if meter is None:
            yield lambda done, total: None
            return
        self._meter = meter
        try:
            yield meter.update
        finally:
            self._meter = None
            meter.close()


@dataclass(frozen=True)
class _Pieces:
    """`spread`'s work as a job."""

    work: Callable[[Any], Any]
    pieces: Sequence[Any]
    size: int
    seconds: float
    memory: int = 0

    def identity(self) -> tuple[Any, ...]:
        return ()

    def __call__(self, start: int, stop: int) -> list[Any]:
        return [self.work(self.pieces[at]) for at in range(start, stop)]
