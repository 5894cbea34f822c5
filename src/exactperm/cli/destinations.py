"""The files that a command writes: checked before the work, and written whole."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import combinations, islice
from pathlib import Path
from typing import BinaryIO, TextIO

from exactperm.io.writing import files


def check(destinations: Mapping[str, str | None], source: str | None) -> None:
    """Refuse files, given by flag, that cannot be written or would overwrite what must be kept."""
    named = {flag: name for flag, name in destinations.items() if name is not None}
    for flag, name in named.items():
        if not name or name.endswith(("/", os.sep)) or (name == "-" and flag != "--output"):
            raise ValueError(f"{flag} needs the name of a file, not {name!r}.")
    paths = {flag: Path(name) for flag, name in named.items() if name != "-"}
    for (flag, path), (other, other_path) in combinations(paths.items(), 2):
        if files.same_file(path, other_path) and not path.is_char_device():
            raise ValueError(f"{flag} and {other} are the same file, {str(path)!r}. Change one.")
    for flag, path in paths.items():
        if _is_source(path, source):
            raise ValueError(f"{flag} {str(path)!r} would overwrite the input. Name another file.")
        if not _is_behind(sys.stdout, path):
            with _explaining(flag, path):
                files.check_writable(path)
        elif flag != "--output" and named.get("--output", "-") == "-":
            raise ValueError(f"{flag} {str(path)!r} is also where the answer goes. Change one.")


def write_lines(lines: Iterable[str], name: str | None) -> None:
    """To the file `name` in UTF-8, or to standard output."""
    # A pipe breaks when its reader, such as `head`, has all that it wants.
    with suppress(BrokenPipeError):
        if name is not None and name != "-" and not _is_behind(sys.stdout, Path(name)):
            with writing("--output", name) as file:
                file.writelines(batch.encode() for batch in _batches(lines))
        elif sys.stdout:
            sys.stdout.writelines(_batches(lines))
            sys.stdout.flush()


@contextmanager
def writing(flag: str, name: str) -> Iterator[BinaryIO]:
    with _explaining(flag, Path(name)), files.replacing(Path(name)) as file:
        yield file


def _batches(lines: Iterable[str]) -> Iterator[str]:
    """Many lines at a time, since standard output may be unbuffered."""
    rest = iter(lines)
    while batch := list(islice(rest, 64)):
        yield "\n".join(batch) + "\n"


@contextmanager
def _explaining(flag: str, path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = error.strerror or str(error)
        if isinstance(error, FileNotFoundError):
            reason = "its folder does not exist"
        raise ValueError(f"{flag} cannot write {str(path)!r}: {reason}.") from error


def _is_source(path: Path, source: str | None) -> bool:
    if source is None or path.is_char_device():
        return False
    return _is_behind(sys.stdin, path) if source == "-" else files.same_file(path, Path(source))


def _is_behind(stream: TextIO | None, path: Path) -> bool:
    """Whether a standard stream is connected to `path`, as it is to /dev/stdout."""
    try:
        return stream is not None and os.path.samestat(os.fstat(stream.fileno()), path.stat())
    except (OSError, ValueError):
        return False
