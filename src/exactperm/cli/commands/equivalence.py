"""exactperm equivalence"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from exactperm.cli.options.method import test_option
from exactperm.cli.options.reading import DATA, data_option
from exactperm.cli.shifts import Intervals, TypedSamples, one_number
from exactperm.cli.testing import statistic_option
from exactperm.designs.equivalence import equivalence
from exactperm.io.reading import DataFile, Samples, Selection, read_pairs, read_two_samples
from exactperm.results.result import Result
from exactperm.statistics.pool import Zeros


@dataclass(frozen=True, kw_only=True)
class Command(TypedSamples, Intervals):
    """Show that the shift between two samples lies within a margin, by two one-sided tests."""

    statistic: Annotated[str, statistic_option("Such as wilcoxon or mean.")] = "wilcoxon"
    margin: Annotated[
        list[str] | None, test_option("D | LOW HIGH", "From -D to D, or from LOW to HIGH.")
    ] = None
    zeros: Annotated[
        Zeros | None, test_option("RULE", "For pairs: drop zero differences, or pratt.", "drop")
    ] = None
    paired: Annotated[
        bool, typer.Option("--paired", help="The values come in pairs.", rich_help_panel=DATA)
    ] = False
    pair: Annotated[str | None, data_option("COL", "Long file: the pair of each row.")] = None
    strata: Annotated[
        list[str] | None,
        data_option("COL", "Permute within these strata. Wide file: a column for each sample."),
    ] = None

    def check(self) -> None:
        super().check()
        self._margin()
        if self.alternative or self.two_sided:
            raise ValueError("--alternative and --two-sided do not apply: both sides are tested.")
        if self.selection().many:
            raise ValueError("This test takes one --value column.")
        if self.zeros and not self._is_paired:
            raise ValueError("--zeros is for pairs: add --paired, or --pair.")

    def chosen(self) -> tuple[str, Any]:
        return "paired" if self._is_paired else "two_sample", self.statistic

    def selection(self) -> Selection:
        return replace(super().selection(), block=self.pair, strata=tuple(self.strata or ()))

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return (read_pairs if self._is_paired else read_two_samples)(source, selection)

    def test(self, samples: Samples, **options: Any) -> Result:
        x, y = (*samples.arguments(), None)[:2]
        if y is None and not self._is_paired:
            raise ValueError("--x needs --y, the second sample. For differences, add --paired.")
        options |= {"strata": samples.strata, "zeros": self.zeros or "drop"}
        return equivalence(x, y, self._margin(), paired=self._is_paired, **options)

    @property
    def _is_paired(self) -> bool:
        return self.paired or self.pair is not None

    def _margin(self) -> Any:
        ends = [one_number(end, "--margin") for end in self.margin or ()]
        if len(ends) not in (1, 2):
            raise ValueError("Give --margin D for a margin from -D to D, or --margin LOW HIGH.")
        return ends if ends[1:] else ends[0]
