"""A table of counts, with its margins taken as given."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.designs.catalogue import configured
from exactperm.designs.contingency.intake import Crosstab, as_crosstab
from exactperm.designs.contingency.odds_ratio import (
    COMMON_ODDS_RATIO,
    ODDS_RATIO,
    PAIRED_ODDS_RATIO,
)
from exactperm.designs.contingency.statistics import (
    ENTRIES,
    FISHER,
    cramers_v,
    fisher_as_tested,
    is_fourfold,
)
from exactperm.designs.docstrings import documented
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Method
from exactperm.execution.settings import Execution
from exactperm.inference.design import Design, Trial
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.estimator import Estimator
from exactperm.inference.options import Alternative, TwoSided
from exactperm.inference.summaries import GroupSummary
from exactperm.io.writing.numbers import counted, listed
from exactperm.results.basis import Basis
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.decimals import is_infinite
from exactperm.samples.intake import Sample, as_sample
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool

# A report names the categories of a side that has no more than this.
_MOST_NAMED = 6
_FOR_FOURFOLD = ("mantel-haenszel", "mcnemar")


@documented
def contingency(
    table: Any,
    statistic: str = "fisher",
    *,
    row_scores: Any = None,
    column_scores: Any = None,
    alternative: Alternative = "two-sided",
    two_sided: TwoSided = "doubled",
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    execution: Execution | None = None,
) -> Result:
    """Exact test of a table of counts, given its row and column totals.

    The null hypothesis is that the rows and the columns are independent, within each stratum if
    there are several. For "mcnemar" it is that the two kinds of discordant pair are equally likely.
    "greater" is an odds ratio above 1, or for "trend" that high row scores go with high column
    scores.

    Parameters
    ----------
    table
        Whole counts, as nested lists, an array or a cross-tabulated frame, whose labels go into
        the report. For "mantel-haenszel" it is K × 2 × 2: one table for each stratum. Empty rows
        and columns are left out.
    statistic
        "fisher" (Fisher's test, and Freeman and Halton's beyond 2 × 2), "chi-square" (Pearson's
        X²), "likelihood-ratio" (G²), "trend" (linear by linear; Cochran-Armitage for two rows),
        "mantel-haenszel" or "mcnemar".
    row_scores, column_scores
        For "trend": a number for each row or column, or a mapping from its label. By default those
        that are not empty get 1, 2, 3, …
    alternative
        "less" and "greater" are for "trend", "mantel-haenszel", "mcnemar", and "fisher" on a
        2 × 2 table.
    two_sided
        For "trend", "mantel-haenszel" and "mcnemar": twice the smaller tail, at most 1
        ("doubled"), or the chance of lying as far from the null mean ("distance", as in coin).
        "fisher" always adds up the tables that are no more probable, as R and SciPy do.
    {options}

    {outcome}

    See Also
    --------
    two_sample, k_sample : For ordered answers, by their ranks.

    Notes
    -----
    With row totals rᵢ, column totals cⱼ and N observations, a table of counts nᵢⱼ has the
    probability Π rᵢ! Π cⱼ! / (N! Π nᵢⱼ!). `Result.statistic` is that probability for "fisher", X²
    without a continuity correction, G², Σ uᵢvⱼnᵢⱼ for "trend", the sum of the first cells for
    "mantel-haenszel", and `table[0][1]` for "mcnemar". Tables of equal probability are found
    equal by their prime factors, and not within a tolerance.

    For "fisher" on a 2 × 2 table and for "mantel-haenszel", `estimate` is the conditional maximum
    likelihood estimate of the odds ratio, as in R; SciPy's `fisher_exact` gives ad/bc instead.
    For "mcnemar" it is `table[0][1] / table[1][0]`. `confidence_interval()` inverts the two
    one-sided tests, so it covers at least as often as its level says, and it can hold 1 where
    Fisher's two-sided p-value is just below the matching level.

    References
    ----------
    Fisher, R. A. (1935). The Design of Experiments. Oliver and Boyd.

    Freeman, G. H. and Halton, J. H. (1951). Biometrika 38, 141-149.

    Mehta, C. R. and Patel, N. R. (1983). Journal of the American Statistical Association 78,
    427-434.

    Agresti, A. (1992). Statistical Science 7, 131-153.

    Examples
    --------
    Fisher's (1935) tea taster, supposing that she gets three of the four milk-first cups right:

    >>> import exactperm as ep
    >>> result = ep.contingency([[3, 1], [1, 3]], alternative="greater")
    >>> result.count, result.total, round(result.estimate, 3)
    (17, 70, 6.408)
    >>> [round(end, 2) for end in result.confidence_interval()]
    [0.21, 626.24]

    Job satisfaction by income, as in the examples of R's `fisher.test`:

    >>> job = [[1, 3, 10, 6], [2, 3, 10, 7], [1, 6, 14, 12], [0, 1, 9, 11]]
    >>> result = ep.contingency(job)
    >>> round(result.pvalue, 4), result.guarantee
    (0.7827, 'exact')
    """
    if callable(statistic):
        raise TypeError("statistic must be a name; for a function of your own, use k_sample.")
    design = configured(Contingency, locals())
    return design.test(table if isinstance(table, Crosstab) else as_crosstab(table))


@dataclass(frozen=True, eq=False)
class Contingency(Design):
    """A trial's pool has the counts as its values. Its labels are the rows', then the columns'."""

    name = "contingency"
    entries = ENTRIES
    estimators: ClassVar = {
        "fisher": ODDS_RATIO,
        "mantel-haenszel": COMMON_ODDS_RATIO,
        "mcnemar": PAIRED_ODDS_RATIO,
    }
    is_directed = False
    heading, omnibus_claim = "Table", "the rows and the columns are associated"
    has_conservative_intervals = True
    data_picture = "mosaic"

    row_scores: Any = None
    column_scores: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        is_scored = self.row_scores is not None or self.column_scores is not None
        if is_scored and self.options.entry.name != "trend":
            raise ValueError("row_scores and column_scores are for statistic='trend'.")

    @classmethod
    def estimator(cls, entry: Entry, pool: Pool) -> Estimator | None:
        return cls.estimators.get(entry.name) if pool.values.shape[1:] == (2, 2) else None

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize | None:
        """Strata and pairs have only their odds ratio: V would measure something else."""
        if entry.name in _FOR_FOURFOLD:
            return None
        return EffectSize("Cramér's V", cramers_v(pool))

    @classmethod
    def summary(cls, pool: Pool, labels: Sequence[str]) -> list[GroupSummary]:
        return list(map(GroupSummary, labels, pool.layout.sizes))

    @classmethod
    def claim_in_words(cls, statistic: str, alternative: str) -> str:
        if statistic == "trend":
            words = {"less": "fall", "greater": "rise"}.get(alternative, "fall or rise")
            return f"the column scores {words} with the row scores"
        words = {"less": "below", "greater": "above"}.get(alternative, "not")
        return f"the {'common ' * (statistic == 'mantel-haenszel')}odds ratio is {words} 1"

    @classmethod
    def estimand_in_words(cls, estimand: str, labels: Sequence[str]) -> str:
        first, second, event, other = labels
        if estimand == PAIRED_ODDS_RATIO.name:
            return f"{estimand}, of ({first}, {other}) to ({second}, {event})"
        return f"{estimand} of {event}, for {first} against {second}"

    @classmethod
    def data_in_words(cls, labels: Sequence[str], sizes: Sequence[int], strata: int | None) -> str:
        sides = {"row": tuple(labels[: len(sizes)]), "column": tuple(labels[len(sizes) :])}
        named = [
            listed(side)
            if len(side) <= _MOST_NAMED and not re.fullmatch(rf"{noun} \d+", side[0])
            else counted(len(side), noun)
            for noun, side in sides.items()
        ]
        within = f" within {counted(strata, 'stratum', 'strata')}" if strata else ""
        return f"{' by '.join(named)}{within} (n = {sum(sizes):,})"

    def trial(self, samples: Sequence[Sample]) -> Trial:
        """Each sample is a row of counts."""
        return self._trial(as_crosstab([sample.values for sample in samples]))

    def test(self, table: Crosstab) -> Result:
        trial = self._trial(table)
        assert trial.pool
        return self._fisher(trial, trial.pool) if self.options.entry is FISHER else conclude(trial)

    def _fisher(self, trial: Trial, pool: Pool) -> Result:
        """The table's probability is reported, but the p-values are tails of other statistics."""
        if not is_fourfold(pool) and self.options.alternative != "two-sided":
            raise ValueError(
                f"alternative={self.options.alternative!r} is for a 2 × 2 table; leave it at "
                "'two-sided', or use statistic='trend' for ordered categories."
            )
        options = replace(self.options, entry=fisher_as_tested(pool), two_sided="distance")
        result = conclude(replace(trial, design=replace(self, options=options)))
        reported = FISHER.evaluate(pool)
        return replace(
            result,
            statistic=reported.value,
            two_sided=cast(TwoSided, "probability"),
            _basis=Basis.of(self, pool, reported),
        )

    def _trial(self, table: Crosstab) -> Trial:
        entry = self.options.entry
        if table.is_stratified and entry.strata == "refused":
            raise ValueError(
                f"table is {table.shape}, but {entry.name!r} takes one table of rows and columns; "
                "for a 2 × 2 table in each stratum, use statistic='mantel-haenszel'."
            )
        rows, columns = _in_use(table, entry.name)
        scores = None
        if entry.name == "trend":
            scores = (
                _scores(self.row_scores, "row", table.rows, rows),
                _scores(self.column_scores, "column", table.columns, columns),
            )
        table = _noting_gaps(table, rows, columns).keeping(rows, columns)
        counts = table.counts[table.counts.any(axis=(1, 2))]
        layout = Layout(tuple(counts.sum(axis=(0, 2)).tolist()))
        if counts.size > 4 or scores:
            limits.check_observations(layout.size)
        pool = Pool(counts, layout, scores=scores)
        strata = len(counts) if table.is_stratified else None
        return Trial(self, pool, layout.sizes, table.rows + table.columns, table.notes, strata)


def _in_use(table: Crosstab, statistic: str) -> tuple[Bools, Bools]:
    """The rows and the columns to keep. A test for 2 × 2 tables keeps that shape."""
    rows, columns = (np.asarray(table.counts.any(axis=(0, other))) for other in (2, 1))
    if statistic not in _FOR_FOURFOLD:
        return rows, columns
    if statistic == "mcnemar" and len(rows) == len(columns):
        # A category must stay on both sides, or the diagonal would move.
        rows = columns = rows | columns
    rows, columns = (used if used.sum() > 1 else _padded(used) for used in (rows, columns))
    if rows.sum() == columns.sum() == 2:
        return rows, columns
    remedy = "a 2 × 2 table of pairs, with the same two categories on each side"
    if statistic == "mantel-haenszel":
        remedy = "K × 2 × 2 counts, with the strata first"
        if table.counts.shape[:2] == (2, 2):
            remedy += "; for R's order, pass numpy.moveaxis(table, 2, 0)"
    raise ValueError(f"table is {table.shape}, but {statistic!r} takes {remedy}.")


def _padded(used: Bools) -> Bools:
    """With the first empty one as well."""
    return np.asarray(used | (np.arange(len(used)) == used.argmin()))


def _noting_gaps(table: Crosstab, rows: Bools, columns: Bools) -> Crosstab:
    labels = zip(table.rows + table.columns, [*rows, *columns], strict=True)
    if empty := [label for label, is_used in labels if not is_used]:
        named = listed(empty) if len(empty) <= _MOST_NAMED else f"{len(empty):,} rows or columns"
        table = table.noting(f"Left out as empty: {named}.")
    if min(rows.sum(), columns.sum()) < 2:
        table = table.noting(
            "All the counts are in one row or column, so no other table is possible."
        )
    return table


def _scores(given: Any, noun: str, labels: Sequence[str], used: Bools) -> Array:
    name = f"{noun}_scores"
    if given is None:
        return np.arange(1, used.sum() + 1)
    if isinstance(given, Mapping):
        by_label = {str(label): score for label, score in given.items()}
        if absent := [label for label in labels if label not in by_label]:
            raise ValueError(f"{name} has no score for {absent[0]!r}.")
        given = [by_label[label] for label in labels]
    scores = as_sample(given, name)
    if len(scores) != len(labels):
        raise ValueError(
            f"{name} has {counted(len(scores), 'score')}, but table has "
            f"{counted(len(labels), noun)}; give one for each."
        )
    if scores.missing is not None or scores.masked is not None or is_infinite(scores.values).any():
        raise ValueError(f"{name} must be finite numbers, with none missing.")
    return np.asarray(scores.values[used])
