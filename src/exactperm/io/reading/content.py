"""The bytes of a file or of standard input: their format, and their text."""

import codecs
import gzip
import io
import os
import re
import stat
import sys
import zlib
from contextlib import suppress
from typing import cast

import numpy as np

from exactperm import limits
from exactperm.errors import TooLargeError
from exactperm.io.reading.spelling import shown

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_SIGNATURES = {
    "workbook": re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
    "parquet": re.compile(rb"PAR1"),
    "sav": re.compile(rb"\$FL[23]"),
    "por": re.compile(rb".{0,200}ASCII SPSS PORT FILE", re.DOTALL),
    "sas7bdat": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
    # Before version 13, Stata began with its version, the byte order and a 1.
    "dta": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
}
JSON = re.compile(rb'\s*(?:\{\s*"|\[\s*[\[{])')
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_BEST_GZIP_RATIO = 1032
_USUAL_GZIP_RATIO = 100
_SMALL_GZIP = 2**26
_PART = 2**24
_GLANCE = 4096


def load(path: str) -> bytes:
    """All the bytes, unpacked if they are gzipped."""
    try:
        if path != "-":
            with open(path, "rb") as file:
                status = os.fstat(file.fileno())
                known = status.st_size if stat.S_ISREG(status.st_mode) else 0
                check_size(known)
                data = file.read() if known else _drained(file)
        elif sys.stdin is None:
            raise ValueError("Standard input is closed. Name a file instead of '-'.")
        else:
            data = _drained(cast(io.BufferedIOBase, sys.stdin.buffer))
    except OSError as error:
        raise ValueError(f"Cannot read {path!r}: {error.strerror or error}.") from None
    return _gunzipped(data) if data.startswith(b"\x1f\x8b") else data


def binary_format(data: bytes) -> str | None:
    return next((form for form, start in _SIGNATURES.items() if start.match(data)), None)


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, with a line feed at the end of every line."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:_GLANCE])
    if encoding:
        data = _recoded(data, encoding).removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(b"\0\x1a")  # DOS and some instruments end a file with these
    glance = data[:_GLANCE]
    if len(glance) - len(glance.translate(None, _CONTROLS)) > 2 + len(glance) // 20:
        raise ValueError(
            "The file is not text, a workbook, or an SPSS, SAS or Stata file. "
            "Save it as CSV, or if it is text, name its encoding with --encoding."
        )
    if not encoding and not data.isascii():
        data = _mended(data, notes)
    check_size(len(data))
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n") if b"\r\r\n" in glance else data
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"


def check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise TooLargeError(
            f"The file holds more than the limit of {limits.FILE_BYTES:,} bytes. "
            "Save only the columns that the test needs."
        )


def _drained(stream: io.BufferedIOBase, packed: io.BytesIO | None = None) -> bytes:
    """`packed` is the gzip file that `stream` unpacks, if it does."""
    parts, size = [], 0
    if sys.platform == "linux" and not packed:
        import fcntl

        with suppress(OSError):  # A wider pipe, if it is one, takes half the time.
            fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, 2**20)
    # NumPy asks for large pages, which are several times as quick to fill.
    while count := stream.readinto((part := np.empty(_PART, np.uint8)).data):
        size += count
        check_size(size)
        if not packed and size > limits.PIPED_BYTES:
            raise TooLargeError(
                f"The pipe brings more than the limit of {limits.PIPED_BYTES:,} bytes. "
                "Save the data to a file, and name that instead."
            )
        if packed and size > max(_USUAL_GZIP_RATIO * packed.tell(), _SMALL_GZIP):
            raise TooLargeError(
                f"The gzip file unpacks to more than the limit of {_USUAL_GZIP_RATIO} times its "
                "size. If it does hold data, unpack it first."
            )
        parts.append(part[:count].data)
        if count < _PART:  # Reading on would make a terminal wait for a second Ctrl-D.
            break
    return b"".join(parts)


def _gunzipped(data: bytes) -> bytes:
    stated = int.from_bytes(data[-4:], "little")
    if stated < _BEST_GZIP_RATIO * len(data):  # else the file is cut short, and states nothing
        check_size(stated)
    try:
        packed = io.BytesIO(data)
        return _drained(gzip.GzipFile(fileobj=packed), packed)
    except (OSError, EOFError, zlib.error):
        raise ValueError("The gzip file is damaged or cut short. Make it again.") from None


def _unmarked_utf16(glance: bytes) -> str | None:
    """Digits and delimiters leave every other byte zero."""
    even, odd = glance[::2].count(0), glance[1::2].count(0)
    if max(even, odd) > len(glance) // 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recoded(data: bytes, encoding: str) -> bytes:
    try:
        try:
            return data.decode(encoding).encode(errors="replace")
        except UnicodeDecodeError as error:
            row = data[: error.start].decode(encoding, "replace").count("\n") + 1
            culprit = data[error.start : error.end].hex(" ")
    except (LookupError, ValueError):
        raise ValueError(
            f"--encoding {shown(encoding)} is not known. Some that are: utf-8, cp1252, shift-jis."
        ) from None
    raise ValueError(
        f"Row {row} is not valid {shown(encoding)}: it has the bytes {culprit}. "
        "Name the file's encoding with --encoding."
    )


def _mended(data: bytes, notes: list[str]) -> bytes:
    """Digits are the same in every code page, so a wrong guess here can only garble names."""
    try:
        data.decode()
    except UnicodeDecodeError:
        notes.append("Read as Windows-1252, not being UTF-8; if names look wrong, use --encoding.")
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return data
