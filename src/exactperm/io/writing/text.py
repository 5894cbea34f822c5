"""Plain text, for a terminal."""

import textwrap
from collections.abc import Iterator

from exactperm.io.writing.grid import Cells
from exactperm.io.writing.views import View

WIDTH = 80
_GAP = "  "


def lines(view: View) -> Iterator[str]:
    grid = Cells(view)
    if grid.title:
        yield from _wrapped(grid.title)
        yield ""
    if grid.headings:
        yield _GAP.join(grid.padded(grid.headings)).rstrip()
        yield _GAP.join("-" * room for room in grid.widths)
        for row in grid.rows():
            yield _GAP.join(grid.padded(row)).rstrip()
    else:
        for row in grid.rows():
            yield from _wrapped(row[1], grid.padded(row)[0] + _GAP) or [row[0]]
    if grid.notes:
        yield ""
    for note in grid.notes:
        yield from _wrapped(note)


def _wrapped(text: str, label: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
