"""One test, the columns on which it is run, and their answers."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.errors import collected_warnings, warn
from exactperm.execution.runner import Runner
from exactperm.inference.design import Design, Trial
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.options import Options
from exactperm.multitest.estimates import effect_sizes, estimates
from exactperm.multitest.matrix import Matrix
from exactperm.results.basis import Basis
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.intake import Sample
from exactperm.statistics.pool import Pool


@dataclass(frozen=True, eq=False)
class Family:
    """`tables` are x and y, x alone, or one for each of k groups."""

    design: Design
    tables: tuple[Matrix, ...]

    @property
    def options(self) -> Options:
        return self.design.options

    @property
    def count(self) -> int:
        return self.tables[0].count

    @property
    def length(self) -> int:
        """The values in a column, of all the tables together."""
        return sum(table.length for table in self.tables)

    @property
    def names(self) -> tuple[Any, ...] | None:
        return next((table.names for table in self.tables if table.names), None)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(table.label or table.argument for table in self.tables)

    @property
    def part(self) -> tuple[int, ...]:
        """What tells this family's jobs from others' in a checkpoint of several groups."""
        return () if self.tables[0].groups is None else (self.tables[0].group,)

    @property
    def is_paired(self) -> bool:
        return self.design.matched is not None

    def key(self, column: int) -> Any:
        return self.names[column] if self.names else column

    def with_options(self, **changes: Any) -> "Family":
        return replace(self, design=replace(self.design, options=replace(self.options, **changes)))

    def present(self, column: int) -> list[Bools]:
        """Which values of each table count in this column."""
        marks = [_present(table.sample(column)) for table in self.tables]
        return [np.all(marks, axis=0)] * 2 if self.is_paired else marks

    def trial(self, column: int) -> Trial:
        """The column's test. One with no data left gives NaN, and does not stop the others."""
        samples = [table.sample(column) for table in self.tables]
        if any(sample.missing is not None for sample in samples):
            may_be_empty = self.options.nan_policy == "omit"
        else:
            may_be_empty = any(sample.masked is not None for sample in samples)
        if may_be_empty:
            sizes = tuple(int(marks.sum()) for marks in self.present(column))
            if 0 in sizes:
                warn("A sample is empty once its missing values are left out; its result is NaN.")
                labels = ("x", "y") if self.is_paired else self.labels
                return Trial(self.design, None, self.design.reported_sizes(sizes), labels)
        return self.design.trial(samples)

    def result(self, column: int, runner: Runner | None = None) -> Result:
        with self.naming(column):
            return conclude(self.trial(column), runner)

    def pool(self, column: int) -> Pool | None:
        with collected_warnings():  # The test itself gave them.
            return self.trial(column).pool

    def estimates(self) -> Floats:
        return estimates(self)

    def effect_sizes(self, statistics: Floats, sizes: Sequence[Ints]) -> EffectSize | None:
        return effect_sizes(self, statistics, sizes)

    def basis(self, column: int) -> Basis | None:
        """What the column's interval needs, without the work of its p-value."""
        options, pool = self.options, self.pool(column)
        if pool is None:
            return None
        with collected_warnings():
            evaluated = options.entry.evaluate(pool)
        return Basis.of(self.design, pool, evaluated)

    @contextmanager
    def naming(self, column: int) -> Iterator[None]:
        """Have errors name the column. A user's own stays itself, and gains a note."""
        try:
            yield
        except Exception as error:
            place = f"In column {self.key(column)!r}"
            if self.options.entry.function or not isinstance(error, ValueError | TypeError):
                error.add_note(f"{place}.")
            else:
                error.args = (f"{place}: {error}",)
            raise


def _present(sample: Sample) -> Bools:
    present = np.ones(len(sample), dtype=bool)
    for marks in (sample.missing, sample.masked):
        if marks is not None:
            present &= ~marks
    return present


NUMBERS = (
    *("statistic", "pvalue", "pvalue_less", "pvalue_greater", "midp", "log_pvalue"),
    *("z", "pvalue_asymptotic", "low", "high"),
)
_OTHERS = ("guarantee", "engine", "count", "total")
FIELDS = (*NUMBERS, *_OTHERS)


class Answers:
    """An array for each of `FIELDS`, and a row of `sizes` for each table, with a place a column.

    `is_filled` marks the columns that have their answers, and `warnings` has theirs, if any.
    """

    def __init__(self, family: Family) -> None:
        columns = family.count
        self.arrays: dict[str, Array] = {name: np.full(columns, math.nan) for name in NUMBERS}
        self.arrays |= {name: np.full(columns, None) for name in _OTHERS}
        self.sizes = np.zeros((1 if family.is_paired else len(family.tables), columns), np.int64)
        self.is_filled = np.zeros(columns, dtype=bool)
        self.warnings: dict[int, list[str]] = {}

    def put(self, columns: Any, fields: dict[str, Any]) -> None:
        for name in FIELDS:
            self.arrays[name][columns] = fields[name]
        sizes = (
            fields["sizes"] if "sizes" in fields else (fields["first_size"], fields["second_size"])
        )
        self.sizes[:, columns] = sizes[: len(self.sizes)]
        self.is_filled[columns] = True

    def copy(self, columns: list[int], originals: list[int]) -> None:
        fields = {name: array[originals] for name, array in self.arrays.items()}
        self.put(columns, fields | {"sizes": self.sizes[:, originals]})
        for column, original in zip(columns, originals, strict=True):
            if original in self.warnings:
                self.warnings[column] = self.warnings[original]
