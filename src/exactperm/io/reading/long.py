"""Files with a row for each observation, and a column that says which group it is in."""

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Ints
from exactperm.io.reading.gaps import Gaps
from exactperm.io.reading.labels import MISSING, Labels, find_label, read_events, read_labels
from exactperm.io.reading.numbers import is_missing, read_numbers
from exactperm.io.reading.request import Selection
from exactperm.io.reading.roles import Design, Roles
from exactperm.io.reading.samples import Samples
from exactperm.io.reading.table import Table
from exactperm.io.reading.wording import counted, listed, quoted, shown

_UNWANTED = -2


class LongFile:
    """`rows` are those of the wanted groups, and `codes` says which group each is in."""

    def __init__(self, table: Table, roles: Roles, selection: Selection, design: Design) -> None:
        assert roles.group is not None
        self.table, self.roles, self.selection, self.design = table, roles, selection, design
        self.group, self.gaps = roles.group, Gaps(table)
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
        if len(names) < 2 or not self.design.takes(len(names)):
            raise self._wrong_count(labels, len(names))
        table.notes.insert(
            0,
            f"Used {table.titles(self.roles.values)}, in the groups {quoted(names)} "
            f"of {table.title(self.group)}.",
        )
        return names, codes

    def _wrong_count(self, labels: Labels, count: int) -> ValueError:
        table, need = self.table, "two" if self.design.most else "two or more"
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
        table, unit, count = self.table, self.design.unit, len(self.names)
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
                f"{self.design.matching}."
            )
        order = order[keep[order]]
        complete = np.bincount(blocks.codes[order], minlength=len(blocks.examples)) == count
        if not complete.any():
            raise ValueError(
                f"No {unit} in {table.title(column)} has a value for each of "
                f"{quoted(self.names)}. Check {self.design.matching}."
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
