"""A confidence interval."""

from collections.abc import Iterator
from dataclasses import dataclass

from exactperm.engines.probability import Guarantee


@dataclass(frozen=True)
class Interval:
    """From `low` to `high`, with the attained confidence `level`. It unpacks to `(low, high)`.

    `guarantee` is that of the tail probabilities behind it. If they are "bounded", the interval
    holds the exact one; if "sampled", it inverts the test on one fixed sample of arrangements.
    """

    low: float
    high: float
    level: float
    guarantee: Guarantee = "exact"

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))
