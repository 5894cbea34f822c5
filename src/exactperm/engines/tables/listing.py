"""Every key of a table with these margins, with its exact number of arrangements.

The table is filled cell by cell, and partial tables with the same key and the same row totals still
to fill are merged. It needs no compiler, and it is what a listed distribution is made from.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Ints, Wholes, ragged_ranges, run_starts
from exactperm.engines.linear.question import log_choose
from exactperm.engines.planner import seconds_from_log
from exactperm.engines.tables.measure import CellMeasure
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "table-listing"
# A step on more partial tables than this would keep Ctrl-C waiting.
_MOST_PARTIAL_TABLES = 2**23
_MERGED_FROM = 2000


@dataclass(frozen=True, eq=False)
class Margins:
    """A table turned so that its rows make the fewer nodes, with both margins ascending.

    Rows of one `kind` have the same terms, so their order does not matter.
    """

    rows: Ints
    columns: Ints
    starts: Ints
    kinds: Ints
    is_turned: bool

    @classmethod
    def of(cls, total: CellMeasure) -> "Margins":
        rows, columns, starts = total.rows, total.columns, total.starts
        if is_turned := log_nodes(rows) > log_nodes(columns):
            rows, columns, starts = columns, rows, starts.T
        down, across = rows.argsort(), columns.argsort()
        kinds = total.kinds(rows[down])
        return cls(rows[down], columns[across], starts[down][:, across], kinds, is_turned)

    @cached_property
    def places(self) -> Ints:
        """Row totals up to `rows` are the digits of one number, their code, with these values."""
        if math.prod((self.rows + 1).tolist()) >= 2**63:
            raise TooLargeError("The table has too many rows and columns for an exact answer.")
        return np.concatenate([[1], (self.rows[:-1] + 1).cumprod()])


def log_nodes(totals: Ints) -> float:
    """Of the number of ways to take a given number of observations from these totals, at most."""
    return float(np.log1p(np.sort(totals)[:-1]).sum())


def log_tables(total: CellMeasure) -> float:
    """Good's (1976) estimate of the logarithm of the number of tables with these margins."""
    (height, width), cells = total.table.shape, total.table.size
    log = sum(log_choose(n + width - 1, n) for n in total.rows.tolist())
    log += sum(log_choose(n + height - 1, n) for n in total.columns.tolist())
    return log - log_choose(total.layout.size + cells - 1, cells - 1)


def seconds_unmerged(total: CellMeasure) -> float:
    """The cost if no two partial tables were merged."""
    return seconds_from_log(log_tables(total), 2 * price(total))


def price(total: CellMeasure) -> float:
    """Of one partial table. Long counts take time to multiply."""
    digits = total.layout.log_total
    return 1.2e-7 + (digits > 43) * (1e-7 + 2e-10 * math.pow(digits, 1.6))


def counted_keys(total: CellMeasure, seconds: float, runner: Runner) -> tuple[Ints, Wholes]:
    """The keys, ascending, and their counts. Raises `TooLargeError` once `seconds` are spent."""
    margins, layout = Margins.of(total), total.layout
    height, places = len(margins.rows), margins.places
    most = min(_MOST_PARTIAL_TABLES, runner.max_memory / (200 + 24 * height + layout.log_total / 2))
    left, keys = margins.rows[None].copy(), np.zeros(1, dtype=np.int64)
    counts = np.ones(1, dtype=np.int64 if layout.has_fewer_than(2**63) else object)
    apart = margins.kinds * (layout.size + 1)
    for column in runner.steps(range(len(margins.columns)), min(seconds, seconds_unmerged(total))):
        owed = np.full(len(keys), margins.columns[column])
        for row in range(height):
            least = np.maximum(owed - left[:, row + 1 :].sum(axis=1), 0)
            stops = np.minimum(owed, left[:, row]) + 1
            size = int((stops - least).sum())
            seconds -= size * price(total)
            if size > most or seconds < 0:
                raise TooLargeError("The tables with these margins are too many to list.")
            parents, taken = ragged_ranges(least, stops)
            left, owed = left[parents], owed[parents]
            # The layout's groups are the rows as they were given.
            ways = _binomials(left[:, row] if margins.is_turned else owed, taken, counts)
            counts = counts[parents] * ways
            keys = keys[parents] + total.terms[margins.starts[row, column] + taken]
            left[:, row] -= taken
            owed -= taken
            if row == height - 1 or (size > _MERGED_FROM and row < height - 2):
                done = slice(row + 1)
                left[:, done] = np.sort(left[:, done] + apart[done], axis=1) - apart[done]
                codes = left @ places
                order = np.lexsort((keys, codes))
                firsts = run_starts((np.diff(keys[order]) != 0) | (np.diff(codes[order]) != 0))
                counts, kept = np.add.reduceat(counts[order], firsts), order[firsts]
                left, keys, owed = left[kept], keys[kept], owed[kept]
    return keys, counts


def _binomials(sizes: Ints, picks: Ints, like: Wholes) -> Wholes:
    base = int(picks.max()) + 1
    pairs, places = np.unique(sizes * base + picks, return_inverse=True)
    found: list[int] = []
    previous = -2
    for pair in pairs.tolist():
        size, pick = divmod(pair, base)
        is_next = pick and pair == previous + 1
        found.append(found[-1] * (size - pick + 1) // pick if is_next else math.comb(size, pick))
        previous = pair
    return np.array(found, dtype=like.dtype)[places]
