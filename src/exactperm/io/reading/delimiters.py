"""Which character parts the cells of a text file."""

import re

from exactperm.io.reading.spelling import Kind, kind
from exactperm.io.reading.wording import shown

SPACE = " "
# A file of one column has no delimiter but the end of the line.
NONE = "\n"

_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";", "pipe": "|"}
_QUOTED = re.compile(r'"[^"]*"')
_LOOSE_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_GLANCE_BYTES = 2**18
_GLANCE_LINES = 200
_GLANCE_CELLS = 50


def named(option: str) -> str:
    delimiter = _NAMES.get(option.lower(), option)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ValueError(f"--delimiter takes one character, 'tab' or 'space', not {shown(option)}.")
    return delimiter


def detected(data: bytes, mark: str | None) -> str:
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
    return any(kind(cell.strip(' \t"')) is Kind.NUMBER for cell in cells[:_GLANCE_CELLS])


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
