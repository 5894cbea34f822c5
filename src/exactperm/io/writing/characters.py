"""Characters that a terminal would obey, hide or be unable to show."""

import codecs
import re
import unicodedata

# Controls, line separators, the marks that reorder text, and halves of surrogate pairs.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff]"
)
_SPELLED = {
    "α": "alpha",
    "χ": "chi",
    "Σ": "sum",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "—": "-",
    "×": "x",
    "·": "*",
    "²": "^2",
    "…": "...",
    "∞": "inf",
    "’": "'",
}


def visible(text: str) -> str:
    """`text` on one line, with each control character written as its escape, such as \\x1b."""
    return text if text.isprintable() else _UNSAFE.sub(lambda match: _escape(match[0]), text)


def width(text: str) -> int:
    """The number of a terminal's columns that `text` fills."""
    return len(text) if text.isascii() else sum(map(_columns, text))


def spelling_errors() -> str:
    """The name of an encoding error handler that writes ≤ as <=, and other gaps as escapes."""
    codecs.register_error("exactperm.spell", _spell)
    return "exactperm.spell"


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    return "".join(_SPELLED.get(each) or _escape(each) for each in missing), error.end


def _escape(character: str) -> str:
    return character.encode("unicode_escape").decode("ascii")


def _columns(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1
