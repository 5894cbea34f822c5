"""Whole-number rank scores for a block of columns at once.

A column is taken only where that is sure to match the test of it alone: the rest are left out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Bools, Floats, Ints
from exactperm.designs.many.family import Family
from exactperm.samples.decimals import round_to
from exactperm.samples.ranking import Ranking
from exactperm.statistics import rank_scores
from exactperm.statistics.ties import RankScore

_SCORES: dict[str, RankScore] = {
    "wilcoxon": rank_scores.wilcoxon,
    "mood": rank_scores.mood,
    "ansari-bradley": rank_scores.ansari_bradley,
    "median": rank_scores.median,
}
# Far wider than any rounding error, and than the gap at which a test warns of noise.
_CLEAR_GAP = 1e-11
_MOST_PLACES = 10
# Beyond this, a test's own overhead no longer matters, and sums of squares might leave int64.
_MOST_VALUES = 2000


@dataclass(frozen=True, eq=False)
class Scored:
    """Columns with a row of ascending `scores` each, of which `picks` are summed to `observed`.

    If `picks` is 0, any subset may be summed. The statistic is `unit * observed`.
    """

    columns: Ints
    sizes: Ints
    scores: Ints
    observed: Ints
    picks: int
    unit: float

    @property
    def total(self) -> int:
        size = self.scores.shape[1]
        return math.comb(size, self.picks) if self.picks else 2**size


def applies_to(family: Family) -> bool:
    options, test = family.options, family.test
    name = options.entry.name
    if options.entry.function or options.method == "monte-carlo":
        return False
    if sum(table.length for table in family.tables) > _MOST_VALUES:
        return False
    if family.is_paired:
        return name in ("wilcoxon", "sign") and options.digits is None
    is_midrank = options.tie_rule == "midrank" or name == "wilcoxon"
    return name in _SCORES and is_midrank and getattr(test, "strata", None) is None


def scored(family: Family, start: int, stop: int) -> Iterator[Scored]:
    """The columns from `start` to `stop`, in groups of one shape."""
    blocks = [table.block(start, stop) for table in family.tables]
    taken = np.all([block.plain for block in blocks], axis=0)
    if family.options.nan_policy != "omit":
        taken &= ~np.any([block.missing for block in blocks], axis=0)
    columns, samples = np.arange(start, stop)[taken], [block.values[taken] for block in blocks]
    with np.errstate(invalid="ignore", over="ignore"):
        groups = _signed if family.is_paired else _two_samples
        return iter(list(groups(family, columns, samples)))


def _two_samples(family: Family, columns: Ints, samples: list[Floats]) -> Iterator[Scored]:
    values, length = np.hstack(samples), samples[0].shape[1]
    if family.options.digits is not None:
        known = ~np.isnan(values)
        values[known] = round_to(values[known], int(family.options.digits))
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    sizes = np.column_stack([(~np.isnan(sample)).sum(axis=1) for sample in samples])
    taken = sizes.all(axis=1) & _are_clear(ordered, np.abs(ordered[:, 1:]))
    doubled = _doubled_midranks(ordered)
    for rows in _groups(sizes[:, 0] * values.shape[1] + sizes[:, 1], taken):
        picks, size = int(sizes[rows[0], 0]), int(sizes[rows[0]].sum())
        table, unit = _score_table(_SCORES[family.options.entry.name], size)
        scores = table[doubled[rows, :size]]
        observed = (scores * (order[rows, :size] < length)).sum(axis=1)
        yield Scored(columns[rows], sizes[rows], np.sort(scores, axis=1), observed, picks, unit)


def _signed(family: Family, columns: Ints, samples: list[Floats]) -> Iterator[Scored]:
    x, y = (*samples, np.zeros_like(samples[0]))[:2]
    gaps, largest, is_exact = _differences(x, y)
    order = np.abs(gaps).argsort(axis=1)
    gaps = np.take_along_axis(gaps, order, axis=1)
    ordered = np.abs(gaps)
    pairs, zeros = (~np.isnan(gaps)).sum(axis=1), (gaps == 0).sum(axis=1)
    # Differences that were rounded may tie, or fail to, by accident.
    may_tie = is_exact | (len(samples) == 1)
    has_ties = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0)).any(axis=1)
    from_zero = np.hstack([np.zeros((len(ordered), 1)), ordered])
    taken = _are_clear(from_zero, largest) & (may_tie | ~has_ties) & (pairs > zeros)
    taken &= (largest < 1e290)[:, 0]
    if family.options.entry.name == "sign":
        scores, unit = np.ones(gaps.shape, dtype=np.int64), 1.0
    else:
        scores, unit = _doubled_midranks(ordered), 0.5
        if getattr(family.test, "zeros", None) == "drop":
            scores -= 2 * zeros[:, None]
    observed = (scores * (gaps > 0)).sum(axis=1)
    for rows in _groups(pairs - zeros, taken):
        kept = scores[rows][ordered[rows] > 0].reshape(len(rows), -1)
        sizes = np.column_stack([pairs[rows]] * 2)
        yield Scored(columns[rows], sizes, kept, observed[rows], 0, unit)


def _differences(x: Floats, y: Floats) -> tuple[Floats, Floats, Bools]:
    """x − y, each row's largest value, and the rows that are exact, in their last decimal place."""
    both = np.nan_to_num(np.hstack([x, y]), posinf=np.inf, neginf=-np.inf)
    gaps, largest = x - y, np.abs(both).max(axis=1, keepdims=True)
    is_exact = np.zeros(len(both), dtype=bool)
    for scale in 10.0 ** np.arange(_MOST_PLACES + 1):
        rows = np.flatnonzero(~is_exact & (largest[:, 0] * scale < 1e15))
        rows = rows[(np.rint(both[rows] * scale) / scale == both[rows]).all(axis=1)]
        gaps[rows] = np.rint(x[rows] * scale) - np.rint(y[rows] * scale)
        largest[rows] *= scale
        is_exact[rows] = True
    return gaps, largest, is_exact


def _are_clear(ordered: Floats, scale: Floats) -> Bools:
    """The rows in which neighbours are either equal or far apart."""
    steps = np.diff(ordered, axis=1)
    is_close = (steps > 0) & (steps <= _CLEAR_GAP * scale) & np.isfinite(steps)
    return np.asarray(~is_close.any(axis=1))


def _doubled_midranks(ordered: Floats) -> Ints:
    """For rows in ascending order: the first rank of each value's run of ties, plus the last."""
    size = ordered.shape[1]
    ranks, edges = np.arange(1, size + 1), np.ones((len(ordered), size + 1), dtype=bool)
    edges[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(edges[:, :-1] * ranks, axis=1)
    from_end = np.maximum.accumulate(edges[:, :0:-1] * ranks, axis=1)[:, ::-1]
    doubled: Ints = first + size + 1 - from_end
    return doubled


def _score_table(score: RankScore, size: int) -> tuple[Ints, float]:
    """The score at each doubled mid-rank, and their unit. Untied values and tied pairs give all."""
    table, places = np.zeros(2 * size + 1, dtype=np.int64), np.arange(size)
    for levels in (places, places // 2, (places + 1) // 2):
        ranking = Ranking(levels, np.bincount(levels))
        scores = score(ranking)
        table[ranking.doubled_midranks] = scores.values
    return table, float(scores.unit)


def _groups(keys: Ints, taken: Bools) -> Iterator[Ints]:
    for key in np.unique(keys[taken]):
        yield np.flatnonzero(taken & (keys == key))
