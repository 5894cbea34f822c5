"""Dataclasses for the objects that every call makes."""

from typing import TYPE_CHECKING

__all__ = ["quick_dataclass"]

if TYPE_CHECKING:
    from dataclasses import dataclass as quick_dataclass
else:
    from dataclasses import dataclass

    def quick_dataclass(*, frozen, eq=True):
        """A dataclass that only the type checker holds `frozen`.

        A frozen field takes several times as long to set, which shows in the time of a small test.
        """
        return dataclass(eq=eq, unsafe_hash=frozen and eq)
