"""Treatments compared within blocks."""

from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.designs.blocks.statistics import ENTRIES
from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.pooling import as_list, group_labels, named_columns, pool_samples
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Method
from exactperm.execution.settings import Execution
from exactperm.inference.design import Design, Trial
from exactperm.inference.effect_sizes import EffectSize, kendalls_w
from exactperm.inference.options import Alternative, NanPolicy, TwoSided
from exactperm.io.writing.numbers import counted, listed
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.intake import Sample, as_sample
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool, Ties


@documented
def blocks(
    table: Any,
    statistic: str | Callable[..., Any] = "friedman",
    *,
    alternative: Alternative = "two-sided",
    two_sided: TwoSided = "doubled",
    ties: Ties | None = None,
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    digits: int | None = None,
    execution: Execution | None = None,
) -> Result:
    """Permutation test of two or more treatments, each seen once in every block.

    The null hypothesis is that within each block every order of its values is equally likely. The
    alternative is that some treatments differ; for "page", "greater" is that the values increase
    from the first column to the last.

    Parameters
    ----------
    table
        One row for each block and one column for each treatment: lists, an array or a data frame.
        A mapping gives the columns by name. A block with a missing value is omitted whole.
    statistic
        "friedman", "quade", "mean" (the randomised-block F), "cochran" (for two outcomes), "page"
        (for a trend), or a function of the k columns whose large values are the evidence.
    {options}

    {outcome}

    Notes
    -----
    Values are ranked within their block, with mid-ranks for ties, and Rⱼ adds up the ranks of
    treatment j. Friedman's statistic is Σ (Rⱼ − E Rⱼ)² over its null mean, times k − 1, which
    includes the correction for ties. Page's is Σ j·Rⱼ. On two outcomes, Friedman's is Cochran's Q.

    "mean" is the F ratio of the two-way analysis of variance. "quade" is that ratio for the centred
    ranks, each multiplied by the rank of its block's range. Both need two blocks, and are infinite
    where there is no residual.

    References
    ----------
    Friedman, M. (1937). Journal of the American Statistical Association 32, 675-701.

    Page, E. B. (1963). Journal of the American Statistical Association 58, 216-230.

    Pitman, E. J. G. (1938). Biometrika 29, 322-335.

    Cochran, W. G. (1950). Biometrika 37, 256-266.

    Quade, D. (1979). Journal of the American Statistical Association 74, 680-683.

    Examples
    --------
    The hypnosis data, as three blocks of five treatments (StatXact 6 manual, p. 449):

    >>> import exactperm as ep
    >>> table = [[23, 58, 11, 24, 34], [23, 53, 10, 20, 40], [23, 54, 22, 21, 22]]
    >>> result = ep.blocks(table)
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.guarantee
    (9.153, 0.0268, 'exact')
    """
    return conclude(configured(Blocks, locals()).trial(treatment_samples(table)))


@dataclass(frozen=True, eq=False)
class Blocks(Design):
    name = "blocks"
    entries = ENTRIES
    matched = "block"
    data_picture = "matched"
    is_directed = False
    heading, omnibus_claim = "Treatments", "the treatments differ"

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize:
        return kendalls_w(pool)

    @classmethod
    def data_in_words(cls, labels: Sequence[str], sizes: Sequence[int], strata: int | None) -> str:
        return f"{listed(labels)} in {counted(sizes[0], 'block')}"

    def trial(self, samples: Sequence[Sample]) -> Trial:
        labels = group_labels(samples, "treatment")
        pooled = pool_samples(samples, self.options, self.matched)
        if pooled is None:
            return Trial(self, None, tuple(map(len, samples)), labels)
        layout = Layout.of_blocks(pooled.sizes[0], len(samples))
        ordinal = samples[0].categories is not None
        pool = Pool(pooled.values, layout, self.options.tie_rule, ordinal=ordinal)
        return Trial(
            self,
            pool,
            pooled.sizes,
            labels,
            pooled.notes,
            missing=pooled.missing,
            categories=samples[0].categories,
        )


_NO_BLOCKS = "table has no blocks; give one row for each."


def treatment_samples(table: Any) -> list[Sample]:
    found = named_columns(table, "table")
    if found is None:
        found = [as_sample(column, f"table[:, {at}]") for at, column in enumerate(_columns(table))]
    if len(found) < 2:
        raise ValueError(
            f"table must have at least two treatments (columns), but it has {len(found)}."
        )
    for sample in found:
        if len(sample) != len(found[0]):
            raise ValueError(
                f"The blocks are ragged: {found[0].name} has {len(found[0]):,} values, but "
                f"{sample.name} has {len(sample):,}. Give each treatment one value in each block."
            )
    if not len(found[0]):
        raise ValueError(_NO_BLOCKS)
    return found


def _columns(table: Any) -> Iterable[Any]:
    wanted = "a table with one row for each block"
    if isinstance(table, np.ndarray) and table.ndim > 2:
        raise ValueError(f"table must be {wanted}, but it has {table.ndim} dimensions.")
    if isinstance(table, np.ndarray) and table.ndim == 2:
        return as_list(table.T, "table", wanted)
    given = as_list(table, "table", wanted)
    rows = [as_list(row, f"table[{at}]", "a block's values") for at, row in enumerate(given)]
    _check_rectangular(rows)
    if any(map(np.ma.is_masked, given)):
        return list(np.ma.stack(given).T)
    return zip(*rows, strict=True)


def _check_rectangular(rows: Sequence[Sized]) -> None:
    if not rows:
        raise ValueError(_NO_BLOCKS)
    for at, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"The blocks are ragged: table[0] has {len(rows[0]):,} values, but table[{at}] has "
                f"{len(row):,}. Put None in the gaps and pass nan_policy='omit' to leave such "
                "blocks out."
            )
