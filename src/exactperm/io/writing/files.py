"""Files that are written whole or not at all."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def same_file(first: Path, second: Path) -> bool:
    """Whether two names lead to one file, through links too, or would once it is made."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_writable(path: Path) -> None:
    """Raise the `OSError` that `replacing(path)` would, and leave no trace."""
    if not _is_stream(path):
        draft, file = _draft_beside(_target(path))
        file.close()
        draft.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    if _is_stream(path):
        with path.open("wb") as stream:
            yield stream
        return
    target = _target(path)
    draft, file = _draft_beside(target)
    try:
        with file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written to; renaming a file over it would destroy it."""
    return path.is_fifo() or path.is_char_device()


def _target(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    # A rename would replace a read-only file too, so first see that it opens for writing.
    if os.path.lexists(target):
        target.open("ab").close()
    return target


def _draft_beside(target: Path) -> tuple[Path, BinaryIO]:
    draft = target.with_name(f".exactperm-{os.urandom(6).hex()}.part")
    return draft, draft.open("xb")
