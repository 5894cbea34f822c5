"""The one way in which kernels are compiled: late, and only once that pays.

Loading Numba takes about half a second, and compiling a kernel as long again or far longer. So a
kernel may have a twin in NumPy or plain Python, which stands in for it until the twins' counted
work in this process would have paid for that. A twin gives its kernel's numbers bit for bit, so
no answer depends on which of them ran.

Only names that Numba makes public are used here.
"""

import math
import os
import re
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

from exactperm.execution.backends import in_background
from exactperm.kernels.thrift import blas_put_off, direct_extremes, rare_collections
from exactperm.lazy import cached_property

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
# Never `fastmath`, which reorders sums.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Held while Numba is imported or compiles. A fork waits for it, since the child would inherit
# Numba's own locks without the thread that could release them.
_COMPILING = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_COMPILING.acquire,
        after_in_parent=_COMPILING.release,
        after_in_child=_COMPILING.release,
    )
# What kernels may call, each with its source, until Numba has been told of it.
_UNANNOUNCED: list[tuple[Callable[..., Any], Callable[..., Any]]] = []


class Patience:
    """How many counted seconds twins may spend in a process.

    `loading` is for all of them together, and is what it takes to import Numba and load a kernel
    from its cache. After that, a kernel that is not in the cache waits for `compiling` of its own.
    Tests and benchmarks of the kernels themselves set both to 0.
    """

    loading = 0.3
    compiling = 1.5


class Kernel(Generic[Arguments, Outcome]):
    """A function that is compiled at its first call, or at the first that its twin declines."""

    def __init__(self, function: Callable[Arguments, Outcome]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._dispatcher: Callable[Arguments, Outcome] | None = None
        self._twin: tuple[Callable[Arguments, Outcome], Callable[..., float]] | None = None
        self._spent, self._most = 0.0, math.inf
        _UNANNOUNCED.append((self, function))

    def twin(self, seconds: Callable[..., float]) -> Callable[[Function], Function]:
        """Decorates the twin. `seconds` counts its cost from the arguments of a call."""

        def keep(function: Function) -> Function:
            self._twin = function, seconds
            return function

        return keep

    def interpret(
        self, seconds: Callable[..., float], most: float = math.inf, /, **parts: Callable[..., Any]
    ) -> None:
        """Make the kernel's own source its twin, with `parts` for the kernels of those names.

        `most` lowers the patience, for a kernel that compiles quickly.
        Python's integers do not wrap round and its complex products may round otherwise, so this
        too needs a test against the compiled kernel.
        """

        def twin(*arguments: Arguments.args, **options: Arguments.kwargs) -> Outcome:
            with np.errstate(all="ignore"):
                return plain()(*arguments, **options)

        plain = cache(lambda: _interpreted(self.py_func, parts))
        self._twin, self._most = (twin, seconds), most

    def __call__(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> Outcome:
        if self._dispatcher is None and self._twin:
            twin, seconds = self._twin
            if self._can_wait(seconds(*arguments, **options)):
                return twin(*arguments, **options)
        return self.compiled(*arguments, **options)

    def compiled(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> Outcome:
        """The call itself, whatever it costs to compile."""
        if self._dispatcher is None:
            _undisturbed(self._prepare)
        assert self._dispatcher
        try:
            return self._dispatcher(*arguments, **options)
        except SystemError as error:
            # So Numba reports Ctrl-C in a kernel that returns a tuple of arrays.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    def __reduce__(self) -> str:
        return self.py_func.__name__

    def _can_wait(self, seconds: float) -> bool:
        global _spent_by_all
        self._spent += seconds
        _spent_by_all += seconds
        if _spent_by_all < Patience.loading and not _is_loaded:
            return True
        return self._spent < min(Patience.compiling, self._most) and not self._is_cached

    @cached_property
    def _is_cached(self) -> bool:
        def look() -> bool:
            if (dispatcher := self._with_cache()) is None:
                return False
            indexes = f"*.{self.py_func.__qualname__}-*.nbi"
            return any(Path(dispatcher.stats.cache_path).glob(indexes))

        return _undisturbed(look)

    def _with_cache(self) -> Any:
        """A new dispatcher; `None` where no cache can be kept, or NUMBA_DISABLE_JIT is set."""
        import numba

        function = _for_numba(self.py_func)
        edition = _edition(Path(function.__code__.co_filename), bool(numba.config.BOUNDSCHECK))
        function.__qualname__ = self.py_func.__qualname__ = f"{function.__name__}_{edition}"
        # Raised where neither the package's folder nor the user's cache folder can be written.
        with suppress(RuntimeError, OSError):
            dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
            return None if dispatcher is function else dispatcher
        return None

    def _prepare(self) -> None:
        if self._dispatcher is not None:
            return
        announce()
        if (dispatcher := self._with_cache()) is None:
            self._dispatcher = interruptible(self._without_cache())
        else:
            dispatcher.compile = partial(self._compile, dispatcher.compile)
            self._dispatcher = interruptible(dispatcher)

    def _without_cache(self) -> Any:
        import numba

        return numba.njit(**_OPTIONS)(_for_numba(self.py_func))

    def _compile(self, through_cache: Callable[[Any], Any], signature: Any) -> Any:
        """A damaged cache is emptied, and one that cannot be mended is done without.

        A damaged file can raise anything. A fault in the kernel itself is raised by the last try.
        """
        global _is_loaded
        _is_loaded = True
        with suppress(Exception):
            return through_cache(signature)
        with suppress(Exception):
            self._with_cache().recompile()  # With nothing compiled, this only empties the index.
        with suppress(Exception):
            return through_cache(signature)  # Where only the saving failed, this is at hand.
        dispatcher = self._without_cache()
        entry = dispatcher.compile(signature)
        self._dispatcher = interruptible(dispatcher)
        return entry


_spent_by_all = 0.0
_is_loaded = False


def kernel(function: Callable[Arguments, Outcome]) -> Kernel[Arguments, Outcome]:
    """Compile on first use, without the GIL, and keep the code in a cache on disk."""
    return Kernel(function)


def shared(function: Function) -> Function:
    """A part that kernels and their twins both call: compiled in the one, plain in the other."""
    _UNANNOUNCED.append((function, function))
    return function


def _interpreted(function: Function, parts: dict[str, Callable[..., Any]]) -> Function:
    """A copy that calls the sources of other kernels, where it would call their compiled code."""
    scope = function.__globals__ | parts
    for name in function.__code__.co_names:
        if isinstance(callee := scope.get(name), Kernel):
            scope[name] = _interpreted(callee.py_func, parts)
    return _in_scope(function, scope)


def _for_numba(function: Function) -> Function:
    """A copy that compiles more quickly. Its `min` and `max` take numbers, not arrays."""
    return _in_scope(function, direct_extremes() | function.__globals__)


def _in_scope(function: Function, scope: dict[str, Any]) -> Function:
    code, defaults, closure = function.__code__, function.__defaults__, function.__closure__
    return cast(Function, FunctionType(code, scope, None, defaults, closure))


def interruptible(dispatcher: Any) -> Any:
    """The dispatcher, made to compile where neither Ctrl-C nor a fork can break in."""
    if hasattr(dispatcher, "compile"):  # It has not where NUMBA_DISABLE_JIT is set.
        dispatcher.compile = partial(_undisturbed, dispatcher.compile)
    return dispatcher


def _undisturbed(work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """In a thread, since LLVM's callbacks swallow an interrupt and leave a function half made."""

    def locked() -> Outcome:
        with _COMPILING, rare_collections(), blas_put_off():
            return work(*arguments)

    return in_background(locked)[0]


def announce() -> None:
    """Lets kernels call one another. A callee is compiled into its caller, and cached with it."""
    from numba.extending import overload

    while _UNANNOUNCED:
        callee, source = _UNANNOUNCED.pop()
        overload(callee, jit_options=dict(_OPTIONS), strict=False)(_choosing(source))


def _choosing(source: Callable[..., Any]) -> Callable[..., Any]:
    copy = cache(partial(_for_numba, source))
    return lambda *_, **__: copy()


@cache
def _edition(file: Path, checks_bounds: bool) -> str:
    """A checksum of a file of kernels and of those that it imports, for its cache files' names.

    Numba does not notice a change in a kernel called from another file, or in bounds checking, and
    it fails on a cache file that names a class which has moved.
    """
    source = file.read_bytes()
    for name in re.findall(rb"^from exactperm\.kernels\.(\w+) import", source, re.MULTILINE):
        source += _edition(_FOLDER / f"{name.decode()}.py", checks_bounds).encode()
    return f"{zlib.crc32(source, checks_bounds):08x}"
