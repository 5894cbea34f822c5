"""The one door through which engines run long work."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Self, TypeVar

from exactperm.errors import TooLargeError
from exactperm.execution.backends import Backend, Serial, Threads, leave_if_abandoned, usable_cores
from exactperm.execution.driver import BRIEF_SECONDS, Driver, LengthyError
from exactperm.execution.job import Job, Turns
from exactperm.execution.ledger import (
    AnyLedger,
    Combine,
    Finished,
    Ledger,
    OrderedJob,
    OrderedLedger,
    added,
    joined,
)
from exactperm.execution.progress import Report, StageReports, current_bar
from exactperm.execution.settings import Execution
from exactperm.limits import size_in_words

if TYPE_CHECKING:
    from exactperm.execution.checkpoint import Checkpoint

T = TypeVar("T")
A = TypeVar("A", bound=AnyLedger)

_MOST_THREADS_A_CORE = 32
_PARTS_OF_A_TURN = 1000
_DEFAULT = Execution()


class Runner:
    """Runs the jobs of one public call, as a context manager.

    `identity` gives the call's data, statistic and options; it is asked only for a checkpoint.
    A `Runner` also works outside a `with` block, where it keeps no checkpoint. A job that could
    be checkpointed raises `LengthyError` if it would take more than `patience` seconds.

    `plain_sampling` says that "auto" must not sample adaptively, because the call resumes a
    checkpoint of the first release, whose saved work is a plain sample.
    """

    def __init__(
        self,
        execution: Execution | None = None,
        identity: Callable[[], tuple[Any, ...]] = tuple,
        patience: float = math.inf,
        plain_sampling: bool = False,
    ) -> None:
        if execution is not None and not isinstance(execution, Execution):
            raise TypeError(f"execution must be an exactperm.Execution(...), not {execution!r}.")
        self.execution = execution or _DEFAULT
        self.identity = identity
        self.plain_sampling = plain_sampling
        self._patience = patience
        self._checkpoint: Checkpoint | None = None
        self._stages = StageReports(self.execution.progress)
        self._cores = 0

    def __enter__(self) -> Self:
        if self.execution.checkpoint is not None:
            from exactperm.execution.checkpoint import Checkpoint

            self._checkpoint = Checkpoint(self.execution.checkpoint, self.identity())
            self.plain_sampling = self._checkpoint.plain_sampling
        return self

    def __exit__(self, *error: object) -> None:
        if self._checkpoint:
            checkpoint, self._checkpoint = self._checkpoint, None
            checkpoint.save()

    @property
    def max_memory(self) -> int:
        return self.execution.max_memory

    @property
    def untilted_sampling(self) -> bool:
        """Whether the call resumes adaptive sampling that a release without tilts began."""
        return bool(self._checkpoint and self._checkpoint.untilted_sampling)

    @property
    def first_tilts_only(self) -> bool:
        """Whether it resumes sampling that the first release with tilts began."""
        return bool(self._checkpoint and self._checkpoint.first_tilts_only)

    @property
    def is_watched(self) -> bool:
        """Whether a checkpoint, a cluster or a display of progress is to see the work."""
        return bool(self._checkpoint or self.execution.progress or self.execution.client)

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

    def quoted(self, seconds: float) -> AbstractContextManager[None]:
        """Lets the bar go by a price where the work reports no progress."""
        bar = self.execution.progress is True and current_bar()
        return bar.quoted(seconds) if bar else nullcontext()

    def add_up(self, job: Job[list[int]]) -> list[int]:
        """The sum, place by place, of the counts of all the job's units."""
        return self._run(job, added)

    def gather(self, job: Job[list[T]]) -> list[T]:
        """The job's items, joined in the order of its units."""
        return self._run(job, joined)

    def fold(self, job: OrderedJob[T], room: int) -> T:
        """The state after the job's last unit. Outcomes that wait take `room` bytes at most."""
        ledger = self._ledger(job, partial(OrderedLedger, job, room))
        self._finish(job, ledger, self.execution.client)
        return ledger.state

    def take_turns(self, job: Turns[T]) -> list[T]:
        """As `gather`, but one unit at a time, with all the cores and the checkpoint for each."""
        if not job.size:
            return []
        ledger = self._ledger(job, partial(Ledger, job.size, joined))
        total = job.size * _PARTS_OF_A_TURN
        with self._stages.next() as report:
            for unit in (unit for gap in ledger.gaps() for unit in range(*gap)):
                leave_if_abandoned()
                done = ledger.done * _PARTS_OF_A_TURN
                report_unit = partial(_within, report, range(done, done + _PARTS_OF_A_TURN), total)
                report_unit(0, 1)
                inner = Runner(
                    replace(self.execution, progress=self.execution.progress and report_unit)
                )
                inner._checkpoint, inner.plain_sampling = self._checkpoint, self.plain_sampling
                with self._checkpoint.scope(job, unit) if self._checkpoint else nullcontext():
                    ledger.record(Finished(unit, unit + 1, [job.turn(unit, inner)]))
                self._save_if_due()
            report(total, total)
        return ledger.outcome()

    def spread(
        self, work: Callable[[T], Any], pieces: Sequence[T], seconds: float, memory: float = 0
    ) -> list[Any]:
        """`work` on each piece over this machine's threads, in order; never checkpointed.

        As many pieces run at once as `max_memory` holds, at `memory` bytes each.
        """
        if not len(pieces) or (seconds < BRIEF_SECONDS and not self.execution.progress):
            return [work(piece) for piece in pieces]
        job = _Pieces(work, pieces, len(pieces), seconds, min(int(memory), self.max_memory))
        ledger = Ledger(len(pieces), joined)
        self._finish(job, ledger, client=None)
        return ledger.outcome()

    def steps(self, pieces: Sequence[T], seconds: float | Sequence[float]) -> Iterator[T]:
        """The pieces of a serial loop, with progress shown as they pass.

        `seconds` is the price of each piece, or of them all if they cost about the same.
        """
        if (sum(seconds) if isinstance(seconds, Sequence) else seconds) < BRIEF_SECONDS:
            return iter(pieces)
        return (piece for piece, _ in self.long_steps(pieces, seconds))

    def long_steps(
        self, pieces: Sequence[T], seconds: float | Sequence[float]
    ) -> Iterator[tuple[T, Report]]:
        """As `steps`, and with each piece a way to report how far that piece itself has come."""
        marks: Sequence[int] = range(len(pieces) + 1)
        if isinstance(seconds, Sequence):
            marks = [0, *accumulate(1 + int(1e6 * price) for price in seconds)]
        with self._stages.next() as report:
            for (start, stop), piece in zip(pairwise(marks), pieces, strict=True):
                leave_if_abandoned()
                report(start, marks[-1])
                yield piece, partial(_within, report, range(start, stop), marks[-1])
            report(marks[-1], marks[-1])

    def _run(self, job: Job[list[Any]], combine: Combine) -> list[Any]:
        if job.seconds > self._patience * self.threads:
            raise LengthyError
        client, is_patient = self.execution.client, self._patience == math.inf
        watched = self.is_watched or not is_patient
        if not job.size or (job.seconds < BRIEF_SECONDS and not watched):
            self._check_memory(job)
            return job(0, job.size)
        ledger = self._ledger(job, partial(Ledger, job.size, combine))
        self._finish(job, ledger, client, self._patience)
        return ledger.outcome()

    def _check_memory(self, job: Job[list[Any]]) -> None:
        if job.memory > self.max_memory:
            raise TooLargeError(
                f"The work needs {size_in_words(job.memory)} of memory, and max_memory is "
                f"{size_in_words(self.max_memory)}."
            )

    def _ledger(self, job: Job[Any] | Turns[Any], opened: Callable[[Sequence[Finished]], A]) -> A:
        return self._checkpoint.ledger(job, opened) if self._checkpoint else opened(())

    def _finish(
        self, job: Job[list[Any]], ledger: AnyLedger, client: Any, patience: float = math.inf
    ) -> None:
        self._check_memory(job)
        with self._stages.next() as report:

            def on_progress() -> None:
                self._save_if_due()
                report(ledger.done, ledger.size)

            Driver(job, ledger, on_progress, patience).drive(partial(self._backend, job, client))

    def _save_if_due(self) -> None:
        if self._checkpoint:
            self._checkpoint.save_if_due()

    def _backend(self, job: Job[list[Any]], client: Any) -> Backend:
        if client is not None:
            from exactperm.execution.cluster import Cluster

            return Cluster(job, client)
        threads = min(self.threads, job.size, int(self.max_memory // max(job.memory, 1)))
        return Threads(job, threads) if threads > 1 else Serial(job)


def _within(report: Report, part: range, whole: int, done: int, total: int) -> None:
    """Reports the progress of one part as that of the whole."""
    leave_if_abandoned()
    report(part[(len(part) - 1) * done // max(total, 1)], whole)


@dataclass(frozen=True)
class _Pieces:
    """`spread`'s work as a job."""

    kind = "pieces"

    work: Callable[[Any], Any]
    pieces: Sequence[Any]
    size: int
    seconds: float
    memory: int

    def identity(self) -> tuple[Any, ...]:
        return ()

    def __call__(self, start: int, stop: int) -> list[Any]:
        return [self.work(self.pieces[at]) for at in range(start, stop)]
