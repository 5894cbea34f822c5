"""How one cell spells a number, a missing value or a name, and how a message quotes it."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

from exactperm import limits
from exactperm.errors import TooLargeError

# "None" and "-" are fair names for a group, so they are missing only among numbers.
MISSING_LABELS = frozenset(["", ".", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#na", "<na>"])
MISSING_NUMBERS = MISSING_LABELS | frozenset(
    ["none", "missing", "-nan", "#nv", "#null!", "\\n", "?", "..", "-", "--", "---", "–", "—", "−"]
)

_PLAIN_FORMS = str.maketrans(
    dict.fromkeys("−–‐‑‒﹣－", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f'’", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\ufeff\0")
    | {"＋": "+", "．": ".", "，": ",", "％": "%"}
)
_INVISIBLE = str.maketrans(dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\ufeff\0"))
_FOREIGN_DIGIT = re.compile(r"[^\D0-9]")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.IGNORECASE)
_SPOILT = re.compile(r"[<>≤≥~]=? ?-?[.,]?\d|-?\d+[.,]\d+\S{1,2}$|\d+[+*?]$|#[A-Z/0]+[!?]$")
# Two ways to make a spreadsheet keep a number as text: '1.5 and ="1.5".
_FORCED_TEXT = re.compile(r"'(.+)|=\"(.+)\"")
_WHOLE_WITH_ZEROS = re.compile(r"-?\d+\.0+")
_LONGEST_TEXT = 60
_LONGEST_LIST = 12


def _grammar(mark: str, grouper: str) -> re.Pattern[str]:
    # Digits come in threes, or in twos before the last three, as in India.
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouper} ])(?:(?:\d{{3}}(?P=by))*|(?:\d\d(?P=by))+)\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?:(?P<before>[$€£¥₹]) ?(?P<late_sign>-?))?(?=[{mark}]?\d)"
        rf"(?P<whole>\d*+|{grouped})(?:[{mark}](?P<fraction>\d*+))?(?:[eE](?P<power>[+-]?\d++))?"
        r"(?: ?(?P<after>[%$€£¥₹]))?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
OTHER_MARK = {".": ",", ",": "."}


class Kind(Enum):
    BLANK = "blank"
    MISSING = "missing"
    NUMBER = "number"
    TEXT = "text"


class Number(NamedTuple):
    value: Decimal
    unit: str = ""  # a currency or per cent sign
    grouper: str = ""  # what stood between the thousands


def number(text: str, mark: str) -> Number | None:
    """The number that `text` spells with this decimal mark, if it spells one."""
    text = plain(text)
    match = _GRAMMARS[mark].fullmatch(text)
    if not match:
        infinite = _INFINITY.fullmatch(text)
        return Number(Decimal(infinite[1] + "inf")) if infinite else None
    if len(text) > limits.NUMBER_LENGTH:
        raise TooLargeError(f"is longer than the limit of {limits.NUMBER_LENGTH} characters")
    sign, before, late_sign, whole, grouper, fraction, power, after = match.groups("")
    if sign and late_sign:
        return None
    digits = f"{sign or late_sign}{whole.replace(grouper, '')}.{fraction}"
    if abs(int(power or 0)) > limits.NUMBER_EXPONENT:
        raise TooLargeError(f"has an exponent beyond the limit of ±{limits.NUMBER_EXPONENT}")
    return Number(Decimal(f"{digits}e{power or 0}"), before + after, grouper)


def marks(text: str) -> str:
    """The decimal marks with which `text` is a number: both, one or none."""
    text = plain(text)
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text))


def kind(text: str) -> Kind:
    if not text:
        return Kind.BLANK
    text = plain(text)
    if _GRAMMARS["."].fullmatch(text) or _GRAMMARS[","].fullmatch(text):
        return Kind.NUMBER
    if _INFINITY.fullmatch(text):
        return Kind.NUMBER
    return Kind.MISSING if text.casefold() in MISSING_NUMBERS else Kind.TEXT


def is_spoilt(text: str) -> bool:
    """Whether text that is no number stands where one would: <0.5, 8.3B, 12+ or #DIV/0!."""
    return bool(_SPOILT.match(text))


def tidied(text: str) -> str:
    """Without stray spaces, invisible characters, or more than one way to write a letter."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    if _WHOLE_WITH_ZEROS.fullmatch(text):
        return text.partition(".")[0]
    return " ".join(text.split())


def folded(text: str) -> str:
    """What two spellings of one name have in common."""
    return tidied(text).casefold()


def all_folded(texts: list[str]) -> list[str]:
    """`folded` of each text, none of which has a space at either end."""
    joined = "\t".join(texts)
    if (
        joined.isascii()
        and "  " not in joined
        and ".0" not in joined
        and "".join(texts).isprintable()
    ):
        lower = joined.lower()
        return texts if lower == joined else lower.split("\t")
    return list(map(folded, texts))


def plain(text: str) -> str:
    """With ASCII for the digits, signs and separators of a number."""
    text = text[: 2 * limits.NUMBER_LENGTH]  # enough to show that it is too long
    if text.startswith(("'", '="')) and (forced := _FORCED_TEXT.fullmatch(text)):
        text = forced[1] or forced[2]
    if text.isascii():
        return text.replace("'", " ") if text[-1:] != "'" else text
    # Not NFKC, which would turn 10² into 102.
    text = text.translate(_PLAIN_FORMS).strip()
    return _FOREIGN_DIGIT.sub(lambda digit: str(int(digit[0])), text)


def shown(text: str) -> str:
    """In quotes, cut short, and with control characters escaped."""
    return repr(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "...")


def option_text(text: str) -> str:
    """As it would be typed after an option."""
    return text if re.fullmatch(r"[\w.]{1,60}", text) else shown(text)


def listed(items: Sequence[str], total: int | None = None) -> str:
    """As "a, b and c", cut short. `total` is the list's length, if `items` is only its start."""
    words = list(items[:_LONGEST_LIST])
    if rest := (total or len(items)) - len(words):
        words.append(f"{rest:,} more")
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def quoted(texts: Sequence[str]) -> str:
    return listed([shown(text) for text in texts[:_LONGEST_LIST]], len(texts))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
