"""Treatments compared within blocks."""

from collections.abc import Callable
from typing import Any

from exactperm.designs.conclude import conclude
from exactperm.designs.grouping import group_trial, treatment_samples
from exactperm.designs.options import NanPolicy, Options
from exactperm.engines.offer import Method
from exactperm.execution.settings import Execution
from exactperm.results.description import Alternative, TwoSided
from exactperm.results.result import Result
from exactperm.statistics import catalogue
from exactperm.statistics.pool import Ties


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
        A mapping gives the columns by name.
    statistic
        "friedman" (with the correction for ties), "page" (Σ j·Rⱼ, where Rⱼ adds up column j's
        ranks), or a function of the k columns whose large values are the evidence.
    alternative, two_sided
        The tail of "page". The other statistics have only one.

    The other options are those of `two_sample`. A block with a missing value is omitted whole.

    Examples
    --------
    The hypnosis data, as three blocks of five treatments (StatXact 6 manual, p. 449):

    >>> import exactperm as ep
    >>> table = [[23, 58, 11, 24, 34], [23, 53, 10, 20, 40], [23, 54, 22, 21, 22]]
    >>> result = ep.blocks(table)
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.guarantee
    (9.153, 0.0268, 'exact')
    """
    options = Options(
        entry=catalogue.find(statistic, "blocks"),
        alternative=alternative,
        two_sided=two_sided,
        ties=ties,
        method=method,
        rtol=rtol,
        n_resamples=n_resamples,
        rng=rng,
        nan_policy=nan_policy,
        digits=digits,
        execution=execution,
    )
    return conclude(group_trial(treatment_samples(table), options))
