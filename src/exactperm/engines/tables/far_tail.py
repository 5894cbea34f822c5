"""Upper tails that are too small for floats, as multiples of the observed table's probability.

All that matters of such a tail is a thin shell of tables: as extreme as the observed one, and not
far less probable. With few cells the shell is added up. Otherwise the tail is bounded.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Ints, ragged_ranges
from exactperm.engines.linear.binomials import PRECISE, exp_precise
from exactperm.engines.linear.question import log_choose
from exactperm.engines.probability import Probability, exp_fraction
from exactperm.engines.tables.listing import Margins
from exactperm.engines.tables.logarithms import additive_logs
from exactperm.engines.tables.measure import CellTotal
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

ENGINE = "table-shell"
_MOST_STEMS, _BATCH = 2**22, 2**18
_STEM_SECONDS, _TABLE_SECONDS = 2e-6, 8e-8
_TOO_MANY = "The p-value is too small for the network algorithm, and the tables are too many."


def _log_most_tables(total: CellTotal) -> float:
    """All the lines of one side but the largest, filled in every way, give every table."""
    return min(
        sum(log_choose(n + len(across) - 1, n) for n in np.sort(lines)[:-1].tolist())
        for lines, across in ((total.rows, total.columns), (total.columns, total.rows))
    )


def bounds(total: CellTotal) -> Probability:
    """From the observed table alone, to all tables at the most that one in the tail can have."""
    low = high = total.log_probability
    if total.criterion != "fisher":
        # As n! ≥ (n/e)ⁿ, no table's probability is above a constant times e^(−G²/2).
        cells = [n for n in total.table.ravel().tolist() if n]
        high += sum(math.lgamma(n + 1) - n * math.log(n) + n for n in cells)
    if total.criterion == "chi-square":
        # No count is above `most` times its mean, and up to there G² is at least this share of X².
        most = total.layout.size / float(max(total.rows.min(), total.columns.min()))
        share = 2 * (most * math.log(most) - most + 1) / (most - 1) ** 2
        high += (CellTotal(total.table, "likelihood-ratio").value - share * total.value) / 2
    high = min(high + _log_most_tables(total) + 1e-3, 0)
    middle = exp_fraction((low + high) / 2)
    return Probability.between(exp_fraction(low - 1e-3), middle, exp_fraction(high))


def masses(
    total: CellTotal, cuts: tuple[int, ...], seconds: float, runner: Runner
) -> list[Fraction]:
    """The chances of the four stretches of keys from `cuts[0]` up.

    A stem is a table but for its last 2 × 2 block, in whose first cell the key and the logarithm of
    the probability are both convex. So bisection finds the stem's part of the shell.
    """
    margins, fisher = Margins.of(total), CellTotal(total.table, "fisher")
    most = min(_MOST_STEMS, seconds / _STEM_SECONDS, runner.max_memory / (32 * total.table.size))
    stems = _stems(margins, most)
    seconds -= len(stems) * _STEM_SECONDS
    # With these the logarithms of factorials are right to a float's precision, at any count.
    errors = additive_logs(len(fisher.terms) - 1, fisher.scale.bit_length() - 1)[1].cumsum()
    own_error = errors[total.table].sum()
    faintest = fisher.observed + int((_log_most_tables(total) + 32) * fisher.scale)
    inner = cuts[0] - int(0.1 / total.slope)
    found: list[list[Decimal]] = [[], [], [], []]
    for first in runner.steps(range(0, len(stems), _BATCH // 8), len(stems) * _STEM_SECONDS):
        some = stems[first : first + _BATCH // 8]
        keys = _along(some, total.terms, margins.starts)
        factorials, rounding = (
            _along(some, terms, 0 * margins.starts) for terms in (fisher.terms, errors)
        )
        stops = np.minimum(some[:, -1, -2], some[:, -2, -1]) + 1
        likely, central = _below(factorials, stops, faintest), _below(keys, stops, inner)
        starts = np.concatenate([likely[0], central[1].clip(*likely)])
        ends = np.concatenate([central[0].clip(*likely), likely[1]])
        passed = (ends - starts).cumsum()
        if (seconds := seconds - passed[-1] * _TABLE_SECONDS) < 0:
            raise TooLargeError(_TOO_MANY)
        batches = np.unique(passed.searchsorted(np.arange(_BATCH, passed[-1], _BATCH)))
        for runs in np.split(np.arange(len(starts)), batches):
            owners, moves = ragged_ranges(starts[runs], ends[runs])
            owners = runs[owners] % len(some)
            gaps = fisher.observed - factorials(owners, moves)
            logs = (gaps + (rounding(owners, moves) - own_error)) / fisher.scale
            stretches = np.searchsorted(cuts, keys(owners, moves), "right")
            for stretch, parts in enumerate(found, 1):
                if len(own := logs[stretches == stretch]):
                    rest = math.log(np.exp(own - own.max()).sum())
                    parts.append(PRECISE.add(Decimal(own.max()), Decimal(rest)))
    return [_total_of(parts, total.precise_log_probability) for parts in found]


def _total_of(logs: list[Decimal], log_unit: Decimal) -> Fraction:
    if not logs:
        return Fraction(0)
    top = max(logs)
    multiple = math.fsum(math.exp(PRECISE.subtract(log, top)) for log in logs)
    return Fraction(multiple) * exp_precise(PRECISE.add(top, log_unit))


def _stems(margins: Margins, most: float) -> Ints:
    """Every table whose last 2 × 2 block has the least first cell that its margins allow."""
    height, width = margins.starts.shape
    tables = np.zeros((1, height, width), dtype=np.int64)
    tables[0, :, -1] = margins.rows
    for column, row in np.ndindex(width - 1, height):
        owed = margins.columns[column] - tables[:, :row, column].sum(axis=1)
        taken = np.maximum(owed - tables[:, row + 1 :, -1].sum(axis=1), 0)
        if (column, row) < (width - 2, height - 2):
            stops = np.minimum(owed, tables[:, row, -1]) + 1
            if (stops - taken).sum() > most:
                raise TooLargeError(_TOO_MANY)
            parents, taken = ragged_ranges(taken, stops)
            tables = tables[parents]
        tables[:, row, column] = taken
        tables[:, row, -1] -= taken
    return tables


def _along(stems: Ints, terms: Array, starts: Ints) -> Callable[[Ints, Ints], Array]:
    """The sum of the terms of some of the stems, with so many moves onto the block's diagonal."""
    places = stems + starts
    a, b, c, d = block = places[:, -2:, -2:].reshape(-1, 4).T.copy()
    fixed = terms[places].sum(axis=(1, 2)) - terms[block].sum(axis=0)

    def total(which: Ints, moves: Ints) -> Array:
        gained = terms[a[which] + moves] + terms[d[which] + moves]
        return np.asarray(fixed[which] + gained + terms[b[which] - moves] + terms[c[which] - moves])

    return total


def _below(convex: Callable[[Ints, Ints], Array], stops: Ints, level: int) -> tuple[Ints, Ints]:
    """For each stem, from and to which moves, short of its stop, the function is below `level`."""

    def first_true(holds: Callable[[Ints, Ints], Array], low: Ints, high: Ints) -> Ints:
        low, high = low.copy(), high.copy()
        while len(which := np.flatnonzero(low < high)):
            middle = (low[which] + high[which]) // 2
            is_true = holds(which, middle)
            high[which[is_true]], low[which[~is_true]] = middle[is_true], middle[~is_true] + 1
        return low

    zeros = np.zeros_like(stops)
    least = first_true(lambda at, x: convex(at, x + 1) >= convex(at, x), zeros, stops - 1)
    start = first_true(lambda at, x: convex(at, x) < level, zeros, least)
    return start, first_true(lambda at, x: convex(at, x) >= level, least, stops)
