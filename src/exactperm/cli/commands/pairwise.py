"""exactperm pairwise"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from exactperm.cli.options.method import test_option
from exactperm.cli.options.reading import DATA, EventColumns, data_option
from exactperm.cli.pairs import PairOptions
from exactperm.designs.pairwise import pairwise
from exactperm.io.reading import DataFile, Samples, Selection, read_blocks, read_k_samples
from exactperm.results.result import Result
from exactperm.statistics.pool import Zeros


@dataclass(frozen=True, kw_only=True)
class Command(EventColumns, PairOptions):
    """Test every pair of groups, or each against a control, and adjust for their number."""

    usual_plot = "data"

    statistic: Annotated[
        str | None,
        test_option("NAME", "Any of two-sample, or of paired.", "wilcoxon; logrank with --event"),
    ] = None  # type: ignore[assignment]
    zeros: Annotated[
        Zeros | None, test_option("RULE", "In blocks: drop zero differences, or pratt.", "drop")
    ] = None
    paired: Annotated[
        bool,
        typer.Option("--paired", help="Wide file: each row is a block.", rich_help_panel=DATA),
    ] = False
    block: Annotated[
        str | None, data_option("COL", "Long file: the block of each row.", "--block", "--pair")
    ] = None

    def check(self) -> None:
        if self.selection().many:
            raise ValueError("Pairwise tests take one --value column.")
        if self._is_paired and (self.event or self.strata):
            raise ValueError("--event and --strata do not apply with --paired or --block.")
        if self.zeros and not self._is_paired:
            raise ValueError("--zeros is for paired tests: add --paired, or --block.")
        if self.plot_kind == "null":
            raise ValueError("Each pair has its own null distribution: use --plot-kind data.")
        super().check()

    def chosen(self) -> tuple[str, Any]:
        usual = "logrank" if self.event else "wilcoxon"
        return "paired" if self._is_paired else "two_sample", self.statistic or usual

    def selection(self) -> Selection:
        return replace(super().selection(), block=self.block)

    def read(self, source: DataFile, selection: Selection) -> Samples:
        selection = replace(selection, declared_order=True)
        return (read_blocks if self._is_paired else read_k_samples)(source, selection)

    def test(self, samples: Samples, **options: Any) -> Result:
        options |= self.pair_options() | {"statistic": self.chosen()[1]}
        return pairwise(
            dict(zip(samples.labels, samples.arguments(), strict=True)),
            paired=self._is_paired,
            events=samples.events,
            strata=samples.strata,
            zeros=self.zeros or "drop",
            **options,
        )

    @property
    def _is_paired(self) -> bool:
        return self.paired or self.block is not None
