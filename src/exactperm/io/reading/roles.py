"""Which column plays which part: as the user says, or as is evident from what each holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

from exactperm.io.reading import vocabulary
from exactperm.io.reading.cells import distinct
from exactperm.io.reading.request import Selection
from exactperm.io.reading.spelling import (
    MISSING_LABELS,
    Kind,
    counted,
    folded,
    is_spoilt,
    kind,
    quoted,
    shown,
    tidied,
)
from exactperm.io.reading.table import DataTable

_WITH_UNIT = re.compile(r"-?\d[\d.,]* [^\d\s]{1,6}")
_MOST_TO_CHOOSE_FROM = 10_000


class Content(Enum):
    NOTHING = "nothing"  # empty, or one remark over and over
    NUMBERS = "numbers"
    GROUPS = "groups"  # labels that repeat
    IDENTIFIERS = "identifiers"  # row numbers, subjects, or labels that do not repeat


@dataclass(frozen=True)
class Profile:
    column: int
    name: str
    content: Content
    texts: list[str]

    @property
    def wholes(self) -> list[int] | None:
        """The values, if all are whole numbers."""
        return _wholes(self.texts)


def _profile(table: DataTable, column: int) -> Profile:
    name = table.names[column]
    texts = [text for text in table.glance(column) if text]
    if table.markers:
        texts = [text for text in texts if folded(text) not in table.markers]
    kinds = [kind(text) for text in texts]
    numbers = [text for text, found in zip(texts, kinds, strict=True) if found is Kind.NUMBER]
    book = table.codebook.get(column, {})
    is_coded = all(text in book for text in numbers)
    words = sum(k is Kind.TEXT and not is_spoilt(t) for t, k in zip(texts, kinds, strict=True))
    if numbers and not is_coded and 3 * len(numbers) >= words:
        content = Content.IDENTIFIERS if _identifies(table, column, numbers) else Content.NUMBERS
        return Profile(column, name, content, numbers)
    labels = [key for key in map(folded, texts) if key not in MISSING_LABELS]
    levels = len(set(labels))
    if levels < 2 and len(table.rows) > len(table.glance(column)):
        labels = _all_labels(table, column)
        levels = len(set(labels))
    if levels < 2:
        return Profile(column, name, Content.NOTHING, labels)
    repeats = levels < len(labels) and not (name and vocabulary.names_an_identifier(name))
    return Profile(column, name, Content.GROUPS if repeats else Content.IDENTIFIERS, labels)


def _looks_like_codes(suspect: Profile, others: list[Profile]) -> bool:
    """Whether a column of numbers could as well say which group each row belongs to."""
    wholes = suspect.wholes
    if not wholes:
        return False
    counts = Counter(wholes)
    # Ratings from 1 to 5 beside other such ratings are data.
    unlike = [o for o in others if not o.wholes or max(o.wholes) > max(10, 2 * max(counts))]
    is_full = all(len(other.texts) <= len(wholes) for other in others)
    if set(counts) in ({0, 1}, {1, 2}, {-1, 1}) and len(wholes) > 2 and unlike and is_full:
        return True
    if len(counts) < 2 or 2 * len(counts) > len(wholes):
        return False
    if set(vocabulary.words(suspect.name)) & vocabulary.GROUPINGS and not any(
        set(vocabulary.words(other.name)) & vocabulary.GROUPINGS for other in others
    ):
        return True
    if min(counts.values()) < 2 or not is_full:
        return False
    from_one = min(counts) in (0, 1) and max(counts) - min(counts) == len(counts) - 1
    if len(counts) == 2 and from_one:
        return any(len(set(other.texts)) > 2 for other in others)
    return bool(unlike) and (from_one or wholes == sorted(wholes)) and len(counts) <= 12


def _looks_like_row_numbers(suspect: Profile, others: list[Profile]) -> bool:
    """Whether a column is named like one, or counts 1, 2, 3, ... under a name unlike the next.

    One of only two columns must both count, and have a name such as "day".
    """
    start = (suspect.wholes or [])[:100]
    counts = len(start) > 3 and start == [*range(start[0], start[0] + len(start))]
    ours, theirs = folded(suspect.name), folded(others[0].name)
    if counts and ours in vocabulary.COUNTERS:
        return True
    if not start or len(others) < 2:
        return False
    if ours and vocabulary.names_an_identifier(suspect.name):
        return True
    return counts and start[0] in (0, 1) and not (ours and ours[:-1] == theirs[:-1])


def _looks_like_a_summary(suspect: Profile, others: list[Profile]) -> bool:
    """Whether a column is called Total or Mean, and the others are not."""
    is_summary = [
        bool(vocabulary.SUMMARIES.intersection(vocabulary.words(each.name)))
        for each in (suspect, *others)
    ]
    return len(others) > 1 and is_summary[0] and not any(is_summary[1:])


def _looks_like_spoilt_numbers(suspect: Profile) -> bool:
    """Whether a column that was taken for names has cells such as "<2" or "5 kg"."""
    spoilt = sum(bool(is_spoilt(text) or _WITH_UNIT.fullmatch(text)) for text in suspect.texts)
    is_named = bool(suspect.name) and vocabulary.names_an_identifier(suspect.name)
    return 2 * spoilt > len(suspect.texts) and not is_named


def _may_accompany_one_sample(other: Profile) -> bool:
    """Not if it may be the other half of each pair, or shows that rows come in pairs."""
    if other.content is Content.IDENTIFIERS:
        return len(set(other.texts)) == len(other.texts) and not any(map(is_spoilt, other.texts))
    return not other.name and not other.texts


def _wholes(texts: list[str]) -> list[int] | None:
    plain = [tidied(text.replace(",", ".")) for text in texts]
    if all(text.removeprefix("-").isdecimal() and len(text) < 20 for text in plain):
        return [int(text) for text in plain]
    return None


def _identifies(table: DataTable, column: int, numbers: list[str]) -> bool:
    name = table.names[column]
    if name == "X" and column == 0 and "Y" not in table.names and len(table.names) > 2:
        # R's name for the row numbers of a file that it has read and written again.
        return numbers[:4] == ["1", "2", "3", "4"]
    if not vocabulary.names_an_identifier(name) or (wholes := _wholes(numbers)) is None:
        return False
    if name:
        parts = vocabulary.words(name)
        if parts[-1:] in (["id"], ["unnamed"], ["index"], []):
            return True
        # Beside "control" or "yes", a column called "case" or "no" is a sample.
        is_opposed = parts[0] in vocabulary.SAMPLE_NAMES and any(
            vocabulary.COUNTERPARTS.intersection(vocabulary.words(other))
            for other in table.names[:20]
        )
        counts = wholes[:100] == [*range(1, len(wholes[:100]) + 1)]
        if len(table.names) == 2:
            return counts and not is_opposed
        return counts or not is_opposed
    is_first = not any(table.names[:column]) and any(table.names)
    return is_first and len(set(wholes)) == len(wholes)


def _all_labels(table: DataTable, column: int) -> list[str]:
    """Each label of the whole column twice, as a rare one may have escaped a glance."""
    cells = table.cells([column])[0]
    texts = table.grid.texts(cells[distinct(table.grid, cells)[1]])
    return 2 * [key for key in map(folded, texts) if key not in MISSING_LABELS]


class Study(Enum):
    """The fewest and the most samples, and the option that names the matching column."""

    TWO_SAMPLES = (2, 2, None)
    PAIRS = (1, 2, "--pair")
    K_SAMPLES = (2, None, None)
    BLOCKS = (2, None, "--block")

    def __init__(self, fewest: int, most: int | None, matching: str | None) -> None:
        self.fewest, self.most, self.matching = fewest, most, matching

    def takes(self, count: int) -> bool:
        return self.fewest <= count <= (self.most or count)

    @property
    def need(self) -> str:
        return "two or more" if self.most is None else "two" if self.fewest == 2 else "one or two"

    @property
    def unit(self) -> str:
        """What matched values are called: "pair" or "block"."""
        return (self.matching or "").removeprefix("--")

    @property
    def long_options(self) -> str:
        return f"--value, --group and {self.matching}" if self.matching else "--value and --group"


@dataclass
class Roles:
    """Without a `group`, the file is wide, and each of `values` is a sample."""

    values: list[int]
    group: int | None = None
    block: int | None = None
    events: list[int] = field(default_factory=list)
    strata: list[int] = field(default_factory=list)

    @property
    def taken(self) -> list[int]:
        single = [column for column in (self.group, self.block) if column is not None]
        return [*self.values, *single, *self.events, *self.strata]


def assign_roles(table: DataTable, selection: Selection, study: Study) -> Roles:
    roles = _named_roles(table, selection, study)
    is_wide = bool(selection.columns) or (
        study is Study.PAIRS
        and len(selection.named) == 1
        and bool(selection.values)
        and not selection.groups
    )
    needs_block = study.matching and roles.block is None
    if not is_wide and (not roles.values or roles.group is None or needs_block):
        _Chooser(table, selection, study, roles).complete()
    if roles.group is None:
        _check_wide(table, roles, study)
    elif max(len(roles.events), len(roles.strata)) > 1:
        raise ValueError("With --group, --event and --strata take one column each.")
    return roles


def _named_roles(table: DataTable, selection: Selection, study: Study) -> Roles:
    def find(names: Sequence[str], option: str) -> list[int]:
        return [table.find(name, option) for name in names]

    if selection.columns and (
        selection.values or selection.all_values or selection.groups or selection.group is not None
    ):
        raise ValueError(
            "Use --columns for a file with a column for each sample, or "
            f"{study.long_options} for a file with a row for each value, but not both."
        )
    if selection.values and selection.all_values:
        raise ValueError("Use --value or --all-values, but not both.")
    if selection.many and study.most is None:
        raise ValueError("This test takes one --value column.")
    roles = Roles(find(selection.columns, "--columns") + find(selection.values, "--value"))
    roles.events, roles.strata = (
        find(selection.events, "--event"),
        find(selection.strata, "--strata"),
    )
    if selection.group is not None:
        roles.group = table.find(selection.group, "--group")
    if selection.block is not None:
        roles.block = table.find(selection.block, study.matching or "--block")
    seen: set[int] = set()
    for column in roles.taken:
        if column in seen:
            raise ValueError(
                f"The options name {table.title(column)} twice. Name each column once."
            )
        seen.add(column)
    return roles


def _check_wide(table: DataTable, roles: Roles, study: Study) -> None:
    count = len(roles.values)
    if not study.takes(count):
        raise ValueError(f"--columns takes {study.need} columns for this test, not {count}.")
    if len(roles.events) not in (0, count) or len(roles.strata) not in (0, 1, count):
        raise ValueError(
            f"The samples are {table.titles(roles.values)}, so give --event, or --strata, once for "
            f"each. If one column says which group a row is in, use {study.long_options}."
        )


class _Chooser:
    """Fills the roles that the user left open, from the columns that are still free."""

    def __init__(self, table: DataTable, selection: Selection, study: Study, roles: Roles) -> None:
        self.table, self.selection, self.study, self.roles = table, selection, study, roles
        if len(table.names) > _MOST_TO_CHOOSE_FROM and not selection.all_values:
            raise self._either_layout(f"The file has {len(table.names):,} columns.")
        taken = set(roles.taken)
        self.free = [_profile(table, c) for c in range(len(table.names)) if c not in taken]
        self.numbers = self._holding(Content.NUMBERS)
        self.groups = self._holding(Content.GROUPS)

    def complete(self) -> None:
        roles, selection = self.roles, self.selection
        if not roles.values and not self.numbers:
            raise self._no_numbers()
        is_long = roles.group is not None or roles.values or selection.many or selection.groups
        is_alone = len(self.numbers) == 1 and (self.groups or self.study is not Study.PAIRS)
        if not is_long and not is_alone:
            roles.values = self._wide_columns()
        else:
            if roles.group is None:
                roles.group = self._group()
            if self.study.matching and roles.block is None:
                roles.block = self._block()
            roles.values = roles.values or self._values()
        taken = set(roles.taken)
        unused = [p.column for p in self.free if p.column not in taken and (p.name or p.texts)]
        if unused and (selection.all_values or not selection.values):
            self.table.notes.append(f"Not used: {self.table.titles(unused)}.")

    def _holding(self, content: Content) -> list[Profile]:
        return [profile for profile in self.free if profile.content is content]

    def _titles(self, found: list[Profile]) -> str:
        return self.table.titles([profile.column for profile in found])

    def _either_layout(self, finding: str) -> ValueError:
        return ValueError(
            f"{finding} If each sample has its own column, name them with --columns. If one "
            f"column says which group a row is in, use {self.study.long_options}."
        )

    def _no_numbers(self) -> ValueError:
        table = self.table
        first = [text for text in table.grid.row(table.rows[0]) if text]
        return ValueError(
            f"Found no column of numbers to test: row {table.rows[0] + table.grid.first_row} has "
            f"{quoted(first)}. Name the columns with --columns or --value; if the cells are cut "
            "wrongly, use --delimiter; and keep units in the header, not in the cells."
        )

    def _wide_columns(self) -> list[int]:
        numbers = self.numbers
        if not self.study.takes(len(numbers)):
            raise self._either_layout(
                f"This test takes {self.study.need} samples, but there are numbers in "
                f"{self._titles(numbers)}."
            )
        if self.groups:
            raise self._either_layout(
                f"There are numbers in {self._titles(numbers)}, and what may be groups in "
                f"{self._titles(self.groups)}."
            )
        others = [p for p in self.free if p is not numbers[0]] if len(numbers) == 1 else []
        if doubtful := [p for p in others if not _may_accompany_one_sample(p)]:
            raise self._either_layout(
                f"There are numbers only in {self._titles(numbers)}, but with "
                f"{self._titles(doubtful)} beside it the file may not be one sample."
            )
        self._refuse_lookalikes()
        return [profile.column for profile in numbers]

    def _refuse_lookalikes(self) -> None:
        """Columns of numbers that may not be samples, and samples that may have been missed."""
        numbers, table = self.numbers, self.table
        for suspect in self._holding(Content.IDENTIFIERS):
            if _looks_like_spoilt_numbers(suspect):
                raise self._either_layout(
                    f"There are cells such as {shown(suspect.texts[0])} in "
                    f"{table.title(suspect.column)}, which are not numbers."
                )
        for suspect in numbers[:3] + numbers[3:][-2:]:
            others = [p for p in numbers[:20] if p is not suspect]
            if _looks_like_a_summary(suspect, others):
                raise self._either_layout(
                    f"The values of {table.title(suspect.column)} may sum up the other columns."
                )
            if _looks_like_codes(suspect, others):
                codes = quoted(sorted(set(suspect.texts)))
                raise self._either_layout(
                    f"The values of {table.title(suspect.column)} ({codes}) look like group codes."
                )
        if len(numbers) > 1 and _looks_like_row_numbers(numbers[0], numbers[1:]):
            raise self._either_layout(
                f"The values of {self._titles(numbers[:1])} may number the rows."
            )
        is_labelled = not any(table.names) and self._holding(Content.IDENTIFIERS)
        if is_labelled and len(numbers) > len(table.rows) and not self.study.matching:
            raise self._either_layout(
                f"The file has {counted(len(table.rows), 'labelled row')}, which may be the "
                "samples; they must run down the file, not across it."
            )

    def _group(self) -> int:
        found = self.groups
        if not found and len(self.table.rows) == 2:
            names = [p for p in self._holding(Content.IDENTIFIERS) if p.wholes is None]
            found = [p for p in names if not _looks_like_spoilt_numbers(p)]
        if len(found) > 1 and self.selection.groups:
            wanted = set(map(folded, self.selection.groups))
            found = [profile for profile in found if wanted <= set(profile.texts)] or found
        if len(found) == 1:
            return found[0].column
        if found:
            raise ValueError(
                f"The groups could be in {self._titles(found)}. Use {self.study.long_options}."
            )
        values = self.roles.values or [profile.column for profile in self.numbers]
        raise self._either_layout(
            f"There are numbers in {self.table.titles(values)}, but no column of group labels."
        )

    def _block(self) -> int:
        found = [
            profile
            for profile in self._holding(Content.IDENTIFIERS)
            if vocabulary.names_an_identifier(profile.name)
            and len(set(profile.texts)) < len(profile.texts)
        ]
        if len(found) != 1:
            raise ValueError(
                f"Use {self.study.matching} to name the column that says which rows go together; "
                "the order of the rows is not taken on trust. If each sample has its own column, "
                "use --columns."
            )
        return found[0].column

    def _values(self) -> list[int]:
        if len(self.numbers) > 1 and not self.selection.all_values:
            raise ValueError(
                f"There are numbers in {self._titles(self.numbers)}. Choose with --value."
            )
        return [profile.column for profile in self.numbers]
