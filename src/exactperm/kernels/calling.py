"""The compiled loop around a user's Numba function."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numba
from numba.extending import intrinsic

from exactperm.kernels.jit import interruptible

# Numba cannot build a tuple of arguments in a loop, so the call is written out for each count.
_SOURCE = """
def loop(held, ends, results):
    pools = borrowed(held)
    for row in range(len(pools)):
        results[row] = function({samples})
"""


@intrinsic  # type: ignore[untyped-decorator]
def _borrowed(typing_context: Any, array: Any) -> Any:
    """The array without its reference count, whose atomic updates cost as much as a small function.

    The loop's caller keeps the memory alive, and a function that returns a number keeps no view.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, value=arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return numba.core.typing.signature(array, array), build


@lru_cache(maxsize=16)
def loop_over(function: Callable[..., Any], groups: int) -> Callable[..., None]:
    """`loop(pools, ends, results)`, which sets each result to the function of a row of `pools`.

    Sample i is the part of the row from `ends[i]` to `ends[i + 1]`. Cost: one call a row. The loop
    holds the user's code, so it is not cached on disk.
    """
    samples = ", ".join(f"pools[row, ends[{group}] : ends[{group + 1}]]" for group in range(groups))
    scope = {"function": function, "borrowed": _borrowed, "__name__": __name__}
    exec(_SOURCE.format(samples=samples), scope)
    return cast(Callable[..., None], interruptible(numba.njit(nogil=True)(scope["loop"])))
