"""Runs calls that Ctrl-C must not break into, or wait for, on threads of their own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from exactperm.execution.crews import POLL_SECONDS

T = TypeVar("T")


def aside(*calls: Callable[[], T]) -> list[T]:
    """The calls' results. After Ctrl-C they finish unheeded.

    The threads are no daemons, since LLVM crashes if the interpreter ends while it compiles.
    """
    futures: list[Future[T]] = [Future() for _ in calls]
    for call, future in zip(calls, futures, strict=True):
        threading.Thread(
            target=_settle, args=(call, future), name="exactperm", daemon=False
        ).start()
    while wait(futures, POLL_SECONDS).not_done:
        pass
    return [future.result() for future in futures]


def _settle(call: Callable[[], T], future: Future[T]) -> None:
    try:
        future.set_result(call())
    except BaseException as error:
        future.set_exception(error)
