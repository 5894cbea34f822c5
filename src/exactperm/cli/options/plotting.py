"""A picture beside the answer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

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
            help="Draw a picture to a .png, .svg or .pdf file.",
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
            self.save_picture(subject._picture())

    def save_picture(self, picture: Any) -> None:
        from exactperm.io.writing.figure import save

        assert self.plot is not None
        with destinations.writing("--plot", self.plot) as file:
            save(picture, file, _KINDS[_suffix(self.plot)])


@dataclass(frozen=True, kw_only=True)
class PlotKinds(Plotting):
    usual_plot: ClassVar[str] = "null"

    plot_kind: Annotated[
        Literal["null", "data"] | None,
        typer.Option(
            metavar="KIND",
            help="What --plot draws: the null distribution, or the data.",
            show_default="null; data for the pairwise command",
            case_sensitive=False,
            rich_help_panel=PANEL,
        ),
    ] = None

    def check(self) -> None:
        if self.plot_kind and self.plot is None:
            raise ValueError("--plot-kind needs --plot, to name the picture's file.")
        super().check()


def _suffix(name: str) -> str:
    return Path(name).suffix.lower()
