"""Work that Numba would do while it loads or compiles, and that no kernel needs."""

import gc
import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, reduce
from importlib import import_module
from types import ModuleType
from typing import Any

_BLAS = "scipy.linalg.cython_blas"
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Numba makes a great many objects that last, which Python would search again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def blas_put_off() -> Iterator[None]:
    """Numba imports all of scipy.linalg only to see that it is there.

    It is given a stand-in, which makes way for the real module as soon as anyone uses it.
    """

    def withdraw() -> None:
        if sys.modules.get(_BLAS) is stand_in:
            sys.modules.pop(_BLAS, None)

    class StandIn(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name == "__file__":  # `inspect` asks every module for it.
                raise AttributeError(name)
            withdraw()
            return getattr(import_module(_BLAS), name)

    stand_in = StandIn(_BLAS)
    if "scipy.linalg" not in sys.modules:
        sys.modules.setdefault(_BLAS, stand_in)
    try:
        yield
    finally:
        withdraw()


@cache
def direct_extremes() -> dict[str, Any]:
    """`min` and `max` of a few numbers, written into the caller.

    Numba's own are compiled as functions, once for each mix of types.
    """
    return {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


def _extreme(beats: Callable[[Any, Any], bool]) -> Any:
    from numba import types
    from numba.extending import intrinsic

    def extreme(typing: Any, *numbers: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in numbers]
        if len(kinds) < 2 or not all(isinstance(k, types.Number | types.Boolean) for k in kinds):
            return None
        common = typing.unify_types(*kinds)

        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            is_better = context.get_function(beats, types.boolean(common, common))
            values = (
                context.cast(builder, builder.extract_value(arguments[0], place), kind, common)
                for place, kind in enumerate(kinds)
            )
            return reduce(
                lambda best, value: builder.select(is_better(builder, (value, best)), value, best),
                values,
            )

        return common(types.StarArgTuple.from_types(kinds)), build

    return intrinsic(extreme)
