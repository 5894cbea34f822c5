"""exactperm blocks"""

from dataclasses import dataclass, replace
from typing import Annotated

from exactperm.cli.options.reading import data_option
from exactperm.cli.pairs import PairsAfter
from exactperm.cli.testing import statistic_option
from exactperm.io.reading import DataFile, Samples, Selection, read_blocks


@dataclass(frozen=True, kw_only=True)
class Command(PairsAfter):
    """Compare treatments within blocks: a row for each block, a column for each treatment."""

    design = "blocks"

    statistic: Annotated[
        str, statistic_option("friedman, quade, cochran, mean, or page for a trend.")
    ] = "friedman"
    block: Annotated[str | None, data_option("COL", "Long file: the block of each row.")] = None

    def selection(self) -> Selection:
        return replace(super().selection(), block=self.block)

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return read_blocks(source, selection)
