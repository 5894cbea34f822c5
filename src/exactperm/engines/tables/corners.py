"""The exact tail of a table that few others are as extreme as, by branch and bound.

The cells are filled in turn. Each term is convex in its count, and so is at most its chord from 0
to the most that the cell can still take. The best chord of each row, or of each column, then bounds
what the empty cells can add.
"""

import math
from collections import Counter

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes, ragged_ranges
from exactperm.engines.layout import Layout
from exactperm.engines.probability import Probability, Tail, Tails
from exactperm.engines.tables.measure import CellMeasure, CellTotal

ENGINE = "table-corners"
_MOST_OBSERVATIONS, _MOST_CELLS, _MOST_DISTINCT = 5000, 150, 1000
_LEAST_DEPTH = 100
# Counts that are held at once, and that are visited in all.
_MOST_HELD, _BYTES_EACH, _MOST_WORK = 2**21, 64, 2**23
# Far more than the rounding of keys and of floats can move a bound, as a share of the terms.
_MARGIN = 1e-9


def tails_of(
    measure: CellMeasure, memory: int, steps: tuple[Wholes, Wholes] | None = None
) -> Tails | None:
    """For a criterion of independence, or else for a trend whose scores are these `steps`.

    `None` unless the search ends within a fraction of a second.
    """
    if not _is_promising(measure):
        return None
    caps, sign = np.minimum.outer(measure.rows, measure.columns), 1
    counts = np.minimum(np.arange(caps.max() + 1), caps[..., None])
    if steps:
        u, v = (own.astype(np.float64) for own in steps)
        sign = (
            1
            if measure.observed * measure.layout.size >= (u @ measure.rows) * (v @ measure.columns)
            else -1
        )
        terms = _slopes(measure, u, sign * v)[..., None] * counts
    else:
        terms = measure.terms[measure.starts[..., None] + counts].astype(np.float64)
    tables = _candidates(measure, terms, min(_MOST_HELD, memory // _BYTES_EACH))
    if tables is None:
        return None
    counted = _counted(measure, tables, sign * (measure.of_tables(tables) - measure.observed))
    if counted is None:
        return None
    lower, upper = (counted.opposite(), counted)[::sign]
    return Tails(ENGINE, lower, upper)


def _counted(measure: CellMeasure, tables: Ints, rises: Ints) -> Tail | None:
    """From the keys less the observed one. `None` if rounding leaves the order of two in doubt."""
    doubt = tolerance = 0
    if isinstance(measure, CellTotal):
        doubt, tolerance = measure.doubt, measure.tolerance
    cells, ends = np.sort(tables.reshape(len(tables), -1)), (rises >= -tolerance, rises > tolerance)
    tallies = [Counter(map(tuple, cells[end].tolist())) for end in ends]
    if len(tallies[0]) > _MOST_DISTINCT or (np.abs(rises[rises != 0]) <= doubt).any():
        return None
    top = math.prod(map(math.factorial, measure.columns.tolist()))
    ways = {own: top // math.prod(map(math.factorial, own)) for own in tallies[0]}
    counts = (sum(ways[own] * times for own, times in tally.items()) for tally in tallies)
    return Tail(*(Probability.of(count, measure.layout.total) for count in counts))


def _is_promising(measure: CellMeasure) -> bool:
    """Many empty cells, and a table so unlikely that the other engines may well fail."""
    table = measure.table
    is_sparse = 2 * np.count_nonzero(table == 0) >= (len(table) - 1) * (table.shape[1] - 1)
    if not is_sparse or table.size > _MOST_CELLS or table.sum() > _MOST_OBSERVATIONS:
        return False
    log_ways = sum(Layout(tuple(column)).log_total for column in table.T.tolist())
    return measure.layout.log_total - log_ways >= _LEAST_DEPTH


def _slopes(measure: CellMeasure, u: Floats, v: Floats) -> Floats:
    """The products of the scores, less a constant for each row and column, such that none is above
    0 and those of the most extreme table are 0. That makes the bound sharp.
    """
    down, across = u.argsort(), v.argsort()
    borders = measure.columns[across].cumsum().searchsorted(measure.rows[down].cumsum()[:-1])
    levels = np.zeros(len(u))
    levels[down[1:]] = (np.diff(u[down]) * v[across[borders]]).cumsum()
    slopes = np.outer(u, v) - levels[:, None]
    return np.asarray(slopes - slopes.max(axis=0))


def _candidates(measure: CellMeasure, terms: Floats, most_held: int) -> Ints | None:
    """All the tables whose terms add up to the observed table's or more, and perhaps others."""
    down, across = np.indices(measure.table.shape)
    least = terms[down, across, measure.table].sum() - _MARGIN * np.abs(terms).max(axis=2).sum()
    tables, is_empty = np.zeros((1, *down.shape), dtype=np.int64), np.ones(down.shape, dtype=bool)
    rows, columns, sums, work = measure.rows[None], measure.columns[None], np.zeros(1), 0
    for i, j in np.ndindex(down.shape):
        # The rest of the row must fit in the later columns.
        low = (rows[:, i] - columns[:, j + 1 :].sum(axis=1)).clip(0)
        choices = np.minimum(rows[:, i], columns[:, j]) - low + 1
        held = int(choices.sum()) * down.size
        if held > most_held or (work := work + held) > _MOST_WORK:
            return None
        parents, counts = ragged_ranges(low, low + choices)
        tables, rows, columns = tables[parents], rows[parents], columns[parents]
        tables[:, i, j], is_empty[i, j] = counts, False
        rows[:, i] -= counts
        columns[:, j] -= counts
        sums = sums[parents] + terms[i, j, counts]
        caps = np.minimum(rows[:, :, None], columns[:, None]) * is_empty
        chords = np.where(caps > 0, terms[down, across, caps] / caps.clip(1), -1e200)
        rest = np.minimum((rows * chords.max(axis=2)).sum(1), (columns * chords.max(axis=1)).sum(1))
        kept = sums + rest >= least
        tables, rows, columns, sums = tables[kept], rows[kept], columns[kept], sums[kept]
    return tables
