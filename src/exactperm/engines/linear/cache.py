"""What one call has learnt of a null distribution, kept for the next, as in a simulation.

Only what is a function of its key alone is kept, and a call that finds nothing works out that same
function. So no digit of an answer, nor its engine, depends on the calls before it.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")
_BYTES_AN_ENTRY = 2000


class BoundedCache:
    """At most about `capacity` bytes, in two generations: what a whole one has not used is dropped.

    It has no lock for a fork to inherit. Threads that race can only work out a value twice.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.clear()

    def clear(self) -> None:
        self._young: dict[Hashable, tuple[Any, int]] = {}
        self._old: dict[Hashable, tuple[Any, int]] = {}
        self._filled = 0

    def get(self, key: Hashable, make: Callable[[], tuple[Value, int]]) -> Value:
        """The value for the key. `make` gives it, with the bytes of its arrays and of the key's."""
        entry: tuple[Value, int] | None = self._young.get(key)
        if entry is None:
            entry = self._old.get(key) or make()
            size = entry[1] + _BYTES_AN_ENTRY
            if 8 * size <= self.capacity:
                if 2 * (self._filled + size) > self.capacity:
                    self._old, self._young, self._filled = self._young, {}, 0
                self._young[key] = entry
                self._filled += size
        return entry[0]


NULLS = BoundedCache(16 * 2**20)
