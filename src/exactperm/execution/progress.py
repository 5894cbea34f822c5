"""Tells the user how far a stage has come, through their callback or a bar."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TextIO

BAR_AFTER_SECONDS = 2.0
# A stage that is over in a moment would only flicker, and gives no pace to judge by.
STAGE_AFTER_SECONDS = 0.3
REPORT_SECONDS = 0.1


class Meter(Protocol):
    def update(self, done: int, total: int) -> None: ...

    def close(self) -> None: ...


def meter_for(progress: bool | Callable[[int, int], object], call_began: float) -> Meter | None:
    if callable(progress):
        return _Callback(progress)
    if progress and _is_watched(sys.stderr):
        due = max(call_began + BAR_AFTER_SECONDS, time.monotonic() + STAGE_AFTER_SECONDS)
        return _Bar(sys.stderr, due)
    return None


def _is_watched(stream: TextIO | None) -> bool:
    """Whether the stream is a terminal or a notebook's cell."""
    if stream is None or getattr(stream, "closed", False):
        return False
    return type(stream).__module__.startswith("ipykernel") or stream.isatty()


class _Callback:
    def __init__(self, function: Callable[[int, int], object]) -> None:
        self._function = function
        self._due = 0.0
        self._told = -1

    def update(self, done: int, total: int) -> None:
        if done > self._told and (done == total or time.monotonic() >= self._due):
            self._told, self._due = done, time.monotonic() + REPORT_SECONDS
            self._function(done, total)

    def close(self) -> None:
        """There is nothing to clear away."""


class _Bar:
    """One line, redrawn after a carriage return: notebooks show that without any widget."""

    def __init__(self, stream: TextIO, due: float) -> None:
        self._stream = stream
        self._due = due
        # The time and the units done when the pace began to be measured.
        self._since: tuple[float, int] | None = None
        self._is_warm = False
        self._width = 0

    def update(self, done: int, total: int) -> None:
        now = time.monotonic()
        began, before = self._since = self._since or (now, done)
        if done > before and not self._is_warm:
            self._is_warm = True
            if 100 * (done - before) < total:  # A small first chunk was mostly compiling.
                began, before = self._since = now, done
        if now < self._due or done == total:
            return
        self._due = now + REPORT_SECONDS
        share = (done - before) / (total - before)
        left = f"{time_left((now - began) * (1 / share - 1))} left" if share else ""
        self._write("\r" + self._line(done / total, left))

    def close(self) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")
            self._width = 0

    def _line(self, share: float, left: str) -> str:
        from rich.console import Console
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        console = Console(file=self._stream, force_terminal=True, force_jupyter=False)
        self._width = min(console.width - 1, 64)
        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column(ratio=1, no_wrap=True)
        row.add_column(width=22, no_wrap=True, overflow="crop")
        row.add_row(ProgressBar(total=1, completed=share), f"{int(100 * share):3d}% {left}")
        with console.capture() as captured:
            console.print(row, width=self._width)
        return captured.get().rstrip("\n")

    def _write(self, text: str) -> None:
        with suppress(OSError):  # A terminal that has gone away must not end a long run.
            self._stream.write(text)
            self._stream.flush()


def time_left(seconds: float) -> str:
    if seconds >= 2 * 86_400:
        return f"{seconds / 86_400:.3g} days"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
