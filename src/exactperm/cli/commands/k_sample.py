"""exactperm k-sample"""

from dataclasses import dataclass
from typing import Annotated, Any

from exactperm.cli.testing import TestCommand, statistic_option
from exactperm.designs.k_sample import k_sample
from exactperm.io.reading import Samples, Selection, Source, read_k_samples
from exactperm.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Command(TestCommand):
    """Compare several independent samples, or test for a trend across them."""

    design = "k_sample"

    statistic: Annotated[
        str, statistic_option("Such as wilcoxon (Kruskal-Wallis), mean or jonckheere.")
    ] = "wilcoxon"

    def read(self, source: Source, selection: Selection) -> Samples:
        return read_k_samples(source, selection)

    def test(self, samples: Samples, **options: Any) -> Result:
        return k_sample(samples.values, **options)
