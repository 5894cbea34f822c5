"""Tells the user how far a call has come, through their callback or a bar.

A thread of its own draws the bar, so that it also appears while the work reports no progress.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import NamedTuple, Protocol, TextIO, TypeAlias

from exactperm.execution.settings import Execution

BAR_AFTER_SECONDS = 2.0
# A stage that is over in a moment would only flicker, and gives no pace to judge by.
STAGE_AFTER_SECONDS = 0.5
DRAW_SECONDS = 0.1
_JOIN_SECONDS = 0.3
_SHOWN: ContextVar["Bar | None"] = ContextVar("shown", default=None)


def bar_shown(execution: Execution | None) -> AbstractContextManager[None]:
    """Keep a bar up if one is asked for and can be seen, unless one is up already."""
    is_wanted = isinstance(execution, Execution) and execution.progress is True
    if not is_wanted or current_bar() or not _is_watched(sys.stderr):
        return nullcontext()
    return _new_bar()


@contextmanager
def _new_bar() -> Iterator[None]:
    bar, over = Bar(time.monotonic()), threading.Event()
    drawing = threading.Thread(target=_draw, args=(bar, sys.stderr, over), daemon=True)
    token = _SHOWN.set(bar)
    try:
        drawing.start()
        yield
    finally:
        over.set()
        _SHOWN.reset(token)
        if drawing.is_alive():
            drawing.join(_JOIN_SECONDS)


def current_bar() -> "Bar | None":
    return _SHOWN.get()


def _is_watched(stream: TextIO | None) -> bool:
    """Whether the stream is a terminal or a notebook's cell."""
    if stream is None or getattr(stream, "closed", False):
        return False
    return type(stream).__module__.startswith("ipykernel") or stream.isatty()


class _Snapshot(NamedTuple):
    time: float
    done: int
    total: int


class Bar:
    """What there is to show: a stage's measured pace, else an engine's price, else the time spent.

    The calling thread replaces each attribute whole, so the drawing thread needs no lock.
    """

    def __init__(self, began: float) -> None:
        self._began = began
        self._quote: tuple[float, float] | None = None
        # The stage's first reading, that from which its pace is measured, and its latest.
        self._stage: tuple[_Snapshot, _Snapshot, _Snapshot] | None = None

    @contextmanager
    def quoted(self, seconds: float) -> Iterator[None]:
        """Work that is priced at `seconds`. Its own parts may be quoted too, and do not count."""
        outer = self._quote
        self._quote = outer or (time.monotonic(), seconds)
        try:
            yield
        finally:
            self._quote = outer

    def update(self, done: int, total: int) -> None:
        new = _Snapshot(time.monotonic(), done, total)
        first, since, latest = self._stage or (new, new, new)
        if done > latest.done == first.done and 100 * (done - first.done) < total:
            since = new  # A small first chunk was mostly compiling.
        self._stage = first, since, new if done > latest.done else latest

    def close(self) -> None:
        """The stage is over."""
        self._stage = None

    def state(self, now: float) -> tuple[float | None, str]:
        """The share that is done, if it is known, and the words beside it."""
        stage, quote = self._stage, self._quote
        if stage and now - stage[0].time >= STAGE_AFTER_SECONDS:
            _, since, latest = stage
            if gained := (latest.done - since.done) / (latest.total - since.done or 1):
                end = since.time + (latest.time - since.time) / gained
                return latest.done / latest.total, f"{duration(max(end - now, 0))} left"
        if quote and (spent := now - quote[0]) < quote[1]:
            return spent / quote[1], f"about {duration(quote[1] - spent)} left"
        return None, f"{duration(now - self._began)} so far"


def duration(seconds: float) -> str:
    if seconds >= 2 * 86_400:
        return f"{seconds / 86_400:.3g} days"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def _draw(bar: Bar, stream: TextIO, over: threading.Event) -> None:
    """One line, redrawn after a carriage return: notebooks show that without any widget."""
    due = time.monotonic() + BAR_AFTER_SECONDS
    # Importing is slow beside a busy thread, so it starts early.
    if over.wait(BAR_AFTER_SECONDS / 2):
        return
    from rich.console import Console
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    console = Console(file=stream, force_terminal=True, force_jupyter=False)
    width = 0
    while not over.wait(max(due - time.monotonic(), DRAW_SECONDS)):
        share, words = bar.state(time.monotonic())
        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column(ratio=1, no_wrap=True)
        row.add_column(width=26, no_wrap=True, overflow="crop")
        if share is None:
            row.add_row(ProgressBar(total=None), words)
        else:
            row.add_row(ProgressBar(total=1, completed=share), f"{int(100 * share):3d}% {words}")
        width = min(console.width - 1, 64)
        with console.capture() as captured:
            console.print(row, width=width)
        _write(stream, captured.get().rstrip("\n"))
    if width:
        _write(stream, " " * width)


def _write(stream: TextIO, line: str) -> None:
    # The cursor goes back, so that a warning replaces the bar and does not follow it.
    with suppress(OSError, ValueError):  # A terminal that has gone away must not end a long run.
        stream.write(f"\r{line}\r")
        stream.flush()


Report: TypeAlias = Callable[[int, int], object]

REPORT_SECONDS = 0.1


class Display(Protocol):
    def update(self, done: int, total: int) -> None: ...

    def close(self) -> None: ...


class StageReports:
    """One runner's stages, one at a time: work inside another stage reports nothing."""

    def __init__(self, progress: bool | Report) -> None:
        self._progress = progress
        self._display: Display | None = None

    @contextmanager
    def next(self) -> Iterator[Report]:
        display = None if self._display or not self._progress else self._new_display()
        if display is None:
            yield lambda done, total: None
            return
        self._display = display
        try:
            yield display.update
        finally:
            self._display = None
            display.close()

    def _new_display(self) -> Display | None:
        return _Callback(self._progress) if callable(self._progress) else current_bar()


class _Callback:
    def __init__(self, function: Report) -> None:
        self._function = function
        self._due = 0.0
        self._reported = -1

    def update(self, done: int, total: int) -> None:
        if done > self._reported and (done == total or time.monotonic() >= self._due):
            self._reported, self._due = done, time.monotonic() + REPORT_SECONDS
            self._function(done, total)

    def close(self) -> None:
        """There is nothing to clear away."""
