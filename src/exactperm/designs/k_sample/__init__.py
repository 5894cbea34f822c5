"""Several independent samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.k_sample.statistics import ENTRIES
from exactperm.designs.pooling import as_list, group_labels, named_columns, pool_samples
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Method
from exactperm.execution.settings import Execution
from exactperm.inference.design import Design, Trial
from exactperm.inference.options import Alternative, NanPolicy, TwoSided
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.intake import Sample, as_sample
from exactperm.statistics.pool import Pool, Ties


@documented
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
        A rank score such as "wilcoxon" ("kruskal-wallis"), "savage" or "median", or "mean";
        "jonckheere"; or a function of the k samples whose large values are the evidence.
    {options}

    {outcome}

    Notes
    -----
    A score a is tested by the upper tail of (N − 1) Σ (Tᵢ − E Tᵢ)²/nᵢ / Σ (a − ā)², where Tᵢ adds
    up the scores of sample i. For ranks that is Kruskal and Wallis's H, corrected for ties;
    for "mean" it orders the arrangements as the one-way F does. Jonckheere's statistic counts the
    pairs from different samples that rise with the samples' order, and a tie as a half.

    References
    ----------
    Kruskal, W. H. and Wallis, W. A. (1952). Journal of the American Statistical Association 47,
    583-621.

    Jonckheere, A. R. (1954). Biometrika 41, 133-145.

    Examples
    --------
    Days that mice survived under three drugs (SAS/STAT, NPAR1WAY, Example 71.5):

    >>> import exactperm as ep
    >>> days = [[1, 1, 3, 3, 4], [3, 4, 4, 4, 15], [4, 4, 10, 10, 26]]
    >>> result = ep.k_sample(days, "savage")
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.guarantee
    (5.5047, 0.0445, 'exact')
    """
    return conclude(configured(KSample, locals()).trial(group_samples(samples)))


@dataclass(frozen=True, eq=False)
class KSample(Design):
    name = "k_sample"
    entries = ENTRIES
    is_directed = False

    def trial(self, samples: Sequence[Sample]) -> Trial:
        labels, pooled = group_labels(samples, "sample"), pool_samples(samples, self.options)
        if pooled is None:
            return Trial(self, None, tuple(map(len, samples)), labels)
        ordinal = samples[0].categories is not None
        pool = Pool(pooled.values, Layout(pooled.sizes), self.options.tie_rule, ordinal=ordinal)
        return Trial(self, pool, pooled.sizes, labels, pooled.notes)


def group_samples(samples: Any) -> list[Sample]:
    found = named_columns(samples, "samples")
    if found is None:
        listed = as_list(samples, "samples", "a list or mapping of samples, or a data frame")
        found = [as_sample(sample, f"samples[{at}]") for at, sample in enumerate(listed)]
    if len(found) < 2:
        raise ValueError(f"samples must hold at least two groups, but it holds {len(found)}.")
    return found
