"""Whole-number rank scores for a block of columns at once.

A column is taken only where that is sure to match the test of it alone: the rest are left out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import SAFE_SUM, Bools, Floats, Ints
from exactperm.samples.decimals import EXACT_POWERS, SHORT_DECIMALS, round_to
from exactperm.samples.ranking import tie_runs
from exactperm.statistics.scores import SCORES
from exactperm.statistics.ties import at_every_midrank

if TYPE_CHECKING:
    from exactperm.multitest.family import Family

_SCALES = [float(10**places) for places in range(EXACT_POWERS + 1)]


def plain_columns(family: "Family", start: int, stop: int) -> tuple[Ints, list[Floats]]:
    """The columns in this range that floats hold, and their samples; NaN is a value left out."""
    blocks = [table.block(start, stop) for table in family.tables]
    taken = np.all([block.plain for block in blocks], axis=0)
    if family.options.nan_policy != "omit":
        taken &= ~np.any([block.missing for block in blocks], axis=0)
    return np.arange(start, stop)[taken], [block.values[taken] for block in blocks]


def in_last_places(values: Floats) -> tuple[Floats, Floats, Bools]:
    """Rows of short decimals as whole numbers under 1e15, each row's scale, and which rows are so.

    The other rows stay as they are, with a scale of 1.
    """
    known = np.where(np.isnan(values), 0.0, values)
    largest, scales = largest_in_rows(known), np.ones((len(values), 1))
    is_short, rows = np.zeros(len(values), dtype=bool), np.arange(len(values))
    for scale in _SCALES:
        rows = rows[~is_short[rows] & (largest[rows] < SHORT_DECIMALS / scale)]
        fitting = rows[(np.rint(known[rows] * scale) / scale == known[rows]).all(axis=1)]
        scales[fitting], is_short[fitting] = scale, True
    return np.where(is_short[:, None], np.rint(values * scales), values), scales[:, 0], is_short


def largest_in_rows(values: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(np.abs(values), axis=1, initial=0.0))


# Under the mid-rank rule, these depend on nothing but a value's mid-rank and the pooled size.
_OF_RANKS = {s.name: s.function for s in SCORES if not s.numeric and s.strata != "required"}
# A test with any other argument goes column by column, through its design's own intake.
_KNOWN_ARGUMENTS = {"alternative", "two_sided", "ties", "zeros", "nan_policy", "digits"}
_KNOWN_ARGUMENTS |= {"method", "rtol", "n_resamples", "rng", "execution"}
# Far wider than any rounding error, and than the gap at which a test warns of noise.
_CLEAR_GAP = 1e-11
# Beyond this, a test's own overhead no longer matters.
_MOST_VALUES = 2000
_MOST_SCORE = SAFE_SUM // _MOST_VALUES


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
    unit: Fraction

    @property
    def total(self) -> int:
        size = self.scores.shape[1]
        return math.comb(size, self.picks) if self.picks else 2**size


def knows_arguments(family: "Family") -> bool:
    return family.design.changed_arguments() <= _KNOWN_ARGUMENTS


def is_plain_test(family: "Family") -> bool:
    """Whether the statistic has a name, and every argument is one that the batches know."""
    options = family.options
    if options.entry.function or options.method in ("monte-carlo", "adaptive"):
        return False
    return knows_arguments(family)


def applies_to(family: "Family") -> bool:
    options = family.options
    name = options.entry.name
    if family.length > _MOST_VALUES or not is_plain_test(family):
        return False
    if family.is_paired:
        return name in ("wilcoxon", "sign") and options.digits is None
    is_midrank = options.tie_rule == "midrank" or name == "wilcoxon"
    if name not in _OF_RANKS or not is_midrank:
        return False
    return _score_table(name, family.length) is not None


def scored(family: "Family", start: int, stop: int) -> list[Scored]:
    """The columns from `start` to `stop`, in groups of one shape."""
    with np.errstate(invalid="ignore", over="ignore"):
        groups = _signed if family.is_paired else _two_samples
        return list(groups(family, *plain_columns(family, start, stop)))


def independent_scores(
    family: "Family", columns: Ints, samples: list[Floats]
) -> Iterator[tuple[Ints, Ints, Ints, Ints, Fraction]]:
    """For each set of sizes: the columns, sizes, ascending scores, samples' sums and unit."""
    values, lengths = np.hstack(samples), [sample.shape[1] for sample in samples]
    if family.options.digits is not None:
        known = ~np.isnan(values)
        values[known] = round_to(values[known], int(family.options.digits))
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    owners = np.repeat(np.arange(len(samples)), lengths)[order]
    sizes = np.column_stack([(~np.isnan(sample)).sum(axis=1) for sample in samples])
    taken = sizes.all(axis=1) & _are_clear(ordered, np.abs(ordered[:, 1:]))
    doubled, shapes = _doubled_midranks(ordered), np.zeros(len(sizes), dtype=np.int64)
    for own in sizes.T if (sizes != sizes[:1]).any() else ():
        shapes = np.unique(shapes * (values.shape[1] + 1) + own, return_inverse=True)[1]
    for rows in _groups(shapes, taken):
        size = int(sizes[rows[0]].sum())
        if (found := _score_table(family.options.entry.name, size)) is None:
            continue
        table, unit = found
        scores, own = table[doubled[rows, :size]], owners[rows, :size]
        sums = np.column_stack([(scores * (own == at)).sum(axis=1) for at in range(len(samples))])
        yield columns[rows], sizes[rows], np.sort(scores, axis=1), sums, unit


def _two_samples(family: "Family", columns: Ints, samples: list[Floats]) -> Iterator[Scored]:
    for own, sizes, scores, sums, unit in independent_scores(family, columns, samples):
        yield Scored(own, sizes, scores, sums[:, 0], int(sizes[0, 0]), unit)


def _signed(family: "Family", columns: Ints, samples: list[Floats]) -> Iterator[Scored]:
    x, y = (*samples, np.zeros_like(samples[0]))[:2]
    values, _, is_exact = in_last_places(np.hstack([x, y]))
    gaps, largest = np.subtract(*np.hsplit(values, 2)), largest_in_rows(values)[:, None]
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
        scores, unit = np.ones(gaps.shape, dtype=np.int64), Fraction(1)
    else:
        scores, unit = _doubled_midranks(ordered), Fraction(1, 2)
        if getattr(family.design, "zeros", None) == "drop":
            scores -= 2 * zeros[:, None]
    observed = (scores * (gaps > 0)).sum(axis=1)
    for rows in _groups(pairs - zeros, taken):
        kept = scores[rows][ordered[rows] > 0].reshape(len(rows), -1)
        sizes = np.column_stack([pairs[rows]] * 2)
        yield Scored(columns[rows], sizes, kept, observed[rows], 0, unit)


def _are_clear(ordered: Floats, scale: Floats) -> Bools:
    """The rows in which neighbours are either equal or far apart."""
    steps = np.diff(ordered, axis=1)
    is_close = (steps > 0) & (steps <= _CLEAR_GAP * scale) & np.isfinite(steps)
    return np.asarray(~is_close.any(axis=1))


def _doubled_midranks(ordered: Floats) -> Ints:
    first, last = tie_runs(ordered)
    return first + last


@lru_cache(maxsize=64)
def _score_table(name: str, size: int) -> tuple[Ints, Fraction] | None:
    """The score at each doubled mid-rank, and their unit, if they are whole multiples of one."""
    table, units = np.zeros(2 * size + 1, dtype=np.int64), set()
    for doubled, scores in at_every_midrank(_OF_RANKS[name], size):
        if scores.errors is not None or scores.origin or np.abs(scores.values).max() > _MOST_SCORE:
            return None
        table[doubled] = scores.values
        units.add(scores.unit)
    return (table, units.pop()) if len(units) == 1 else None


def _groups(keys: Ints, taken: Bools) -> Iterator[Ints]:
    for key in np.unique(keys[taken]):
        yield np.flatnonzero(taken & (keys == key))
