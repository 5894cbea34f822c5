"""Two independent samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.independent import IndependentSamples
from exactperm.designs.shifting import shifted
from exactperm.engines.planner import Method
from exactperm.execution.settings import Execution
from exactperm.inference import scale_ratio
from exactperm.inference.design import Trial
from exactperm.inference.effect_sizes import EffectSize, superiority
from exactperm.inference.estimator import Estimator
from exactperm.inference.hodges_lehmann import DIFFERENCES, STRATIFIED_DIFFERENCES
from exactperm.inference.mean_shift import DIFFERENCE_IN_MEANS, WEIGHTED_DIFFERENCE
from exactperm.inference.options import Adjust, Alternative, NanPolicy, TwoSided
from exactperm.results.conclude import conclude
from exactperm.results.result import Result
from exactperm.samples.intake import Sample, as_sample, is_table
from exactperm.statistics import linear, nonlinear
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool, Ties


@documented
def two_sample(
    x: Any,
    y: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    events: tuple[Any, Any] | None = None,
    strata: tuple[Any, Any] | None = None,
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
    """Permutation test of two independent samples.

    The null hypothesis is that x and y come from one distribution (within each stratum), so that
    every way of dealing the pooled values into the two samples is equally likely. The alternative
    "less" is that x is smaller, less spread out or shorter-lived, as the statistic has it.

    Parameters
    ----------
    x, y
        The samples: lists, arrays, masked arrays, or pandas, Polars or Arrow columns. Ordered
        categoricals work with rank statistics. Tables give a test for each column.
    statistic
        For location: "wilcoxon" ("mann-whitney"), "van-der-waerden", "median", "savage", "mean"
        ("fisher-pitman"), "welch", "brunner-munzel", "median-difference", and with strata
        "van-elteren". For spread: "mood", "ansari-bradley", "siegel-tukey", "klotz", "conover".
        For censored times: "logrank", "gehan", "peto". For any difference: "kolmogorov-smirnov",
        "cramer-von-mises", "anderson-darling", "lepage", "cucconi". Or a function `f(x, y)`; one
        with an `axis` parameter gets batches, and a Numba-compiled one runs in a compiled loop.
    events
        For censored times, `(ex, ey)`: 1 for an event and 0 for a censored time.
    strata
        Labels `(sx, sy)`. Values trade places only within a stratum.
    mu
        The shift of x against y under the null hypothesis. It is taken from x in exact decimals;
        estimates and summaries stay on the scale of the data.
    {options}

    {outcome}

    Notes
    -----
    Most of these are linear rank statistics: each pooled value gets a score, and the statistic is
    the sum of the scores of x. Its distribution is conditional on the observed ties, and its tails
    include the observed value. A float stands for its shortest decimal form, so 0.1 + 0.2 ties
    with 0.3.

    A small p-value is evidence against one common distribution. The tests for spread assume a
    common centre, and those for location a common shape, if they are to say which of these differs.

    References
    ----------
    Mann, H. B. and Whitney, D. R. (1947). Annals of Mathematical Statistics 18, 50-60.

    Mood, A. M. (1954). Annals of Mathematical Statistics 25, 514-522.

    Savage, I. R. (1956). Annals of Mathematical Statistics 27, 590-615.

    Odiase, J. I. and Ogbonmwan, S. M. (2005). Journal of Modern Applied Statistical Methods 4(1).

    Examples
    --------
    Mood's test on the heat yield of coal from two mines (Odiase and Ogbonmwan, 2005):

    >>> import exactperm as ep
    >>> mine1, mine2 = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
    >>> result = ep.two_sample(mine1, mine2, "mood", alternative="less")
    >>> result.statistic, result.count, result.total, result.guarantee
    (39.25, 110, 252, 'exact')
    """
    test = configured(TwoSample, locals())
    if is_table(x) or is_table(y) or adjust is not None or axis not in (0, -1):
        from exactperm.multitest import run_many

        return run_many(test, {"x": x, "y": y}, axis, adjust)
    return conclude(test.trial([as_sample(x, "x"), as_sample(y, "y")]))


@dataclass(frozen=True, eq=False)
class TwoSample(IndependentSamples):
    name = "two_sample"
    entries = (*linear.ENTRIES, *nonlinear.ENTRIES)
    estimators: ClassVar = {
        "wilcoxon": DIFFERENCES,
        "van-elteren": STRATIFIED_DIFFERENCES,
        "mean": DIFFERENCE_IN_MEANS,
        **scale_ratio.ABOUT_ZERO,
    }
    omnibus_alternatives = ("two-sided",)

    mu: Any = 0

    @classmethod
    def estimator(cls, entry: Entry, pool: Pool) -> Estimator | None:
        found = super().estimator(entry, pool)
        if found and entry.name in scale_ratio.ABOUT_ZERO:
            return scale_ratio.estimator(entry.name, pool)
        if not found or pool.layout.strata is None:
            return found
        if not pool.layout.table.all(axis=1).any():
            return None
        return WEIGHTED_DIFFERENCE if entry.name == "mean" else STRATIFIED_DIFFERENCES

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize:
        return superiority(pool)

    def trial(self, samples: Sequence[Sample]) -> Trial:
        return shifted(super().trial(samples), self.mu)

    def labels(self, samples: Sequence[Sample]) -> tuple[str, ...]:
        x, y = samples
        labels = x.label or "x", y.label or "y"
        # Equal ones are those of two slices of one column.
        return ("x", "y") if labels[0] == labels[1] else labels
