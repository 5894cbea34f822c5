"""Which tests estimate a shift, and how."""

from collections.abc import Callable
from dataclasses import dataclass

from exactperm.statistics.pool import Pool


@dataclass(frozen=True)
class Estimator:
    name: str
    estimate: Callable[[Pool], float]


ESTIMATORS: dict[tuple[str, str], Estimator] = {}
