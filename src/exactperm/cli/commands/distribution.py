"""exactperm distribution"""

from dataclasses import dataclass
from typing import Annotated

import typer

from exactperm.cli import console
from exactperm.cli.options.plotting import Plotting
from exactperm.cli.options.running import Running
from exactperm.designs.null_distribution import null_distribution
from exactperm.errors import TooLargeError


@dataclass(frozen=True, kw_only=True)
class Command(Running, Plotting):
    """List a two-sample statistic's null distribution, for data without ties."""

    statistic: Annotated[str, typer.Argument(metavar="STATISTIC", help="Such as mood or savage.")]
    m: Annotated[int, typer.Argument(metavar="M", min=1, help="The size of the first sample.")]
    n: Annotated[int, typer.Argument(metavar="N", min=1, help="The size of the second sample.")]

    def run(self) -> None:
        with self.execution() as execution:
            null = null_distribution(self.statistic, self.m, self.n, execution=execution)
            self.draw(null)
            try:
                self.write(null._view, null.to_dict)
            except TooLargeError as error:
                # A picture needs no list, and may be all that was wanted.
                if self.plot is None or self.output is not None:
                    raise
                console.say(f"note: only the picture was made. {console.with_flags(str(error))}")
