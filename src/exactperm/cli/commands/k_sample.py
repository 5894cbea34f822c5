"""exactperm k-sample"""

from dataclasses import dataclass
from typing import Annotated

from exactperm.cli.options.reading import EventColumns
from exactperm.cli.pairs import PairsAfter
from exactperm.cli.shifts import ManyCommand
from exactperm.cli.testing import statistic_option
from exactperm.io.reading import DataFile, Samples, Selection, read_k_samples


@dataclass(frozen=True, kw_only=True)
class Command(EventColumns, PairsAfter, ManyCommand):
    """Compare several independent samples, or test for a trend across them."""

    design = "k_sample"

    statistic: Annotated[
        str, statistic_option("Such as wilcoxon (Kruskal-Wallis), mean, logrank or jonckheere.")
    ] = "wilcoxon"

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return read_k_samples(source, selection)
