"""An HTML fragment, for a notebook or a page."""

from collections.abc import Iterator, Sequence
from html import escape

from exactperm.io.writing.grid import Cells
from exactperm.io.writing.views import View


def lines(view: View) -> Iterator[str]:
    grid = Cells(view, escape)
    # These classes stop a notebook from typesetting a label such as $x_1$.
    yield '<div class="tex2jax_ignore mathjax_ignore">'
    if grid.title:
        yield f"<p><strong>{grid.title}</strong></p>"
    yield "<table>"
    if grid.headings:
        yield f"<thead>{_row(grid, grid.headings, ['th'] * len(grid.headings))}</thead>"
    yield "<tbody>"
    tags = ["td"] * len(grid.headings) if grid.headings else ["th", "td"]
    for row in grid.rows():
        yield _row(grid, row, tags)
    yield "</tbody>"
    yield "</table>"
    for note in grid.notes:
        yield f"<p>{note}</p>"
    yield "</div>"


def _row(grid: Cells, row: Sequence[str], tags: Sequence[str]) -> str:
    cells = (
        f'<{tag} style="text-align: {"right" if right else "left"}">{text}</{tag}>'
        for text, tag, right in zip(row, tags, grid.right, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"
