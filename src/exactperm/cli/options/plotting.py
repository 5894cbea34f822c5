"""A picture beside the answer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from exactperm.cli import destinations
from exactperm.cli.options.output import PANEL, Output

_KINDS: dict[str, Literal["png", "svg", "pdf"]] = {".png": "png", ".svg": "svg", ".pdf": "pdf"}


@dataclass(frozen=True, kw_only=True)
class Plotting(Output):
    plot: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Draw the null distribution to a .png, .svg or .pdf file.",
            rich_help_panel=PANEL,
        ),
    ] = None

    def destinations(self) -> dict[str, str | None]:
        return {**super().destinations(), "--plot": self.plot}

    def check(self) -> None:
        super().check()
        if self.plot is not None:
            if _suffix(self.plot) not in _KINDS:
                raise ValueError(
                    f"--plot needs a name ending in .png, .svg or .pdf: {self.plot!r}."
                )
            from exactperm.io.writing.figure import require_matplotlib

            require_matplotlib()

    def draw(self, subject: Any) -> None:
        """Save the picture of a result or a distribution, if one was asked for."""
        if self.plot is not None:
            from exactperm.io.writing.figure import save

            with destinations.writing("--plot", self.plot) as file:
                save(subject._picture(), file, _KINDS[_suffix(self.plot)])


def _suffix(name: str) -> str:
    return Path(name).suffix.lower()
