"""CSV and its relatives: finding what parts the cells, and cutting with no Python step a cell."""

import re
from dataclasses import replace

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.errors import TooLargeError
from exactperm.io.reading.cells import BATCH, CellGrid
from exactperm.io.reading.notations import is_measurement
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.spelling import Kind, kind, shown

_EXCEL_HINT = re.compile(rb'"?sep=([ -!#-~\t])"?[,;\t ]*\n', re.IGNORECASE)
_OTHER_FORMATS = {
    "HTML or XML": re.compile(rb"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE),
    "rich text": re.compile(rb"\{\\rtf"),
    "a PDF": re.compile(rb"%PDF-"),
}
SPACE = " "
# A file of one column has no delimiter but the end of the line.
NONE = "\n"

_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";", "pipe": "|"}
_QUOTED = re.compile(r'"[^"]*"')
_LOOSE_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_GLANCE_BYTES = 2**18
_GLANCE_LINES = 200
_GLANCE_CELLS = 50
_MOST_TITLES = 6
_LINE_END, _QUOTE, _BLANK = b'\n" '
_UNCLOSED = re.compile(rb'"[^"\n]*+\n')
_STRETCH = 2**18
_PADDING = b" \t\0"
_USUAL_PADDING = 40


def read_text(data: bytes, source: DataFile) -> CellGrid:
    """`data` is UTF-8, and ends with a line feed."""
    for name, start in _OTHER_FORMATS.items():
        if start.match(data):
            raise ValueError(f"The file is {name}, whatever its name says. Save it as CSV or xlsx.")
    if b"```" in data[:1000]:  # pasted from Markdown
        data = re.sub(rb"(?m)^```\w*$", b"", data)
    hint = _EXCEL_HINT.match(data)
    skipped = max(source.skip_rows, bool(hint))
    if skipped:
        data = data.split(b"\n", min(skipped, len(data)))[-1] or b"\n"
    if source.delimiter is not None:
        delimiter = _named_delimiter(source.delimiter)
    else:
        delimiter = hint[1].decode() if hint else _detected_delimiter(data, source.mark)
    if delimiter != SPACE:
        return split(data, delimiter, skipped + 1)
    grid = split(data, delimiter, skipped + 1)
    if grid.blank(grid.firsts[1:][grid.widths > 1] - 1).any():  # Spaces end a line.
        data = b"\n".join(line.rstrip(b" \t") for line in data.split(b"\n"))
        grid = split(data, delimiter, skipped + 1)
    if _is_ragged(grid) and (tabbed := _with_tabs(data)):
        return split(tabbed, "\t", skipped + 1)
    return grid


def _is_ragged(grid: CellGrid) -> bool:
    """Whether the rows differ in length, other than in titles above a row of names."""
    rows = grid.filled_rows()
    widths = grid.widths[rows]
    unlike = np.flatnonzero(widths != widths[-1:])
    return bool(len(unlike)) and Kind.NUMBER in map(kind, grid.row(rows[unlike[-1] + 1]))


def _named_delimiter(option: str) -> str:
    delimiter = _NAMES.get(option.lower(), option)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ValueError(f"--delimiter takes one character, 'tab' or 'space', not {shown(option)}.")
    return delimiter


def _detected_delimiter(data: bytes, mark: str | None) -> str:
    """The first of tab, semicolon, bar, comma and space that cuts numbers out of the lines."""
    # Twice the lines that are looked at, as some may lie within quotes.
    top = b"\n".join(data[:_GLANCE_BYTES].split(b"\n")[: 2 * _GLANCE_LINES])
    text = _QUOTED.sub(_stand_in, top.decode(errors="replace"))
    lines = [line for line in text.split("\n")[:_GLANCE_LINES] if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    present = [
        delimiter
        for delimiter in "\t;|,"
        if any(delimiter in line.strip(delimiter + " ") for line in lines)
    ]
    if "," in present:  # With a bar only in a name or a title, "1,2" would pass for one number.
        present = [
            d for d in present if d == "," or any(_has_number(s, d) for s in lines if d in s)
        ]
    for delimiter in present:
        if _frees_numbers(lines, delimiter) and (delimiter != "," or _commas_part(lines, mark)):
            return delimiter
    for delimiter in present:  # Words alone, such as "18 to 25", cut alike in every line.
        late = {line.count(delimiter) for line in lines[len(lines) // 3 :]}
        is_even = len(late) == 1 and late != {0} and not _frees_numbers(lines, delimiter)
        if is_even and (delimiter != "," or all(map(_LOOSE_COMMA.search, lines[-3:]))):
            return delimiter
    wholes = [line.strip() for line in lines[1:] if kind(line.strip()) is Kind.TEXT]
    if wholes and all(map(is_measurement, wholes)) and len({len(_words(s)) for s in lines}) > 1:
        return NONE  # a column of answers such as "4 - Agree"
    if _spaces_part(lines) and _frees_numbers(lines, SPACE):
        return SPACE
    if _frees_numbers(lines, NONE):
        return NONE
    return max(present or "\t;,", key=text.count)


def _stand_in(quoted: re.Match[str]) -> str:
    return '"0"' if kind(quoted[0][1:-1].strip()) is Kind.NUMBER else '"a"'


def _words(line: str) -> list[str]:
    return re.findall(r"[^ \t]+", line)


def _frees_numbers(lines: list[str], delimiter: str) -> bool:
    with_digits = [line for line in lines if re.search(r"\d", line)]
    # Lines that come late are the likeliest to be data.
    late = with_digits[len(with_digits) // 3 :]
    freed = sum(_has_number(line, delimiter) for line in late)
    return freed > 0 and 2 * freed >= len(late)


def _has_number(line: str, delimiter: str) -> bool:
    cells = _words(line) if delimiter == SPACE else line.split(delimiter)
    return any(_is_value(cell.strip(' \t"'), len(cells) > 1) for cell in cells[:_GLANCE_CELLS])


def _is_value(cell: str, is_cut: bool) -> bool:
    return is_measurement(cell) if is_cut else kind(cell) is Kind.NUMBER


def _spaces_part(lines: list[str]) -> bool:
    """Whether the spaces part cells, as opposed to words of a name or thousands, as in 1 234."""
    body = [line for line in lines[1:] or lines if len(_words(line)) > 1]
    if body and all(kind(line.strip()) is Kind.NUMBER for line in body):
        return len(_words(lines[0])) > 1
    return any(kind(word) is Kind.NUMBER for line in body for word in _words(line))


def _commas_part(lines: list[str], mark: str | None) -> bool:
    """Whether the commas part cells, as opposed to standing inside numbers."""
    if any(_LOOSE_COMMA.search(line) for line in lines):
        return True
    if mark == ",":
        return False
    first, body = lines[0], lines[1:]
    words = [_words(line) for line in body]
    if any(len(line) > 1 for line in words):
        only_numbers = all(kind(word) is not Kind.TEXT for line in words for word in line)
        return not only_numbers and ("," in first or len(_words(first)) != len(words[0]))
    if "," not in first and all(kind(line.strip()) is not Kind.TEXT for line in body):
        example = next(line for line in body if "," in line)
        raise ValueError(
            f"{shown(example)} under {shown(first)} could be one number or two cells. Use "
            "--decimal comma for a decimal comma, --delimiter tab --decimal point for a comma "
            "between thousands, or --delimiter comma for two cells."
        )
    return True


def _with_tabs(data: bytes) -> bytes | None:
    """The same table with tabs between its columns, or `None` if they do not line up."""
    if b'"' in data or not re.search(rb"  |\n ", data):
        return None
    lines = data.decode().expandtabs().split("\n")[:-1]
    width = max(map(len, lines))
    if len(lines) * width > limits.TABLE_CELLS:
        return None
    inked = np.array(lines, f"U{width}").view(np.uint32).reshape(len(lines), width) > ord(" ")
    for top in range(min(_MOST_TITLES, len(lines) - 1)):
        spans = _spans(inked[top:]) if inked[top].any() else []
        glance = lines[top + 1 : top + _GLANCE_LINES]
        if len(spans) > 1 and not any(_crowded(line[span]) for line in glance for span in spans):
            cut = ["\t".join(line[span].strip() for span in spans) for line in lines[top:]]
            return "\n".join([*lines[:top], *cut, ""]).encode()
        if all(kind(word) is Kind.NUMBER for word in lines[top].split() or ["title"]):
            break
    return None


def _spans(inked: Bools) -> list[slice]:
    """The stretches between gutters that run the whole height of the table."""
    body = np.asarray(inked[1:].any(axis=0))
    used, both = body | inked[0], body & inked[0]
    # One space, as in "Mine 1" or "drug A", is no gutter unless a named column follows it.
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).tolist()
    spans: list[slice] = []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        near = bool(spans) and start - spans[-1].stop == 1
        if near and not (both[start:stop].any() and body[spans[-1]].any()):
            start = spans.pop().start
        spans.append(slice(start, stop))
    return spans


def _crowded(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and (kind(words[0]) is not Kind.TEXT or "  " in cell.strip())


def split(data: bytes, delimiter: str, first_row: int) -> CellGrid:
    """The cells of `data`, which ends with a line feed, less their quotes and padding."""
    octets = np.frombuffer(data, np.uint8)
    cutters = b"\n \t" if delimiter == SPACE else b"\n" + delimiter.encode()
    has_quotes = b'"' in data
    if not has_quotes or _quotes_pair_up(octets, cutters):
        ends, last = _cuts(octets, cutters, has_quotes)
    else:
        ends, last = _cuts(_without_stray_quotes(data, cutters, first_row), cutters, True)
    starts = np.zeros_like(ends)
    np.add(ends[:-2], 1, out=starts[1:-1])
    grid = CellGrid(
        data, starts, ends, np.flatnonzero(np.append(True, last)), None, delimiter, first_row
    )
    if delimiter == SPACE:
        _trim(grid)
    elif any(pad in data for pad in _PADDING if pad not in cutters):
        padded = replace(grid, starts=starts.copy(), ends=ends.copy())
        _trim(grid)
        if not (np.array_equal(starts, padded.starts) and np.array_equal(ends, padded.ends)):
            grid = replace(grid, padded=padded)
    if has_quotes:
        enclosed = (octets.take(starts) == _QUOTE) & (octets.take(ends - 1) == _QUOTE)
        enclosed &= ends - starts > 1
        starts += enclosed
        ends -= enclosed
    return grid


def _cuts(octets: Array, cutters: bytes, has_quotes: bool) -> tuple[Array, Bools]:
    """Where each cell ends, with a 0 for the grid's empty cell, and whether it ends its row."""
    ends, last, count, inside = [], [], 0, False
    for start in range(0, len(octets), _STRETCH):
        stretch = octets[start : start + _STRETCH]
        found = np.flatnonzero(_among(stretch, cutters + b'"' * has_quotes))
        letters = stretch.take(found)
        if _BLANK in cutters:  # Only the first blank of a run ends a cell, and none starts a line.
            spare = _among(letters, b" \t") & _among(octets.take(found + (start - 1)), b" \t\n")
            if spare.any():
                found, letters = found[~spare], letters[~spare]
        if has_quotes and len(found):
            quotes = letters == _QUOTE
            within = np.logical_xor.accumulate(quotes) ^ inside
            inside = bool(within[-1])
            outside = np.flatnonzero(~(within | quotes))
            found, letters = found.take(outside), letters.take(outside)
        count += len(found)
        if count > limits.TABLE_CELLS:
            raise TooLargeError(
                f"The file has more than the limit of {limits.TABLE_CELLS:,} cells. "
                "Save only the columns that the test needs."
            )
        ends.append(np.add(found, start, dtype=np.int32, casting="unsafe"))
        last.append(letters == _LINE_END)
    return np.concatenate([*ends, np.zeros(1, np.int32)]), np.concatenate(last)


def _among(octets: Array, letters: bytes) -> Bools:
    found: Bools = octets == letters[0]
    for letter in letters[1:]:
        found |= octets == letter
    return found


def _quotes_pair_up(octets: Array, cutters: bytes) -> bool:
    """Whether quotes open and close cells by turns, so that counting them tells what is inside."""
    seen = 0
    for start in range(0, len(octets), _STRETCH):
        quotes = np.flatnonzero(octets[start : start + _STRETCH] == _QUOTE) + start
        opening, closing = quotes[seen % 2 :: 2], quotes[1 - seen % 2 :: 2]
        before = octets.take(opening - 1)
        before = np.where(before == _BLANK, octets.take(opening - 2, mode="wrap"), before)
        neighbours = np.concatenate([before, octets.take(closing + 1)])
        if not _among(neighbours, cutters + b'"').all():
            return False
        seen += len(quotes)
    return seen % 2 == 0


def _without_stray_quotes(data: bytes, cutters: bytes, first_row: int) -> Array:
    """A copy with only the quotes that enclose a cell: the one in 5" is text like any other."""
    cut = b"[" + re.escape(cutters) + b"]"
    enclosed = re.compile(rb'(?:\A|(?<=%b)) *+(")(?:(?:[^"]++|"")*+(") *(?=%b))?' % (cut, cut))
    octets = np.frombuffer(data.replace(b'"', b"'"), np.uint8).copy()
    for match in enclosed.finditer(data):
        opening = match.start(1)
        if match[2]:
            octets[opening] = octets[match.start(2)] = _QUOTE
        elif _UNCLOSED.match(data, opening):
            row = first_row + data.count(b"\n", 0, opening)
            raise ValueError(f'Row {row} opens a quote (") that is not closed. Close or remove it.')
    return octets


def _trim(grid: CellGrid) -> None:
    for first in range(0, len(grid.starts), BATCH):
        starts, ends = grid.starts[first : first + BATCH], grid.ends[first : first + BATCH]
        for edges, step, look in ((starts, np.add, 0), (ends, np.subtract, -1)):
            for _ in range(_USUAL_PADDING):
                padded = _among(grid.octets.take(edges + look), _PADDING) & (starts < ends)
                if not padded.any():
                    break
                step(edges, padded, out=edges)
            for cell in np.flatnonzero(padded):
                text = grid.data[starts[cell] : ends[cell]]
                starts[cell] += len(text) - len(text.lstrip(_PADDING))
                ends[cell] = starts[cell] + len(text.strip(_PADDING))
