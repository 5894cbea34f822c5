"""The one way in which kernels are compiled."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from exactperm.execution.backends import in_background

Function = TypeVar("Function", bound=Callable[..., Any])
_FOLDER = Path(__file__).parent


@cache
def _edition(file: Path) -> str:
    """A checksum of a file of kernels and of those that it imports, for its cache files' names.

    Numba does not notice a change in a kernel called from another file, or in bounds checking, and
    it fails on a cache file that names a class which has moved.
    """
    source = file.read_bytes()
    imported = re.findall(rb"^from exactperm\.kernels\.(\w+) import", source, re.MULTILINE)
    source += "".join(_edition(_FOLDER / f"{name.decode()}.py") for name in imported).encode()
    return f"_{zlib.crc32(source, bool(numba.config.BOUNDSCHECK)):08x}"


class _Interruptible(CPUDispatcher):  # type: ignore[misc]
    """A compiled function that Ctrl-C leaves with a plain `KeyboardInterrupt`."""

    def _compile_for_args(self, *arguments: Any, **options: Any) -> Any:
        """LLVM's callbacks swallow an interrupt, and leave the function half compiled."""
        return in_background(partial(super()._compile_for_args, *arguments, **options))[0]

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Numba reports Ctrl-C in a kernel that returns a tuple of arrays as a SystemError."""
        try:
            return super().__call__(*arguments, **options)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None


def interruptible(compiled: Any) -> Any:
    if isinstance(compiled, CPUDispatcher):  # It is not where NUMBA_DISABLE_JIT is set.
        compiled.__class__ = _Interruptible
    return compiled


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and never with `fastmath`, which reorders sums."""
    function.__qualname__ += _edition(Path(function.__code__.co_filename))
    compiled = interruptible(numba.njit(nogil=True, error_model="numpy")(function))
    if isinstance(compiled, CPUDispatcher):
        # Raised where neither the install folder nor the user's cache folder can be written.
        with suppress(RuntimeError):
            compiled.enable_caching()
    return cast(Function, compiled)
