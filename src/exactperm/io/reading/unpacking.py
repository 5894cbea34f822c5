"""Running `unpacker`, and putting its refusals into words."""

import codecs
import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from exactperm import limits
from exactperm.errors import TooLargeError
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.spelling import quoted, shown

# These formats are unpacked whole, with an object for every cell, empty or not.
SHEET_CELLS = limits.OBSERVATIONS
_MEMORY = 3 * limits.UNPACKED_BYTES
_ICONV_NAMES = {"MAC-ROMAN": "MACINTOSH", "SHIFT-JIS": "SHIFT_JIS", "UTF-8-SIG": "UTF-8"}
_PROGRAM = str(Path(__file__).with_name("unpacker.py"))


def unpacked(
    data: bytes, form: str, source: DataFile, extents: dict[str, tuple[int, int]] | None = None
) -> dict[str, Any]:
    """`extents` are the rows and columns of those sheets whose size is known beforehand."""
    request = {
        "form": form,
        "sheet": source.sheet,
        "encoding": source.encoding and _iconv_name(source.encoding),
        "extents": extents or {},
        "cells": SHEET_CELLS,
        "memory": _MEMORY,
    }
    done = _run(data, form, json.dumps(request).encode())
    facts: Any
    if done.returncode:
        outcome, facts = "memory" if b"memory allocation" in done.stderr else "damaged", None
    else:
        outcome, facts = pickle.loads(done.stdout)
    if outcome == "read":
        return dict(facts)
    if outcome == "sheet":
        raise ValueError(
            f"--sheet: there is no sheet {shown(source.sheet or '')}. "
            f"The workbook has {quoted(facts)}."
        )
    if outcome == "extent":
        raise too_wide(*facts)
    if outcome == "memory" or "cell limit" in (facts or "").lower():
        raise TooLargeError(
            f"The file is damaged, or spans more than the limit of {SHEET_CELLS:,} cells. "
            "Delete stray cells far from the data, or save the data as CSV."
        )
    if re.search("encoding|character set|codec|decode", facts or "", re.IGNORECASE):
        cause = f"cannot be read as {shown(source.encoding)}" if source.encoding else "is not UTF-8"
        raise ValueError(f"The file's text {cause}. Name its encoding, as in --encoding cp1252.")
    raise damaged(facts)


def _iconv_name(encoding: str) -> str:
    """ReadStat knows an encoding by its name in iconv, which has no "latin-1" or "utf_8"."""
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        return encoding
    name = re.sub(r"^iso(?=\d)", "iso-", name).replace("_", "-").upper()
    return _ICONV_NAMES.get(name, name)


def _run(data: bytes, form: str, request: bytes) -> subprocess.CompletedProcess[bytes]:
    settings = {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",  # each thread would set aside address space, which is capped
        "RUST_BACKTRACE": "0",
    }
    try:
        with tempfile.TemporaryDirectory() as folder:
            # The libraries go by the extension, which the user's file may have wrong or lack.
            copy = Path(folder, f"data.{form}")
            copy.write_bytes(data)
            command = [sys.executable, "-P", _PROGRAM, str(copy)]
            return subprocess.run(
                command, input=request, capture_output=True, env=os.environ | settings, check=False
            )
    except OSError as error:
        raise ValueError(
            f"Cannot unpack the file: {error.strerror}. Check the temporary folder, or use CSV."
        ) from None


def too_wide(rows: int, columns: int) -> TooLargeError:
    return TooLargeError(
        f"The data span {rows:,} rows and {columns:,} columns, which is more than the limit of "
        f"{SHEET_CELLS:,} cells. Delete stray cells far from the data, or save it as CSV."
    )


def damaged(reason: str | None) -> ValueError:
    return ValueError(
        f"The file cannot be read{f' ({shown(reason)})' if reason else ''}: it may be damaged, "
        "cut short or protected by a password. Save it again, or as CSV."
    )
