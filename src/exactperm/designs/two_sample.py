"""Two independent samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from exactperm.arrays import Bools
from exactperm.designs.columns import event_flags, masked_entries, stratum_codes
from exactperm.designs.conclude import Trial, conclude
from exactperm.designs.options import Adjust, NanPolicy, Options
from exactperm.designs.pooling import pool_samples
from exactperm.engines.layout import Layout
from exactperm.engines.offer import Method
from exactperm.execution.settings import Execution
from exactperm.results.description import Alternative, TwoSided
from exactperm.results.result import Result
from exactperm.samples.intake import Sample, as_sample, is_table
from exactperm.sorting import numbered
from exactperm.statistics import catalogue
from exactperm.statistics.pool import Pool, Ties


def two_sample(
    x: Any,
    y: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    events: tuple[Any, Any] | None = None,
    strata: tuple[Any, Any] | None = None,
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
        The samples: lists, arrays or columns. Tables give a test for each column.
    statistic
        A name such as "wilcoxon", "mood", "savage", "mean" or "logrank", or a function `f(x, y)`.
    events
        For censored times, `(ex, ey)`: 1 for an event and 0 for a censored time.
    strata
        Labels `(sx, sy)`. Values trade places only within a stratum.
    alternative, two_sided
        The tail. A two-sided p-value is twice the smaller tail ("doubled"), or the chance of
        lying as far from the mean ("distance").
    ties
        The tie rule; `None` is the statistic's own.
    method
        "auto" gives the strongest guarantee that a few seconds' work buys. "exact" and
        "enumerate" give an exact answer or raise `TooLargeError`.
    rtol
        The widest that a bounded answer should be, as (high − low) / high.
    n_resamples, rng
        For sampling: how many arrangements, and a seed or generator.
    nan_policy
        Whether a missing value is an error, is left out, or makes the result NaN.
    digits
        Round to this many decimal places first.
    axis, adjust
        For tables: the axis along which each sample lies, and the correction for many tests.
    execution
        Threads, a cluster, a checkpoint, progress and the memory cap.

    Examples
    --------
    Mood's test on the heat yield of coal from two mines (Odiase and Ogbonmwan, 2005):

    >>> import exactperm as ep
    >>> mine1, mine2 = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
    >>> result = ep.two_sample(mine1, mine2, "mood", alternative="less")
    >>> result.statistic, result.count, result.total, result.guarantee
    (39.25, 110, 252, 'exact')
    """
    options = Options(
        entry=catalogue.find(statistic, "two_sample"),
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
    test = TwoSampleTest(options, events, strata)
    if is_table(x) or is_table(y) or adjust is not None or axis not in (0, -1):
        from exactperm.designs.many import run_many

        return run_many(test, x, y, axis, adjust)
    return conclude(test.trial(as_sample(x, "x"), as_sample(y, "y")))


@dataclass(frozen=True, eq=False)
class TwoSampleTest:
    """All of a two-sample test but its values."""

    options: Options
    events: Any = None
    strata: Any = None

    def __post_init__(self) -> None:
        entry = self.options.entry
        if self.events is not None and not entry.censored:
            raise ValueError(
                f"events does not apply to {entry.name!r}; for censored times use the statistic "
                "'logrank', 'gehan' or 'peto'."
            )
        if self.strata is None and entry.strata == "required":
            raise ValueError(f"{entry.name!r} needs strata; without them, use 'wilcoxon'.")
        if self.strata is not None and entry.strata == "refused":
            raise ValueError(
                f"strata does not apply to {entry.name!r}; use a rank score or 'mean'."
            )

    def trial(self, x: Sample, y: Sample) -> Trial:
        samples, labels = (x, y), (x.label or "x", y.label or "y")
        if labels[0] == labels[1]:  # Two slices of one column.
            labels = ("x", "y")
        events = strata = None
        if self.events is not None:
            events, unknown = event_flags(self.events, samples)
            samples = self._with_missing(samples, unknown, "events")
        if self.strata is not None:
            strata, unknown = stratum_codes(self.strata, samples)
            samples = self._with_missing(samples, unknown, "strata")
        pooled = pool_samples(samples, self.options)
        if pooled is None:
            return Trial(self.options, None, (len(x), len(y)), labels)
        kept = slice(None) if pooled.kept is None else pooled.kept
        if strata is not None:
            strata = numbered(strata[kept])[1]
        pool = Pool(
            pooled.values,
            Layout(pooled.sizes, strata),
            self.options.tie_rule,
            events=None if events is None else events[kept],
            ordinal=x.categories is not None,
        )
        notes = pooled.notes
        if events is None and self.options.entry.censored:
            notes += ("No event flags were given, so no time was taken as censored.",)
        if strata is not None and not pool.layout.table.all(axis=1).any():
            notes += ("No stratum holds both samples, so there is nothing to compare.",)
        return Trial(self.options, pool, pooled.sizes, labels, notes)

    def _with_missing(
        self, samples: tuple[Sample, Sample], unknown: Bools, option: str
    ) -> tuple[Sample, Sample]:
        """The samples, with a value counted as missing or masked where its flag or label is."""

        def marked(sample: Sample, marks: Bools, hidden: Bools) -> Sample:
            if hidden.any():
                hidden = hidden if sample.masked is None else hidden | sample.masked
                sample = replace(sample, masked=hidden)
            marks = marks if sample.masked is None else marks & ~sample.masked
            if not marks.any():
                return sample
            if self.options.nan_policy == "raise":
                raise ValueError(
                    f"{option} has a missing entry for {sample.name}[{marks.argmax()}]. "
                    "Pass nan_policy='omit' to leave such observations out."
                )
            return replace(
                sample, missing=marks if sample.missing is None else marks | sample.missing
            )

        (x, y), masked = samples, masked_entries(getattr(self, option))
        first, second = slice(len(x)), slice(len(x), None)
        return marked(x, unknown[first], masked[first]), marked(y, unknown[second], masked[second])
