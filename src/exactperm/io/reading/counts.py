"""A contingency table: as people type one, or from a row for each case or each combination."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exactperm import limits
from exactperm.arrays import Bools, Ints
from exactperm.errors import TooLargeError
from exactperm.io.reading import vocabulary
from exactperm.io.reading.header import NO_HEADER
from exactperm.io.reading.labels import (
    MISSING,
    Labels,
    MissingCells,
    find_label,
    read_column,
)
from exactperm.io.reading.opening import fitting_in_memory, open_table
from exactperm.io.reading.order import natural_order, trend_order
from exactperm.io.reading.profiles import Content, Profile, profile
from exactperm.io.reading.request import DataFile, Selection, Study
from exactperm.io.reading.roles import named_roles
from exactperm.io.reading.spelling import (
    Kind,
    counted,
    folded,
    kind,
    option_text,
    quoted,
    shown,
)
from exactperm.io.reading.table import DataTable
from exactperm.io.reading.weights import mind_unused_counts, read_counts_in, read_weights

_WITH_SHARE = re.compile(r"(\d[\d, ]*?) ?\(\s*[\d.,]+ ?%?\s*\)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+")
_SCALES = frozenset(["score", "grade", "stage", "level", "age", "rating", "exposure"])
_MOST_COLUMNS = 10_000
_LARGEST_TOTAL = 10**18
_TWO_COLUMNS = "name its two columns of categories with --group and --value"


@dataclass(frozen=True, eq=False)
class CountTable:
    """`counts` is r × c, or K × r × c with strata. `notes` are sentences for the report."""

    counts: Ints
    row_labels: tuple[str, ...]
    column_labels: tuple[str, ...]
    stratum_labels: tuple[str, ...] | None
    notes: tuple[str, ...]


def read_counts(
    source: DataFile, selection: Selection, *, typed: bool = False, square: bool = False
) -> CountTable:
    """`typed` says that the file is a table of counts, and `square` that its rows and columns
    must have the same categories."""
    if len(selection.strata) > 1 or len(selection.values) > 1:
        raise ValueError("--strata and --value take one column each.")
    with fitting_in_memory():
        table = open_table(None, source, selection, None)
        if len(table.names) > _MOST_COLUMNS:
            raise TooLargeError(f"The table has more than the limit of {_MOST_COLUMNS:,} columns.")
        return _CountReader(table, selection, typed).read(square)


class _CountReader:
    """`counts` has a stratum, a row and a column for each of the three lists in `labels`."""

    def __init__(self, table: DataTable, selection: Selection, typed: bool) -> None:
        self.table, self.selection = table, selection
        # A typed table may have both --group, for its labels, and --columns.
        wanted = replace(selection, columns=(), values=selection.columns + selection.values)
        self.roles = roles = named_roles(table, wanted, Study.K_SAMPLES)
        self.stratum = roles.strata[0] if roles.strata else None
        free = [profile(table, c) for c in range(len(table.names)) if c not in roles.taken]
        self.free = [
            p for p in free if p.content is not Content.NOTHING or self._is_counts(p.column)
        ]
        if len(self.free) + len(roles.taken) < 2:  # Every case may be in one category.
            self.free = [p for p in free if p.texts]
        self.variables = None if typed else self._variables()
        if self.variables is None and (selection.values or roles.weights is not None):
            raise ValueError("--value and --weights do not apply to a table of counts.")
        self.counts: Ints
        self.labels: list[list[str]]

    def read(self, square: bool) -> CountTable:
        if self.variables:
            self._tabulate(*self.variables)
        else:
            self._read_typed()
        self._leave_out_totals()
        self._order(1, self.selection.groups, "--groups")
        self._order(2, self.selection.levels, "--levels")
        self._align(square)
        strata, rows, columns = map(tuple, self.labels)
        notes = tuple(self.table.notes)
        if self.stratum is None:
            return CountTable(self.counts[0], rows, columns, None, notes)
        return CountTable(self.counts, rows, columns, strata, notes)

    def _is_counts(self, column: int) -> bool:
        texts = [text for text in self.table.glance(column) if text]
        numbers = sum(kind(t) is Kind.NUMBER or bool(_WITH_SHARE.fullmatch(t)) for t in texts)
        is_labelled = column in self.table.codebook or column in self.table.orders
        return 2 * numbers > len(texts) and not is_labelled

    def _variables(self) -> tuple[int, int] | None:
        """The columns that hold the rows' and the columns' categories, if the file is long."""
        table, roles, selection = self.table, self.roles, self.selection
        named = [*([] if roles.group is None else [roles.group]), *roles.values]
        free = [p for p in self.free if not self._numbers_the_rows(p)]
        numbers = [p.column for p in free if self._is_counts(p.column)]
        words = [p.column for p in free if p.column not in numbers]
        if selection.columns:
            are_counts = all(map(self._is_counts, roles.values)) and roles.weights is None
            if len(named) != 2 or (are_counts and not self._are_codes(roles.values)):
                return None
            return named[0], named[1]
        if len(named) == 2:
            return named[0], named[1]
        if roles.weights is None and not selection.unweighted and len(named + words + numbers) == 3:
            roles.weights = self._column_of_counts(named + words, numbers)
            numbers = [column for column in numbers if column != roles.weights]
        if len(numbers) > 1 and roles.weights is None and not selection.values:
            if named or not self._are_codes(numbers):
                return None
            if len(numbers) == 2 and not words:
                first, second = (option_text(table.names[c] or str(c + 1)) for c in numbers)
                raise ValueError(
                    f"The values of {table.titles(numbers)} could be codes or counts. Use "
                    f"--columns {first} {second} for codes, or --counts for a table of counts."
                )
        others = words if len(named + words) == 2 else sorted(words + numbers)
        if len(named + others) != 2:
            raise ValueError(
                f"The categories could be in {table.titles(range(len(table.names)))}. For a row "
                f"for each case, {_TWO_COLUMNS}, and any strata with --strata."
            )
        first_column, second_column = others + named if selection.values else named + others
        return first_column, second_column

    def _column_of_counts(self, labels: list[int], numbers: list[int]) -> int | None:
        """Of three columns, the one that counts the combinations of the other two, if evident."""
        names = self.table.names
        if len(labels) == 2 and vocabulary.names_counts(names[numbers[0]]):
            return numbers[0]
        if len(labels) == 2:
            return numbers[0] if self._are_combinations(labels) else None
        counts = [c for c in numbers if vocabulary.names_counts(names[c])]
        others = [c for c in labels + numbers if c not in counts]
        # Beside Y, N is for no; and beside a count for each label, it is how many were tried.
        repeat = all(len(set(texts := self.table.glance(c))) < len(texts) for c in others)
        is_long = len(counts) == 1 and repeat and "y" not in map(folded, names)
        return counts[0] if is_long and self._are_combinations(others) else None

    def _numbers_the_rows(self, found: Profile) -> bool:
        """As `id` does; but a nameless first column of words labels a table's rows."""
        if found.content is not Content.IDENTIFIERS:
            return False
        if self._is_counts(found.column):
            return found is self.free[0]
        is_named = bool(found.name) and vocabulary.names_an_identifier(found.name)
        return is_named or len(set(found.texts)) == len(found.texts) > 30

    def _are_codes(self, columns: Sequence[int]) -> bool:
        """Whether each has a few values over and over, in rows that have no labels of their own."""
        table = self.table
        labelled = [
            p
            for p in self.free
            if p.content is Content.IDENTIFIERS and not self._is_counts(p.column)
        ]
        if any(not self._numbers_the_rows(p) for p in labelled) or self.roles.group is not None:
            return False
        if self.stratum is not None and len(table.rows) <= 2 * len(set(table.glance(self.stratum))):
            return False
        return all(2 * len(set(texts := table.glance(c))) <= len(texts) for c in columns)

    def _are_combinations(self, columns: list[int]) -> bool:
        strata = [] if self.stratum is None else [self.stratum]
        codes = [read_column(replace(self.table, notes=[]), c).codes for c in columns + strata]
        return len(np.unique(codes, axis=1).T) == len(self.table.rows)

    def _tabulate(self, first: int, second: int) -> None:
        table, weights, gaps = self.table, self.roles.weights, MissingCells(self.table)
        used = [first, second, *self.roles.strata]
        table.notes.insert(0, f"Counted {table.title(first)} against {table.title(second)}.")
        found = [self._strata(), read_column(table, first, self.selection.groups)]
        found.append(read_column(table, second, self.selection.levels))
        codes = np.array([labels.codes for labels in found])
        self.labels = [labels.names or [""] for labels in found]
        unknown = codes == MISSING
        gaps.record(unknown[[1, 2, 0][: len(used)]], used, table.rows)
        amounts = np.ones(len(table.rows), np.int64)
        if weights is not None:
            amounts = read_weights(table, weights, table.rows)
            gaps.record((amounts == MISSING)[None], [weights], table.rows)
        elif not self.selection.unweighted:
            mind_unused_counts(table, [second], used)
        gaps.report()
        keep = ~unknown.any(axis=0) & (amounts != MISSING)
        if not keep.any():
            raise ValueError(f"No row has a category in each of {table.titles(used)}.")
        self.counts = _zeros([len(names) for names in self.labels], amounts)
        np.add.at(self.counts, tuple(codes[:, keep]), amounts[keep])
        # Only a table that is already counted has totals; a case may be in a category "All".
        self.may_have_totals = weights is not None

    def _strata(self) -> Labels:
        table = self.table
        if self.stratum is None:
            return Labels(table, np.zeros(len(table.rows), np.int64), np.array([-1]))
        labels = read_column(table, self.stratum)
        table.notes.append(f"Strata are from {table.title(self.stratum)}.")
        return labels

    def _read_typed(self) -> None:
        label, columns = self._typed_columns()
        table = self.table
        cells = table.observations(columns, table.rows)
        texts = table.grid.texts(cells.ravel())
        shares = {at: m[1] for at, text in enumerate(texts) if (m := _WITH_SHARE.fullmatch(text))}
        is_grouped = any(_THOUSANDS.fullmatch(shares.get(at, t)) for at, t in enumerate(texts))
        if is_grouped and table.source.mark is None and table.grid.delimiter != ";":
            table = replace(table, source=replace(table.source, decimal="."))  # Counts are whole.
        if shares:
            grid = table.grid.rewritten([cells.flat[[at]] for at in shares], [*shares.values()])
            table = replace(table, grid=grid)
            table.notes.append("Read the counts without the percentages beside them.")
        strata = self._strata()
        names = [table.row_name(row) for row in table.rows]
        if label is not None:
            texts = table.grid.texts(table.cells([label])[0])
            spellings: dict[str, str] = {}  # Within one table, "AA" and "Aa" are two rows.
            same = folded if self.stratum is not None else str
            names = [spellings.setdefault(same(text), text) for text in texts]
        heads = [table.label(column) for column in columns]
        remedy = f"If the file has a row for each case, {_TWO_COLUMNS}."
        counts = read_counts_in(table, cells, remedy).T
        if (strata.codes == MISSING).any() or (counts == MISSING).any():
            self._fill_or_refuse_gaps(counts, names, strata, columns)
        if len(columns) == 2 and _is_size(heads[1]) and folded(heads[0]) != "y":
            heads[1] = self._take_events_from_sizes(counts, heads)
        places = self._row_places(names, strata.codes, label)
        self.labels = [strata.names, list(dict.fromkeys(names)), heads]
        self.counts = _zeros([len(part) for part in self.labels], counts)
        self.counts[strata.codes, places] = counts
        self.may_have_totals = True
        table.notes.insert(0, f"Read a table of counts from {table.titles(columns)}.")

    def _typed_columns(self) -> tuple[int | None, list[int]]:
        """The column of the rows' labels, if any, and those of the counts."""
        table, roles = self.table, self.roles
        numbers = [p.column for p in self.free if self._is_counts(p.column)]
        words = [p.column for p in self.free if p.column not in numbers]
        label = roles.group
        if label is None and len(words) > 1:
            raise ValueError(
                f"There are labels in {table.titles(words)}. Use --strata "
                f"{option_text(table.names[words[0]] or str(words[0] + 1))} if that column has "
                "strata, or name the rows' labels with --group."
            )
        if label is None and words:
            label = words[0]
        elif label is None and numbers and not roles.values and self._are_labels(numbers):
            label = numbers[0]
        columns = roles.values or [c for c in numbers if c != label and "%" not in table.names[c]]
        if len(columns) < 2 or len(table.rows) < 2:
            raise ValueError(
                "A table of counts needs two rows and two columns of them. If the file has a row "
                f"for each case, {_TWO_COLUMNS}; if its first row is counts, use --no-header."
            )
        if table.source.header is None and not any(table.names) and label is not None:
            first = table.grid.texts(table.cells(range(len(table.names)), table.rows[:1]).ravel())
            heads = [first[column] for column in columns]
            steps = [[str(n + start) for n in range(len(heads))] for start in (0, 1)]
            if len(table.rows) > 2 and not first[label]:  # Under an empty corner are the labels.
                notes = [note for note in table.notes if note != NO_HEADER]
                self.table = table = replace(table, rows=table.rows[1:], names=first, notes=notes)
            elif len(table.rows) > 2 and heads in steps:
                raise ValueError(
                    f"{table.row_name(table.rows[0]).capitalize()} ({quoted(heads)}) could be a "
                    "header or counts. Use --header if it names the columns, or --no-header."
                )
        if unused := [p.column for p in self.free if p.column not in (label, *columns)]:
            table.notes.append(f"Not used: {table.titles(unused)}.")
        return label, columns

    def _are_labels(self, numbers: list[int]) -> bool:
        """Whether the first column of numbers is doses or the like, and no counts."""
        table, first = self.table, numbers[0]
        name, texts = table.names[first], table.glance(first)
        if not any(table.names) or len(numbers) < 3:
            return False
        if not name or _is_total(texts[-1]) or not all(text.isdecimal() for text in texts):
            return True
        words = set(vocabulary.words(name))
        is_variable = bool(words & (vocabulary.GROUPINGS | vocabulary.COUNTERS | _SCALES))
        others = set(vocabulary.words(table.names[numbers[1]]))
        if not words & others and (is_variable or vocabulary.names_an_identifier(name)):
            return True
        if len(texts) > 2 and (np.diff(list(map(int, texts))) > 0).all() and not words & others:
            heads = " ".join(option_text(table.names[c] or str(c + 1)) for c in numbers[:12])
            raise ValueError(
                f"The values of {table.title(first)} could be labels or counts. Use --group "
                f"{option_text(name)} for labels, or --columns {heads} for counts."
            )
        return False

    def _fill_or_refuse_gaps(
        self, counts: Ints, names: list[str], strata: Labels, columns: list[int]
    ) -> None:
        """A table may lack the total of its totals, and nothing else."""
        table = self.table
        is_total = np.array(list(map(_is_total, names)))
        has_total = _is_total(table.names[columns[-1]])
        corners = is_total & has_total & (counts[:, -1] == MISSING)
        counts[corners, -1] = counts[corners, :-1].sum(axis=1)
        for row, column in np.argwhere(counts == MISSING)[:1].tolist():
            is_note = row == len(counts) - 1 and (counts[row] == MISSING).all()
            remedy = f"--skip-footer {table.footer_count(table.rows[row])}" if is_note else ""
            raise ValueError(
                f"{table.place(table.rows[row], columns[column])} has no count. "
                + (f"If the table ends above it, use {remedy}." if remedy else "Write 0 for none.")
            )
        if (lacking := strata.codes == MISSING).any():
            assert self.stratum is not None
            raise ValueError(
                f"{table.place(table.rows[lacking][0], self.stratum)} has no label. Write one."
            )

    def _take_events_from_sizes(self, counts: Ints, heads: list[str]) -> str:
        """The table gives so many out of so many. Returns the name of the rest."""
        counts[:, 1] -= counts[:, 0]
        if (counts[:, 1] < 0).any():
            row = self.table.row_name(self.table.rows[counts[:, 1].argmin()])
            raise ValueError(
                f"In {row}, {shown(heads[0])} is more than {shown(heads[1])}, whose name says that "
                "it is the total. Correct it, or if that is a category, rename it."
            )
        self.table.notes.append(f"Read {shown(heads[0])} as so many out of {shown(heads[1])}.")
        return f"not {heads[0]}"

    def _row_places(self, names: list[str], strata: Ints, label: int | None) -> list[int]:
        if label is None and self.stratum is not None:  # The rows go by their place in a stratum.
            names[:] = [f"row {(strata[:at] == s).sum() + 1}" for at, s in enumerate(strata)]
        seen: dict[tuple[int, str], int] = {}
        for row, key in zip(self.table.rows, zip(strata.tolist(), names, strict=True), strict=True):
            if (other := seen.setdefault(key, row)) != row:
                raise ValueError(
                    f"{self.table.row_name(row).capitalize()} has the label {shown(key[1])}, as "
                    f"{self.table.row_name(other)} has. Name a column of strata with --strata, or "
                    f"if the file has a row for each case, {_TWO_COLUMNS}."
                )
        place = {name: at for at, name in enumerate(dict.fromkeys(names))}
        return [place[name] for name in names]

    def _leave_out_totals(self) -> None:
        """Labelled totals must add up. Unlabelled ones are known only by adding up."""
        if not self.may_have_totals or self.table.source.skip_footer == 0:
            return
        adds_up = [self._adds_up(axis, -1).all() for axis in (1, 2)]
        are_both = all(adds_up) and min(self.counts.shape[1:]) > 2
        for axis, noun in enumerate(("stratum", "row", "column")):
            names = self.labels[axis]
            found = [at for at, name in enumerate(names) if _is_total(name) and len(names) > 1]
            if not found and axis and len(names) > 2 and self._adds_up(axis, -1).all():
                is_nameless = not names[-1] or (axis == 2 and not self.table.names[-1])
                if not (are_both or (is_nameless and any(self.table.names))):
                    self.table.caution(
                        f"The last {noun} is the sum of the others, and was counted. If it is a "
                        "total, label it Total."
                    )
                    continue
                found = [len(names) - 1]
            for at in found[-1:]:
                self._check_total(axis, at, noun)
                self._keep(axis, [other for other in range(len(names)) if other != at])
                self.table.notes.append(f"Checked the {noun} of totals, and left it out.")

    def _adds_up(self, axis: int, at: int) -> Bools:
        total = self.counts.take(at, axis)
        agrees: Bools = self.counts.sum(axis) - total == total
        return agrees

    def _check_total(self, axis: int, at: int, noun: str) -> None:
        total: Ints = self.counts.take([at], axis).squeeze(axis)
        # Not every stratum need have a line of totals, nor a long file every total.
        is_given = total != 0 if self.variables or not axis else total.any(axis=1, keepdims=True)
        others = [names for other, names in enumerate(self.labels) if other != axis]
        for place in np.argwhere(~self._adds_up(axis, at) & is_given).tolist():
            names = [names[i] for names, i in zip(others, place, strict=True) if names[i]]
            if (
                axis == 0
                and any(map(_is_total, names))
                and not self.counts[:at, place[0], place[1]].any()
            ):
                continue  # a grand total, under strata that have none
            given = int(total[tuple(place)])
            added = int(self.counts.sum(axis)[tuple(place)]) - given
            raise ValueError(
                f"The {noun} {shown(self.labels[axis][at])} has {given:,} for {quoted(names)}, but "
                f"the counts add up to {added:,}. Correct the table, or if that {noun} is a "
                "category, use --skip-footer 0."
            )

    def _order(self, axis: int, wanted: Sequence[str], option: str) -> None:
        table, names = self.table, self.labels[axis]
        column = self.variables[axis - 1] if self.variables else None
        if wanted:
            chosen = [find_label(table, column, names, name, option) for name in wanted]
            if len(set(chosen)) < len(chosen):
                raise ValueError(f"{option} names one category twice: {quoted(wanted)}.")
            if rest := [at for at in range(len(names)) if at not in chosen]:
                cases = counted(int(self.counts.take(rest, axis).sum()), "case")
                others = quoted([names[at] for at in rest])
                if option == "--levels":
                    raise ValueError(f"--levels leaves out {others}, with {cases}. Name them all.")
                table.notes.append(f"Not used: {cases} of {others}.")
            self._keep(axis, chosen)
        names = self.labels[axis]
        is_asked = bool(wanted) or (axis == 2 and column is None and bool(self.selection.columns))
        found = None if is_asked else natural_order(table, names, column)
        # Whoever typed a table, or two categories, has given an order of a kind.
        if self.selection.trend and len(names) > 2 and (found or is_asked or self.variables):
            self._keep(axis, trend_order(table, names, column, option, is_asked))
        elif found and (self.variables or self.selection.trend):
            self._keep(axis, found[0])
        elif self.selection.trend and len(names) > 2:
            table.notes.append(f"The order is {' < '.join(map(shown, names))}, as typed.")

    def _align(self, square: bool) -> None:
        """Rows and columns with the same categories go in one order, so the diagonal agrees."""
        rows, columns = ([folded(name) for name in names] for names in self.labels[1:])
        if square and self.variables:
            if not set(rows) & set(columns):
                raise ValueError(
                    f"This test needs the same categories in {self.table.titles(self.variables)}, "
                    f"but one has {quoted(self.labels[1])} and the other {quoted(self.labels[2])}."
                )
            for axis, own, other in ((1, rows, columns), (2, columns, rows)):
                added = [at for at, key in enumerate(other) if key not in own]
                self.labels[axis] += [self.labels[3 - axis][at] for at in added]
                own += [other[at] for at in added]
                self.counts = np.pad(self.counts, [(0, len(added) * (a == axis)) for a in range(3)])
        is_free = bool(self.variables) and not (self.selection.levels or self.selection.trend)
        if (square or is_free) and sorted(rows) == sorted(columns) == sorted(set(rows)):
            self._keep(2, [columns.index(key) for key in rows])

    def _keep(self, axis: int, places: list[int]) -> None:
        self.counts = self.counts.take(places, axis)
        self.labels[axis] = [self.labels[axis][at] for at in places]


def _is_total(name: str) -> bool:
    words = set(vocabulary.words(name))
    return bool(words & vocabulary.TOTALS) and words <= vocabulary.TOTALS | {
        "grand",
        "row",
        "column",
        "n",
    }


def _is_size(name: str) -> bool:
    return _is_total(name) or folded(name) in ("n", "size", "trials", "out of", "at risk", "tested")


def _zeros(shape: list[int], amounts: Ints) -> Ints:
    if math.prod(shape) > limits.OBSERVATIONS:
        raise TooLargeError(
            f"The table would have {math.prod(shape):,} cells, more than the limit of "
            f"{limits.OBSERVATIONS:,}. Check that the columns hold categories."
        )
    if amounts.sum(dtype=float) > _LARGEST_TOTAL:
        raise TooLargeError(f"The counts add up to more than the limit of {_LARGEST_TOTAL:,}.")
    return np.zeros(shape, np.int64)
