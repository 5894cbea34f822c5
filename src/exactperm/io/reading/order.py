"""The order of groups or categories, where it changes the answer."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from exactperm.io.reading import vocabulary
from exactperm.io.reading.notations import Notation, written
from exactperm.io.reading.spelling import folded, plain, shown
from exactperm.io.reading.table import DataTable

_NUMERAL = r"\d{1,30}(?:[.,]\d{1,30})?(?:e[+-]?\d{1,3})?|\.\d{1,30}"
_NUMBERED = re.compile(
    # The hyphen in "week-2" is no minus sign.
    rf"(?P<stem>\D*?)(?P<bound>[<>≤≥]=? ?)?(?P<number>(?:(?<!\w)-)?(?:{_NUMERAL}))"
    rf"(?:st|nd|rd|th)?(?: ?(?:-|to) ?(?:{_NUMERAL}))?\+?(?P<unit>\D*)"
)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ t][\d:.]+)?|\d{4}-(?:0\d|1[0-2])")
_MOST_SHOWN = 40


def natural_order(
    table: DataTable, names: Sequence[str], column: int | None = None
) -> tuple[list[int], str] | None:
    """The places of `names` in order, and what says so; `None` if nothing does.

    Numbers come before codes, since Stata's `encode` gives "10 mg" a lower code than "5 mg".
    """
    book = {} if column is None else table.codebook.get(column, {})
    codes = {label: code for code, label in book.items()}
    declared = {} if column is None else table.orders.get(column, {})
    for keys, reason in (
        ([declared.get(name) for name in names], "as the categories are ordered"),
        (_numbers(names), "by their numbers"),
        (_numbers([codes.get(name, name) for name in names]), "by their codes"),
        (vocabulary.scale_ranks(list(map(vocabulary.answer_key, names))), "as on the usual scale"),
    ):
        if keys and None not in keys and len(set(keys)) == len(keys):
            return sorted(range(len(names)), key=keys.__getitem__), reason  # type: ignore[arg-type]
    return None


def trend_order(
    table: DataTable,
    names: Sequence[str],
    column: int | None,
    option: str,
    is_asked: bool,
    is_nameless: bool = False,
) -> list[int]:
    """The order for a test of trend, which the report states. `option` is how to ask for one."""
    found = (list(range(len(names))), "as asked") if is_asked else None
    if not found and not is_nameless:
        found = natural_order(table, names, column)
    order, reason = found or (list(range(len(names))), "")
    chain = [shown(names[at]) for at in order[:_MOST_SHOWN]] + ["..."] * (len(order) > _MOST_SHOWN)
    if reason:
        table.notes.append(f"The order is {' < '.join(chain)}, {reason}.")
    else:
        table.caution(
            f"The order is {' < '.join(chain)}, as they first appear, and the answer depends on "
            f"it. Give the order with {option}."
        )
    return order


def _numbers(names: Sequence[str]) -> list[Any] | None:
    """A key for each name, if all are alike but for a number: "5 mg", "Week 12", "18-25", "<18"."""
    texts = [folded(plain(name)) for name in names]
    if all(map(_ISO_DATE.fullmatch, texts)):
        return texts
    forms = [written(text) for text in texts]
    for notation in (Notation.DURATION, Notation.CODED):
        if all(form and form.notation is notation for form in forms):
            return [Decimal(form.numeral) for form in forms if form]
    matches = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
    if len(matches) < len(texts) or any(_THOUSANDS.fullmatch(m["number"]) for m in matches):
        return None
    numbers = [Decimal(match["number"].replace(",", ".")) for match in matches]
    # Zero is zero in any unit, and "1 week" is in the unit of "2 weeks".
    kinds = {
        (match["stem"].strip(" _-"), re.sub(r"(?<=\w{3})s$", "", match["unit"].strip()))
        for match, number in zip(matches, numbers, strict=True)
        if number
    }
    if len(kinds) > 1:
        return None
    sides = [{"<": -1, "≤": -1, ">": 1}.get((match["bound"] or " ")[0], 0) for match in matches]
    return list(zip(numbers, sides, strict=True))
