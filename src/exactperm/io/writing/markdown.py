"""Markdown, with GitHub's tables."""

import re
from collections.abc import Iterator, Sequence

from exactperm.io.writing.grid import Cells
from exactperm.io.writing.views import View

_MARKUP = re.compile(r"[\\`*_\[\]|$~^#@]")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LIST_MARK = re.compile(r"^(\d+(?=[.)])|(?=[-+=:]))")


def lines(view: View) -> Iterator[str]:
    grid = Cells(view, _escaped)
    if grid.title:
        yield f"**{grid.title.strip()}**"
        yield ""
    yield _row(grid.padded(grid.headings or ["", ""]))
    rules = ["-" * max(room - 1, 2) for room in grid.widths]
    sides = zip(rules, grid.right, strict=True)
    yield _row([f"{rule}:" if right else f":{rule}" for rule, right in sides])
    for row in grid.rows():
        yield _row(grid.padded(row))
    for note in grid.notes:
        yield ""
        yield _LIST_MARK.sub(r"\1\\", note.strip())


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text).translate(_ENTITIES)
