"""exactperm two-sample"""

from dataclasses import dataclass
from typing import Annotated, Any

from exactperm.cli.options.reading import EventColumns
from exactperm.cli.shifts import ShiftCommand, TypedSamples
from exactperm.cli.testing import statistic_option
from exactperm.io.reading import DataFile, Samples, Selection, read_two_samples
from exactperm.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Command(EventColumns, TypedSamples, ShiftCommand):
    """Compare two independent samples, with strata or censoring if need be."""

    design = "two_sample"

    statistic: Annotated[str, statistic_option("Such as mood, savage, mean or logrank.")] = (
        "wilcoxon"
    )

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return read_two_samples(source, selection)

    def test(self, samples: Samples, **options: Any) -> Result:
        if len(samples.values) < 2:
            raise ValueError("--x needs --y, the second sample. For one sample, use paired.")
        return super().test(samples, **options)
