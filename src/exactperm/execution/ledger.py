"""Which units of a job are done, and what they gave."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from exactperm.execution.job import Job

Combine: TypeAlias = Callable[[Sequence[list[Any]]], list[Any]]

_ENTRIES_BETWEEN_MERGES = 256


class Finished(NamedTuple):
    start: int
    stop: int
    outcome: list[Any]


class AnyLedger(Protocol):
    """Takes in the chunks of a job of `size` units, of which `done` are accounted for."""

    size: int

    @property
    def done(self) -> int: ...

    def room(self, capacity: int) -> int:
        """How many chunks may be in flight, with a backend of this capacity."""

    def record(self, entry: Finished) -> None: ...

    def merged(self) -> list[Finished]:
        """What a checkpoint keeps."""

    def gaps(self) -> list[tuple[int, int]]: ...


def added(outcomes: Sequence[list[int]]) -> list[int]:
    """Counts summed place by place, as Python integers, which cannot wrap."""
    return [sum(map(int, counts)) for counts in zip(*outcomes, strict=True)]


def joined(outcomes: Sequence[list[Any]]) -> list[Any]:
    return list(chain.from_iterable(outcomes))


class Ledger:
    """Disjoint ranges of units with their outcomes.

    The entries change only by one append or one assignment, so Ctrl-C at any moment leaves them
    fit to be saved.
    """

    def __init__(self, size: int, combine: Combine, entries: Iterable[Finished] = ()) -> None:
        self.size = size
        self._combine = combine
        self._entries = list(entries)
        self._merge_at = _ENTRIES_BETWEEN_MERGES
        self.done = sum(entry.stop - entry.start for entry in self._entries)

    def room(self, capacity: int) -> int:
        return capacity

    def record(self, entry: Finished) -> None:
        self._entries.append(entry)
        self.done += entry.stop - entry.start
        if len(self._entries) >= self._merge_at:
            self._merge_at = len(self.merged()) + _ENTRIES_BETWEEN_MERGES

    def merged(self) -> list[Finished]:
        """The entries in order, with neighbours made one."""
        runs: list[list[Finished]] = []
        for entry in sorted(self._entries, key=lambda entry: entry.start):
            if runs and runs[-1][-1].stop == entry.start:
                runs[-1].append(entry)
            else:
                runs.append([entry])
        self._entries = [
            Finished(run[0].start, run[-1].stop, self._combine([entry.outcome for entry in run]))
            for run in runs
        ]
        return self._entries

    def gaps(self) -> list[tuple[int, int]]:
        """The ranges still to do."""
        entries = self.merged()
        starts = [0, *(entry.stop for entry in entries)]
        stops = [*(entry.start for entry in entries), self.size]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def outcome(self) -> list[Any]:
        """The whole job's. A unit that was lost or done twice would leave more than one entry."""
        (whole,) = self.merged()
        assert (whole.start, whole.stop) == (0, self.size)
        return whole.outcome


State = TypeVar("State")


class OrderedJob(Job[list[Any]], Protocol[State]):
    """A job whose outcomes need only be picklable, and may depend on the cuts. Its state is what
    all the units up to some point have given, and does not depend on them.
    """

    @property
    def outcome_bytes(self) -> int:
        """The size of one chunk's outcome."""

    def restored(self, saved: list[Any] | None) -> State:
        """The state that `saved` gave, or that before the first unit."""

    def after(self, state: State, outcome: list[Any]) -> State:
        """A new state, which includes the next chunk."""

    def saved(self, state: State) -> list[Any]:
        """The state as plain JSON data."""


class OrderedLedger(Generic[State]):
    """The state so far, and the chunks that finished ahead of their turn. Only the first is saved.

    It changes by one assignment, so Ctrl-C at any moment leaves it fit to be saved.
    """

    def __init__(self, job: OrderedJob[State], room: int, entries: Sequence[Finished] = ()) -> None:
        self.size, self._job = job.size, job
        self._most_chunks = max(1, room // max(job.outcome_bytes, 1))
        self._early: dict[int, Finished] = {}
        stop, saved = entries[0][1:] if entries else (0, None)
        self._reached = stop, job.restored(saved)

    @property
    def done(self) -> int:
        return self._reached[0]

    @property
    def state(self) -> State:
        return self._reached[1]

    def room(self, capacity: int) -> int:
        return min(2 * capacity, self._most_chunks) - len(self._early)

    def record(self, entry: Finished) -> None:
        self._early[entry.start] = entry
        while following := self._early.pop(self.done, None):
            self._reached = following.stop, self._job.after(self.state, following.outcome)

    def merged(self) -> list[Finished]:
        return [Finished(0, self.done, self._job.saved(self.state))] if self.done else []

    def gaps(self) -> list[tuple[int, int]]:
        return [(self.done, self.size)] if self.done < self.size else []
