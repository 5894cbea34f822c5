"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from exactperm import limits
from exactperm.errors import TooLargeError
from exactperm.io.reading.grid import Grid
from exactperm.io.reading.request import Source
from exactperm.io.reading.unpacking import SHEET_CELLS, damaged, too_wide, unpacked
from exactperm.io.reading.wording import quoted, shown

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ZIP_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    UnicodeError,
)
# A smaller sheet is quick to read, so its true extent can decide: many programs overstate it.
_LARGE_PART = 2**24
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_ERROR = re.compile(rb' t="e"[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]+)')
_UNCALCULATED = re.compile(rb"<f>([^<]+)</f>(?:<v ?/>|<v></v>)?</c>")
_ADDRESS = re.compile(rb'<c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def read_sheet(data: bytes, source: Source, notes: list[str]) -> Grid:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
        if archive:
            _check_archive(archive)
        sheet = unpacked(data, "workbook", source)
        rows = sheet["rows"]
        if archive and "xl/workbook.xml" in archive.namelist():
            _restore_faults(rows, archive.read(_part_of(archive, sheet["name"])))
    except _ZIP_FAULTS as error:
        raise damaged(str(error)) from None
    _fill_merged(rows, sheet["merged"])
    if others := [name for name in sheet["names"] if name != sheet["name"]]:
        hint = "" if source.sheet else f"; --sheet chooses among the others, {quoted(others)}"
        notes.append(f"Read the sheet {shown(sheet['name'])}{hint}.")
    return Grid.of_rows(rows)


def _check_archive(archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if not any(part.filename.lower().startswith(("xl/", "content.xml")) for part in parts):
        raise ValueError(
            "The file is a zip archive, but no workbook. Unpack it, or save it as CSV."
        )
    size = sum(part.file_size for part in parts)
    if size > limits.UNPACKED_BYTES:
        raise TooLargeError(
            f"The workbook unpacks to {size:,} bytes, which is more than the limit of "
            f"{limits.UNPACKED_BYTES:,}. Save the sheet that you need as CSV."
        )
    for part in parts:
        if part.file_size > _LARGE_PART:
            with archive.open(part) as stream:
                declared = _DIMENSION.search(stream.read(4096))
            if declared and int(declared[2]) * _column_number(declared[1]) > SHEET_CELLS:
                raise too_wide(int(declared[2]), _column_number(declared[1]))


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def _part_of(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = {
        sheet.get("name"): link
        for sheet in sheets
        for key, link in sheet.items()
        if key.endswith("}id")
    }
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {relation.get("Id"): relation.get("Target", "") for relation in relations}[links[name]]
    path = ("xl/" + target.lstrip("/").removeprefix("xl/")).lower()
    return {part.lower(): part for part in archive.namelist()}[path]


def _restore_faults(rows: list[list[Any]], xml: bytes) -> None:
    """Put back what calamine gives as empty cells: errors, and formulas never calculated."""
    for row, column, text in _faults(xml):
        if (row + 1) * (column + 1) > SHEET_CELLS:
            raise too_wide(row + 1, column + 1)
        rows.extend([""] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text


def _faults(xml: bytes) -> Iterator[tuple[int, int, str]]:
    for pattern, prefix in ((_ERROR, ""), (_UNCALCULATED, "=")):
        for match in pattern.finditer(xml):
            start = xml.rfind(b"<c ", 0, match.start() + 1)
            # A formula that gives empty text is an empty cell.
            if (cell := _ADDRESS.match(xml, start)) and b't="str"' not in xml[
                start : match.start()
            ]:
                text = prefix + match[1].decode(errors="replace")
                yield int(cell[2]) - 1, _column_number(cell[1]) - 1, text


def _fill_merged(rows: list[list[Any]], merged: list[Any]) -> None:
    """A label merged down several rows belongs to each of them. A number is one observation."""
    for (top, left), (bottom, right) in merged:
        if left == right and top < len(rows) and left < len(rows[top]):
            label = rows[top][left]
            for row in rows[top + 1 : bottom + 1] if isinstance(label, str) else []:
                row[left : left + 1] = [label]
