"""Keeps a crew busy until a job is done."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from exactperm.execution.crews import Alone, Crew, leave_if_abandoned
from exactperm.execution.cutter import Cutter
from exactperm.execution.job import Job
from exactperm.execution.ledger import Account, Entry

# Work shorter than this is not worth handing to anyone else.
BRIEF_SECONDS = 0.01
# The share of the patience for which a job is watched before its pace is trusted.
_WATCHED_SHARE = 1 / 8


class LengthyError(Exception):
    """A job would take longer than its runner's patience."""


@dataclass(frozen=True)
class Driver:
    """`advanced` is called at the start, and whenever chunks may have come in."""

    job: Job[list[Any]]
    account: Account
    advanced: Callable[[], None]
    patience: float = math.inf

    def drive(self, hire: Callable[[], Crew]) -> None:
        job, account = self.job, self.account
        cutter = Cutter(account.gaps(), job.size, job.seconds, getattr(job, "is_firm", False))
        self.advanced()
        if job.seconds < BRIEF_SECONDS:
            # Stay in this thread only for as long as the estimate looks right.
            leave_at = time.monotonic() + 5 * BRIEF_SECONDS
            while cutter.left and time.monotonic() < leave_at:
                self._advance(Alone(job), cutter)
        if not cutter.left:
            return
        with closing(hire()) as crew:
            before = account.done
            while account.done == before:  # The first chunk may be mostly compiling.
                self._advance(crew, cutter)
            since, before = time.monotonic(), account.done
            while account.done < account.size:
                spent = time.monotonic() - since
                if spent > self.patience * _WATCHED_SHARE:
                    gained = (account.done - before) / (account.size - before)
                    if spent > gained * self.patience:
                        raise LengthyError
                self._advance(crew, cutter)

    def _advance(self, crew: Crew, cutter: Cutter) -> None:
        """Fill the crew's hands, then take in what it has finished."""
        leave_if_abandoned()
        capacity = min(crew.capacity, self.account.room(crew.capacity))
        while cutter.left and cutter.in_flight < capacity:
            crew.submit(*cutter.cut(crew.chunk_seconds, crew.workers))
        for chunk in crew.collect():
            self.account.record(Entry(chunk.start, chunk.stop, chunk.outcome))
            cutter.learn(chunk)
        self.advanced()
