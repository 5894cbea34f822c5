"""The checkpoint's format, which docs/long-runs.md describes: its keys, reading and writing."""

import errno
import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.execution.ledger import Finished

_FORMAT = "exactperm-checkpoint"
_VERSION = 1
_HEAD_BYTES = 256


@dataclass
class Saved:
    """A checkpoint's content. `call` and the keys of `jobs` are fingerprints.

    `auto_sampling` is how "auto" sampled in the release that began the file.
    """

    call: str
    remembered: dict[str, Any] = field(default_factory=dict)
    jobs: dict[str, list[Finished]] = field(default_factory=dict)
    auto_sampling: str = "all-tilts"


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
    remembered = dict(document["remembered"].items())
    return Saved(document["call"], remembered, jobs, document.get("auto_sampling", "plain"))


def _entries(rows: list[Any]) -> list[Finished]:
    entries, reached = [Finished(*row) for row in rows], 0
    for entry in entries:
        if tuple(map(type, entry)) != (int, int, list) or not reached <= entry.start < entry.stop:
            raise ValueError("not disjoint ranges in order")
        reached = entry.stop
    return entries


def fingerprint(identity: object) -> str:
    """SHA-256 of `None`, numbers, strings, bytes, arrays, and tuples or lists of them."""
    digest = hashlib.sha256()
    for kind, content in _parts(identity):
        # With the lengths in, no two identities run together into the same bytes.
        digest.update(f"{kind}:{len(content)}:".encode())
        digest.update(content)
    return digest.hexdigest()


def _parts(value: object) -> Iterator[tuple[str, bytes]]:
    if isinstance(value, np.generic):
        value = value.item() if value.itemsize <= 8 else str(value)
    if value is None or isinstance(value, bool | float | Decimal):
        yield "literal", repr(value).encode()
    elif isinstance(value, int | Fraction):
        yield "ratio", f"{value.numerator:x}/{value.denominator:x}".encode()
    elif isinstance(value, str):
        yield "text", value.encode(errors="surrogatepass")
    elif isinstance(value, bytes):
        yield "bytes", value
    elif isinstance(value, tuple | list):
        yield f"sequence {len(value)}", b""
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _parts((value.shape, value.ravel().tolist()))
    elif isinstance(value, np.ndarray):
        little_endian = value.astype(value.dtype.newbyteorder("<"), copy=False)
        yield f"array {little_endian.dtype.str} {value.shape}", little_endian.tobytes()
    else:
        raise TypeError(f"A checkpoint cannot be tied to a {type(value).__name__}.")
