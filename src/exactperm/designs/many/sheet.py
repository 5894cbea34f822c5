"""The columns' answers, gathered into arrays."""

import math
from typing import Any

import numpy as np

from exactperm.arrays import Array

NUMBERS = (
    *("statistic", "pvalue", "pvalue_less", "pvalue_greater", "midp", "log_pvalue"),
    *("z", "pvalue_asymptotic", "low", "high"),
)
_OTHERS = ("guarantee", "engine", "count", "total", "first_size", "second_size")
FIELDS = (*NUMBERS, *_OTHERS)


class Sheet:
    """An array for each of `FIELDS`, with a place for each column."""

    def __init__(self, columns: int) -> None:
        self.arrays: dict[str, Array] = {name: np.full(columns, math.nan) for name in NUMBERS}
        self.arrays |= {name: np.full(columns, None) for name in _OTHERS}

    def put(self, columns: Any, fields: dict[str, Any]) -> None:
        for name in FIELDS:
            self.arrays[name][columns] = fields[name]

    def copy(self, columns: list[int], originals: list[int]) -> None:
        self.put(columns, {name: array[originals] for name, array in self.arrays.items()})
