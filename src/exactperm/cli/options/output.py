"""Where a command's answer goes, and in what format."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import typer

from exactperm.cli import destinations
from exactperm.cli.command import BaseCommand
from exactperm.io.writing import formats, json
from exactperm.io.writing.views import View

PANEL = "Output"
Format: TypeAlias = Literal["text", "json", "csv", "markdown", "latex", "html"]

_BY_SUFFIX: dict[str, Format] = {
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
}
_NOT_WRITTEN = (".xlsx", ".xls", ".ods", ".docx", ".pdf", ".png", ".svg")


@dataclass(frozen=True, kw_only=True)
class Output(BaseCommand):
    format: Annotated[
        Format | None,
        typer.Option(
            help="text, json, csv, markdown, latex or html.",
            metavar="FORMAT",
            show_default="by the suffix of --output, else text",
            case_sensitive=False,
            rich_help_panel=PANEL,
        ),
    ] = None
    output: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the answer to this file.", rich_help_panel=PANEL),
    ] = None

    def check(self) -> None:
        suffix = Path(self.output or "").suffix.lower()
        if suffix in _NOT_WRITTEN:
            raise ValueError(
                f"--output cannot write a {suffix} file. Name it"
                f" .txt, {', '.join(_BY_SUFFIX)}; pictures go to --plot."
            )
        super().check()

    def destinations(self) -> dict[str, str | None]:
        return {**super().destinations(), "--output": self.output}

    @property
    def chosen_format(self) -> Format:
        return self.format or _BY_SUFFIX.get(Path(self.output or "").suffix.lower(), "text")

    def write(
        self, view: Callable[[], View | list[View]], document: Callable[[], Mapping[str, Any]]
    ) -> None:
        """Write `document()` as JSON, or `view()` in any other format."""
        chosen = self.chosen_format
        lines = json.lines(document()) if chosen == "json" else _in_turn(view(), chosen)
        destinations.write_lines(lines, self.output)


def _in_turn(views: View | list[View], format: formats.Format) -> Iterator[str]:
    for at, view in enumerate(views if isinstance(views, list) else [views]):
        if at:
            yield r"\par\bigskip" if format == "latex" else ""
        yield from formats.lines(view, format)
