"""What an estimate with a confidence interval is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from exactperm.engines.planner import Request
from exactperm.engines.probability import Guarantee
from exactperm.execution.runner import Runner
from exactperm.statistics.pool import Pool
from exactperm.storable import Storable


@dataclass(frozen=True)
class Interval(Storable):
    """From `low` to `high`, with the attained confidence `level`. It unpacks to `(low, high)`.

    `guarantee` is "exact", or "bounded" for an interval that is proven to hold the exact one.
    """

    low: float
    high: float
    level: float
    guarantee: Guarantee = "exact"

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))


@dataclass(frozen=True)
class Estimator:
    """`interval` takes the most that each end may miss by, α/2.

    Up to `quick_size` observations, a report shows the interval without being asked.
    """

    name: str
    estimate: Callable[[Pool], float]
    interval: Callable[[Pool, Fraction, Request, Runner], Interval]
    quick_size: int = 200_000
