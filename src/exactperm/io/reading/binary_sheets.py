"""The marks of a sheet in Excel's binary formats.

Records and formula tokens are those of Microsoft's specifications, MS-XLS and MS-XLSB.
"""

import struct
from collections.abc import Iterator

import numpy as np

from exactperm.io.reading.sheet_marks import Area, Formula, SheetMarks, shows_percent

_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}
_XLS_FORMULA, _XLS_END, _XLS_SHEET, _XLS_FLAG_OR_ERROR, _XLS_START = 6, 10, 133, 517, 2057
_XLS_NUMBER_RUN, _XLS_STYLE, _XLS_ROW, _XLS_FORMAT, _XLS_SHARED = 189, 224, 520, 1054, 1212
_XLS_NUMBERS, _XLS_ARRAY, _XLS_97 = (_XLS_FORMULA, 515, 638), 545, b"\0\6"
_XLSB_ROW, _XLSB_FORMULA, _XLSB_FORMAT, _XLSB_STYLE, _XLSB_SHEET = 0, 9, 44, 47, 156
_XLSB_NUMBERS, _XLSB_ERRORS = (2, 5, _XLSB_FORMULA), (3, 11)
_XLSB_ARRAY, _XLSB_SHARED, _XLSB_CELL_STYLES = 426, 427, 617

_PLUS, _TEXT, _ATTRIBUTE, _FUNCTION, _ANY_ARITY = 0x03, 0x17, 0x19, 0x21, 0x22
_CELLS, _AREAS, _RELATIVE = (0x24, 0x2C), (0x25, 0x2D), (0x2C, 0x2D)
# The bytes after each other token that a summary may hold. Operators have none.
_OPERAND_BYTES = dict.fromkeys(range(0x03, 0x17), 0) | {
    _ATTRIBUTE: 3, 0x1C: 1, 0x1D: 1, 0x1E: 2, 0x1F: 8, _FUNCTION: 2, _ANY_ARITY: 3
}  # fmt: skip
# COUNT, SUM, AVERAGE, MIN, MAX, STDEV, VAR, COUNTA, STDEVP, VARP, MEDIAN, SUMPRODUCT, GEOMEAN,
# QUARTILE, PERCENTILE, TRIMMEAN, SUBTOTAL, SUMIF, COUNTIF, AVERAGEA, AVERAGEIF and AVERAGEIFS.
_AGGREGATES = {
    0, 4, 5, 6, 7, 12, 46, 169, 193, 194, 227, 228, 320, 327, 328, 331, 344, 345, 346, 361, 483, 484
}  # fmt: skip


def xls_marks(data: bytes, position: int) -> SheetMarks:
    """`position` counts the sheets of every kind, from 0."""
    stream, marks = _workbook_stream(data), SheetMarks()
    book = list(_xls_records(stream, 0))
    is_recent = book[0][1].startswith(_XLS_97)  # Earlier versions spell formulas otherwise.
    formats = {_short(body): body[5:].replace(b"\0", b"") for k, body in book if k == _XLS_FORMAT}
    percent = _percent_styles([body for kind, body in book if kind == _XLS_STYLE], formats)
    start = [body[:4] for kind, body in book if kind == _XLS_SHEET][position]
    formulas: dict[tuple[int, int], bytes] = {}
    shared: dict[bytes, bytes] = {}
    latest = b""
    for kind, body in _xls_records(stream, int.from_bytes(start, "little")):
        place = _short(body), _short(body, 2)
        if kind == _XLS_ROW and body[12] & 0x20:
            marks.hidden.append(range(place[0], place[0] + 1))
        elif kind == _XLS_FLAG_OR_ERROR and body[7]:
            marks.unread[place] = _error(body[6])
        elif kind in _XLS_NUMBERS and _short(body, 4) in percent:
            marks.percent.add(place)
        elif kind == _XLS_NUMBER_RUN:
            styles = enumerate(range(4, len(body) - 2, 6), place[1])
            marks.percent.update((place[0], c) for c, at in styles if _short(body, at) in percent)
        elif kind in (_XLS_SHARED, _XLS_ARRAY):  # It follows the first cell that points to it.
            at = 10 if kind == _XLS_SHARED else 14
            shared[latest] = body[at : at + _short(body, at - 2)]
        if kind == _XLS_FORMULA:
            if body[6] == 2 and body[12:14] == b"\xff\xff":
                marks.unread[place] = _error(body[8])
            formulas[place] = latest = body[22 : 22 + _short(body, 20)]
    for place, tokens in formulas.items() if is_recent else ():
        marks.add_formula(place, _formula(shared.get(tokens, tokens), place, "H"))
    return marks


def xlsb_marks(part: bytes, styles: bytes) -> SheetMarks:
    records = list(_xlsb_records(styles))
    formats = {_short(b): b[6:].replace(b"\0", b"") for kind, b in records if kind == _XLSB_FORMAT}
    first = next((at for at, (kind, _) in enumerate(records) if kind == _XLSB_CELL_STYLES), 0)
    percent = _percent_styles([b for kind, b in records[first:] if kind == _XLSB_STYLE], formats)
    marks, row = SheetMarks(), 0
    formulas: dict[tuple[int, int], bytes] = {}
    shared: dict[bytes, bytes] = {}
    latest = b""
    for kind, body in _xlsb_records(part):
        place = row, int.from_bytes(body[:4], "little")
        if kind == _XLSB_ROW:
            row = place[1]
            if body[11] & 0x10:
                marks.hidden.append(range(row, row + 1))
        elif kind in _XLSB_ERRORS:
            marks.unread[place] = _error(body[8])
        elif kind in _XLSB_NUMBERS and _short(body, 4) in percent:
            marks.percent.add(place)
        elif kind in (_XLSB_SHARED, _XLSB_ARRAY):
            at = 20 if kind == _XLSB_SHARED else 21
            shared[latest] = body[at : at + _short(body, at - 4)]
        if kind == _XLSB_FORMULA:
            # A pointer to a shared formula has its row among the tokens, and its column after them.
            formulas[place] = latest = body[22:]
    for place, body in formulas.items():
        marks.add_formula(place, _formula(shared.get(body, body), place, "I"))
    return marks


def xlsb_links(book: bytes) -> dict[str, str]:
    """For each sheet's name, the link to its part of the archive."""
    links = {}
    for kind, body in _xlsb_records(book):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            links[body[end + 4 :].decode("utf-16-le")] = body[12:end].decode("utf-16-le")
    return links


def _short(body: bytes, at: int = 0) -> int:
    return int.from_bytes(body[at : at + 2], "little")


def _percent_styles(styles: list[bytes], formats: dict[int, bytes]) -> set[int]:
    numbers = (_short(style, 2) for style in styles)
    return {
        style
        for style, number in enumerate(numbers)
        if shows_percent(number, formats.get(number, b"").decode("latin-1"))
    }


def _formula(tokens: bytes, place: tuple[int, int], row_type: str) -> Formula:
    """`row_type` is how `struct` reads a row's number. An unusual token ends the reading."""
    areas: list[Area] = []
    aggregates = adds = False
    at = 0
    while at < len(tokens) and tokens[at]:
        # A token from 0x20 on comes in three classes, which differ in two bits.
        token = tokens[at] if tokens[at] < 0x20 else tokens[at] & 0x1F | 0x20
        at += 1
        if token in _CELLS + _AREAS:
            count = 1 if token in _CELLS else 2
            layout = struct.Struct(f"<{count}{row_type}{count}H")
            fields = layout.unpack_from(tokens, at)
            origin = place if token in _RELATIVE else None
            corners = [
                _corner(*fields[i::count], origin=origin, row_type=row_type) for i in range(count)
            ]
            areas.append(Area(*corners[0], *corners[-1]))
            at += layout.size
        elif token == _TEXT:
            is_wide = row_type == "I"
            at += 2 + (2 * _short(tokens, at) if is_wide else tokens[at] << (tokens[at + 1] & 1))
        elif token in _OPERAND_BYTES:
            adds |= token == _PLUS
            aggregates |= token == _ATTRIBUTE and bool(tokens[at] & 0x10)  # SUM of one range
            if token in (_FUNCTION, _ANY_ARITY):
                aggregates |= _short(tokens, at + (token == _ANY_ARITY)) in _AGGREGATES
            at += _OPERAND_BYTES[token]
        else:
            return Formula([], False, False)
    return Formula(areas, aggregates, adds)


def _corner(*address: int, origin: tuple[int, int] | None, row_type: str) -> tuple[int, int]:
    """In a shared formula, the top two bits of the column say which parts are offsets."""
    row, column = address
    rows, columns = (2**16, 2**8) if row_type == "H" else (2**20, 2**14)
    down, across = origin or (0, 0)
    return (row + down * (column >> 15)) % rows, (column + across * (column >> 14 & 1)) % columns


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
