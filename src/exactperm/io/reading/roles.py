"""Which column plays which part: as the user says, or as is evident from what each holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from exactperm.io.reading import profiles, vocabulary
from exactperm.io.reading.labels import is_written_once
from exactperm.io.reading.profiles import Content, Profile, profile
from exactperm.io.reading.request import Selection, Study
from exactperm.io.reading.spelling import (
    folded,
    option_text,
    quoted,
    shown,
)
from exactperm.io.reading.table import Bands, DataTable
from exactperm.io.reading.weights import counts_question, holds_counts, mind_unused_counts

_MOST_TO_CHOOSE_FROM = 10_000


@dataclass
class Roles:
    """Without a `group`, the file is wide, and each of `values` is a sample."""

    values: list[int]
    group: int | None = None
    block: int | None = None
    events: list[int] = field(default_factory=list)
    strata: list[int] = field(default_factory=list)
    weights: int | None = None
    pools: dict[str, list[int]] | None = None  # the samples, where each has several columns

    @property
    def taken(self) -> list[int]:
        single = [column for column in (self.group, self.block, self.weights) if column is not None]
        return [*self.values, *single, *self.events, *self.strata]


def assign_roles(table: DataTable, selection: Selection, study: Study) -> Roles:
    if pools := _pools(table, selection, study):
        return Roles([column for pool in pools.values() for column in pool], pools=pools)
    if table.across is not None and selection.groups and selection.group is None:
        labels = set(map(folded, table.names))
        if set(map(folded, selection.groups)) <= labels:
            selection = replace(selection, columns=selection.groups, groups=())
    roles = named_roles(table, selection, study)
    is_wide = bool(selection.columns) or (
        study is Study.PAIRS
        and len(selection.named) == 1 + (selection.weights is not None)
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
    if roles.weights is None and not (selection.unweighted or selection.many):
        mind_unused_counts(table, roles.values, roles.taken)
    return roles


def two_variables(table: DataTable, selection: Selection) -> Roles:
    roles = named_roles(table, selection, Study.PAIRS)
    if not roles.values and len(table.names) <= _MOST_TO_CHOOSE_FROM:
        columns = [c for c in range(len(table.names)) if c != roles.weights]
        free = [profile(table, column, selection.levels) for column in columns]
        found = [p.column for p in free if p.content is Content.NUMBERS]
        if len(found) < 2 or roles.weights is None:
            scales = [p.column for p in free if p.is_scale and p.content is not Content.NUMBERS]
            counts = [c for c in found if vocabulary.names_counts(table.names[c])]
            if len(found + scales) == 3 and counts and not selection.unweighted:
                raise ValueError(counts_question(table, counts[0]))
            found = found if len(found) > 1 else sorted(found + scales)
        if len(found) != 2:
            raise ValueError(
                f"A correlation takes two of {table.titles(found if found[2:] else columns)}. Name "
                "them with --columns, and give ordered words from the lowest with --levels."
            )
        roles.values = found
        if unused := [p.column for p in free if p.column not in found and (p.name or p.texts)]:
            table.notes.append(f"Not used: {table.titles(unused)}.")
    if len(roles.values) != 2:
        raise ValueError(f"--columns takes two columns for this test, not {len(roles.values)}.")
    if roles.weights is None and not selection.unweighted:
        mind_unused_counts(table, roles.values, roles.taken)
    return roles


def _pools(table: DataTable, selection: Selection, study: Study) -> dict[str, list[int]] | None:
    """The columns of each sample, if the samples are names that stand over several."""
    wanted = selection.columns or selection.groups
    if len(selection.named) > len(selection.columns) or selection.all_values:
        return None
    bands = table.bands or _numbered_alike(table, selection, study)
    if not bands:
        return None
    pools = {
        name: kept
        for name, columns in bands.columns.items()
        if (kept := [c for c in columns if profile(table, c).content is not Content.IDENTIFIERS])
    }
    by_key = {folded(name): name for name in pools}
    if not set(map(folded, wanted)) <= set(by_key) and selection.columns:
        return None
    if stray := next((name for name in wanted if folded(name) not in by_key), None):
        raise ValueError(f"--groups: there is no {shown(stray)} among {quoted(list(pools))}.")
    finding = f"The names {quoted(list(pools))} stand over several columns each"
    choice = f"among {table.titles([c for pool in pools.values() for c in pool])} with --columns"
    if study.matching:
        if wanted or (not bands.are_replicates and study is Study.BLOCKS):
            return None
        raise ValueError(f"{finding}, so a row is not one {study.unit}. Choose {choice}.")
    if not wanted and not bands.are_replicates:
        names = " ".join(map(option_text, list(pools)[:12]))
        raise ValueError(
            f"{finding}, which may not be replicates. Use --groups {names} to pool the columns "
            f"under each name, or choose {choice}."
        )
    chosen = [by_key[folded(name)] for name in wanted] or list(pools)
    if len(set(chosen)) < len(chosen) or not study.takes(len(chosen)):
        raise ValueError(
            f"This test takes {study.need} different samples, not {quoted(chosen)}. Choose them "
            "with --groups."
        )
    return {name: pools[name] for name in chosen}


def _numbered_alike(table: DataTable, selection: Selection, study: Study) -> Bands | None:
    """Columns such as A_1, A_2, B_1 and B_2 may be replicates, and are pooled on request."""
    if study.matching or selection.columns or len(table.names) > _MOST_TO_CHOOSE_FROM:
        return None
    stems: dict[str, list[int]] = {}
    for column, name in enumerate(table.names):
        stems.setdefault(name.rstrip("0123456789").rstrip(" _.-#"), []).append(column)
    stems = {stem: columns for stem, columns in stems.items() if stem and len(columns) > 1}
    if len(stems) < 2:
        return None
    if selection.groups:
        is_asked = set(map(folded, selection.groups)) <= set(map(folded, stems))
        return Bands(stems, True) if is_asked else None
    if study.most is None:
        table.caution(
            "Each column is taken as a sample. If they are replicates, use --groups "
            f"{' '.join(map(option_text, list(stems)[:12]))} to pool them."
        )
    return None


def named_roles(table: DataTable, selection: Selection, study: Study) -> Roles:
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
    if selection.many and study is Study.BLOCKS:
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
    if selection.weights is not None:
        if selection.unweighted:
            raise ValueError("Use --weights or --no-weights, but not both.")
        roles.weights = table.find(selection.weights, "--weights")
    elif table.weights is not None and selection.unweighted:
        table.notes.append(
            f"Counted each row once, though the file is weighted by {table.title(table.weights)}."
        )
    else:
        roles.weights = table.weights
    seen: set[int] = set()
    for column in roles.taken:
        if column in seen and column == roles.weights and selection.weights is None:
            raise ValueError(
                f"The file is weighted by {table.title(column)}. To test it, use --no-weights."
            )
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
        columns = [c for c in range(len(table.names)) if c not in taken]
        self.free = [profile(table, c, selection.levels) for c in columns]
        if not roles.values:
            self._mind_counts()
            self.free = profiles.with_scales(self.free, selection)
        self.numbers = self._holding(Content.NUMBERS)
        self.groups = self._holding(Content.GROUPS)

    def complete(self) -> None:
        roles, selection = self.roles, self.selection
        if not roles.values and not self.numbers:
            raise self._no_numbers()
        is_long = roles.group is not None or roles.values or selection.many or selection.groups
        if not self.groups and (is_long or len(self.numbers) == 1):
            labels = self._holding(Content.IDENTIFIERS)
            self.groups = [p for p in labels if is_written_once(self.table, p.column)]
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

    def _mind_counts(self) -> None:
        """A column of counts beside what it counts must not be taken for the values."""
        numbers, table = self._holding(Content.NUMBERS), self.table
        counts = [
            p for p in numbers if vocabulary.names_counts(p.name) and holds_counts(table, p.column)
        ]
        if len(counts) != 1 or self.roles.weights is not None:
            return
        labels = len(self._holding(Content.GROUPS)) + (self.roles.group is not None)
        has_values = len(numbers) > 1 or (labels > 1 and any(p.is_scale for p in self.free))
        is_settled = self.selection.unweighted or self.selection.all_values
        if has_values and not is_settled and (labels or len(counts[0].name) > 1):
            raise ValueError(counts_question(table, counts[0].column))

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
        cells = table.cells(range(len(table.names)), table.rows[:1]).ravel()
        first = [text for text in table.grid.texts(cells) if text]
        return ValueError(
            f"Found no column of numbers to test: {table.row_name(table.rows[0])} has "
            f"{quoted(first)}. Name the columns with --columns or --value; if they hold ordered "
            "answers, list those from the lowest with --levels; if the cells are cut wrongly, use "
            "--delimiter; and keep units in the header, not in the cells."
        )

    def _wide_columns(self) -> list[int]:
        numbers = self.numbers
        if not self.study.takes(len(numbers)):
            is_flat = len(self.table.rows) < len(numbers) and self.table.is_laid_out
            raise self._either_layout(
                f"This test takes {self.study.need} samples, but there are numbers in "
                f"{self._titles(numbers)}." + " If each row is a sample, use --transpose." * is_flat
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
            ranks = vocabulary.scale_ranks(list(map(vocabulary.answer_key, suspect.texts)))
            if ranks and len(ranks) > 2 and all(p.wholes for p in numbers):
                raise ValueError(
                    f"With answers in {table.title(suspect.column)}, the numbers look like counts. "
                    "For those, use the command: contingency --statistic trend. If they are "
                    "samples, name them with --columns."
                )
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
            is_sparse = suspect is numbers[0] and others and is_written_once(table, suspect.column)
            if profiles.looks_like_codes(suspect, others) or (
                is_sparse and self._has_gaps(suspect)
            ):
                codes = quoted(list(dict.fromkeys(suspect.texts)))
                name = option_text(suspect.name or str(suspect.column + 1))
                raise ValueError(
                    f"The values of {table.title(suspect.column)} ({codes}) look like group codes. "
                    f"If they are, use --group {name}. If each sample has its own column, name "
                    "them with --columns."
                )
        if len(numbers) > 1 and profiles.looks_like_row_numbers(numbers[0], numbers[1:]):
            raise self._either_layout(
                f"The values of {self._titles(numbers[:1])} may number the rows."
            )

    def _has_gaps(self, suspect: Profile) -> bool:
        """Whether no two of a column's values are in neighbouring rows."""
        filled = ~self.table.grid.blank(self.table.cells([suspect.column])[0])
        return not (filled[1:] & filled[:-1]).any()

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
