"""The summary of a test's groups, as a table and in words."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from exactperm.errors import suggestion
from exactperm.inference.summaries import GroupSummary, of_groups
from exactperm.io.writing.formats import render, to_frame
from exactperm.io.writing.numbers import counted, plain
from exactperm.io.writing.views import Column, Table
from exactperm.results import plain_data
from exactperm.results.description import Description
from exactperm.statistics.pool import Pool
from exactperm.storable import Storable

_QUARTILES = ("median", "q1", "q3")
_WHERE_THEY_APPLY = ("events", "zeros")


@dataclass(frozen=True, repr=False)
class Summary(Storable):
    """A row for each group, by position or by label. It prints as a table.

    A row has `group`, `size`, `missing`, `median`, `q1`, `q3` and `mean`; `events` for censored
    times; and `zeros` in the last row for pairs, which is that of their differences.
    """

    rows: tuple[GroupSummary, ...]

    def __iter__(self) -> Iterator[GroupSummary]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: int | str) -> GroupSummary:
        if not isinstance(key, str):
            return self.rows[key]
        labels = [row.group for row in self.rows]
        if key not in labels:
            raise KeyError(f"There is no group {key!r}.{suggestion(key, labels)}")
        return self.rows[labels.index(key)]

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, indexed by group."""
        return to_frame(self._view()).set_index("group")

    def __repr__(self) -> str:
        return render(self._view())

    def _repr_html_(self) -> str:
        return render(self._view(), "html")

    def _view(self) -> Table:
        names = [
            field.name
            for field in fields(GroupSummary)
            if field.name not in _WHERE_THEY_APPLY
            or any(getattr(row, field.name) is not None for row in self.rows)
        ]
        rows = [[getattr(row, name) for name in names] for row in self.rows]
        return Table("Summary", list(map(Column, names)), rows)


def summary_of(pool: Pool, about: Description, by_group: bool = False) -> Summary:
    """`by_group` is for a pool of all the groups, of which the design took two at a time."""
    rows = (of_groups if by_group else about.design.summary)(pool, about.labels)
    missing = dict(zip(about.labels, about.missing or (), strict=False))

    def named(row: GroupSummary) -> GroupSummary:
        codes = {name: getattr(row, name) for name in _QUARTILES}
        if about.categories:
            codes = {
                name: str(about.categories[code])
                for name, code in codes.items()
                if code is not None
            }
        return replace(row, missing=missing.get(row.group), **codes)

    return Summary(tuple(map(named, rows)))


def as_records(summary: Summary) -> list[dict[str, Any]]:
    return [{name: plain_data.plain(cell) for name, cell in vars(row).items()} for row in summary]


def from_records(records: list[Mapping[str, Any]]) -> Summary:
    return Summary(tuple(GroupSummary(**record) for record in records))


def figure(value: Any, digits: int = 7) -> str:
    """A quartile or a mean, which censoring or opposite infinities may have left unknown."""
    if value is None:
        return "not reached"
    if isinstance(value, str):
        return value
    return "undefined" if math.isnan(value) else plain(value, digits)


def in_words(row: GroupSummary) -> str:
    parts = []
    if row.size == 1 and row.events is None and row.median is not None:
        parts.append(figure(row.median))
    elif row.events == 0:
        parts.append("no events")
    elif row.median is not None or row.events:
        parts += [counted(row.events, "event")] if row.events else []
        parts.append(
            f"median {figure(row.median)} (quartiles {figure(row.q1)} and {figure(row.q3)})"
        )
        parts += [] if row.mean is None else [f"mean {figure(row.mean, 5)}"]
    else:
        parts += [] if row.zeros is not None else [f"n = {row.size:,}"]
    parts += [] if row.zeros is None else [counted(row.zeros, "zero")]
    parts += [f"{row.missing:,} missing"] if row.missing else []
    return f"{row.group}: {', '.join(parts)}"
