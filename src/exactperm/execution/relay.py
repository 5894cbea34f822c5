"""Work whose chunks can be done anywhere, but must be taken in by their order."""

from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar

from exactperm.execution.job import Job
from exactperm.execution.ledger import Entry

State = TypeVar("State")


class Relay(Job[list[Any]], Protocol[State]):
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


class RelayLedger(Generic[State]):
    """The state so far, and the chunks that finished ahead of their turn. Only the first is saved.

    It changes by one assignment, so Ctrl-C at any moment leaves it fit to be saved.
    """

    def __init__(self, job: Relay[State], room: int, entries: Sequence[Entry] = ()) -> None:
        self.size, self._job = job.size, job
        self._most_chunks = max(1, room // max(job.outcome_bytes, 1))
        self._early: dict[int, Entry] = {}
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

    def record(self, entry: Entry) -> None:
        self._early[entry.start] = entry
        while following := self._early.pop(self.done, None):
            self._reached = following.stop, self._job.after(self.state, following.outcome)

    def merged(self) -> list[Entry]:
        return [Entry(0, self.done, self._job.saved(self.state))] if self.done else []

    def gaps(self) -> list[tuple[int, int]]:
        return [(self.done, self.size)] if self.done < self.size else []
