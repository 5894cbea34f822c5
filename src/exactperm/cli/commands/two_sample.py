"""exactperm two-sample"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from exactperm.cli.options.reading import data_option
from exactperm.cli.shifts import ShiftCommand
from exactperm.cli.testing import statistic_option
from exactperm.designs.two_sample import two_sample
from exactperm.io.reading import Samples, Selection, Source, read_two_samples
from exactperm.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Command(ShiftCommand):
    """Compare two independent samples, with strata or censoring if need be."""

    design = "two_sample"

    statistic: Annotated[str, statistic_option("Such as mood, savage, mean or logrank.")] = (
        "wilcoxon"
    )
    event: Annotated[
        list[str] | None,
        data_option("COL", "1 for an event, 0 if censored. Wide file: a column for each sample."),
    ] = None
    event_value: Annotated[
        str | None, data_option("LABEL", "The flag that means an event, such as dead.")
    ] = None
    strata: Annotated[
        list[str] | None,
        data_option("COL", "Permute within these strata. Wide file: a column for each sample."),
    ] = None

    def selection(self) -> Selection:
        return replace(
            super().selection(),
            events=tuple(self.event or ()),
            event_value=self.event_value,
            strata=tuple(self.strata or ()),
        )

    def read(self, source: Source, selection: Selection) -> Samples:
        return read_two_samples(source, selection)

    def test(self, samples: Samples, **options: Any) -> Result:
        if len(samples.values) < 2:
            raise ValueError("--x needs --y, the second sample. For one sample, use paired.")
        x, y = self.arrays(samples)
        options |= {"events": samples.events, "strata": samples.strata}
        return two_sample(x, y, **options)
