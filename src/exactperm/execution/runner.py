"""The one door through which engines run long work."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

from exactperm.execution.job import Job
from exactperm.execution.settings import Execution

T = TypeVar("T")


class Runner:
    """Runs the jobs of one public call, as a context manager.

    `identity` gives the call's data, statistic and options; it is asked only for a checkpoint.
    A `Runner()` without a checkpoint also works outside a `with` block.
    """

    def __init__(
        self,
        execution: Execution | None = None,
        identity: Callable[[], tuple[Any, ...]] = tuple,
    ) -> None:
        self.execution = execution or Execution()
        self.identity = identity

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        return None

    @property
    def max_memory(self) -> int:
        return self.execution.max_memory

    @property
    def cores(self) -> int:
        """The cores at hand, on this machine or on the cluster."""
        return self.execution.workers or os.cpu_count() or 1

    def remember(self, name: str, value: T) -> T:
        """`value`, or on resuming the one that the first run gave: for a seed drawn at random."""
        return value

    def add_up(self, job: Job[list[int]]) -> list[int]:
        """The sum, place by place, of the counts of all the job's units."""
        return job(0, job.size)

    def gather(self, job: Job[list[T]]) -> list[T]:
        """The job's items, joined in the order of its units."""
        return job(0, job.size)

    def spread(self, work: Callable[[T], Any], pieces: Sequence[T], seconds: float) -> list[Any]:
        """`work` on each piece over this machine's threads, in order; never checkpointed."""
        return [work(piece) for piece in pieces]

    def steps(self, pieces: Sequence[T], seconds: float) -> Iterator[T]:
        """The pieces of a serial loop, of about equal cost, with progress shown as they pass."""
        yield from pieces
