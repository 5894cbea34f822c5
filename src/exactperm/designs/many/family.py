"""One test, and the columns on which it is run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from exactperm.arrays import Bools, Floats
from exactperm.designs.conclude import Trial, conclude
from exactperm.designs.many.estimates import estimates
from exactperm.designs.many.tables import Table
from exactperm.designs.options import Options
from exactperm.errors import COLLECTED, warn
from exactperm.execution.runner import Runner
from exactperm.results.basis import Basis
from exactperm.results.result import Result
from exactperm.samples.intake import Sample
from exactperm.statistics.pool import Pool


class Test(Protocol):
    """All of a two-sample or paired test but its values; a dataclass."""

    @property
    def options(self) -> Options: ...

    def trial(self, x: Sample, y: Any) -> Trial: ...


@dataclass(frozen=True, eq=False)
class Family:
    """`tables` are x and y, or x alone."""

    test: Test
    tables: tuple[Table, ...]

    @property
    def options(self) -> Options:
        return self.test.options

    @property
    def count(self) -> int:
        return self.tables[0].count

    @property
    def length(self) -> int:
        """The values in a column, of x and y together."""
        return sum(table.length for table in self.tables)

    @property
    def names(self) -> tuple[Any, ...] | None:
        return self.tables[0].names or self.tables[-1].names

    @property
    def is_paired(self) -> bool:
        return self.options.entry.design == "paired"

    def key(self, column: int) -> Any:
        return self.names[column] if self.names else column

    def with_options(self, **changes: Any) -> "Family":
        test: Any = self.test
        return replace(self, test=replace(test, options=replace(self.options, **changes)))

    def present(self, column: int) -> list[Bools]:
        """Which values of x and of y count in this column."""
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
                return Trial(self.options, None, sizes[: 1 if self.is_paired else 2], ("x", "y"))
        return self.test.trial(samples[0], samples[1] if len(samples) > 1 else None)

    def result(self, column: int, runner: Runner | None = None) -> Result:
        with self.naming(column):
            return conclude(self.trial(column), runner)

    def pool(self, column: int) -> Pool | None:
        with collected_warnings():  # The test itself gave them.
            return self.trial(column).pool

    def estimates(self) -> Floats:
        return estimates(self)

    def basis(self, column: int) -> Basis | None:
        """What the column's interval needs, without the work of its p-value."""
        options, pool = self.options, self.pool(column)
        if pool is None:
            return None
        with collected_warnings():
            evaluated = options.entry.evaluate(pool)
        return Basis.of(options.entry, pool, evaluated, options.request, options.execution)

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


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The library's warnings in this thread, held back so that each kind is given only once."""
    messages: list[str] = []
    token = COLLECTED.set(messages)
    try:
        yield messages
    finally:
        COLLECTED.reset(token)


def _present(sample: Sample) -> Bools:
    present = np.ones(len(sample), dtype=bool)
    for marks in (sample.missing, sample.masked):
        if marks is not None:
            present &= ~marks
    return present
