"""Tells the user how far a stage has come, through their callback or the bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeAlias

from exactperm.execution.bar import current_bar

Report: TypeAlias = Callable[[int, int], object]

REPORT_SECONDS = 0.1


class Meter(Protocol):
    def update(self, done: int, total: int) -> None: ...

    def close(self) -> None: ...


class Stages:
    """One runner's stages, one at a time: work inside another stage reports nothing."""

    def __init__(self, progress: bool | Report) -> None:
        self._progress = progress
        self._meter: Meter | None = None

    @contextmanager
    def next(self) -> Iterator[Report]:
        meter = None if self._meter or not self._progress else self._new_meter()
        if meter is None:
            yield lambda done, total: None
            return
        self._meter = meter
        try:
            yield meter.update
        finally:
            self._meter = None
            meter.close()

    def _new_meter(self) -> Meter | None:
        return _Callback(self._progress) if callable(self._progress) else current_bar()


class _Callback:
    def __init__(self, function: Report) -> None:
        self._function = function
        self._due = 0.0
        self._told = -1

    def update(self, done: int, total: int) -> None:
        if done > self._told and (done == total or time.monotonic() >= self._due):
            self._told, self._due = done, time.monotonic() + REPORT_SECONDS
            self._function(done, total)

    def close(self) -> None:
        """There is nothing to clear away."""
