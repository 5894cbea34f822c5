"""Pairs, or one sample of differences."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from exactperm.arrays import Array
from exactperm.designs.conclude import Trial, conclude
from exactperm.designs.options import Adjust, NanPolicy, Options
from exactperm.designs.pooling import pool_samples
from exactperm.engines.layout import Layout
from exactperm.engines.offer import Method
from exactperm.errors import check_choice, warn
from exactperm.execution.settings import Execution
from exactperm.results.description import Alternative, TwoSided
from exactperm.results.result import Result
from exactperm.samples.decimals import as_fractions, round_to
from exactperm.samples.intake import Sample, as_sample, is_table
from exactperm.statistics import catalogue
from exactperm.statistics.pairs import plain_differences
from exactperm.statistics.pool import Pool, Ties, Zeros


def paired(
    x: Any,
    y: Any = None,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    zeros: Zeros = "drop",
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
        The members of the pairs, or the differences alone. Tables give a test for each column.
    statistic
        "wilcoxon" (the sum of the positive ranks), "sign" (how many are positive), "mean" (the
        mean difference), or a function `f(x, y)`, which is `f(x)` without y.
    zeros
        Whether "wilcoxon" drops zero differences before ranking, or after it ("pratt").
    digits
        Round the differences to this many decimal places; for a function, round x and y.

    The other options are those of `two_sample`. A pair with a missing value is omitted whole.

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
        raise TypeError(f"y must be a sample; to test against {y}, subtract that from x.")
    options = Options(
        entry=catalogue.find(statistic, "paired"),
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
    test = PairedTest(options, zeros)
    _warn_if_misaligned(getattr(x, "index", None), getattr(y, "index", None))
    if is_table(x) or is_table(y) or adjust is not None or axis not in (0, -1):
        from exactperm.designs.many import run_many

        return run_many(test, x, y, axis, adjust)
    return conclude(test.trial(as_sample(x, "x"), None if y is None else as_sample(y, "y")))


@dataclass(frozen=True, eq=False)
class PairedTest:
    """All of a paired test but its values."""

    options: Options
    zeros: Zeros = "drop"

    def __post_init__(self) -> None:
        check_choice("zeros", self.zeros, get_args(Zeros))

    def trial(self, x: Sample, y: Sample | None) -> Trial:
        options, samples = self.options, (x,) if y is None else (x, y)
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
        pooled = pool_samples(
            samples, replace(options, digits=None) if rounds_differences else options, "pair"
        )
        if pooled is None:
            return Trial(options, None, (len(x),), labels)
        layout = Layout.of_blocks(pooled.sizes[0], 2)
        ordinal = x.categories is not None
        pool = Pool(pooled.values, layout, options.tie_rule, zeros=self.zeros, ordinal=ordinal)
        if y is None:
            pool = _signed(pool, pooled.values)
        elif rounds_differences and options.digits is not None:
            pool = _signed(pool, round_to(plain_differences(pool), int(options.digits)))
        return Trial(options, pool, pooled.sizes[:1], labels, pooled.notes)


def _warn_if_misaligned(first: Any, second: Any) -> None:
    """pandas would match two indexes by label, so its users may expect that here."""
    if not (hasattr(first, "is_unique") and hasattr(second, "is_unique")):
        return
    is_comparable = len(first) == len(second) and first.is_unique and second.is_unique
    if is_comparable and not first.equals(second) and first.isin(second).all():
        warn(
            "x and y have the same index in different orders, and were paired by position. "
            "To pair them by index, pass y.loc[x.index]."
        )


def _signed(pool: Pool, differences: Array) -> Pool:
    """A pool in which swapping a pair turns a difference's sign."""
    if differences.dtype == np.int64 and differences.min() == np.iinfo(np.int64).min:
        differences = as_fractions(differences)
    return replace(pool, values=np.concatenate([differences, -differences]), signed=True)
