"""What each column seems to hold, for when the user has not said which to use."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

from exactperm.io.reading import vocabulary
from exactperm.io.reading.cells import distinct
from exactperm.io.reading.labels import is_written_once
from exactperm.io.reading.notations import Notation, written
from exactperm.io.reading.request import Selection
from exactperm.io.reading.spelling import (
    MISSING_LABELS,
    Kind,
    folded,
    is_spoilt,
    kind,
    tidied,
)
from exactperm.io.reading.table import DataTable

_WITH_UNIT = re.compile(r"-?\d[\d.,]* [^\d\s]{1,6}")


class Content(Enum):
    NOTHING = "nothing"  # empty, or one remark over and over
    NUMBERS = "numbers"
    GROUPS = "groups"  # labels that repeat
    IDENTIFIERS = "identifiers"  # row numbers, subjects, or labels that do not repeat


@dataclass(frozen=True)
class Profile:
    column: int
    name: str
    content: Content
    texts: list[str]
    is_scale: bool = False  # labels that could be values too: durations, limits or ordered answers

    @property
    def wholes(self) -> list[int] | None:
        """The values, if all are whole numbers."""
        return _wholes(self.texts)


def profile(table: DataTable, column: int, levels: Sequence[str] = ()) -> Profile:
    answers = set(map(vocabulary.answer_key, levels))
    name = table.names[column]
    texts = [text for text in table.glance(column) if text]
    if table.markers:
        texts = [text for text in texts if folded(text) not in table.markers]
    kinds = [kind(text) for text in texts]
    numbers = [text for text, found in zip(texts, kinds, strict=True) if found is Kind.NUMBER]
    book = table.codebook.get(column, {})
    is_coded = all(text in book for text in numbers)
    words = sum(k is Kind.TEXT and not is_spoilt(t) for t, k in zip(texts, kinds, strict=True))
    if numbers and not is_coded and 3 * len(numbers) >= words:
        content = Content.IDENTIFIERS if _identifies(table, column, numbers) else Content.NUMBERS
        return Profile(column, name, content, numbers)
    labels = [key for key in map(folded, texts) if key not in MISSING_LABELS]
    count = len(set(labels))
    if count < 2 and len(table.rows) > len(table.glance(column)):
        labels = _all_labels(table, column)
        count = len(set(labels))
    texts = [book.get(text, text) for text in texts]
    phrases = [text for text in texts if kind(text) is Kind.TEXT]
    forms = [written(text) for text in phrases]
    limits = {(form.notation, form.numeral) if form else None for form in forms}
    if len(limits) == 1 and forms[0] and forms[0].notation in (Notation.BELOW, Notation.ABOVE):
        return Profile(column, name, Content.NUMBERS, labels)  # a sample that is all beyond a limit
    keys = map(vocabulary.answer_key, phrases)
    placed = sum(bool(form) or key in answers for form, key in zip(forms, keys, strict=True))
    is_scale = 2 * placed >= len(forms) > 0
    if count < 2:
        return Profile(column, name, Content.NOTHING, labels, is_scale)
    repeats = count < len(labels) and not (name and vocabulary.names_an_identifier(name))
    if not repeats and set(vocabulary.words(name)) & vocabulary.GROUPINGS:
        repeats = is_written_once(table, column)
    return Profile(
        column, name, Content.GROUPS if repeats else Content.IDENTIFIERS, labels, is_scale
    )


def looks_like_codes(suspect: Profile, others: list[Profile]) -> bool:
    """Whether a column of numbers could as well say which group each row belongs to."""
    wholes = suspect.wholes
    if not wholes:
        return False
    counts = Counter(wholes)
    # Ratings from 1 to 5 beside other such ratings are data.
    unlike = [o for o in others if not o.wholes or max(o.wholes) > max(10, 2 * max(counts))]
    is_full = all(len(other.texts) <= len(wholes) for other in others)
    if set(counts) in ({0, 1}, {1, 2}, {-1, 1}) and len(wholes) > 2 and unlike and is_full:
        return True
    if len(counts) < 2 or 2 * len(counts) > len(wholes):
        return False
    if set(vocabulary.words(suspect.name)) & vocabulary.GROUPINGS and not any(
        set(vocabulary.words(other.name)) & vocabulary.GROUPINGS for other in others
    ):
        return True
    if min(counts.values()) < 2 or not is_full:
        return False
    from_one = min(counts) in (0, 1) and max(counts) - min(counts) == len(counts) - 1
    if len(counts) == 2 and from_one:
        return any(len(set(other.texts)) > 2 for other in others)
    return bool(unlike) and (from_one or wholes == sorted(wholes)) and len(counts) <= 12


def looks_like_row_numbers(suspect: Profile, others: list[Profile]) -> bool:
    """Whether a column is named like one, or counts 1, 2, 3, ... under a name unlike the next.

    One of only two columns must both count, and have a name such as "day".
    """
    start = (suspect.wholes or [])[:100]
    counts = len(start) > 3 and start == [*range(start[0], start[0] + len(start))]
    ours, theirs = folded(suspect.name), folded(others[0].name)
    if counts and ours in vocabulary.COUNTERS:
        return True
    if not start or len(others) < 2:
        return False
    if ours and vocabulary.names_an_identifier(suspect.name):
        return True
    return counts and start[0] in (0, 1) and not (ours and ours[:-1] == theirs[:-1])


def looks_like_a_summary(suspect: Profile, others: list[Profile]) -> bool:
    """Whether a column is called Total or Mean, and the others are not."""
    is_summary = [
        bool(vocabulary.SUMMARIES.intersection(vocabulary.words(each.name)))
        for each in (suspect, *others)
    ]
    return len(others) > 1 and is_summary[0] and not any(is_summary[1:])


def looks_like_spoilt_numbers(suspect: Profile) -> bool:
    """Whether a column that was taken for names has cells such as "<2" or "5 kg"."""
    spoilt = sum(bool(is_spoilt(text) or _WITH_UNIT.fullmatch(text)) for text in suspect.texts)
    is_named = bool(suspect.name) and vocabulary.names_an_identifier(suspect.name)
    return 2 * spoilt > len(suspect.texts) and not is_named


def may_accompany_one_sample(other: Profile) -> bool:
    """Not if it may be the other half of each pair, or shows that rows come in pairs."""
    if other.content is Content.IDENTIFIERS:
        return len(set(other.texts)) == len(other.texts) and not any(map(is_spoilt, other.texts))
    return not other.name and not other.texts


def _wholes(texts: list[str]) -> list[int] | None:
    plain = [tidied(text.replace(",", ".")) for text in texts]
    if all(text.removeprefix("-").isdecimal() and len(text) < 20 for text in plain):
        return [int(text) for text in plain]
    return None


def _identifies(table: DataTable, column: int, numbers: list[str]) -> bool:
    name = table.names[column]
    if name == "X" and column == 0 and "Y" not in table.names and len(table.names) > 2:
        # R's name for the row numbers of a file that it has read and written again.
        return numbers[:4] == ["1", "2", "3", "4"]
    if not vocabulary.names_an_identifier(name) or (wholes := _wholes(numbers)) is None:
        return False
    if name:
        parts = vocabulary.words(name)
        if parts[-1:] in (["id"], ["unnamed"], ["index"], []):
            return True
        # Beside "control" or "yes", a column called "case" or "no" is a sample.
        is_opposed = parts[0] in vocabulary.SAMPLE_NAMES and any(
            vocabulary.COUNTERPARTS.intersection(vocabulary.words(other))
            for other in table.names[:20]
        )
        counts = wholes[:100] == [*range(1, len(wholes[:100]) + 1)]
        if len(table.names) == 2:
            return counts and not is_opposed
        return counts or not is_opposed
    is_first = not any(table.names[:column]) and any(table.names)
    return is_first and len(set(wholes)) == len(wholes)


def _all_labels(table: DataTable, column: int) -> list[str]:
    """Each label of the whole column twice, as a rare one may have escaped a glance."""
    cells = table.cells([column])[0]
    texts = table.grid.texts(cells[distinct(table.grid, cells)[1]])
    return 2 * [key for key in map(folded, texts) if key not in MISSING_LABELS]


def with_scales(free: list[Profile], selection: Selection) -> list[Profile]:
    """Durations and ordered answers are labels beside a column of numbers, and else the values."""
    if any(p.content is Content.NUMBERS for p in free) and not selection.levels:
        return free
    scales = [p for p in free if p.is_scale]
    return [replace(p, content=Content.NUMBERS) if p in scales else p for p in free]
