"""A view in any format."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias

from exactperm.io.writing import csv, html, latex, markdown, text
from exactperm.io.writing.views import Table, View

Format: TypeAlias = Literal["text", "csv", "markdown", "latex", "html"]

_WRITERS: dict[Format, Callable[[View], Iterator[str]]] = {
    "text": text.lines,
    "csv": csv.lines,
    "markdown": markdown.lines,
    "latex": latex.lines,
    "html": html.lines,
}


def lines(view: View, format: Format = "text") -> Iterator[str]:
    """The lines, without their ends, as they are made."""
    if format not in _WRITERS:
        raise ValueError(f"format must be one of {', '.join(_WRITERS)}, not {format!r}.")
    return _WRITERS[format](view)


def render(view: View, format: Format = "text") -> str:
    return "\n".join(lines(view, format))


def to_frame(table: Table) -> Any:
    """The table's values as a pandas DataFrame."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("A DataFrame needs pandas: pip install pandas") from error
    return pandas.DataFrame(list(table.values()), columns=table.headings)
