"""Cuts a job into chunks of about equal time, and keeps a back end busy with them.

This is the one place where the clock decides anything, and no outcome depends on the cuts.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from exactperm.execution.backends import Backend, Serial, leave_if_abandoned
from exactperm.execution.job import Chunk, Job
from exactperm.execution.ledger import AnyLedger, Finished

# Units may differ in cost, so a stretch of cheap ones must not lead to one enormous chunk.
_MOST_SPEEDUP = 16
# A chunk quicker than this says little about the next, and does not overrule the estimate.
_LEAST_TIMED_SECONDS = 0.002
_MOST_GROWTH = 1024
# Chunks shrink towards the end, so that the workers finish together, but by no more than this.
_MOST_TAPER = 8


class Chunker:
    """Starts with one unit, since a user's function may cost anything, then follows the pace.

    If the estimate `is_firm`, the first chunks go by it, which saves a trip to a cluster and back.
    """

    def __init__(
        self, gaps: list[tuple[int, int]], size: int, seconds: float, is_firm: bool = False
    ) -> None:
        self._gaps = deque(gaps)
        self._size = size
        self.left = sum(stop - start for start, stop in gaps)
        self.in_flight = 0
        # Paces are units a second, as fractions because sizes may be beyond any float.
        self._fastest = size / Fraction(seconds) if 0 < seconds < math.inf else None
        self._pace = Fraction(0)
        self._longest = 0
        if is_firm and self._fastest:
            self._pace, self._longest = self._fastest, size

    def learn(self, chunk: Chunk) -> None:
        self.in_flight -= 1
        units = chunk.stop - chunk.start
        self._pace = units / Fraction(max(chunk.seconds, 1e-6))
        if self._fastest:
            trust = _MOST_SPEEDUP if chunk.seconds >= _LEAST_TIMED_SECONDS else 1
            self._pace = min(self._pace, self._fastest * trust)
        self._longest = max(self._longest, units)

    def cut(self, seconds: float, workers: int) -> tuple[int, int]:
        """The next range, which should take one of so many workers about `seconds`."""
        units = int(self._pace * Fraction(seconds))
        if workers > 1:
            tapered = max(self.left // (3 * workers), units // _MOST_TAPER)
            units = min(units, tapered, self._size // workers)
        units = max(1, min(units, self._longest * _MOST_GROWTH))
        start, end = self._gaps.popleft()
        stop = min(start + units, end)
        if stop < end:
            self._gaps.appendleft((stop, end))
        self.left -= stop - start
        self.in_flight += 1
        return start, stop


# Work shorter than this is not worth handing to anyone else.
BRIEF_SECONDS = 0.01
# The share of the patience for which a job is watched before its pace is trusted.
_WATCHED_SHARE = 1 / 8


class LengthyError(Exception):
    """A job would take longer than its runner's patience."""


@dataclass(frozen=True)
class Driver:
    """`on_progress` is called at the start, and whenever chunks may have come in."""

    job: Job[list[Any]]
    ledger: AnyLedger
    on_progress: Callable[[], None]
    patience: float = math.inf

    def drive(self, new_backend: Callable[[], Backend]) -> None:
        job, ledger = self.job, self.ledger
        chunker = Chunker(ledger.gaps(), job.size, job.seconds, getattr(job, "is_firm", False))
        self.on_progress()
        if job.seconds < BRIEF_SECONDS:
            # Stay in this thread only for as long as the estimate looks right.
            leave_at = time.monotonic() + 5 * BRIEF_SECONDS
            while chunker.left and time.monotonic() < leave_at:
                self._advance(Serial(job), chunker)
        if not chunker.left:
            return
        with closing(new_backend()) as backend:
            before = ledger.done
            while ledger.done == before:  # The first chunk may be mostly compiling.
                self._advance(backend, chunker)
            since, before = time.monotonic(), ledger.done
            while ledger.done < ledger.size:
                spent = time.monotonic() - since
                if spent > self.patience * _WATCHED_SHARE:
                    gained = (ledger.done - before) / (ledger.size - before)
                    if spent > gained * self.patience:
                        raise LengthyError
                self._advance(backend, chunker)

    def _advance(self, backend: Backend, chunker: Chunker) -> None:
        """Submit chunks up to the back end's capacity, then record those that have finished."""
        leave_if_abandoned()
        capacity = min(backend.capacity, self.ledger.room(backend.capacity))
        while chunker.left and chunker.in_flight < capacity:
            backend.submit(*chunker.cut(backend.chunk_seconds, backend.workers))
        for chunk in backend.collect():
            self.ledger.record(Finished(chunk.start, chunk.stop, chunk.outcome))
            chunker.learn(chunk)
        self.on_progress()
