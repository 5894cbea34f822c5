"""A column that says how many observations each row stands for."""

from decimal import Decimal

import numpy as np

from exactperm import limits
from exactperm.arrays import Ints
from exactperm.errors import TooLargeError
from exactperm.io.reading import vocabulary
from exactperm.io.reading.labels import MISSING
from exactperm.io.reading.numbers import is_missing, read_numbers
from exactperm.io.reading.spelling import folded, option_text
from exactperm.io.reading.table import DataTable

_LARGEST_COUNT = 10**15
# A table of frequencies is small, and so is the search for one.
_MOST_ROWS, _MOST_COLUMNS = 10_000, 50


def read_counts_in(table: DataTable, cells: Ints, remedy: str) -> Ints:
    """Whole numbers from 0, or `MISSING`."""
    values = read_numbers(table, cells)
    missing = is_missing(values)
    counts = np.where(missing, 0, values)
    if counts.dtype == object:
        is_whole = np.vectorize(lambda n: Decimal(n) == Decimal(n).to_integral_value(), [bool])
        wrong = ~is_whole(counts)
    else:
        wrong = np.floor(counts) != counts
    wrong |= (counts < 0) | (counts == np.inf)
    if wrong.any():
        raise ValueError(
            f"{table.cite(cells[wrong][0])} is not a count, a whole number from 0. {remedy}"
        )
    if (large := counts > _LARGEST_COUNT).any():
        raise TooLargeError(
            f"{table.cite(cells[large][0])} is more than the limit of {_LARGEST_COUNT:,}."
        )
    return np.where(missing, MISSING, counts.astype(np.int64))


def read_weights(table: DataTable, column: int, rows: Ints) -> Ints:
    is_own = column == table.weights
    remedy = "An exact test cannot use other weights"
    remedy += ": use --no-weights to count each row once." if is_own else "."
    weights = read_counts_in(table, table.observations([column], rows)[0], remedy)
    total = sum(weights[weights > 0].tolist())
    cause = ", by which the file is weighted" if is_own else ""
    table.notes.append(
        f"Counted each row as often as {table.title(column)} says{cause}: {total:,} in all."
    )
    return weights


def repeated(members: list[Ints], weights: Ints) -> list[Ints]:
    """Each sample's rows, as often as their weights say."""
    limits.check_observations(sum(sum(weights[rows].tolist()) for rows in members))
    return [np.repeat(rows, weights[rows]) for rows in members]


def counts_question(table: DataTable, column: int) -> str:
    name = option_text(table.names[column] or str(column + 1))
    return (
        f"The values of {table.title(column)} look like counts. Use --weights {name} if each row "
        "stands for that many observations, or --no-weights if it stands for one."
    )


def mind_unused_counts(table: DataTable, values: list[int], used: list[int]) -> None:
    """Refuse what is evidently a table of frequencies, and warn of what may be one."""
    names = table.names
    is_small = len(table.rows) <= _MOST_ROWS and len(names) <= _MOST_COLUMNS
    unused = [c for c in range(len(names) if len(names) <= _MOST_ROWS else 0) if c not in used]
    subjects = [c for c in unused if names[c] and vocabulary.names_an_identifier(names[c])]
    subjects = [c for c in subjects if not vocabulary.names_counts(names[c])]
    if any(len(set(texts := table.glance(c))) == len(texts) for c in subjects[:3]):
        return
    for column in unused:
        is_named = vocabulary.names_counts(names[column])
        if column in subjects or not (is_named or is_small) or not holds_counts(table, column):
            continue
        if is_small and _tabulates(table, column, values, used):
            raise ValueError(counts_question(table, column))
        if is_named:
            table.caution(f"Each row was counted once. {counts_question(table, column)}")


def holds_counts(table: DataTable, column: int) -> bool:
    texts = [text.removesuffix(".0") for text in table.glance(column) if text]
    wholes = [int(text) for text in texts if text.isdecimal() and len(text) < 16]
    if len(wholes) < len(texts) or max(wholes, default=0) < 2:
        return False
    is_counter = wholes == [*range(wholes[0], wholes[0] + len(wholes))] and wholes[0] < 2
    return not is_counter or folded(table.names[column]) in ("count", "freq", "frequency")


def _tabulates(table: DataTable, column: int, values: list[int], used: list[int]) -> bool:
    """Whether the other columns list combinations of a few categories, each once."""

    def different(columns: list[int]) -> int:
        return len(set(zip(*map(table.grid.texts, table.cells(columns)), strict=True)))

    name, rows = table.names[column], len(table.rows)
    if different(values[:1]) > (0.75 if vocabulary.names_counts(name) else 0.6) * rows:
        return False
    if vocabulary.names_counts(name) or folded(name) in vocabulary.DOUBTFUL_COUNTS:
        others = [c for c in range(len(table.names)) if c != column and table.names[c]]
        return different(others if vocabulary.names_counts(name) else used) == rows
    # Under any other name, only if every group has every value, which no real sample would.
    levels = [different([c]) for c in used]
    return (
        len(used) > len(values) and min(levels) > 1 and different(used) == rows == np.prod(levels)
    )
