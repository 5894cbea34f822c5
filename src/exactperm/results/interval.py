"""A confidence interval."""

from collections.abc import Iterator
from dataclasses import dataclass

from exactperm.engines.probability import Guarantee


@dataclass(frozen=True)
class Interval:
    """From `low` to `high`, with the attained confidence `level`. It unpacks to `(low, high)`.

    `guarantee` is "exact", or "bounded" for an interval that is proven to hold the exact one.
    """

    low: float
    high: float
    level: float
    guarantee: Guarantee = "exact"

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))
