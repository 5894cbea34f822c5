"""A user's function as a measure: plain, batched or compiled, with its results checked."""

import inspect
import math
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Measure
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.engines.resampling.functions.digest import function_digest
from exactperm.engines.resampling.functions.rounding_noise import PROBES, probe, rounding_noise
from exactperm.engines.resampling.sweep import OfValues, Opaque
from exactperm.execution.backends import in_background
from exactperm.lazy import cached_property

_LINE_SECONDS = 0.12e-6
# Fewer calls than this are made from Python sooner than a loop is compiled for them.
_WORTH_COMPILING = 100_000
# Up to this sample size NumPy reduces faster down the columns of a batch than along its rows.
_SHORT_ROWS = 128


def from_function(
    function: Callable[..., Any], values: Array, layout: Layout, signed: bool = False
) -> Measure:
    """The measure `function(*samples)`; if `signed`, `function(first sample)`."""
    sizes = layout.sizes[:1] if signed else layout.sizes
    kind = _Batched if _has_axis(function, len(sizes)) else _Plain
    is_compiled = kind is _Plain and _is_compiled(function)
    if is_compiled:
        values = _for_numba(values)
        kind = _Plain if layout.has_fewer_than(_WORTH_COMPILING) else _Compiled
    measure = kind(function, values.copy(), layout, (0, *accumulate(sizes)))
    if is_compiled:  # The first call compiles it, which Ctrl-C must not break into.
        in_background(partial(measure._call, values[None]))
    return replace(measure, seconds=measure.price())


def _for_numba(values: Array) -> Array:
    if values.dtype != object:
        return values
    floats = values.astype(np.float64)
    if len(np.unique(floats)) < len(np.unique(values)):
        raise ValueError(
            "These values differ by less than floats can hold, so a Numba function cannot "
            "take them. Pass a plain Python function as the statistic."
        )
    return floats


def _has_axis(function: Callable[..., Any], samples: int) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
    if any(p.name == "axis" and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters[:samples]):
        raise TypeError(
            "The statistic must take every sample before its axis, as in "
            "lambda x, y, axis: np.mean(x, axis=axis) - np.mean(y, axis=axis)."
        )
    return any(parameter.name == "axis" for parameter in parameters)


def _is_compiled(function: Any) -> bool:
    from_numba = type(function).__module__.startswith("numba.") and hasattr(function, "py_func")
    return from_numba and not function.targetoptions.get("forceobj")


@dataclass(frozen=True, eq=False)
class _Plain(Opaque):
    """A function called once for each arrangement, on the parts of the pool between `ends`.

    It is only ever given copies, so it may do to them what it likes.
    """

    function: Callable[..., Any]
    values: Array
    layout: Layout
    ends: tuple[int, ...]
    seconds: float = 0.0
    centre: Fraction | None = None

    def price(self) -> float:
        """From the lines of Python that one more arrangement runs, and the values that it reads."""
        one, three = (
            _lines_run(partial(self._call, np.tile(self.values, (rows, 1)))) for rows in (1, 3)
        )
        lines = max(three - one, 0) / 2 + one / Exchanges(self.layout).rows
        # A power of two, so that another release of a library seldom changes the price.
        price: float = _LINE_SECONDS * 2.0 ** round(math.log2(lines))
        return price + (2e-6 if self.values.dtype == object else 6e-9) * self.ends[-1]

    @cached_property
    def tolerance(self) -> float:
        return rounding_noise(self._call, self.values, self.layout)

    def identity(self) -> tuple[Any, ...]:
        return ("function", self._fingerprint, self.values, self.ends)

    def variables(self) -> tuple[Array, Array]:
        return self.values, np.arange(len(self.layout.sizes))

    def __call__(self, orders: Ints) -> Array:
        pools = self.values.take(orders)
        return self._checked(self._call(pools), pools)

    def reported(self, values: Array) -> Floats:
        return values.astype(np.float64)

    def _call(self, pools: Array) -> Array:
        """The function on each row of pooled values."""
        rows = zip(*self._samples(pools.copy()), strict=True)
        return as_numbers([self.function(*samples) for samples in rows], len(pools))

    def _checked(self, results: Array, pools: Array) -> Array:
        undefined = results != results
        if undefined.any():
            samples = self._samples(pools[undefined.argmax()])
            shown = " and ".join(np.array2string(s, threshold=12, separator=", ") for s in samples)
            raise ValueError(
                f"The statistic is NaN for the arrangement {shown}. It must give a number for "
                "every arrangement: have it handle this case (0/0, say)."
            )
        return results.astype(np.float64, copy=False) if results.dtype.kind == "f" else results

    def _samples(self, pools: Array) -> list[Array]:
        return [pools[..., start:stop] for start, stop in pairwise(self.ends)]

    @cached_property
    def _fingerprint(self) -> tuple[str, Array]:
        """What the function is made of, and what it gives on a few fixed arrangements."""

        def results() -> Array:
            return np.concatenate([self(probe(self.layout, seed)[None]) for seed in range(PROBES)])

        return function_digest(self.function, results), results()


class _Batched(_Plain):
    sees_batches = True

    def _call(self, pools: Array) -> Array:
        copy = pools.copy(order="F" if self.layout.size <= _SHORT_ROWS else "C")
        return as_numbers(self.function(*self._samples(copy), axis=-1), len(pools))


class _Compiled(_Plain, OfValues):
    def price(self) -> float:
        return 10e-9 + 3e-9 * self.ends[-1]

    def __call__(self, orders: Ints) -> Array:
        if len(orders) == 1:  # The observed value alone is not worth compiling a loop for.
            return super().__call__(orders)
        return self.of_pools(self.values.take(orders))

    def of_pools(self, pools: Array) -> Array:
        from exactperm.kernels.calling import loop_over

        results = np.empty(len(pools), dtype=self._result_type)
        loop_over(self.function, len(self.ends) - 1)(pools, self.ends, results)
        return self._checked(results, pools)

    @cached_property
    def _result_type(self) -> Any:
        """A compiled function has one return type, so a single call shows it, and checks it."""
        return np.int64 if self._call(self.values[None]).dtype.kind == "i" else np.float64


def _lines_run(call: Callable[[], object]) -> int:
    """The lines of Python that a call runs, once a first call has filled its caches."""
    lines = 0

    def trace(*event: object) -> Any:
        nonlocal lines
        lines += 1
        return trace

    def traced() -> None:
        sys.settrace(trace)
        try:
            call()
        finally:
            sys.settrace(None)

    call()
    # On a thread of its own, tracing disturbs no debugger.
    in_background(traced)
    return lines


def as_numbers(results: Any, count: int) -> Array:
    """One real number for each arrangement, as floats, int64, or exact Python numbers."""
    try:
        array = np.ma.filled(results, np.nan) if np.ma.is_masked(results) else np.asarray(results)
    except ValueError:  # The results are of several shapes.
        array = np.empty(())
    if array.shape != (count,):
        raise TypeError(
            "The statistic must return one number for each arrangement, not an array or a tuple. "
            "A function with an axis parameter gets a batch, and must reduce along that axis."
        )
    if array.dtype.kind == "f":
        return array
    if np.can_cast(array.dtype, np.int64):
        return array.astype(np.int64, copy=False)
    exact = array.tolist()
    for result in exact:
        if not isinstance(result, numbers.Real | Decimal):
            raise TypeError(
                f"The statistic must return a real number, not {type(result).__name__}."
            )
    return np.array([_exact(result) for result in exact], dtype=object)


def _exact(number: Any) -> Any:
    if isinstance(number, Decimal):
        return Fraction(number) if number.is_finite() else float(number)
    return number.item() if isinstance(number, np.generic) else number
