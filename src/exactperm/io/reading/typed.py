"""Numbers typed on the command line."""

import re
from decimal import Decimal

from exactperm.arrays import Array
from exactperm.errors import TooLargeError
from exactperm.io.reading import spelling
from exactperm.io.reading.numbers import as_array
from exactperm.io.reading.wording import shown

_ADVICE = "Write numbers like 8400,82.5,-3: a point for decimals and nothing between thousands."


def parse_numbers(text: str, option: str) -> Array:
    """The numbers in a list parted by commas, semicolons or spaces; NaN or `None` for NA."""
    body = text.strip().removeprefix("c(").strip("[]() \t\r\n,;")
    if not body:
        raise ValueError(f"{option} has no numbers. {_ADVICE}")
    # In "1,5 2,5" and "1,234; 2,345" the commas are not what parts the numbers.
    if re.search(r"\d,\d", body) and re.search(r";|\d[ \t]+[-+−]?\d|,\d+, +\d+,\d", body):
        raise ValueError(f"{option}: the commas in {shown(text)} could be read two ways. {_ADVICE}")
    items = re.split(r"\s*[,;]\s*|\s+", body)
    if "," in body and (padded := next((i for i in items[1:] if re.match(r"0\d\d\b", i)), None)):
        raise ValueError(f"{option}: {shown(padded)} looks like part of a number. {_ADVICE}")
    return as_array([_number(item, f"{option}, item {i + 1}") for i, item in enumerate(items)])


def _number(item: str, place: str) -> Decimal | None:
    if item and spelling.folded(item) in spelling.MISSING_NUMBERS:
        return None
    try:
        number = spelling.number(item, ".")
    except TooLargeError as error:
        raise TooLargeError(f"{place}: {shown(item)} {error}.") from None
    if number is None or number.unit:
        raise ValueError(f"{place}: {shown(item)} is not a number. {_ADVICE}")
    return number.value
