"""Which column plays which part: as the user says, or as is evident."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

from exactperm.io.reading import profiles, vocabulary
from exactperm.io.reading.profiles import Content, Profile
from exactperm.io.reading.request import Selection
from exactperm.io.reading.spelling import folded
from exactperm.io.reading.table import Table
from exactperm.io.reading.wording import counted, quoted, shown

_MOST_TO_CHOOSE_FROM = 10_000


class Design(Enum):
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


def assign_roles(table: Table, selection: Selection, design: Design) -> Roles:
    roles = _named_roles(table, selection, design)
    is_wide = bool(selection.columns) or (
        design is Design.PAIRS
        and len(selection.named) == 1
        and bool(selection.values)
        and not selection.groups
    )
    needs_block = design.matching and roles.block is None
    if not is_wide and (not roles.values or roles.group is None or needs_block):
        _Chooser(table, selection, design, roles).complete()
    if roles.group is None:
        _check_wide(table, roles, design)
    elif max(len(roles.events), len(roles.strata)) > 1:
        raise ValueError("With --group, --event and --strata take one column each.")
    return roles


def _named_roles(table: Table, selection: Selection, design: Design) -> Roles:
    def find(names: Sequence[str], option: str) -> list[int]:
        return [table.find(name, option) for name in names]

    if selection.columns and (
        selection.values or selection.all_values or selection.groups or selection.group is not None
    ):
        raise ValueError(
            "Use --columns for a file with a column for each sample, or "
            f"{design.long_options} for a file with a row for each value, but not both."
        )
    if selection.values and selection.all_values:
        raise ValueError("Use --value or --all-values, but not both.")
    if selection.many and design.most is None:
        raise ValueError("This test takes one --value column.")
    roles = Roles(find(selection.columns, "--columns") + find(selection.values, "--value"))
    roles.events, roles.strata = (
        find(selection.events, "--event"),
        find(selection.strata, "--strata"),
    )
    if selection.group is not None:
        roles.group = table.find(selection.group, "--group")
    if selection.block is not None:
        roles.block = table.find(selection.block, design.matching or "--block")
    seen: set[int] = set()
    for column in roles.taken:
        if column in seen:
            raise ValueError(
                f"The options name {table.title(column)} twice. Name each column once."
            )
        seen.add(column)
    return roles


def _check_wide(table: Table, roles: Roles, design: Design) -> None:
    count = len(roles.values)
    if not design.takes(count):
        raise ValueError(f"--columns takes {design.need} columns for this test, not {count}.")
    if len(roles.events) not in (0, count) or len(roles.strata) not in (0, 1, count):
        raise ValueError(
            f"The samples are {table.titles(roles.values)}, so give --event, or --strata, once for "
            f"each. If one column says which group a row is in, use {design.long_options}."
        )


class _Chooser:
    """Fills the roles that the user left open, from the columns that are still free."""

    def __init__(self, table: Table, selection: Selection, design: Design, roles: Roles) -> None:
        self.table, self.selection, self.design, self.roles = table, selection, design, roles
        if len(table.names) > _MOST_TO_CHOOSE_FROM and not selection.all_values:
            raise self._either_layout(f"The file has {len(table.names):,} columns.")
        taken = set(roles.taken)
        self.free = [profiles.profile(table, c) for c in range(len(table.names)) if c not in taken]
        self.numbers = self._holding(Content.NUMBERS)
        self.groups = self._holding(Content.GROUPS)

    def complete(self) -> None:
        roles, selection = self.roles, self.selection
        if not roles.values and not self.numbers:
            raise self._no_numbers()
        is_long = roles.group is not None or roles.values or selection.many or selection.groups
        is_alone = len(self.numbers) == 1 and (self.groups or self.design is not Design.PAIRS)
        if not is_long and not is_alone:
            roles.values = self._wide_columns()
        else:
            if roles.group is None:
                roles.group = self._group()
            if self.design.matching and roles.block is None:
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
            f"column says which group a row is in, use {self.design.long_options}."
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
        if not self.design.takes(len(numbers)):
            raise self._either_layout(
                f"This test takes {self.design.need} samples, but there are numbers in "
                f"{self._titles(numbers)}."
            )
        if self.groups:
            raise self._either_layout(
                f"There are numbers in {self._titles(numbers)}, and what may be groups in "
                f"{self._titles(self.groups)}."
            )
        others = [p for p in self.free if p is not numbers[0]] if len(numbers) == 1 else []
        if doubtful := [p for p in others if not profiles.may_accompany_one_sample(p)]:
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
            if profiles.looks_like_spoilt_numbers(suspect):
                raise self._either_layout(
                    f"There are cells such as {shown(suspect.texts[0])} in "
                    f"{table.title(suspect.column)}, which are not numbers."
                )
        for suspect in numbers[:3] + numbers[3:][-2:]:
            others = [p for p in numbers[:20] if p is not suspect]
            if profiles.looks_like_a_summary(suspect, others):
                raise self._either_layout(
                    f"The values of {table.title(suspect.column)} may sum up the other columns."
                )
            if profiles.looks_like_codes(suspect, others):
                codes = quoted(sorted(set(suspect.texts)))
                raise self._either_layout(
                    f"The values of {table.title(suspect.column)} ({codes}) look like group codes."
                )
        if len(numbers) > 1 and profiles.looks_like_row_numbers(numbers[0], numbers[1:]):
            raise self._either_layout(
                f"The values of {self._titles(numbers[:1])} may number the rows."
            )
        is_labelled = not any(table.names) and self._holding(Content.IDENTIFIERS)
        if is_labelled and len(numbers) > len(table.rows) and not self.design.matching:
            raise self._either_layout(
                f"The file has {counted(len(table.rows), 'labelled row')}, which may be the "
                "samples; they must run down the file, not across it."
            )

    def _group(self) -> int:
        found = self.groups
        if not found and len(self.table.rows) == 2:
            names = [p for p in self._holding(Content.IDENTIFIERS) if p.wholes is None]
            found = [p for p in names if not profiles.looks_like_spoilt_numbers(p)]
        if len(found) > 1 and self.selection.groups:
            wanted = set(map(folded, self.selection.groups))
            found = [profile for profile in found if wanted <= set(profile.texts)] or found
        if len(found) == 1:
            return found[0].column
        if found:
            raise ValueError(
                f"The groups could be in {self._titles(found)}. Use {self.design.long_options}."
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
                f"Use {self.design.matching} to name the column that says which rows go together; "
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
