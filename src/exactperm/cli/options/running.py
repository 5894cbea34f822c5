"""How the work runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Annotated

import typer

from exactperm.cli import values
from exactperm.cli.command import BaseCommand
from exactperm.execution.settings import Execution

PANEL = "Long runs"


@dataclass(frozen=True, kw_only=True)
class Running(BaseCommand):
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Threads.", show_default="every core", rich_help_panel=PANEL
        ),
    ] = None
    max_memory: Annotated[
        str,
        typer.Option(metavar="SIZE", help="A cap, such as 512M.", rich_help_panel=PANEL),
    ] = "2GiB"
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=PANEL),
    ] = None
    progress: Annotated[
        bool,
        typer.Option(help="Show a bar for long work, on a terminal only.", rich_help_panel=PANEL),
    ] = True

    @contextmanager
    def execution(self, checkpoint: str | None = None) -> Iterator[Execution]:
        max_memory = values.memory(self.max_memory)
        with ExitStack() as stack:
            client = None
            if self.scheduler is not None:
                from exactperm.execution.cluster import connect

                client = stack.enter_context(connect(self.scheduler))
            yield Execution(
                workers=self.workers,
                client=client,
                checkpoint=checkpoint,
                progress=self.progress,
                max_memory=max_memory,
            )


@dataclass(frozen=True, kw_only=True)
class Resumable(Running):
    checkpoint: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Save progress here, and resume from it.", rich_help_panel=PANEL
        ),
    ] = None

    def destinations(self) -> dict[str, str | None]:
        return {**super().destinations(), "--checkpoint": self.checkpoint}
