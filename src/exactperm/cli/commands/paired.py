"""exactperm paired"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from exactperm.cli.options.method import test_option
from exactperm.cli.options.reading import data_option
from exactperm.cli.shifts import ShiftCommand, TypedSamples
from exactperm.cli.testing import statistic_option
from exactperm.io.reading import DataFile, Samples, Selection, read_pairs
from exactperm.results.result import Result
from exactperm.statistics.pool import Zeros


@dataclass(frozen=True, kw_only=True)
class Command(TypedSamples, ShiftCommand):
    """Compare the members of pairs, or one sample with zero."""

    design = "paired"

    statistic: Annotated[str, statistic_option("wilcoxon, sign or mean.")] = "wilcoxon"
    zeros: Annotated[
        Zeros, test_option("RULE", "drop zero differences, or rank them first (pratt).", True)
    ] = "drop"
    pair: Annotated[str | None, data_option("COL", "Long file: the pair of each row.")] = None

    def selection(self) -> Selection:
        return replace(super().selection(), block=self.pair)

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return read_pairs(source, selection)

    def test(self, samples: Samples, **options: Any) -> Result:
        return super().test(samples, zeros=self.zeros, **options)
