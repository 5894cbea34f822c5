"""Saves one call's finished work as it goes, and gives it back to the same call."""

import os
import time
from pathlib import Path
from typing import Any, TypeVar, cast

from exactperm.errors import warn
from exactperm.execution import checkpoint_file
from exactperm.execution.checkpoint_file import Saved, refusal
from exactperm.execution.fingerprint import fingerprint
from exactperm.execution.job import Job
from exactperm.execution.ledger import Combine, Ledger

T = TypeVar("T")

SAVE_SECONDS = 2.0
# A large checkpoint is saved less often, so that saving takes at most a twentieth of the time.
_WORK_PER_SAVE = 20


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: tuple[Any, ...]) -> None:
        # Resolved, so that a link is written through and a change of folder does no harm.
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        self._ledgers: dict[str, Ledger] = {}
        self._failing = False
        self._due = time.monotonic() + SAVE_SECONDS
        try:
            self._saved = self._opened(fingerprint(identity))
        except OSError as error:
            raise ValueError(
                f"The checkpoint file {self._path} cannot be used: {error.strerror}. "
                "Give checkpoint a path in a folder that you can write to."
            ) from error

    def remember(self, name: str, value: T) -> T:
        if name not in self._saved.remembered:
            self._saved.remembered[name] = value
            self.save()
        return cast(T, self._saved.remembered[name])

    def ledger(self, job: Job[list[Any]], combine: Combine) -> Ledger:
        """The job's ledger, holding what earlier runs did. It is saved from now on."""
        name = fingerprint((type(job).__name__, job.size, job.identity()))
        if name not in self._ledgers:
            entries = self._saved.jobs.get(name, [])
            if entries and entries[-1].stop > job.size:
                raise refusal(self._path, "is damaged")
            self._ledgers[name] = Ledger(job.size, combine, entries)
        return self._ledgers[name]

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure to write is no reason to throw away the run: warn, and try again later."""
        began = time.monotonic()
        self._saved.jobs.update((name, ledger.merged()) for name, ledger in self._ledgers.items())
        try:
            checkpoint_file.write(self._path, self._saved)
        except OSError as error:
            if not self._failing:
                self._failing = True
                warn(
                    f"The checkpoint {self._path} could not be updated: {error.strerror}. "
                    "The last good one is kept, and the work goes on."
                )
        else:
            self._failing = False
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, _WORK_PER_SAVE * (now - began))

    def _opened(self, call: str) -> Saved:
        if not self._path.exists():
            checkpoint_file.write(self._path, Saved(call))
            return Saved(call)
        saved = checkpoint_file.read(self._path)
        if saved.call != call:
            raise refusal(self._path, "belongs to a call with other data, statistic or options")
        return saved
