"""Text whose columns are lined up with spaces, where a gap can be an empty cell."""

import re

import numpy as np

from exactperm import limits
from exactperm.arrays import Bools
from exactperm.io.reading.spelling import Kind, kind

_MOST_TITLES = 6
_GLANCE_LINES = 200


def with_tabs(data: bytes) -> bytes | None:
    """The same table with tabs between its columns, or `None` if they do not line up."""
    if b'"' in data or not re.search(rb"  |\n ", data):
        return None
    lines = data.decode().expandtabs().split("\n")[:-1]
    width = max(map(len, lines))
    if len(lines) * width > limits.TABLE_CELLS:
        return None
    inked = np.array(lines, f"U{width}").view(np.uint32).reshape(len(lines), width) > ord(" ")
    for top in range(min(_MOST_TITLES, len(lines) - 1)):
        spans = _spans(inked[top:]) if inked[top].any() else []
        glance = lines[top + 1 : top + _GLANCE_LINES]
        if len(spans) > 1 and not any(_crowded(line[span]) for line in glance for span in spans):
            cut = ["\t".join(line[span].strip() for span in spans) for line in lines[top:]]
            return "\n".join([*lines[:top], *cut, ""]).encode()
        if all(kind(word) is Kind.NUMBER for word in lines[top].split() or ["title"]):
            break
    return None


def _spans(inked: Bools) -> list[slice]:
    """The stretches between gutters that run the whole height of the table."""
    body = np.asarray(inked[1:].any(axis=0))
    used, both = body | inked[0], body & inked[0]
    # One space, as in "Mine 1" or "drug A", is no gutter unless a named column follows it.
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).tolist()
    spans: list[slice] = []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        near = bool(spans) and start - spans[-1].stop == 1
        if near and not (both[start:stop].any() and body[spans[-1]].any()):
            start = spans.pop().start
        spans.append(slice(start, stop))
    return spans


def _crowded(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and (kind(words[0]) is not Kind.TEXT or "  " in cell.strip())
