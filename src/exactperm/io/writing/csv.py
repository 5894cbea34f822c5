"""CSV: the headings and every digit of the values, without the title and the notes."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from exactperm.io.writing.characters import visible
from exactperm.io.writing.views import Report, Value, View

_NUMBER = re.compile(r"[-+](\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


def lines(view: View) -> Iterator[str]:
    rows: Iterable[Sequence[Value]]
    rows = view.lines if isinstance(view, Report) else chain([view.headings], view.values())
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="")
    for row in rows:
        writer.writerow(map(_field, row))
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _field(value: Value) -> Value:
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if not isinstance(value, str):
        return value
    text = visible(value)
    # A spreadsheet runs what starts like a formula, unless an apostrophe marks it as text.
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if formula else text
