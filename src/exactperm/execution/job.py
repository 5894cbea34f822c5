"""Work that can be cut into chunks."""

import time
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

if TYPE_CHECKING:
    from exactperm.execution.runner import Runner

Outcome_co = TypeVar("Outcome_co", covariant=True)


class Job(Protocol[Outcome_co]):
    """Units of work numbered from 0, of which any range can be done alone, anywhere, at any time.

    A job is picklable and small, and is called from several threads at once. Its outcome is plain
    JSON data that does not depend on how the units were cut into ranges. One unit takes well under
    a second, so that Ctrl-C is prompt.
    """

    @property
    def kind(self) -> str:
        """Its key in checkpoints, which never changes, whatever the class comes to be called."""

    @property
    def size(self) -> int:
        """The number of units; it does not depend on the number of workers."""

    @property
    def seconds(self) -> float:
        """The estimated time of all the units on one core.

        A job whose cost does not depend on the data may say, by an attribute, that this `is_firm`.
        """

    @property
    def memory(self) -> int:
        """The most bytes that one call holds at once."""

    def identity(self) -> tuple[Any, ...]:
        """All that the outcome depends on: numbers, strings, arrays and tuples of them.

        Checkpoints are matched by this, `kind` and `size`. A release that changes what
        a unit means must change one of them. A job with an attribute `parts` also takes over the
        work that was saved when so many of its units were one.
        """

    def __call__(self, start: int, stop: int) -> Outcome_co: ...


class Turns(Protocol[Outcome_co]):
    """Units that may each be long, and run jobs of their own. See `Job`."""

    @property
    def kind(self) -> str: ...

    @property
    def size(self) -> int: ...

    def identity(self) -> tuple[Any, ...]: ...

    def turn(self, unit: int, runner: "Runner") -> Outcome_co: ...


class Chunk(NamedTuple):
    """A finished range of units, and the time that it took."""

    start: int
    stop: int
    outcome: list[Any]
    seconds: float


def run_chunk(job: Job[list[Any]], start: int, stop: int) -> Chunk:
    began = time.perf_counter()
    outcome = job(start, stop)
    return Chunk(start, stop, outcome, time.perf_counter() - began)
