"""Saves one call's finished work as it goes, and gives it back to the same call."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from exactperm.errors import warn
from exactperm.execution import checkpoint_file
from exactperm.execution.checkpoint_file import Saved, fingerprint, refusal
from exactperm.execution.job import Job, Turns
from exactperm.execution.ledger import AnyLedger, Finished

T = TypeVar("T")
A = TypeVar("A", bound=AnyLedger)

SAVE_SECONDS = 2.0
# A large checkpoint is saved less often, so that saving takes at most a twentieth of the time.
_WORK_PER_SAVE = 20


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: tuple[Any, ...]) -> None:
        # Resolved, so that a link is written through and a change of folder does no harm.
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        self._ledgers: dict[str, AnyLedger] = {}
        self._scope: tuple[Any, ...] = ()
        self._failing = False
        self._due = time.monotonic() + SAVE_SECONDS
        try:
            self._saved = self._opened(fingerprint(identity))
        except OSError as error:
            raise ValueError(
                f"The checkpoint file {self._path} cannot be used: {error.strerror}. "
                "Give checkpoint a path in a folder that you can write to."
            ) from error

    @property
    def plain_sampling(self) -> bool:
        return self._saved.auto_sampling == "plain"

    @property
    def untilted_sampling(self) -> bool:
        return self._saved.auto_sampling == "adaptive"

    @property
    def first_tilts_only(self) -> bool:
        return self._saved.auto_sampling == "tilted"

    def remember(self, name: str, value: T) -> T:
        if name not in self._saved.remembered:
            self._saved.remembered[name] = value
            self.save()
        return cast(T, self._saved.remembered[name])

    def ledger(self, job: Job[Any] | Turns[Any], opened: Callable[[Sequence[Finished]], A]) -> A:
        """The job's ledger, `opened` with what earlier runs did. It is saved from now on."""
        name = self._name(job, job.size)
        entries = self._ledgers[name].merged() if name in self._ledgers else self._entries(job)
        if entries and entries[-1].stop > job.size:
            raise refusal(self._path, "is damaged")
        ledger = self._ledgers[name] = opened(entries)
        return ledger

    @contextmanager
    def scope(self, job: Turns[Any], unit: int) -> Iterator[None]:
        """The jobs within one unit of another. They are forgotten once it is done."""
        outer, self._scope = set(self._ledgers), (self._name(job, job.size), unit)
        try:
            yield
        finally:
            self._scope = ()
        for name in set(self._ledgers) - outer:
            del self._ledgers[name]
            self._saved.jobs.pop(name, None)

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure to write is no reason to throw away the run: warn, and try again later."""
        began = time.monotonic()
        self._saved.jobs.update((name, work.merged()) for name, work in self._ledgers.items())
        try:
            checkpoint_file.write(self._path, self._saved)
        except OSError as error:
            if not self._failing:
                self._failing = True
                warn(
                    f"The checkpoint {self._path} could not be updated: {error.strerror}. "
                    "The last good one is kept, and the work goes on.",
                    at_once=True,
                )
        else:
            self._failing = False
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, _WORK_PER_SAVE * (now - began))

    def _name(self, job: Job[Any] | Turns[Any], size: int) -> str:
        return fingerprint((job.kind, size, job.identity(), *self._scope))

    def _entries(self, job: Job[Any] | Turns[Any]) -> list[Finished]:
        jobs, size, parts = self._saved.jobs, job.size, getattr(job, "parts", 1)
        if (name := self._name(job, size)) in jobs:
            return jobs[name]
        coarse = jobs.get(self._name(job, -(-size // parts)), [])
        if coarse and (coarse[-1].stop - 1) * parts >= size:
            raise refusal(self._path, "is damaged")
        return [
            Finished(start * parts, min(stop * parts, size), done) for start, stop, done in coarse
        ]

    def _opened(self, call: str) -> Saved:
        if not self._path.exists():
            checkpoint_file.write(self._path, Saved(call))
            return Saved(call)
        saved = checkpoint_file.read(self._path)
        if saved.call != call:
            raise refusal(self._path, "belongs to a call with other data, statistic or options")
        return saved
