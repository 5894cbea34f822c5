"""Names for the array types in use, and integer arithmetic that cannot wrap."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
# int64 where that is safe, else Python integers in an object array.
Wholes: TypeAlias = NDArray[Any]

# Under this, a sum can be doubled or subtracted from another without leaving int64.
SAFE_SUM = 2**61


def fitted(values: Wholes, counts: Ints | None = None) -> Wholes:
    """As int64 if the magnitudes, each taken `counts` times, add up to under `SAFE_SUM`."""
    sizes = np.abs(values if values.dtype == object else values.astype(np.float64))
    weight = sizes.sum() if counts is None else (sizes * counts).sum()
    return values.astype(np.int64 if weight < SAFE_SUM else object, copy=False)
