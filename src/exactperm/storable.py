"""What makes a public object pickle in the stored format, and not as it is held in memory.

The formats know every layer, and every layer has such objects, so they are loaded on first use.
"""

from importlib import import_module
from typing import Any, Self


def stored_format(name: str) -> Any:
    return import_module(f"exactperm.stored.{name}")


class Storable:
    """A base for each class that users are handed. It needs a row in `stored.format_2.RECORDS`."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not type(self).__module__.startswith("exactperm"):  # A user's subclass.
            return super().__reduce_ex__(protocol)
        return stored_format("format_2").reduced(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only format 1 fills an empty object."""
        vars(self).update(stored_format("format_1").attributes(state))

    def __copy__(self) -> Self:
        """Not by way of the format, which leaves behind a function that cannot be pickled."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
