"""The one way in which kernels are compiled."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from exactperm.execution.aside import aside

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba names a cache file after its function. It does not notice a change in a kernel called from
# another file, or in bounds checking, and it fails on a file that names a class which has moved.
# So the name carries a checksum, and an upgrade never meets the last release's files.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_EDITION = f"_{zlib.crc32(_SOURCES, bool(numba.config.BOUNDSCHECK)):08x}"


class _Interruptible(CPUDispatcher):  # type: ignore[misc]
    """A compiled function that Ctrl-C leaves with a plain `KeyboardInterrupt`."""

    def _compile_for_args(self, *arguments: Any, **options: Any) -> Any:
        """LLVM's callbacks swallow an interrupt, and leave the function half compiled."""
        return aside(partial(super()._compile_for_args, *arguments, **options))[0]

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
    function.__qualname__ += _EDITION
    compiled = interruptible(numba.njit(nogil=True, error_model="numpy")(function))
    if isinstance(compiled, CPUDispatcher):
        # Raised where neither the install folder nor the user's cache folder can be written.
        with suppress(RuntimeError):
            compiled.enable_caching()
    return cast(Function, compiled)
