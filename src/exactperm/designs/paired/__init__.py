"""Pairs, or one sample of differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, get_args

import numpy as np

from exactperm.arrays import Array
from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.paired.statistics import ENTRIES
from exactperm.designs.pooling import pool_samples, warn_if_misaligned
from exactperm.designs.shifting import shifted
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Method
from exactperm.errors import check_choice
from exactperm.execution.settings import Execution
from exactperm.inference.design import Design, Trial
from exactperm.inference.effect_sizes import EffectSize, rank_biserial
from exactperm.inference.hodges_lehmann import PAIR_DIFFERENCES, WALSH_AVERAGES
from exactperm.inference.mean_shift import MEAN_DIFFERENCE
from exactperm.inference.options import Adjust, Alternative, NanPolicy, TwoSided
from exactperm.inference.summaries import GroupSummary, of_pairs
from exactperm.io.writing.numbers import counted, listed
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.decimals import as_fractions, round_to
from exactperm.samples.intake import Sample, as_sample, is_table
from exactperm.statistics.differences import plain_differences
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool, Ties, Zeros


@documented
def paired(
    x: Any,
    y: Any = None,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    zeros: Zeros = "drop",
    mu: Any = 0,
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
    """Permutation test of the differences x − y, or of x alone.

    The null hypothesis is that each difference is as likely to be positive as negative, whatever
    its size. The alternative "less" is that x tends to be below y, or below 0.

    Parameters
    ----------
    x, y
        The members of the pairs, matched by position, or the differences alone. Tables give a test
        for each column. A pair with a missing value is omitted whole.
    statistic
        "wilcoxon" (the sum of the positive ranks), "sign" (how many are positive), "mean" (the
        mean difference), or a function `f(x, y)`, which is `f(x)` without y.
    zeros
        Whether "wilcoxon" drops zero differences before ranking, or after it ("pratt").
    mu
        The centre of the differences under the null hypothesis. It is taken from x in exact
        decimals; estimates and summaries stay on the scale of the data.
    digits
        Round the differences to this many decimal places; for a function, round x and y.
    {options}

    {outcome}

    Notes
    -----
    The arrangements are the 2ⁿ ways to turn the signs of the differences. Differences are exact in
    the data's decimals, so 0.825 − 0.775 ties with 0.375 − 0.325. The sign test needs only that the
    differences have median 0; the others need them to be symmetric about it.

    References
    ----------
    Fisher, R. A. (1935). The Design of Experiments, section 21.

    Wilcoxon, F. (1945). Biometrics Bulletin 1, 80-83.

    Pratt, J. W. (1959). Journal of the American Statistical Association 54, 655-667.

    Examples
    --------
    Fisher's (1935) test on Darwin's maize, in eighths of an inch:

    >>> import exactperm as ep
    >>> gain = [49, -67, 8, 16, 6, 23, 28, 41, 14, 29, 56, 24, 75, 60, -48]
    >>> result = ep.paired(gain, statistic="mean")
    >>> result.count, result.total
    (1726, 32768)
    """
    if isinstance(y, str) or callable(y):
        raise TypeError("y must be a sample; for x alone, write paired(x, statistic=...).")
    if isinstance(y, Real):
        raise TypeError(f"y must be a sample; to test against {y}, pass mu={y}.")
    test, given = configured(Paired, locals()), {"x": x} if y is None else {"x": x, "y": y}
    warn_if_misaligned(getattr(x, "index", None), getattr(y, "index", None))
    if is_table(x) or is_table(y) or adjust is not None or axis not in (0, -1):
        from exactperm.multitest import run_many

        return run_many(test, given, axis, adjust)
    return conclude(test.trial([as_sample(data, name) for name, data in given.items()]))


@dataclass(frozen=True, eq=False)
class Paired(Design):
    name = "paired"
    entries = ENTRIES
    estimators: ClassVar = {
        "wilcoxon": WALSH_AVERAGES,
        "sign": PAIR_DIFFERENCES,
        "mean": MEAN_DIFFERENCE,
    }
    matched = "pair"
    heading = "Data"
    data_picture = "matched"

    zeros: Zeros = "drop"
    mu: Any = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("zeros", self.zeros, get_args(Zeros))

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize:
        return rank_biserial(pool)

    @classmethod
    def summary(cls, pool: Pool, labels: Sequence[str]) -> list[GroupSummary]:
        return of_pairs(pool, labels)

    @classmethod
    def reported_sizes(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return sizes[:1]

    @classmethod
    def data_in_words(cls, labels: Sequence[str], sizes: Sequence[int], strata: int | None) -> str:
        return f"{listed(labels)} ({counted(sizes[0], 'pair' if len(labels) == 2 else 'value')})"

    def trial(self, samples: Sequence[Sample]) -> Trial:
        options, x, y = self.options, samples[0], samples[1] if len(samples) > 1 else None
        if y is not None and len(x) != len(y):
            raise ValueError(
                f"Pairs need x and y of the same length, but x has {len(x):,} values and y has "
                f"{len(y):,}. For independent samples, use the two-sample test."
            )
        if y is None and x.categories is not None:
            raise TypeError("x is an ordered categorical, which has no sign; pass y as well.")
        labels = tuple(sample.label or name for sample, name in zip(samples, "xy", strict=False))
        labels = ("x", "y") if len(set(labels)) < len(labels) else labels
        rounds_differences = y is not None and not (options.entry.function or x.categories)
        rounds_differences &= options.digits is not None
        pooled = pool_samples(
            samples, replace(options, digits=None) if rounds_differences else options, "pair"
        )
        if pooled is None:
            return shifted(Trial(self, None, (len(x),), labels), self.mu)
        layout = Layout.of_blocks(pooled.sizes[0], 2)
        ordinal = x.categories is not None
        pool = Pool(pooled.values, layout, options.tie_rule, zeros=self.zeros, ordinal=ordinal)
        if y is None:
            pool = _signed(pool, pooled.values)
        elif rounds_differences and options.digits is not None:
            pool = _signed(pool, round_to(plain_differences(pool), int(options.digits)))
        zeros = self.zeros if options.entry.name == "wilcoxon" else None
        trial = Trial(
            self,
            pool,
            pooled.sizes[:1],
            labels,
            pooled.notes,
            zeros=zeros,
            missing=pooled.missing,
            categories=x.categories,
        )
        return shifted(trial, self.mu)


def _signed(pool: Pool, differences: Array) -> Pool:
    """A pool in which swapping a pair turns a difference's sign."""
    if differences.dtype == np.int64 and differences.min() == np.iinfo(np.int64).min:
        differences = as_fractions(differences)
    return replace(pool, values=np.concatenate([differences, -differences]), signed=True)
