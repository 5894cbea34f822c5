"""A user's function as a measure."""

import inspect
import math
import numbers
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Measure
from exactperm.engines.rearranging.fingerprint import fingerprint
from exactperm.engines.rearranging.noise import PROBES, probe, rounding_noise

Kind = Literal["plain", "batched", "numba"]

# Fewer calls than this are made from Python sooner than a loop is compiled for them.
_WORTH_COMPILING = 100_000
# Up to this sample size NumPy reduces faster down the columns of a batch than along its rows.
_SHORT_ROWS = 128


def from_function(
    function: Callable[..., Any], values: Array, layout: Layout, signed: bool = False
) -> Measure:
    """The measure `function(*samples)`; if `signed`, `function(first sample)`."""
    kind = _kind(function)
    if kind == "numba" and values.dtype == object:
        floats = values.astype(np.float64)
        if len(np.unique(floats)) < len(np.unique(values)):
            raise ValueError(
                "These values differ by less than floats can hold, so a Numba function cannot "
                "take them. Pass a plain Python function as the statistic."
            )
        values = floats
    sizes = layout.sizes[:1] if signed else layout.sizes
    return _Function(function, kind, np.array(values), layout, sizes)


def _kind(function: Callable[..., Any]) -> Kind:
    try:
        if "axis" in inspect.signature(function).parameters:
            return "batched"
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return "plain"
    from_numba = type(function).__module__.startswith("numba.") and hasattr(function, "py_func")
    options = getattr(function, "targetoptions", {})
    return "numba" if from_numba and not options.get("forceobj") else "plain"


@dataclass(frozen=True, eq=False)
class _Function:
    """The function is only ever given copies, so it may do to them what it likes."""

    function: Callable[..., Any]
    kind: Kind
    values: Array
    layout: Layout
    sizes: tuple[int, ...]
    centre: Fraction | None = None

    @cached_property
    def seconds(self) -> float:
        size = sum(self.sizes)
        if self.kind == "numba":
            return 10e-9 + 3e-9 * size
        per_value = 2e-6 if self.values.dtype == object else 8e-9
        if self.kind == "batched":
            return per_value * size
        lines = 2 + _lines_run(lambda: self.function(*self._samples(self.values.copy())))
        # A power of two, so that another release of a library seldom changes the price.
        return 0.15e-6 * 2.0 ** round(math.log2(lines)) + per_value * size

    @cached_property
    def tolerance(self) -> float:
        return rounding_noise(self._call, self.values, self.layout)

    def identity(self) -> tuple[Any, ...]:
        return ("function", self._fingerprint, self.values, self.sizes)

    def __call__(self, orders: Ints) -> Array:
        if self.kind == "batched" and self.layout.size <= _SHORT_ROWS:
            results = self._call(self.values.take(orders.T).T)
        elif self._is_looped and len(orders) > 1:
            from exactperm.engines.kernels.calling import loop_over

            results = np.empty(len(orders), dtype=self._result_type)
            pools = self.values.take(orders)
            loop_over(self.function, len(self.sizes))(pools, self._ends, results)
        else:
            results = self._call(self.values.take(orders))
        undefined = results != results
        if undefined.any():
            samples = tuple(self._samples(self.values[orders[undefined.argmax()]]))
            shown = " and ".join(np.array2string(s, threshold=12, separator=", ") for s in samples)
            raise ValueError(
                f"The statistic is NaN for the arrangement {shown}. It must give a number for "
                "every arrangement: have it handle this case (0/0, say)."
            )
        return results.astype(np.float64, copy=False) if results.dtype.kind == "f" else results

    def reported(self, values: Array) -> Floats:
        return values.astype(np.float64)

    def _call(self, pools: Array) -> Array:
        """The function on each row of pooled values."""
        if self.kind != "batched":
            rows = zip(*self._samples(pools.copy()), strict=True)
            return _numbers([self.function(*samples) for samples in rows], len(pools))
        results = self.function(*self._samples(pools.copy(order="K")), axis=-1)
        return _numbers(results, len(pools))

    def _samples(self, pools: Array) -> list[Array]:
        return [pools[..., start:stop] for start, stop in pairwise(self._ends)]

    @cached_property
    def _ends(self) -> tuple[int, ...]:
        return (0, *accumulate(self.sizes))

    @cached_property
    def _is_looped(self) -> bool:
        return self.kind == "numba" and not self.layout.has_fewer_than(_WORTH_COMPILING)

    @cached_property
    def _result_type(self) -> Any:
        """A compiled function has one return type, so a single call shows it, and checks it."""
        return np.int64 if self._call(self.values[None]).dtype.kind == "i" else np.float64

    @cached_property
    def _fingerprint(self) -> tuple[str, Array]:
        """What the function is made of, and what it gives on a few fixed arrangements."""

        def results() -> Array:
            return np.concatenate([self(probe(self.layout, seed)[None]) for seed in range(PROBES)])

        return fingerprint(self.function, results), results()


def _numbers(results: Any, count: int) -> Array:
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
    with ThreadPoolExecutor(1) as thread:
        thread.submit(traced).result()
    return lines
