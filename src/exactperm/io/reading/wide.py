"""Files with a column for each sample."""

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.io.reading import footer
from exactperm.io.reading.gaps import Gaps
from exactperm.io.reading.labels import MISSING, read_events, read_labels
from exactperm.io.reading.numbers import is_missing, read_numbers
from exactperm.io.reading.request import Selection
from exactperm.io.reading.roles import Design, Roles
from exactperm.io.reading.samples import Samples
from exactperm.io.reading.table import Table
from exactperm.io.reading.wording import counted


def read_wide(table: Table, roles: Roles, selection: Selection, design: Design) -> Samples:
    columns, rows, gaps = roles.values, table.rows, Gaps(table)
    table.notes.insert(0, f"Used {table.titles(columns)}.")
    cells = table.cells(columns)
    if cells.size > limits.OBSERVATIONS:
        limits.check_observations(int(np.count_nonzero(~table.grid.blank(cells))))
    values = read_numbers(table, cells)
    footer.check_unlabelled_summary(table, values)
    missing = is_missing(values)
    keep = ~missing
    if missing.any():
        blank = table.grid.blank(cells)
        if design.matching:
            blank = np.broadcast_to(blank.all(axis=0), blank.shape)
        padding = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
        missing &= ~padding
        gaps.record(missing, columns, rows)
    events = strata = None
    if roles.events:
        events = read_events(table, roles.events, rows, selection.event_value)
        gaps.record(keep & (events == MISSING), roles.events, rows)
        keep &= events != MISSING
    if roles.strata:
        labels = read_labels(table, table.cells(roles.strata))
        count = f"{len(labels.names):,}"
        table.notes.append(f"Strata are from {table.titles(roles.strata)}, {count} in all.")
        strata = np.broadcast_to(labels.codes, keep.shape)
        unplaced = keep & (strata == MISSING)
        shared = len(roles.strata) == 1
        gaps.record(unplaced.any(axis=0)[None] if shared else unplaced, roles.strata, rows)
        keep &= ~unplaced
    for column, kept in zip(columns, keep, strict=True):
        if not kept.any():
            raise ValueError(f"No values are left in {table.title(column)}. Check --columns.")
    incomplete = 0
    if design.matching and len(columns) > 1:
        keep[:] = keep.all(axis=0)
        incomplete = int(missing.any(axis=0).sum())
        if not keep.any():
            raise ValueError(f"No row has a value in each of {table.titles(columns)}.")
    gaps.report(counted(incomplete, f"incomplete {design.unit}") if incomplete else "")
    return Samples(
        labels=tuple(map(table.label, columns)),
        values=_kept(values, keep),
        notes=tuple(table.notes),
        events=None if events is None else _kept(events == 1, keep),
        strata=None if strata is None else _kept(strata, keep),
    )


def _kept(lines: Array, keep: Bools) -> tuple[Array, ...]:
    return tuple(line if kept.all() else line[kept] for line, kept in zip(lines, keep, strict=True))
