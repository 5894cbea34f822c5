"""Ways to write a measurement that is more, or less, than a plain number."""

import re
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

from exactperm.io.reading import vocabulary
from exactperm.io.reading.spelling import Kind, kind, marks, plain


class Notation(Enum):
    BELOW = "<0.5"
    AT_MOST = "≤0.5"
    ABOVE = ">200"
    AT_LEAST = "6+"
    STARRED = "9.9*"
    DURATION = "4:05"
    CODED = "4 - Agree"
    ANSWER = "Agree"


class Written(NamedTuple):
    notation: Notation
    numeral: str = ""  # for a duration, in its smallest unit; empty for <LOD and for an answer
    words: str = ""


_SIGNS = {
    "<": Notation.BELOW,
    "<=": Notation.AT_MOST,
    "≤": Notation.AT_MOST,
    ">": Notation.ABOVE,
    ">=": Notation.AT_LEAST,
    "≥": Notation.AT_LEAST,
    "+": Notation.AT_LEAST,
    "*": Notation.STARRED,
}
_SIGNED = re.compile(r"(?P<before>[<>]=?|[≤≥])?(?P<numeral>.+?)(?P<after>[+*])?", re.DOTALL)
_UNDER_A_LIMIT = re.compile(r"< ?(?:l?lo[dq]|m?dl|ld|lq|rl)|b(?:dl|lq|ql|lod|loq)")
_OVER_A_LIMIT = re.compile(r"> ?(?:u?loq|ul)|tntc")
_DURATION = re.compile(r"([+-]?)(\d{1,9})((?::[0-5]\d){1,2})(?:[.,](\d{1,9}))?")
_ISO_DURATION = re.compile(r"PT(\d+)H(\d\d)M([\d.]+)S")  # how ods gives one of a day or more
_NOT_ANSWERS = vocabulary.UNITS | vocabulary.PERIODS | vocabulary.MONTHS
_CODED = (
    re.compile(r"\(?(?P<code>[+-]?\d{1,3})(?: ?[-=:)]|\.)? ?(?P<words>[^\W\d_].*)"),
    re.compile(r"(?P<words>[^\W\d_].*?) ?\((?P<code>[+-]?\d{1,3})\)"),
)


def written(text: str) -> Written | None:
    """How a cell that is not a plain number stands for one, if it does."""
    text = plain(text.replace("＜", "<").replace("＞", ">").replace("—", "-"))
    key = vocabulary.answer_key(text)
    if vocabulary.is_answer(key):
        return Written(Notation.ANSWER, words=key)
    if _UNDER_A_LIMIT.fullmatch(key) or _OVER_A_LIMIT.fullmatch(key):
        return Written(Notation.BELOW if key[0] in "<b" else Notation.ABOVE)
    if match := _DURATION.fullmatch(_ISO_DURATION.sub(r"\1:\2:\3", text)):
        sign, whole, sixtieths, fraction = match.groups("0")
        total = int(whole)
        for part in sixtieths.split(":")[1:]:
            total = 60 * total + int(part)
        return Written(Notation.DURATION, str(Decimal(f"{sign}{total}.{fraction}")))
    match = _SIGNED.fullmatch(text)
    if match and bool(match["before"]) != bool(match["after"]):
        numeral = match["numeral"].strip()
        if marks(numeral):
            return Written(_SIGNS[match["before"] or match["after"]], numeral)
    return _coded(" ".join(text.split()))


def is_measurement(text: str) -> bool:
    return kind(text) is Kind.NUMBER or written(text) is not None


def _coded(text: str) -> Written | None:
    for pattern in _CODED:
        if match := pattern.fullmatch(text):
            words = vocabulary.answer_key(match["words"])
            first = (vocabulary.words(words) or [""])[0]
            # Neither "5 kg" nor "2-week" nor "3-Mar" is a coded answer.
            is_parted = text.replace(" ", "") != match["code"] + match["words"].replace(" ", "")
            is_phrase = len(words) > 1 and (" - " in text or first not in _NOT_ANSWERS)
            if (is_parted and is_phrase) or vocabulary.is_answer(words):
                return Written(Notation.CODED, match["code"], words)
    return None
