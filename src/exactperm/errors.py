"""How the library refuses and warns."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

_PACKAGE = str(Path(__file__).parent)
# Where set, warnings are gathered here instead; `warnings.catch_warnings` is not safe in threads.
COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class TooLargeError(ValueError):
    """The work asked for is beyond the time or memory at hand; the message gives the ways out.

    Notes
    -----
    It is a `ValueError`, and the command line exits with 3 for it. It comes from `method="exact"`
    or `"enumerate"` where `"auto"` would bound or sample, from listing a distribution of too many
    values, and from input past a fixed limit, such as 20,000,000 observations.

    Examples
    --------
    >>> import exactperm as ep
    >>> x, y = list(range(0, 100, 2)), list(range(1, 100, 2))
    >>> try:
    ...     result = ep.two_sample(x, y, method="enumerate")
    ... except ep.TooLargeError:
    ...     print("too many arrangements to visit")
    too many arrangements to visit
    """

    __module__ = "exactperm"


# doctest passes over a class that claims another module.
__test__ = {"TooLargeError": TooLargeError}


def warn(message: str, *, at_once: bool = False) -> None:
    """Warn at the user's own line, however deep in the package the cause lies.

    `at_once` is for news of the run itself, which must not be held back with that of the data.
    """
    if not at_once and (collected := COLLECTED.get()) is not None:
        collected.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The library's warnings in this thread, held back so that none is given twice."""
    messages: list[str] = []
    token = COLLECTED.set(messages)
    try:
        yield messages
    finally:
        COLLECTED.reset(token)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, or nothing if none is near."""
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def check_choice(option: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        hint = suggestion(str(value).lower(), choices)
        raise ValueError(f"{option} must be one of {listed}, not {value!r}.{hint}")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f'{purpose} needs {package}: pip install "exactperm[{extra}]"') from error
