"""CSV and its relatives."""

import re

import numpy as np

from exactperm.io.reading import aligned, content, delimiters
from exactperm.io.reading.grid import Grid
from exactperm.io.reading.request import Source
from exactperm.io.reading.spelling import Kind, kind
from exactperm.io.reading.splitting import split

_EXCEL_HINT = re.compile(rb'"?sep=([ -!#-~\t])"?[,;\t ]*\n', re.IGNORECASE)
_OTHER_FORMATS = {
    "HTML or XML": re.compile(rb"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE),
    "JSON": re.compile(rb'\s*(?:\{\s*"|\[\s*[\[{])'),
    "rich text": re.compile(rb"\{\\rtf"),
    "a PDF": re.compile(rb"%PDF-"),
}


def read_text(data: bytes, source: Source, notes: list[str]) -> Grid:
    data = content.as_utf8(data, source.encoding, notes)
    for name, start in _OTHER_FORMATS.items():
        if start.match(data):
            raise ValueError(f"The file is {name}, whatever its name says. Save it as CSV or xlsx.")
    if b"```" in data[:1000]:  # pasted from Markdown
        data = re.sub(rb"(?m)^```\w*$", b"", data)
    hint = _EXCEL_HINT.match(data)
    skipped = max(source.skip_rows, bool(hint))
    if skipped:
        data = data.split(b"\n", min(skipped, len(data)))[-1] or b"\n"
    if source.delimiter is not None:
        delimiter = delimiters.named(source.delimiter)
    else:
        delimiter = hint[1].decode() if hint else delimiters.detected(data, source.mark)
    if delimiter != delimiters.SPACE:
        return split(data, delimiter, skipped + 1)
    grid = split(data, delimiter, skipped + 1)
    if grid.blank(grid.firsts[1:][grid.widths > 1] - 1).any():  # Spaces end a line.
        data = b"\n".join(line.rstrip(b" \t") for line in data.split(b"\n"))
        grid = split(data, delimiter, skipped + 1)
    if _is_ragged(grid) and (tabbed := aligned.with_tabs(data)):
        return split(tabbed, "\t", skipped + 1)
    return grid


def _is_ragged(grid: Grid) -> bool:
    """Whether the rows differ in length, other than in titles above a row of names."""
    rows = grid.filled_rows()
    widths = grid.widths[rows]
    unlike = np.flatnonzero(widths != widths[-1:])
    return bool(len(unlike)) and Kind.NUMBER in map(kind, grid.row(rows[unlike[-1] + 1]))
