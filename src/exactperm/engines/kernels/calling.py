"""The compiled loop around a user's Numba function."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numba
import numpy as np

from exactperm.arrays import Array, Ints

Loop = Callable[[Array, Ints, tuple[Array, ...], Array], None]


@lru_cache(maxsize=16)
def loop_over(function: Callable[..., Any]) -> Loop:
    """A loop that sets `results[row]` to the function of the samples of each row of `orders`.

    `samples` are scratch arrays, filled anew for each call, so the function may change them.
    Cost: O(N) and one call a row. It cannot be cached on disk, as it holds the user's code.
    """

    def loop(values: Array, orders: Ints, samples: tuple[Array, ...], results: Array) -> None:
        for row in range(len(orders)):
            start = 0
            for sample in samples:
                for place in range(len(sample)):
                    sample[place] = values[np.uint64(orders[row, np.uint64(start + place)])]
                start += len(sample)
            results[row] = function(*samples)

    return cast(Loop, numba.njit(nogil=True)(loop))
