"""Several independent samples."""

from collections.abc import Callable
from typing import Any

from exactperm.designs.conclude import conclude
from exactperm.designs.grouping import group_samples, group_trial
from exactperm.designs.options import NanPolicy, Options
from exactperm.engines.offer import Method
from exactperm.execution.settings import Execution
from exactperm.results.description import Alternative, TwoSided
from exactperm.results.result import Result
from exactperm.statistics import catalogue
from exactperm.statistics.pool import Ties


def k_sample(
    samples: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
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
    """Permutation test of two or more independent samples.

    The null hypothesis is that all the samples come from one distribution, so that every way of
    dealing the pooled values into them is equally likely. The alternative is that some differ; for
    "jonckheere", "greater" is that the values increase from the first sample to the last.

    Parameters
    ----------
    samples
        A sequence or mapping of samples, or a data frame with one sample in each column. A
        two-dimensional array is a sequence of its rows.
    statistic
        A rank score such as "wilcoxon" (Kruskal-Wallis), "savage" or "median", or "mean": each is
        tested by the upper tail of (N − 1) Σ (Tᵢ − E Tᵢ)²/nᵢ / Σ (a − ā)², where Tᵢ adds up sample
        i's scores a. Or "jonckheere"; or a function of the k samples whose large values are the
        evidence.
    alternative, two_sided
        The tail of "jonckheere". The other statistics have only one.

    The other options are those of `two_sample`.

    Examples
    --------
    Days that mice survived under three drugs (SAS/STAT, NPAR1WAY, Example 71.5):

    >>> import exactperm as ep
    >>> days = [[1, 1, 3, 3, 4], [3, 4, 4, 4, 15], [4, 4, 10, 10, 26]]
    >>> result = ep.k_sample(days, "savage")
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.guarantee
    (5.5047, 0.0445, 'exact')
    """
    options = Options(
        entry=catalogue.find(statistic, "k_sample"),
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
    return conclude(group_trial(group_samples(samples), options))
