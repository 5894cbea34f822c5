"""Several independent samples."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.independent import IndependentSamples
from exactperm.designs.k_sample.statistics import ENTRIES
from exactperm.designs.pooling import as_list, group_labels, named_columns
from exactperm.engines.planner import Method
from exactperm.execution.settings import Execution
from exactperm.inference.effect_sizes import EffectSize, epsilon_squared
from exactperm.inference.options import Adjust, Alternative, NanPolicy, TwoSided
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.intake import Sample, as_sample, is_table
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool, Ties


@documented
def k_sample(
    samples: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    events: Any = None,
    strata: Any = None,
    alternative: Alternative = "two-sided",
    two_sided: TwoSided = "doubled",
    ties: Ties | None = None,
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    digits: int | None = None,
    axis: int = 0,
    adjust: Adjust | None = None,
    execution: Execution | None = None,
) -> Result:
    """Permutation test of two or more independent samples.

    The null hypothesis is that all the samples come from one distribution (within each stratum),
    so that every way of dealing the pooled values into them is equally likely. The alternative is
    that some differ; for "jonckheere", "greater" is that the values increase from the first sample
    to the last.

    Parameters
    ----------
    samples
        A sequence or mapping of samples, or a data frame with one sample in each column. A
        two-dimensional array is a sequence of its rows. Samples that are tables give a test for
        each column.
    statistic
        A rank score such as "wilcoxon" ("kruskal-wallis"), "savage" or "median", or "mean";
        "fligner" for spread; "logrank", "gehan" or "peto" for censored times; "van-elteren" with
        strata; "anderson-darling" for any difference; "jonckheere" for a trend; or a function of
        the k samples whose large values are the evidence.
    events
        For censored times: 1 for an event and 0 for a censored time, in the shape of `samples`.
        The columns of a mapping or a frame are matched to the samples by name.
    strata
        Labels, in the shape of `samples`. Values trade places only within a stratum.
    {options}

    {outcome}

    Notes
    -----
    A score a is tested by the upper tail of (N − 1) Σ (Tᵢ − E Tᵢ)²/nᵢ / Σ (a − ā)², where Tᵢ adds
    up the scores of sample i. For ranks that is Kruskal and Wallis's H, corrected for ties;
    for "mean" it orders the arrangements as the one-way F does. Jonckheere's statistic counts the
    pairs from different samples that rise with the samples' order, and a tie as a half.

    With strata the scores come from the pooled data, and the statistic is (T − E T)′ Σ⁻ (T − E T),
    where Σ is the exact permutation covariance of the totals, as in R's coin. "fligner" scores the
    distances from each sample's own median, and is exact for those scores taken as fixed. The tests
    for censored times assume that all the samples are censored alike. "anderson-darling" is Scholz
    and Stephens's mid-rank form, standardised.

    References
    ----------
    Kruskal, W. H. and Wallis, W. A. (1952). Journal of the American Statistical Association 47,
    583-621.

    Jonckheere, A. R. (1954). Biometrika 41, 133-145.

    Conover, W. J., Johnson, M. E. and Johnson, M. M. (1981). Technometrics 23, 351-361.

    Scholz, F. W. and Stephens, M. A. (1987). Journal of the American Statistical Association 82,
    918-924.

    Examples
    --------
    Days that mice survived under three drugs (SAS/STAT, NPAR1WAY, Example 71.5):

    >>> import exactperm as ep
    >>> days = [[1, 1, 3, 3, 4], [3, 4, 4, 4, 15], [4, 4, 10, 10, 26]]
    >>> result = ep.k_sample(days, "savage")
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.guarantee
    (5.5047, 0.0445, 'exact')
    """
    samples = list(samples) if isinstance(samples, Iterator) else samples
    tables = _tables(samples)
    found = [] if tables else group_samples(samples)
    events, strata = in_order(events, "events", samples), in_order(strata, "strata", samples)
    test = configured(KSample, locals())
    if not tables and adjust is None and axis in (0, -1):
        return conclude(test.trial(found))
    from exactperm.multitest import run_many

    given = {name: table for name, _, table in tables}
    labels = tuple(label for _, label, _ in tables) or test.labels(found)
    given = given or {f"samples[{at}]": sample for at, sample in enumerate(found)}
    return run_many(test, given, axis, adjust, labels)


@dataclass(frozen=True, eq=False)
class KSample(IndependentSamples):
    name = "k_sample"
    entries = ENTRIES
    is_directed = False

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize:
        return epsilon_squared(pool)

    def labels(self, samples: Sequence[Sample]) -> tuple[str, ...]:
        return group_labels(samples, "sample")


def _tables(samples: Any) -> list[tuple[str, str, Any]]:
    """Each group's name in errors, label and data, if there are several and any is a table."""
    if isinstance(samples, Mapping):
        found = [(f"samples[{key!r}]", str(key), data) for key, data in samples.items()]
    elif isinstance(samples, Collection) and getattr(samples, "ndim", 1) in (1, 3):
        found = [(f"samples[{at}]", f"sample {at + 1}", data) for at, data in enumerate(samples)]
    else:
        return []
    return found if len(found) > 1 and any(is_table(data) for _, _, data in found) else []


def group_samples(samples: Any) -> list[Sample]:
    found = named_columns(samples, "samples")
    if found is None:
        listed = as_list(samples, "samples", "a list or mapping of samples, or a data frame")
        found = [as_sample(sample, f"samples[{at}]") for at, sample in enumerate(listed)]
    if len(found) < 2:
        raise ValueError(f"samples must hold at least two groups, but it holds {len(found)}.")
    return found


def in_order(columns: Any, option: str, samples: Any) -> Any:
    """The columns of `events` or `strata` in the samples' order. Named ones go by their names."""
    named, wanted = _by_name(columns), _by_name(samples)
    if named is None:
        return columns
    if wanted is None:
        raise ValueError(
            f"{option} has named columns, but the samples have no names to match them to; give "
            "both as mappings or frames, or both as sequences."
        )
    names = [name for name, _ in wanted]
    if names == [name for name, _ in named]:
        return [column for _, column in named]
    by_name = dict(named)
    if set(by_name) != set(names) or not len(by_name) == len(names) == len(named):
        raise ValueError(
            f"{option} has the columns {[name for name, _ in named]}, but the samples are {names}; "
            "give one for each sample, under the same name."
        )
    return [by_name[name] for name in names]


def _by_name(data: Any) -> list[tuple[Any, Any]] | None:
    if hasattr(data, "get_columns"):
        return [(column.name, column) for column in data.get_columns()]
    return list(data.items()) if hasattr(data, "items") else None
