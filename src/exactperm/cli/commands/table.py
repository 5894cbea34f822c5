"""exactperm table"""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from exactperm.cli import values
from exactperm.cli.options.output import Output
from exactperm.cli.options.running import Running
from exactperm.designs.null_distribution import ALPHAS, critical_values


@dataclass(frozen=True, kw_only=True)
class Command(Running, Output):
    """Tabulate a two-sample statistic's critical values in both tails, with attained levels."""

    statistic: Annotated[str, typer.Argument(metavar="STATISTIC", help="Such as mood or savage.")]
    sizes: Annotated[
        list[str],
        typer.Option(
            metavar="LIST", help="Equal sizes as 8 or 5-10; unequal ones as 4x6 or 3-5x8."
        ),
    ]
    alphas: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST", help="The levels of one tail.", show_default=",".join(map(str, ALPHAS))
        ),
    ] = None
    rule: Annotated[
        Literal["conservative", "nearest"],
        typer.Option(
            "--rule",
            metavar="RULE",
            case_sensitive=False,
            help="conservative (no level is above its alpha), or nearest.",
        ),
    ] = "conservative"

    def run(self) -> None:
        sizes = values.sizes(self.sizes)
        alphas = ALPHAS if self.alphas is None else values.levels(self.alphas)
        with self.execution() as execution:
            table = critical_values(
                self.statistic, sizes, alphas, rule=self.rule, execution=execution
            )
        self.write(table._view, table.to_dict)
