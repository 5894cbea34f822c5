"""The program's entry point, which turns every way of ending into an exit code."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from exactperm.cli import console
from exactperm.errors import TooLargeError

FAULT, BAD_INPUT, TOO_LARGE, INTERRUPTED = 1, 2, 3, 130


def main() -> int:
    # Loading modules makes many objects and no garbage. Searching them for some, again and again
    # and once more on exit, would take a fifth of a small question's time.
    gc.set_threshold(200_000)
    try:
        code = exit_code(sys.argv[1:])
    finally:
        gc.freeze()
    if code == INTERRUPTED and threading.active_count() > 1:
        os._exit(code)  # All is saved and flushed; a usual exit would wait for the compiler.
    return code


def exit_code(arguments: Sequence[str]) -> int:
    """Run one command."""
    console.prepare()
    try:
        with warnings.catch_warnings(), _stopping_cleanly():
            warnings.showwarning = console.show_warning
            # A warning is part of the answer, whatever PYTHONWARNINGS says.
            warnings.simplefilter("default", UserWarning)
            # Some libraries' notices to programmers are UserWarnings too.
            warnings.simplefilter("ignore", DeprecationWarning)
            # Imported here, so that Ctrl-C while the commands load is caught too.
            from exactperm.cli.app import run

            run(list(arguments))
    except KeyboardInterrupt:
        console.say("interrupted")
        return INTERRUPTED
    except Exception as error:
        code, message = _explained(error)
        console.say(f"error: {message}")
        return code
    finally:
        console.settle()
    return 0


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, MemoryError):
        return TOO_LARGE, "The machine ran out of memory. A lower --max-memory keeps within it."
    if isinstance(error, OSError) and error.strerror:
        return BAD_INPUT, ": ".join(str(part) for part in (error.filename, error.strerror) if part)
    if isinstance(error, ValueError | TypeError | ImportError | OSError):
        code = TOO_LARGE if isinstance(error, TooLargeError) else BAD_INPUT
        return code, console.with_flags(str(error))
    return FAULT, f"unexpected {type(error).__name__}: {error}"


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat `kill` as Ctrl-C, so that it too saves the checkpoint and leaves no draft file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
