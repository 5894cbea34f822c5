"""What an estimate with a confidence interval is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from exactperm.engines.planner import Request
from exactperm.engines.probability import Guarantee
from exactperm.execution.runner import Runner
from exactperm.statistics.pool import Pool
from exactperm.storable import Storable

Misses: TypeAlias = tuple[Fraction, Fraction]


@dataclass(frozen=True)
class Interval(Storable):
    """From `low` to `high`, with the attained confidence `level`. It unpacks to `(low, high)`.

    `guarantee` is "exact"; "bounded", for an interval that is proven to hold the exact one; or
    "asymptotic", where the level is only approximate.
    """

    low: float
    high: float
    level: float
    guarantee: Guarantee = "exact"

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))


@dataclass(frozen=True)
class Estimator:
    """`interval` takes the most that the low end and the high end may miss by; 0 leaves one open.

    Up to `quick_size` observations, a report shows the interval without being asked.
    """

    name: str
    estimate: Callable[[Pool], float]
    interval: Callable[[Pool, Misses, Request, Runner], Interval]
    quick_size: int = 200_000
