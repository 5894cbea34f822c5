"""Missing cells: counted for the report, or refused."""

from collections.abc import Sequence

import numpy as np

from exactperm.arrays import Bools, Ints
from exactperm.io.reading.table import Table
from exactperm.io.reading.wording import counted, listed, shown


class Gaps:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._counts: dict[int, int] = {}

    def record(self, missing: Bools, columns: Sequence[int], rows: Ints) -> None:
        """`missing` has a line for each of `columns`, and an item in it for each of `rows`."""
        table = self._table
        for line in np.flatnonzero(missing.any(axis=1)).tolist():
            column = columns[line]
            if table.source.refuse_missing:
                at = rows[missing[line]][:1]
                text = table.grid.text(table.cells([column], at).item())
                raise ValueError(
                    f"{table.place(at.item(), column)}: {shown(text) if text else 'the cell'} is "
                    "missing. Use --nan-policy omit to leave out missing values."
                )
            self._counts[column] = self._counts.get(column, 0) + int(missing[line].sum())

    def report(self, incomplete: str = "") -> None:
        """`incomplete` counts the pairs or blocks that were left out whole, if any were."""
        parts = [f"{count:,} in {self._table.title(c)}" for c, count in self._counts.items()]
        cells = f"{counted(sum(self._counts.values()), 'missing cell')} ({listed(parts)})"
        if incomplete:
            self._table.notes.append(f"Left out {incomplete}{f', with {cells}' if parts else ''}.")
        else:
            self._table.notes.append(f"Left out {cells}." if parts else "No cells are missing.")
