"""Columns tested one by one, by the very call that would test each alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.designs.many.family import Family, collected_warnings
from exactperm.designs.many.sheet import NUMBERS
from exactperm.errors import TooLargeError
from exactperm.execution.crews import leave_if_abandoned
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.results.result import Result

Row = dict[str, Any]

ABOUT = ("law", "estimand", "zeros", "strata", "draws")
_COLUMN_SECONDS = 1e-3
# With fewer values a column is mostly Python, in which threads only get in each other's way.
_THREADED_LENGTH = 48
_QUICK_TOTAL = 2**128


def rows_of(family: Family, columns: Sequence[int], runner: Runner) -> list[Row]:
    """A row of plain data for each column.

    Threads must share the memory cap, and a lower cap might weaken an answer. So a column that is
    weak under its share is done again under the whole cap, and if the first column is weak even
    then, the rest take their turns from the start, each with all the threads.
    """
    execution, whole = runner.execution, runner.max_memory
    workers = execution.workers if execution.client is None else 1
    in_turn = family.with_options(execution=Execution(workers, max_memory=whole))
    first = runner.gather(_Columns(in_turn, tuple(columns[:1]), whole))
    rest = tuple(columns[1:])
    threads = min(runner.threads, whole)
    is_light = family.length < _THREADED_LENGTH
    can_share = execution.client is None and threads > 1 and len(rest) >= 2 * threads
    job = _Columns(in_turn, rest, whole)
    if can_share and not is_light and not _is_weak(first[0], family):
        shared = family.with_options(execution=Execution(1, max_memory=whole // threads))
        job = _Columns(shared, rest, whole // threads, is_shared=True)
    rows = runner.gather(job)
    again = tuple(column for column, row in zip(rest, rows, strict=True) if not row)
    redone = iter(runner.gather(_Columns(in_turn, again, whole, is_second_try=True)))
    return first + [row or next(redone) for row in rows]


@dataclass(frozen=True, eq=False)
class _Columns:
    """A job with a unit for each column. An empty row asks for another try with more memory."""

    family: Family
    columns: tuple[int, ...]
    memory: int
    is_shared: bool = False
    is_second_try: bool = False

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def seconds(self) -> float:
        # Never so low as to pass for brief: any column may take seconds.
        return max(_COLUMN_SECONDS * self.size, 0.1)

    def identity(self) -> tuple[Any, ...]:
        return np.array(self.columns), self.is_second_try

    def __call__(self, start: int, stop: int) -> list[Row]:
        return [self._row(column) for column in self.columns[start:stop]]

    def _row(self, column: int) -> Row:
        leave_if_abandoned()
        try:
            with collected_warnings() as warnings:
                row = _as_row(self.family.result(column)) | {"warnings": warnings}
        except TooLargeError:
            if self.is_shared:
                return {}
            raise
        return {} if self.is_shared and _is_weak(row, self.family) else row


def _is_weak(row: Row, family: Family) -> bool:
    return family.options.method == "auto" and row["guarantee"] != "exact"


def _as_row(result: Result) -> Row:
    layout = result._layout
    row = vars(result) | dict(zip(("low", "high"), result.bounds, strict=True))
    return {
        # Strict JSON has no NaN or infinity, so those go as text.
        **{name: _number(row[name]) for name in NUMBERS},
        **{name: row[name] for name in ("guarantee", "engine", "count")},
        **{name: getattr(result._description, name) for name in ABOUT},
        "total": layout.total if layout and layout.has_fewer_than(_QUICK_TOTAL) else None,
        "first_size": result.sizes[0],
        "second_size": result.sizes[-1],
    }


def _number(value: float | None) -> float | str:
    value = math.nan if value is None else float(value)
    return value if math.isfinite(value) else str(value)
