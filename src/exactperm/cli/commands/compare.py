"""exactperm compare"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from exactperm.cli.options.method import test_option
from exactperm.cli.options.reading import EventColumns, data_option
from exactperm.cli.pairs import PairsAfter
from exactperm.cli.shifts import ShiftCommand
from exactperm.designs.compare import design_for, read_groups, run_design
from exactperm.io.reading import DataFile, Samples, Selection
from exactperm.results.result import Result
from exactperm.statistics.pool import Zeros


@dataclass(frozen=True, kw_only=True)
class Command(EventColumns, PairsAfter, ShiftCommand):
    """Compare the groups in a table, by the test that their number and matching call for."""

    way_to_two_groups = "choose them with --groups, or add --pairwise"

    statistic: Annotated[
        str | None,
        test_option(
            "NAME",
            "See: exactperm statistics.",
            "wilcoxon; logrank with --event; friedman with --block",
        ),
    ] = None  # type: ignore[assignment]
    zeros: Annotated[
        Zeros | None, test_option("RULE", "For pairs: drop zero differences, or pratt.", "drop")
    ] = None
    pair: Annotated[str | None, data_option("COL", "The pair of each row.")] = None
    block: Annotated[str | None, data_option("COL", "The block of each row.")] = None

    def chosen(self, count: int | None = None) -> tuple[str, Any]:
        if self.pair is not None and self.block is not None:
            raise ValueError("Use --pair or --block, but not both.")
        return design_for(self.statistic, self.selection(), self._matched, count)

    def selection(self) -> Selection:
        return replace(super().selection(), block=self.block if self.pair is None else self.pair)

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return read_groups(source, selection, self.statistic, self._matched)

    def test(self, samples: Samples, **options: Any) -> Result:
        design, statistic = self.chosen(len(samples.values))
        self.check_has_interval(design, statistic)
        return run_design(design, samples, **options | {"statistic": statistic}, zeros=self.zeros)

    @property
    def _matched(self) -> str | None:
        return "paired" if self.pair is not None else "blocks" if self.block is not None else None
