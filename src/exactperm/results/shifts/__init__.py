"""Which tests estimate a shift, and how."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from exactperm.engines.offer import Request
from exactperm.execution.runner import Runner
from exactperm.results.interval import Interval
from exactperm.results.shifts import means, medians
from exactperm.statistics.pool import Pool


@dataclass(frozen=True)
class Estimator:
    """`interval` takes the most that each end may miss by, α/2.

    Up to `quick_size` observations, a report shows the interval without being asked.
    """

    name: str
    estimate: Callable[[Pool], float]
    interval: Callable[[Pool, Fraction, Request, Runner], Interval]
    quick_size: int = 200_000


ESTIMATORS = {
    ("two_sample", "wilcoxon"): Estimator(
        "Hodges-Lehmann shift", medians.DIFFERENCES.estimate, medians.DIFFERENCES.interval
    ),
    ("paired", "wilcoxon"): Estimator(
        "Hodges-Lehmann shift", medians.WALSH_AVERAGES.estimate, medians.WALSH_AVERAGES.interval
    ),
    ("paired", "sign"): Estimator(
        "median difference", medians.PAIR_DIFFERENCES.estimate, medians.PAIR_DIFFERENCES.interval
    ),
    ("two_sample", "mean"): Estimator("difference in means", means.estimate, means.interval, 1000),
    ("paired", "mean"): Estimator("mean difference", means.estimate, means.interval, 1000),
}
