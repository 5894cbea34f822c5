"""From a table to samples: a wide one has a column for each, a long one a row for each value."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Ints
from exactperm.io.reading.footer import check_unlabelled_summary
from exactperm.io.reading.labels import (
    MISSING,
    Labels,
    MissingCells,
    find_label,
    is_written_once,
    read_column,
    read_events,
    read_labels,
)
from exactperm.io.reading.measurements import (
    Measurements,
    point_out_codes,
    read_measurements,
    stacked,
)
from exactperm.io.reading.numbers import is_missing, read_numbers
from exactperm.io.reading.opening import fitting_in_memory, open_table
from exactperm.io.reading.order import natural_order, trend_order
from exactperm.io.reading.request import DataFile, Samples, Selection, Study
from exactperm.io.reading.roles import Roles, assign_roles, two_variables
from exactperm.io.reading.spelling import Kind, counted, folded, kind, listed, quoted, shown
from exactperm.io.reading.table import DataTable
from exactperm.io.reading.weights import read_weights, repeated

_UNWANTED = -2


def read_two_samples(source: DataFile, selection: Selection) -> Samples:
    return read_samples(source, selection, Study.TWO_SAMPLES)


def read_pairs(source: DataFile, selection: Selection) -> Samples:
    """Two samples that line up, or one alone."""
    return read_samples(source, selection, Study.PAIRS)


def read_k_samples(source: DataFile, selection: Selection) -> Samples:
    return read_samples(source, selection, Study.K_SAMPLES)


def read_blocks(source: DataFile, selection: Selection) -> Samples:
    """A sample for each treatment, with a value for each complete block."""
    return read_samples(source, selection, Study.BLOCKS)


def read_samples(
    source: DataFile, selection: Selection, study: Study, frame: Any = None
) -> Samples:
    """From `frame`, or if that is `None`, from the file."""
    if selection.event_value is not None and not selection.events:
        raise ValueError("--event-value needs --event, to name the column that holds it.")
    with fitting_in_memory():
        table = open_table(frame, source, selection, study)
        roles = assign_roles(table, selection, study)
        if roles.group is None:
            return _WideFile(table, roles, selection, study).read()
        return _LongFile(table, roles, selection, study).read()


def read_two_columns(source: DataFile, selection: Selection) -> Samples:
    """Two variables of the same rows, each on a scale of its own."""
    if selection.group is not None or selection.groups or selection.all_values:
        raise ValueError("A correlation has no groups. Name its two columns with --columns.")
    selection = replace(selection, columns=selection.columns + selection.values, values=())
    with fitting_in_memory():
        table = open_table(None, source, selection, Study.PAIRS)
        roles = two_variables(table, selection)
        return _WideFile(table, roles, selection, Study.PAIRS).read(one_scale=False)


def _each_on_its_scale(
    table: DataTable, columns: list[int], rows: Ints, selection: Selection
) -> list[Measurements]:
    """--levels is then for the columns that are not numbers, and no time carries its own flag."""
    selection = replace(selection, censored=False, may_censor=False)
    found = []
    for column in columns:
        has_numbers = (
            Kind.NUMBER in map(kind, table.glance(column)) and column not in table.codebook
        )
        own = replace(selection, levels=()) if has_numbers else selection
        found.append(read_measurements(table, [column], rows, own))
    table.notes[:] = dict.fromkeys(table.notes)
    return found


def _with_censoring(
    table: DataTable, events: Ints | None, censored: Bools | None, cells: Ints
) -> Ints | None:
    """The event flags, given that some times are written as 6+."""
    if censored is None:
        return events
    if events is None:
        return (~censored).astype(np.int64)
    if (clash := censored & (events == 1)).any():
        raise ValueError(
            f"{table.cite(cells[clash][0])} is censored, but its flag marks an event. Correct one."
        )
    return np.where(censored, 0, events)


class _WideFile:
    """`keep` has a line for each column, and marks its values that are still in."""

    def __init__(self, table: DataTable, roles: Roles, selection: Selection, study: Study) -> None:
        self.table, self.roles, self.selection, self.study = table, roles, selection, study
        self.gaps = MissingCells(table)
        self.cells = table.observations(roles.values, table.rows)
        if self.cells.size > limits.OBSERVATIONS:
            limits.check_observations(int(np.count_nonzero(~table.grid.blank(self.cells))))
        self.keep = np.ones(self.cells.shape, bool)
        self.missing = ~self.keep

    def read(self, one_scale: bool = True) -> Samples:
        table, roles, selection, keep = self.table, self.roles, self.selection, self.keep
        columns, rows = roles.values, table.rows
        if one_scale:
            found = [read_measurements(table, columns, rows, selection)]
        else:
            found = _each_on_its_scale(table, columns, rows, selection)
        if len(columns) == 1 and found[0].categories is not None:
            raise ValueError(
                f"The values of {table.title(columns[0])} are limits or answers, of which only the "
                "order is known, so they cannot be compared with zero. Name two columns."
            )
        lines = [line for part in found for line in part.values]
        if all(part.categories is None for part in found):
            check_unlabelled_summary(table, found[0].values if one_scale else np.array(lines))
        self._leave_out_missing(np.array([is_missing(line) for line in lines]))
        events = _with_censoring(table, self._events(), found[0].censored, self.cells)
        strata, weights = self._strata(), self._weights()
        self._complete()
        members: list[Any] = [slice(None) if kept.all() else kept for kept in keep]
        if weights is not None:
            members = repeated([np.flatnonzero(kept) for kept in keep], weights)
        samples = self._samples()
        lost = np.array([np.count_nonzero(line) for line in self.missing])
        lost = lost if weights is None else self.missing @ weights.clip(0)
        orders = [part.categories for part in found for _ in part.values]

        def gathered(lines: Any) -> tuple[Array, ...]:
            parts = ([lines[at][members[at]] for at in places] for places in samples.values())
            return tuple(np.concatenate(part) if part[1:] else part[0] for part in parts)

        values = gathered(lines)
        for label, sample in zip(samples, values, strict=True):
            if not len(sample):
                raise ValueError(f"No values are left under {shown(label)}. Check --columns.")
        return Samples(
            labels=tuple(samples),
            values=values,
            notes=tuple(table.notes),
            events=None if events is None else gathered(events == 1),
            strata=None if strata is None else gathered(strata),
            categories=tuple(orders[places[0]] for places in samples.values()),
            missing=tuple(int(lost[places].sum()) for places in samples.values()),
            incomplete=self.gaps.any,
        )

    def _samples(self) -> dict[str, list[int]]:
        """For each sample in order, its places among the value columns."""
        table, columns, selection = self.table, self.roles.values, self.selection
        place = {column: at for at, column in enumerate(columns)}
        if pools := self.roles.pools:
            parts = [f"{shown(name)} ({table.titles(pool)})" for name, pool in pools.items()]
            table.notes.insert(0, f"Pooled the columns under each name: {listed(parts)}.")
        else:
            pools = {table.label(column): [column] for column in columns}
            table.notes.insert(0, f"Used {table.titles(columns)}.")
        names = list(pools)
        if selection.trend:
            is_asked = bool(selection.columns or selection.groups)
            # "column 1" and "column 2" have numbers, but none that the user gave them.
            is_nameless = not self.roles.pools and not all(table.names[c] for c in columns)
            order = trend_order(table, names, None, "--columns", is_asked, is_nameless)
            names = [names[at] for at in order]
        return {name: [place[column] for column in pools[name]] for name in names}

    def _leave_out_missing(self, missing: Bools) -> None:
        self.keep &= ~missing
        if missing.any():
            blank = self.table.grid.blank(self.cells)
            if self.study.matching:
                blank = np.broadcast_to(blank.all(axis=0), blank.shape)
            padding = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
            missing &= ~padding
            self.gaps.record(missing, self.roles.values, self.table.rows)
        self.missing = missing

    def _leave_out(self, unknown: Bools, columns: list[int]) -> None:
        """Values whose flag, stratum or weight is missing. One column may serve every sample."""
        unknown = self.keep & unknown
        lines = np.atleast_2d(unknown.any(axis=0)) if len(columns) == 1 else unknown
        self.gaps.record(lines, columns, self.table.rows)
        self.keep &= ~unknown
        self.missing |= unknown

    def _events(self) -> Ints | None:
        if not (columns := self.roles.events):
            return None
        events = read_events(self.table, columns, self.table.rows, self.selection.event_value)
        self._leave_out(events == MISSING, columns)
        return events

    def _strata(self) -> Ints | None:
        table, columns = self.table, self.roles.strata
        if not columns:
            return None
        labels = (
            read_labels(table, table.cells(columns))
            if columns[1:]
            else read_column(table, columns[0])
        )
        table.notes.append(
            f"Strata are from {table.titles(columns)}, {len(labels.names):,} in all."
        )
        self._leave_out(labels.codes == MISSING, columns)
        return np.broadcast_to(labels.codes, self.keep.shape)

    def _weights(self) -> Ints | None:
        if (column := self.roles.weights) is None:
            return None
        weights = read_weights(self.table, column, self.table.rows)
        self._leave_out(weights == MISSING, [column])
        return weights

    def _complete(self) -> None:
        table, columns, keep = self.table, self.roles.values, self.keep
        for column, kept in zip(columns, keep, strict=True):
            if not kept.any() and not self.roles.pools:
                raise ValueError(f"No values are left in {table.title(column)}. Check --columns.")
        is_matched = self.study.matching and len(columns) > 1
        incomplete = int(self.missing.any(axis=0).sum()) if is_matched else 0
        if self.study.matching:
            keep[:] = keep.all(axis=0)
            if not keep.any():
                raise ValueError(f"No row has a value in each of {table.titles(columns)}.")
        self.gaps.report(counted(incomplete, f"incomplete {self.study.unit}") if incomplete else "")


class _LongFile:
    """`rows` are those of the wanted groups, and `codes` says which group each is in."""

    def __init__(self, table: DataTable, roles: Roles, selection: Selection, study: Study) -> None:
        assert roles.group is not None
        self.table, self.roles, self.selection, self.study = table, roles, selection, study
        self.group, self.gaps = roles.group, MissingCells(table)
        self.names, codes = self._groups()
        self.absent = np.zeros(len(self.names), np.int64)  # pairs or blocks with no row for a group
        self.gaps.record((codes == MISSING)[None], [self.group], table.rows)
        self.wanted = slice(None) if codes.min() >= 0 else codes >= 0
        self.rows, self.codes = table.rows[self.wanted], codes[self.wanted]

    def read(self) -> Samples:
        table, roles, many = self.table, self.roles, self.selection.many
        limits.check_observations(len(self.rows))
        found = self._measurements()
        values = found[0].values if len(found) == 1 else stacked([part.values[0] for part in found])
        missing = is_missing(values)
        self.gaps.record(missing, roles.values, self.rows)
        keep = np.ones(len(self.rows), bool) if many else ~missing[0]
        events = strata = None
        if roles.events:
            events = read_events(table, roles.events, self.rows, self.selection.event_value)[0]
            keep &= self._present(events, roles.events[0])
        if not many and found[0].censored is not None:
            cells = table.cells(roles.values, self.rows)[0]
            events = _with_censoring(table, events, found[0].censored[0], cells)
        if roles.strata:
            labels = self._labels(roles.strata[0], "Strata")
            strata = labels.codes
            keep &= self._present(strata, roles.strata[0])
        weights, gone = None, ~keep
        if roles.weights is not None:
            weights = read_weights(table, roles.weights, self.rows)
            keep &= self._present(weights, roles.weights)
            keep &= (weights > 0) | (roles.block is not None)
        members = self._grouped(keep) if roles.block is None else self._matched(keep, roles.block)
        if weights is not None:
            self._check_matched_weights(members, weights)
            members = repeated(members, weights)
        orders = [part.categories for part in found for _ in part.values]
        amounts = None if weights is None else weights[gone].clip(0)
        lost = np.bincount(self.codes[gone], amounts, len(members)) + self.absent
        return Samples(
            labels=tuple(self.names),
            values=_split(values.T if many else values[0], members),
            notes=tuple(table.notes),
            events=None if events is None else _split(events == 1, members),
            strata=None if strata is None else _split(strata, members),
            names=tuple(map(table.label, roles.values)) if many else None,
            categories=tuple(orders if many else orders * len(members)),
            missing=() if many else tuple(map(int, lost)),
            measured=None if many else table.label(roles.values[0]),
            incomplete=self.gaps.any,
        )

    def _measurements(self) -> list[Measurements]:
        table, columns, selection = self.table, self.roles.values, self.selection
        if not selection.many:
            return [read_measurements(table, columns, self.rows, selection)]
        if not selection.levels and not table.typed:
            with suppress(ValueError):  # Plain numbers are read at once; the rest column by column.
                values = read_numbers(table, table.observations(columns, self.rows))
                point_out_codes(table, columns, values)
                return [Measurements(values)]
        return _each_on_its_scale(table, columns, self.rows, selection)

    def _check_matched_weights(self, members: list[Ints], weights: Ints) -> None:
        for others in members[1:] if self.roles.block is not None else ():
            if (unlike := weights[others] != weights[members[0]]).any():
                first, second = (self.rows[rows[unlike.argmax()]] for rows in (members[0], others))
                raise ValueError(
                    f"{self.table.row_name(first).capitalize()} and {self.table.row_name(second)} "
                    f"are of one {self.study.unit}, but their weights differ. Give them the same."
                )

    def _groups(self) -> tuple[list[str], Ints]:
        table, wanted = self.table, self.selection.groups
        labels = read_column(table, self.group, wanted)
        self._refuse_headings(labels)
        names, codes = labels.names, labels.codes
        if wanted:
            chosen = [find_label(table, self.group, names, name, "--groups") for name in wanted]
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
        is_declared = self.selection.declared_order and self.group in table.orders and not wanted
        order = None
        if self.selection.trend:
            order = trend_order(table, names, self.group, "--groups", bool(wanted))
        elif is_declared and (declared := natural_order(table, names, self.group)):
            order = declared[0]
        if order:
            places = np.argsort(order)
            names, codes = [names[at] for at in order], np.where(codes < 0, codes, places[codes])
        if table.is_frame and len(set(map(folded, names))) < len(names) and not wanted:
            table.caution(
                f"Labels in {table.title(self.group)} that differ only in case or spacing were "
                f"kept apart: {quoted(names)}. Name them with --groups if that is meant."
            )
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
        rows = [table.row_name(table.locate(cell)[0]) for cell in labels.examples[:20]]
        found = [f"{shown(name)} ({row})" for name, row in zip(labels.names, rows, strict=False)]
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
        table = self.table
        labels = read_labels(table, table.cells([column], self.rows)[0])
        if (labels.codes == MISSING).any() and is_written_once(table, column):
            whole = read_column(table, column)
            used, codes = np.unique(whole.codes[self.wanted], return_inverse=True)
            labels = Labels(table, codes - (used[0] == MISSING), whole.examples[used[used >= 0]])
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
                f"{shown(self.names[self.codes[first]])}, in "
                f"{table.row_name(self.rows[first])}. Keep one of them, or check "
                f"{self.study.matching}."
            )
        self.absent += len(blocks.examples) - np.bincount(self.codes[placed], minlength=count)
        order = order[keep[order]]
        complete = np.bincount(blocks.codes[order], minlength=len(blocks.examples)) == count
        if not complete.any():
            raise ValueError(
                f"No {unit} in {table.title(column)} has a value for each of "
                f"{quoted(self.names)}. Check {self.study.matching}."
            )
        lacking = blocks.names_of(np.flatnonzero(~complete))
        if lacking and table.source.refuse_missing:
            code = int(complete.argmin())
            has = set(self.codes[blocks.codes == code].tolist())
            absent = [name for at, name in enumerate(self.names) if at not in has]
            others = f", and {quoted(lacking[1:])} lack one too" if lacking[1:] else ""
            raise ValueError(
                f"{table.cite(blocks.examples[code])} has no row for {quoted(absent)}{others}. "
                f"Use --nan-policy omit to leave out such {unit}s."
            )
        left_out = f"{counted(len(lacking), f'incomplete {unit}')} ({quoted(lacking)})"
        self.gaps.report(left_out if lacking else "")
        return list(order[complete[blocks.codes[order]]].reshape(-1, count).T)


def _split(values: Array, members: list[Ints]) -> tuple[Array, ...]:
    return tuple(values.take(rows, axis=0) for rows in members)
