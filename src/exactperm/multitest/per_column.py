"""Columns tested one by one, by the very call that would test each alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.errors import TooLargeError, collected_warnings
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.driver import LengthyError
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.multitest.family import NUMBERS, Family
from exactperm.results.result import Result

Row = dict[str, Any]

ABOUT = ("law", "estimand", "zeros", "strata", "draws")
_COLUMN_SECONDS = 1e-3
# With fewer values a column is mostly Python, in which threads only get in each other's way.
_THREADED_LENGTH = 48
_QUICK_TOTAL = 2**128
# The most work on one column that a checkpoint may miss, on this machine and on a large cluster.
_LONG_SECONDS, _LONGEST_SECONDS = 2.0, 60.0


def rows_of(family: Family, columns: Sequence[int], runner: Runner) -> list[Row]:
    """A row of plain data for each column.

    The first column has the whole runner to itself. The others are shared out whole, and one is
    handed back to take its own turn if it proves long, or if it may have lacked memory or cores.
    Threads must share the memory cap, and a lower cap might weaken an answer; so if the first
    column is weak even under the whole cap, the rest do not share it.
    """
    execution, whole = runner.execution, runner.max_memory
    is_local = execution.client is None
    if not columns:
        return []
    first = runner.take_turns(_Columns(family, tuple(columns[:1]), whole))
    rest = tuple(columns[1:])
    threads = min(runner.threads, whole)
    is_light = family.length < _THREADED_LENGTH
    if not is_local:
        # A turn keeps a cluster busy only if it gives each core some seconds of work.
        cores = runner.cores if len(rest) >= runner.cores else 1
        patience = min(_LONG_SECONDS * cores, _LONGEST_SECONDS)
        job = _Columns(family, rest, whole, 1, patience, is_stinted=True)
    elif 1 < threads <= len(rest) // 2 and not is_light and not _is_weak(first[0], family):
        share = whole // threads
        job = _Columns(family, rest, share, 1, _LONG_SECONDS, is_stinted=True, is_shared=True)
    else:
        job = _Columns(family, rest, whole, execution.workers, _LONG_SECONDS)
    rows = runner.gather(replace(job, plain_sampling=runner.plain_sampling))
    again = tuple(column for column, row in zip(rest, rows, strict=True) if not row)
    redone = iter(runner.take_turns(_Columns(family, again, whole, is_second_try=True)))
    return first + [row or next(redone) for row in rows]


@dataclass(frozen=True, eq=False)
class _Columns:
    """A job with a unit for each column. An empty row asks for a turn of its own.

    A column `is_stinted` if it has fewer cores than the call, and `is_shared` if less memory too.
    """

    kind = "_Columns"

    family: Family
    columns: tuple[int, ...]
    memory: int
    workers: int | None = None
    patience: float = math.inf
    is_stinted: bool = False
    is_shared: bool = False
    is_second_try: bool = False
    plain_sampling: bool = False

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def seconds(self) -> float:
        # Never so low as to pass for brief: any column may take seconds.
        return max(_COLUMN_SECONDS * self.size, 0.1)

    def identity(self) -> tuple[Any, ...]:
        return np.array(self.columns), self.is_second_try, *self.family.part

    def __call__(self, start: int, stop: int) -> list[Row]:
        execution = Execution(self.workers, max_memory=self.memory)
        return [self._tried(unit, execution) for unit in range(start, stop)]

    def turn(self, unit: int, runner: Runner) -> Row:
        with collected_warnings() as warnings:
            return _as_row(self.family.result(self.columns[unit], runner)) | {"warnings": warnings}

    def _tried(self, unit: int, execution: Execution) -> Row:
        leave_if_abandoned()
        try:
            runner = Runner(execution, patience=self.patience, plain_sampling=self.plain_sampling)
            row = self.turn(unit, runner)
        except LengthyError:
            return {}
        except TooLargeError:
            if self.is_stinted:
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
        **({"sizes": list(result.sizes)} if len(result.sizes) > 2 else {}),
    }


def _number(value: float | None) -> float | str:
    value = math.nan if value is None else float(value)
    return value if math.isfinite(value) else str(value)
