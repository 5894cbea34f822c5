"""A listed distribution as a table to print."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from exactperm.arrays import Floats
from exactperm.io.writing.numbers import plain, probability
from exactperm.io.writing.views import Cell, Column, Table
from exactperm.results.laws.listed import Listed


def distribution_table(subject: str, listed: Listed) -> Table:
    chances = (Column(heading, probability) for heading in ("P(T = t)", "P(T ≤ t)", "P(T ≥ t)"))
    count = Column("count", width=len(str(listed.counts.max())))
    title = f"{subject}: exact null distribution"
    note = f"The counts are out of {listed.total:,} equally likely arrangements."
    return Table(title, [_value_column(listed.support), count, *chances], _Rows(listed), [note])


@dataclass(frozen=True)
class _Rows:
    """The rows of a long table, made afresh for each reading."""

    listed: Listed

    def __iter__(self) -> Iterator[list[Cell]]:
        listed, total, before = self.listed, self.listed.total, 0
        for value, count in zip(map(float, listed.support), map(int, listed.counts), strict=True):
            yield [value, count, count / total, (before + count) / total, (total - before) / total]
            before += count


def _value_column(support: Floats) -> Column:
    """With enough digits to tell each value from the next."""
    finite, digits = support[np.isfinite(support)], 7
    if len(finite) > 1:
        ratio = math.log10(np.abs(finite).max()) - math.log10(np.diff(finite).min())
        digits = min(max(math.ceil(ratio) + 2, digits), 17)
    style = partial(plain, digits=digits)
    return Column("t", style, max(len(style(float(value))) for value in support[-20:]))
