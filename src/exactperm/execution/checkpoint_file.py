"""The checkpoint's format, which docs/long-runs.md describes, and its safe reading and writing."""

import errno
import hashlib
import json
import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exactperm import limits
from exactperm.execution.ledger import Entry

_FORMAT = "exactperm-checkpoint"
_VERSION = 1
_HEAD_BYTES = 256


@dataclass
class Saved:
    """A checkpoint's content. `call` and the keys of `jobs` are fingerprints."""

    call: str
    remembered: dict[str, Any] = field(default_factory=dict)
    jobs: dict[str, list[Entry]] = field(default_factory=dict)


def refusal(path: Path, fault: str) -> ValueError:
    return ValueError(
        f"The checkpoint file {path} {fault}, and was left untouched. "
        "Give checkpoint another path, or delete the file to start afresh."
    )


def read(path: Path) -> Saved:
    """Raises `ValueError` unless the file is a whole checkpoint of a known version."""
    if not path.is_file():
        raise ValueError(f"checkpoint must name an ordinary file, and {path} is not one.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if _FORMAT.encode() not in head or os.fstat(file.fileno()).st_size > limits.FILE_BYTES:
            raise refusal(path, "is not an exactperm checkpoint")
        text = head + file.read()
    try:
        document = json.loads(text)
        version = document["version"]
        if type(version) is not int or version <= _VERSION:
            return _parsed(document)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise refusal(path, "is damaged") from None
    raise refusal(path, "was written by a later release of exactperm")


def write(path: Path, saved: Saved) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the last good one."""
    document = {"format": _FORMAT, "version": _VERSION, **vars(saved)}
    text = json.dumps({**document, "checksum": _checksum(document)}) + "\n"
    if len(text) > limits.FILE_BYTES:  # `read` would refuse it.
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".exactperm-", suffix=".tmp")
    try:
        with open(descriptor, "w", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise


def _checksum(document: dict[str, Any]) -> str:
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _parsed(document: dict[str, Any]) -> Saved:
    if document.pop("checksum") != _checksum(document):
        raise ValueError("wrong checksum")
    if (document["format"], document["version"]) != (_FORMAT, _VERSION):
        raise ValueError("unknown format")
    jobs = {name: _entries(rows) for name, rows in document["jobs"].items()}
    return Saved(document["call"], dict(document["remembered"].items()), jobs)


def _entries(rows: list[Any]) -> list[Entry]:
    entries, reached = [Entry(*row) for row in rows], 0
    for entry in entries:
        if tuple(map(type, entry)) != (int, int, list) or not reached <= entry.start < entry.stop:
            raise ValueError("not disjoint ranges in order")
        reached = entry.stop
    return entries
