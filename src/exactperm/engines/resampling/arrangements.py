"""Numbered arrangements of a layout, of which any range can be had at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.layout import Layout
from exactperm.lazy import cached_property
from exactperm.sorting import grouped

# A batch of this many indices stays in a core's own cache.
_BATCH_CELLS = 2**16
# Up to this many indices in all, NumPy is done before Numba would have loaded.
_SMALL_CELLS = 2**22


def is_small(layout: Layout) -> bool:
    """Whether all the arrangements are so little work that no compiler should be loaded."""
    return layout.has_fewer_than(_SMALL_CELLS // max(layout.size, 1) + 2)


@dataclass(frozen=True, eq=False)
class Arrangements(ABC):
    """`size` distinct arrangements, numbered from 0. Number 0 is the observed one.

    Any layout is a chain of two-group choices: in each stratum, the first group against all the
    later ones, then the second against those after it, and so on.
    """

    kind: ClassVar[str]  # Its key in checkpoints.

    layout: Layout
    batch_cells: int = field(default=_BATCH_CELLS, kw_only=True)

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The cost of making one arrangement."""

    @abstractmethod
    def batches(self, start: int, stop: int) -> Iterator[Ints]:
        """The arrangements start … stop − 1, `rows` at a time, as a `Measure` takes them."""

    def pools(self, values: Array, start: int, stop: int) -> Iterator[Array]:
        """The same batches, with the observations' int64 or float64 `values` for their indices."""
        return (values.take(orders) for orders in self.batches(start, stop))

    @property
    def rows(self) -> int:
        return max(1, self.batch_cells // max(self.layout.size, 1))

    @property
    def memory(self) -> int:
        """Bytes for a batch, and for the few arrays of its size that a measure makes."""
        return 12 * 8 * self.rows * self.layout.size

    def identity(self) -> tuple[Any, ...]:
        strata = self.layout.strata
        return (self.kind, self.layout.sizes, () if strata is None else strata)

    @cached_property
    def places(self) -> Ints:
        """The places, stratum by stratum and, within a stratum, group by group."""
        strata = self.layout.strata
        return np.arange(self.layout.size) if strata is None else grouped(strata)

    @cached_property
    def links(self) -> Ints:
        """A row (start, m, n) for each choice: m of `places`, from start, against the next n."""
        table = self.layout.table
        starts = table.cumsum().reshape(table.shape) - table
        later = table.sum(axis=1, keepdims=True) - table.cumsum(axis=1)
        free = (table > 0) & (later > 0)
        return np.column_stack([starts[free], table[free], later[free]])
