"""Two variables, measured on the same subjects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from exactperm.arrays import Array
from exactperm.designs.catalogue import configured
from exactperm.designs.correlation.statistics import COEFFICIENTS, ENTRIES, variables
from exactperm.designs.docstrings import documented
from exactperm.designs.pooling import pool_samples, warn_if_misaligned
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Method
from exactperm.engines.problem import Problem
from exactperm.execution.settings import Execution
from exactperm.inference.design import Design, Trial
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.options import Alternative, NanPolicy, TwoSided
from exactperm.inference.summaries import GroupSummary, of_values
from exactperm.io.writing.numbers import counted, listed
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.decimals import round_to, warn_of_inexact_decimals
from exactperm.samples.intake import Sample, as_sample, joined
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool, Ties


@documented
def correlation(
    x: Any,
    y: Any,
    statistic: str | Callable[..., Any] = "spearman",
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
    """Permutation test of the association between two variables.

    The null hypothesis is that x and y are independent, so that every way of pairing the observed
    values of x with those of y is equally likely. The alternative "greater" is that they are
    positively associated, and "less" that they are negatively associated.

    Parameters
    ----------
    x, y
        The two variables, matched by position: lists, arrays, masked arrays, or pandas, Polars or
        Arrow columns. Either may be an ordered categorical, for "spearman" and "kendall". A pair
        with a missing value is omitted whole.
    statistic
        "spearman" (rho, on mid-ranks), "kendall" (tau-b), "pearson" (r), or a function `f(x, y)`,
        which gets x as it is and y in each order. A function with an `axis` parameter gets
        batches, and a Numba-compiled one runs in a compiled loop.
    ties
        Tied values get their mean rank. For these coefficients "midrank" and "average" agree.
    {options}

    {outcome}

    See Also
    --------
    paired : Whether x tends to be larger than y, in the same kind of data.
    k_sample : With "jonckheere", Kendall's test where x only orders the groups.

    Notes
    -----
    The p-value is a share of the n! pairings, with the ties as observed. By default it is exact,
    whatever the ties, to 18 pairs for Spearman's rho and 20 for Kendall's tau; for both on two
    five-level scales to 60 pairs; for tau without ties to 20,000; and for Pearson's r to 15, or
    further where the values have few digits. Past that it is sampled, with a warning.

    With ties in both variables the null distribution need not be symmetric, nor need that of r be
    without them. The two rules of `two_sided` then differ. `z` is the coefficient over its exact
    null standard deviation, which for rho and r is 1/√(n − 1).

    If a variable is constant there is no coefficient. It is reported as 0, with a p-value of 1.

    A small p-value is evidence against independence. It is not exact for the weaker hypothesis of
    zero correlation, under which the spread of y may still change with x.

    References
    ----------
    Spearman, C. (1904). American Journal of Psychology 15, 72-101.

    Pitman, E. J. G. (1937). Supplement to the Journal of the Royal Statistical Society 4, 225-232.

    Kendall, M. G. (1938). Biometrika 30, 81-93.

    Kendall, M. G. (1945). Biometrika 33, 239-251.

    Examples
    --------
    Do the lighter of nine lots of canned tuna get higher scores from a panel? The data are from
    Hollander and Wolfe (1973), Nonparametric Statistical Methods, p. 187.

    >>> import exactperm as ep
    >>> lightness = [44.4, 45.9, 41.9, 53.3, 44.7, 44.1, 50.7, 45.2, 60.1]
    >>> score = [2.6, 3.1, 2.5, 5.0, 3.6, 4.0, 5.2, 2.8, 3.8]
    >>> result = ep.correlation(lightness, score, "kendall", alternative="greater")
    >>> round(result.statistic, 4), round(result.pvalue, 4), result.guarantee
    (0.4444, 0.0597, 'exact')

    Ties leave the answer exact:

    >>> result = ep.correlation([10, 10, 20, 30, 30], [1, 2, 3, 4, 5])
    >>> result.count, result.total
    (8, 120)
    """
    test = configured(Correlation, locals())
    warn_if_misaligned(getattr(x, "index", None), getattr(y, "index", None))
    return conclude(test.trial([as_sample(x, "x"), as_sample(y, "y")]))


@dataclass(frozen=True, eq=False)
class Correlation(Design):
    name = "correlation"
    entries = ENTRIES
    matched = "pair"
    heading = "Variables"
    data_picture = "scatter"

    @classmethod
    def function_problem(cls, function: Callable[..., Any], pool: Pool) -> Problem:
        from exactperm.engines.correlation.functions import function_problem

        return function_problem(function, pool.values)

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize | None:
        if entry.function:
            return None
        value = math.nan if any(_are_constant(pool)) else entry.evaluate(pool).value
        return EffectSize(COEFFICIENTS[entry.name], value)

    @classmethod
    def summary(cls, pool: Pool, labels: Sequence[str]) -> list[GroupSummary]:
        return list(map(_summary, labels, variables(pool), pool.scales or (None, None)))

    @classmethod
    def reported_sizes(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return sizes[:1]

    @classmethod
    def data_in_words(cls, labels: Sequence[str], sizes: Sequence[int], strata: int | None) -> str:
        return f"{listed(labels)} ({counted(sizes[0], 'pair')})"

    def trial(self, samples: Sequence[Sample]) -> Trial:
        options, (x, y) = self.options, samples
        if len(x) != len(y):
            raise ValueError(
                f"A correlation needs x and y of the same length, but x has {len(x):,} values and "
                f"y has {len(y):,}. Put None in the gaps and pass nan_policy='omit'."
            )
        labels = x.label or "x", y.label or "y"
        labels = ("x", "y") if labels[0] == labels[1] else labels
        # Each variable has its own scale, so their categories need not match.
        plain = samples if options.entry.numeric else [replace(s, categories=None) for s in samples]
        pooled = pool_samples(plain, replace(options, digits=None), self.matched)
        if pooled is None:
            return Trial(self, None, (len(x),), labels)
        values = joined([*map(self._rounded, samples, pooled.values.reshape(2, -1))])
        scales = x.categories, y.categories
        layout, ordinal = Layout.of_blocks(pooled.sizes[0], 2), scales != (None, None)
        pool = Pool(values, layout, options.tie_rule, ordinal=ordinal, scales=scales)
        notes, is_flat = pooled.notes, _are_constant(pool)
        if any(is_flat) and not options.entry.function:
            subject = (
                "Each variable"
                if all(is_flat)
                else f"The {('second', 'first')[is_flat[0]]} variable"
            )
            notes += (f"{subject} is constant, so there is no coefficient; it is given as 0.",)
        return Trial(self, pool, pooled.sizes[:1], labels, notes, missing=pooled.missing)

    def _rounded(self, sample: Sample, values: Array) -> Array:
        if self.options.digits is not None and sample.categories is None:
            return round_to(values, int(self.options.digits))
        if self.options.entry.numeric:
            warn_of_inexact_decimals(values)
        return values


def _are_constant(pool: Pool) -> list[bool]:
    return [bool((values == values[0]).all()) for values in variables(pool)]


def _summary(label: str, values: Array, categories: tuple[Any, ...] | None) -> GroupSummary:
    row = of_values(label, values, categories is not None)
    if categories is None:
        return row
    median, q1, q3 = (str(categories[code]) for code in (row.median, row.q1, row.q3))
    return replace(row, median=median, q1=q1, q3=q3)
