"""Cells that calamine gives as empty: errors such as #DIV/0!, and formulas never calculated."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator

import numpy as np

# A row and a column, from 0, and the text that the cell shows.
Fault = tuple[int, int, str]

_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}
_XLSX_ERROR = re.compile(rb' t="e"[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]+)')
_XLSX_UNCALCULATED = re.compile(rb"<f>([^<]+)</f>(?:<v ?/>|<v></v>)?</c>")
_XLSX_ADDRESS = re.compile(rb'<c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"')
_ODS_CELL = re.compile(
    rb'<table:table-cell(?=[^<>]*value-type="error"|[^<>]*:formula=[^<>]*><text:p>(?:#[A-Z]|Err:))'
    rb"([^<>]*)>"
)
_ODS_VALUE = re.compile(rb' office:(?:value-type|value|string-value)="[^"]*"')
_XLS_FORMULA, _XLS_END, _XLS_SHEET, _XLS_FLAG_OR_ERROR, _XLS_START = 6, 10, 133, 517, 2057
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET = 0, (3, 11), 156


def column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def in_xlsx(xml: bytes) -> Iterator[Fault]:
    for pattern, prefix in ((_XLSX_ERROR, ""), (_XLSX_UNCALCULATED, "=")):
        for match in pattern.finditer(xml):
            start = xml.rfind(b"<c ", 0, match.start() + 1)
            cell = _XLSX_ADDRESS.match(xml, start)
            # A formula that gives empty text is an empty cell.
            if cell and b't="str"' not in xml[start : match.start()]:
                text = prefix + match[1].decode(errors="replace")
                yield int(cell[2]) - 1, column_number(cell[1]) - 1, text


def in_xlsb(part: bytes) -> Iterator[Fault]:
    row = 0
    for kind, body in _xlsb_records(part):
        if kind == _XLSB_ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in _XLSB_ERRORS:
            yield row, int.from_bytes(body[:4], "little"), _error(body[8])


def xlsb_links(book: bytes) -> dict[str, str]:
    """For each sheet's name, the link to its part of the archive."""
    links = {}
    for kind, body in _xlsb_records(book):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            links[body[end + 4 :].decode("utf-16-le")] = body[12:end].decode("utf-16-le")
    return links


def in_xls(data: bytes, position: int) -> Iterator[Fault]:
    """`position` counts the sheets of every kind, from 0."""
    stream = _workbook_stream(data)
    starts = [body[:4] for kind, body in _xls_records(stream, 0) if kind == _XLS_SHEET]
    for kind, body in _xls_records(stream, int.from_bytes(starts[position], "little")):
        if kind == _XLS_FLAG_OR_ERROR and body[7]:
            code = body[6]
        elif kind == _XLS_FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            code = body[8]
        else:
            continue
        row, column = struct.unpack_from("<HH", body)
        yield row, column, _error(code)


def ods_with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """The workbook again, if it has errors. Their stored value is empty text, or even 0."""
    xml, count = _ODS_CELL.subn(
        lambda cell: (
            b'<table:table-cell office:value-type="string"%b>' % _ODS_VALUE.sub(b"", cell[1])
        ),
        archive.read("content.xml"),
    )
    if not count:
        return None
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, xml if name == "content.xml" else archive.read(name))
    return stream.getvalue()


def _error(code: int) -> str:
    return _ERRORS.get(code, "#ERROR!")


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _varint(data, at)
        size, at = _varint(data, at)
        yield kind, data[at : at + size]
        at += size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes, with seven bits in each, and where it ends."""
    number = 0
    for shift in (0, 7, 14, 21):
        number |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            break
    return number, at


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the sheet that starts here, less those of any chart inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        depth += (kind == _XLS_START) - (kind == _XLS_END)
        if depth < 1:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    """An xls file is a small file system of linked sectors, in which one file is the workbook."""
    size = 4096 if data[30] == 12 else 512
    directory, _, cutoff, small_table, _, more, _ = struct.unpack_from("<7I", data, 48)
    sectors, index = data[size:], data[76:512]
    while more * size < len(sectors) and len(index) * size < len(data):
        index += sectors[more * size : (more + 1) * size - 4]
        (more,) = struct.unpack_from("<I", sectors, (more + 1) * size - 4)
    places = np.frombuffer(index, "<u4")[: len(data) // size**2 * 4 + 4].tolist()
    table = b"".join(sectors[at * size : (at + 1) * size] for at in places)
    entries = _chain(sectors, size, table, directory)
    entries += bytes(-len(entries) % 128)  # Some programs leave the last sector short.
    files = {
        name.decode("utf-16-le", "replace").partition("\0")[0].lower(): (start, length)
        for name, start, length in reversed([*struct.iter_unpack("<64s52xII4x", entries)])
    }
    start, length = files.get("workbook") or files["book"]
    if length >= cutoff:
        return _chain(sectors, size, table, start)
    small = _chain(sectors, size, table, int.from_bytes(entries[116:120], "little"))
    return _chain(small, 64, _chain(sectors, size, table, small_table), start)


def _chain(sectors: bytes, size: int, table: bytes, at: int) -> bytes:
    """The sectors from `at` on, where `table` gives the one that follows each."""
    following = np.frombuffer(table, "<u4", len(table) // 4).tolist()
    parts: dict[int, bytes] = {}
    while at < len(following) and at not in parts:
        parts[at] = sectors[at * size : (at + 1) * size]
        at = following[at]
    return b"".join(parts.values())
