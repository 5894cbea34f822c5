"""Which units of a job are done, and what they gave."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeAlias

Combine: TypeAlias = Callable[[Sequence[list[Any]]], list[Any]]

_ENTRIES_BETWEEN_MERGES = 256


class Entry(NamedTuple):
    start: int
    stop: int
    outcome: list[Any]


class Account(Protocol):
    """Takes in the chunks of a job of `size` units, of which `done` are accounted for."""

    size: int

    @property
    def done(self) -> int: ...

    def room(self, capacity: int) -> int:
        """How many chunks may be in flight, with a crew of this capacity."""

    def record(self, entry: Entry) -> None: ...

    def merged(self) -> list[Entry]:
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

    def __init__(self, size: int, combine: Combine, entries: Iterable[Entry] = ()) -> None:
        self.size = size
        self._combine = combine
        self._entries = list(entries)
        self._merge_at = _ENTRIES_BETWEEN_MERGES
        self.done = sum(entry.stop - entry.start for entry in self._entries)

    def room(self, capacity: int) -> int:
        return capacity

    def record(self, entry: Entry) -> None:
        self._entries.append(entry)
        self.done += entry.stop - entry.start
        if len(self._entries) >= self._merge_at:
            self._merge_at = len(self.merged()) + _ENTRIES_BETWEEN_MERGES

    def merged(self) -> list[Entry]:
        """The entries in order, with neighbours made one."""
        runs: list[list[Entry]] = []
        for entry in sorted(self._entries, key=lambda entry: entry.start):
            if runs and runs[-1][-1].stop == entry.start:
                runs[-1].append(entry)
            else:
                runs.append([entry])
        self._entries = [
            Entry(run[0].start, run[-1].stop, self._combine([entry.outcome for entry in run]))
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
