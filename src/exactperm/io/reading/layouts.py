"""From a table to samples: a wide one has a column for each, a long one a row for each value."""

from collections.abc import Sequence

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Ints
from exactperm.errors import TooLargeError
from exactperm.io.reading.labels import MISSING, Labels, find_label, read_events, read_labels
from exactperm.io.reading.numbers import is_missing, read_numbers
from exactperm.io.reading.opening import check_unlabelled_summary, open_table
from exactperm.io.reading.request import DataFile, Samples, Selection
from exactperm.io.reading.roles import Roles, Study, assign_roles
from exactperm.io.reading.spelling import counted, listed, quoted, shown
from exactperm.io.reading.table import DataTable

_UNWANTED = -2


def read_two_samples(source: DataFile, selection: Selection) -> Samples:
    return _read(source, selection, Study.TWO_SAMPLES)


def read_pairs(source: DataFile, selection: Selection) -> Samples:
    """Two samples that line up, or one alone."""
    return _read(source, selection, Study.PAIRS)


def read_k_samples(source: DataFile, selection: Selection) -> Samples:
    return _read(source, selection, Study.K_SAMPLES)


def read_blocks(source: DataFile, selection: Selection) -> Samples:
    """A sample for each treatment, with a value for each complete block."""
    return _read(source, selection, Study.BLOCKS)


def _read(source: DataFile, selection: Selection, study: Study) -> Samples:
    if selection.event_value is not None and not selection.events:
        raise ValueError("--event-value needs --event, to name the column that holds it.")
    try:
        table = open_table(source, selection.named)
        roles = assign_roles(table, selection, study)
        if roles.group is None:
            return read_wide(table, roles, selection, study)
        return LongFile(table, roles, selection, study).read()
    except MemoryError:
        raise TooLargeError(
            "The file does not fit in memory. Save only the columns that the test needs."
        ) from None


def read_wide(table: DataTable, roles: Roles, selection: Selection, study: Study) -> Samples:
    columns, rows, gaps = roles.values, table.rows, MissingCells(table)
    table.notes.insert(0, f"Used {table.titles(columns)}.")
    cells = table.cells(columns)
    if cells.size > limits.OBSERVATIONS:
        limits.check_observations(int(np.count_nonzero(~table.grid.blank(cells))))
    values = read_numbers(table, cells)
    check_unlabelled_summary(table, values)
    missing = is_missing(values)
    keep = ~missing
    if missing.any():
        blank = table.grid.blank(cells)
        if study.matching:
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
    if study.matching and len(columns) > 1:
        keep[:] = keep.all(axis=0)
        incomplete = int(missing.any(axis=0).sum())
        if not keep.any():
            raise ValueError(f"No row has a value in each of {table.titles(columns)}.")
    gaps.report(counted(incomplete, f"incomplete {study.unit}") if incomplete else "")
    return Samples(
        labels=tuple(map(table.label, columns)),
        values=_kept(values, keep),
        notes=tuple(table.notes),
        events=None if events is None else _kept(events == 1, keep),
        strata=None if strata is None else _kept(strata, keep),
    )


def _kept(lines: Array, keep: Bools) -> tuple[Array, ...]:
    return tuple(line if kept.all() else line[kept] for line, kept in zip(lines, keep, strict=True))


class LongFile:
    """`rows` are those of the wanted groups, and `codes` says which group each is in."""

    def __init__(self, table: DataTable, roles: Roles, selection: Selection, study: Study) -> None:
        assert roles.group is not None
        self.table, self.roles, self.selection, self.study = table, roles, selection, study
        self.group, self.gaps = roles.group, MissingCells(table)
        self.names, codes = self._groups()
        self.gaps.record((codes == MISSING)[None], [self.group], table.rows)
        wanted = slice(None) if codes.min() >= 0 else codes >= 0
        self.rows, self.codes = table.rows[wanted], codes[wanted]

    def read(self) -> Samples:
        table, roles, many = self.table, self.roles, self.selection.many
        limits.check_observations(len(self.rows))
        values = read_numbers(table, table.cells(roles.values, self.rows))
        missing = is_missing(values)
        self.gaps.record(missing, roles.values, self.rows)
        keep = np.ones(len(self.rows), bool) if many else ~missing[0]
        events = strata = None
        if roles.events:
            events = read_events(table, roles.events, self.rows, self.selection.event_value)[0]
            keep &= self._present(events, roles.events[0])
        if roles.strata:
            labels = self._labels(roles.strata[0], "Strata")
            strata = labels.codes
            keep &= self._present(strata, roles.strata[0])
        members = self._grouped(keep) if roles.block is None else self._matched(keep, roles.block)
        return Samples(
            labels=tuple(self.names),
            values=_split(values.T if many else values[0], members),
            notes=tuple(table.notes),
            events=None if events is None else _split(events == 1, members),
            strata=None if strata is None else _split(strata, members),
            names=tuple(map(table.label, roles.values)) if many else None,
        )

    def _groups(self) -> tuple[list[str], Ints]:
        table, wanted = self.table, self.selection.groups
        labels = read_labels(table, table.cells([self.group])[0], wanted)
        self._refuse_headings(labels)
        names, codes = labels.names, labels.codes
        if wanted:
            chosen = [find_label(table, self.group, labels, name, "--groups") for name in wanted]
            if len(set(chosen)) < len(chosen):
                raise ValueError(f"--groups names one group twice: {quoted(wanted)}.")
            recoded = np.full(len(names) + 1, _UNWANTED)
            recoded[chosen], recoded[MISSING] = range(len(chosen)), MISSING
            others = [name for name, code in zip(names, recoded, strict=False) if code < 0]
            names, codes = [names[code] for code in chosen], recoded.take(codes)
            if others:
                count = counted(int(np.count_nonzero(codes == _UNWANTED)), "row")
                table.notes.append(f"Not used: {count} of {quoted(others)}.")
        if len(names) < 2 or not self.study.takes(len(names)):
            raise self._wrong_count(labels, len(names))
        table.notes.insert(
            0,
            f"Used {table.titles(self.roles.values)}, in the groups {quoted(names)} "
            f"of {table.title(self.group)}.",
        )
        return names, codes

    def _wrong_count(self, labels: Labels, count: int) -> ValueError:
        table, need = self.table, "two" if self.study.most else "two or more"
        if self.selection.groups:
            return ValueError(f"--groups takes {need} groups for this test, not {count}.")
        rows = [table.locate(cell)[0] + table.grid.first_row for cell in labels.examples[:20]]
        found = [
            f"{shown(name)} (row {row})" for name, row in zip(labels.names, rows, strict=False)
        ]
        remedy = "Choose two with --groups, or use a test for more."
        if count < 2:
            remedy = "Labels that differ only in case are one group, unless --groups names both."
        return ValueError(
            f"This test takes {need} groups, but {table.title(self.group)} has "
            f"{f'{count:,}: {listed(found, count)}' if count else 'none'}. {remedy}"
        )

    def _refuse_headings(self, labels: Labels) -> None:
        """A label written once at the head of its rows would leave one value in each group."""
        unlabelled = labels.codes == MISSING
        if unlabelled.any() and 0 < len(labels.names) == np.count_nonzero(~unlabelled):
            row = self.table.rows[unlabelled][0]
            raise ValueError(
                f"{self.table.place(row, self.group)} has no label, and each label is written "
                "only once. Fill in the group on every row."
            )

    def _labels(self, column: int, role: str) -> Labels:
        labels = read_labels(self.table, self.table.cells([column], self.rows)[0])
        count = len(labels.examples)
        self.table.notes.append(f"{role} are from {self.table.title(column)}, {count:,} in all.")
        return labels

    def _present(self, codes: Ints, column: int) -> Bools:
        present: Bools = codes != MISSING
        self.gaps.record(~present[None], [column], self.rows)
        return present

    def _grouped(self, keep: Bools) -> list[Ints]:
        """For each group, where its rows are."""
        count = len(self.names)
        codes = self.codes if keep.all() else np.where(keep, self.codes, count)
        # NumPy sorts narrow integers by radix.
        order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
        members = np.split(order, np.bincount(codes, minlength=count)[:count].cumsum())[:count]
        for code, name in enumerate(self.names):
            if not len(members[code]):
                place = self.table.place(self.rows[self.codes == code][0], self.group)
                raise ValueError(
                    f"{place}: the group {shown(name)} has no values. Choose the groups with "
                    "--groups, or leave out notes under the data with --skip-footer."
                )
        self.gaps.report()
        return members

    def _matched(self, keep: Bools, column: int) -> list[Ints]:
        """For each group, where its row of each complete pair or block is."""
        table, unit, count = self.table, self.study.unit, len(self.names)
        blocks = self._labels(column, f"{unit.title()}s")
        placed = np.flatnonzero(self._present(blocks.codes, column))
        slots = blocks.codes[placed] * count + self.codes[placed]
        by_slot = np.argsort(slots, kind="stable")
        order, repeats = placed[by_slot], np.flatnonzero(np.diff(slots[by_slot]) == 0)
        if len(repeats):
            first, second = order[repeats[0] :][:2]
            raise ValueError(
                f"{table.place(self.rows[second], column)}: the {unit} "
                f"{shown(blocks.names[blocks.codes[first]])} already has a value for "
                f"{shown(self.names[self.codes[first]])}, in row "
                f"{self.rows[first] + table.grid.first_row}. Keep one of them, or check "
                f"{self.study.matching}."
            )
        order = order[keep[order]]
        complete = np.bincount(blocks.codes[order], minlength=len(blocks.examples)) == count
        if not complete.any():
            raise ValueError(
                f"No {unit} in {table.title(column)} has a value for each of "
                f"{quoted(self.names)}. Check {self.study.matching}."
            )
        lacking = blocks.names_of(np.flatnonzero(~complete))
        if lacking and table.source.refuse_missing:
            raise ValueError(
                f"{table.cite(blocks.examples[complete.argmin()])} lacks a row for one of "
                f"{quoted(self.names)}. Use --nan-policy omit to leave out such {unit}s."
            )
        left_out = f"{counted(len(lacking), f'incomplete {unit}')} ({quoted(lacking)})"
        self.gaps.report(left_out if lacking else "")
        return list(order[complete[blocks.codes[order]]].reshape(-1, count).T)


def _split(values: Array, members: list[Ints]) -> tuple[Array, ...]:
    return tuple(values.take(rows, axis=0) for rows in members)


class MissingCells:
    def __init__(self, table: DataTable) -> None:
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
