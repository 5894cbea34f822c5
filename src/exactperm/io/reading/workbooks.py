"""Excel and OpenDocument workbooks."""

import io
import re
import struct
import zipfile
import zlib
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from exactperm import limits
from exactperm.errors import TooLargeError
from exactperm.io.reading import binary_sheets, xml_sheets
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.sheet_marks import Area, SheetMarks
from exactperm.io.reading.spelling import quoted, shown
from exactperm.io.reading.unpacking import SHEET_CELLS, damaged, too_wide, unpacked

_ZIP = b"PK\x03\x04"
_DAMAGE = (
    struct.error,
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
_FILLED = re.compile(rb'<c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>/]*><[vfi]')


def read_sheet(data: bytes, source: DataFile, notes: list[str]) -> CellGrid:
    try:
        if data.startswith(_ZIP):
            sheet, marks = _unzipped(data, source)
        else:
            sheet = unpacked(data, "xls", source)
            marks = binary_sheets.xls_marks(data, sheet["position"])
    except (*_DAMAGE, ValueError) as error:
        if type(error) in (ValueError, TooLargeError) and str(error).endswith("."):
            raise  # one of ours
        raise damaged(str(error)) from None
    marks.merged += [Area(*first, *last) for first, last in sheet["merged"]]
    _restore(sheet["rows"], marks)
    _fill_merged(sheet["rows"], marks)
    if others := [name for name in sheet["names"] if name != sheet["name"]]:
        hint = "" if source.sheet else f"; --sheet chooses among the others, {quoted(others)}"
        notes.append(f"Read the sheet {shown(sheet['name'])}{hint}.")
    return replace(CellGrid.of_rows(sheet["rows"]), sheet=marks)


def _unzipped(data: bytes, source: DataFile) -> tuple[dict[str, Any], SheetMarks]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(part.file_size for part in archive.infolist())
    if size > limits.UNPACKED_BYTES:
        raise TooLargeError(
            f"The workbook unpacks to {size:,} bytes, which is more than the limit of "
            f"{limits.UNPACKED_BYTES:,}. Save the sheet that you need as CSV."
        )
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        parts = _sheet_parts(archive, "xml", _xlsx_links(archive.read("xl/workbook.xml")))
        extents = {name: _extent(archive, part) for name, part in parts.items()}
        sheet = unpacked(data, "xlsx", source, extents)
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in names else b""
        return sheet, xml_sheets.xlsx_marks(archive.read(parts[sheet["name"]]), styles)
    if "xl/workbook.bin" in names:
        sheet = unpacked(data, "xlsb", source)
        parts = _sheet_parts(
            archive, "bin", binary_sheets.xlsb_links(archive.read("xl/workbook.bin"))
        )
        styles = archive.read("xl/styles.bin") if "xl/styles.bin" in names else b""
        return sheet, binary_sheets.xlsb_marks(archive.read(parts[sheet["name"]]), styles)
    if "content.xml" in names:
        sheet = unpacked(data, "ods", source)
        return sheet, xml_sheets.ods_marks(archive.read("content.xml"), sheet["position"])
    if any(name.lower().startswith("xl/") for name in names):
        return unpacked(data, "xlsx", source), SheetMarks()
    raise ValueError("The file is a zip archive, but no workbook. Unpack it, or save it as CSV.")


def _extent(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> tuple[int, int]:
    """The rows and columns that a sheet declares; or that it fills, if it declares too many."""
    with archive.open(part) as stream:
        declared = _DIMENSION.findall(stream.read(4096))
    rows, columns = _farthest(declared)
    if rows * columns > SHEET_CELLS and part.file_size <= _LARGE_PART:
        return _farthest(_FILLED.findall(archive.read(part)))
    return rows, columns


def _farthest(addresses: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    rows, columns = {row for _, row in addresses}, {letters.decode() for letters, _ in addresses}
    return max(map(int, rows), default=0), max(map(xml_sheets.column_number, columns), default=0)


def _xlsx_links(book: bytes) -> dict[str, str]:
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    return {
        s.get("name", ""): link for s in sheets for key, link in s.items() if key.endswith("}id")
    }


def _sheet_parts(
    archive: zipfile.ZipFile, suffix: str, links: dict[str, str]
) -> dict[str, zipfile.ZipInfo]:
    parts = {part.filename.lower(): part for part in archive.infolist()}
    paths = {
        link.get("Id"): "xl/" + link.get("Target", "").lower().lstrip("/").removeprefix("xl/")
        for link in ElementTree.fromstring(archive.read(f"xl/_rels/workbook.{suffix}.rels"))
    }
    return {name: parts[paths[link]] for name, link in links.items() if paths.get(link) in parts}


def _restore(rows: list[list[Any]], marks: SheetMarks) -> None:
    for (row, column), text in marks.unread.items():
        if (row + 1) * (column + 1) > SHEET_CELLS:
            raise too_wide(row + 1, column + 1)
        rows.extend([""] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text


def _fill_merged(rows: list[list[Any]], marks: SheetMarks) -> None:
    """A label merged down several rows belongs to each of them that holds anything."""
    for top, left, bottom, right in marks.merged:
        if left == right and top < len(rows) and left < len(rows[top]):
            for at, row in enumerate(rows[top + 1 : bottom + 1], top + 1):
                if left < len(row) and any(cell != "" for cell in row):
                    row[left] = rows[top][left]
                    marks.echoes.append((at, left))
