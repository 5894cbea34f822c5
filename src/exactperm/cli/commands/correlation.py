"""exactperm correlation"""

from dataclasses import dataclass
from typing import Annotated

from exactperm.cli.options.reading import FileForm, data_option
from exactperm.cli.testing import TestCommand, statistic_option
from exactperm.io.reading import DataFile, Samples, Selection, parse_numbers, read_two_columns


@dataclass(frozen=True, kw_only=True)
class Command(TestCommand):
    """Test the association between two columns, with a row for each subject."""

    design = "correlation"

    statistic: Annotated[str, statistic_option("spearman, kendall or pearson.")] = "spearman"
    x: Annotated[
        list[str] | None, data_option("1,2,3", "The first variable, instead of a file.", "--x")
    ] = None
    y: Annotated[list[str] | None, data_option("4,6,5", "The second variable.", "--y")] = None

    def samples(self) -> Samples:
        if not (self.x or self.y):
            return super().samples()
        if self.file is not None or self.selection() != Selection() or self.given(FileForm):
            raise ValueError("Give --x and --y, or a file and the options for it, but not both.")
        if not (self.x and self.y):
            raise ValueError("A correlation needs both --x and --y.")
        x, y = parse_numbers(" ".join(self.x), "--x"), parse_numbers(" ".join(self.y), "--y")
        return Samples(("x", "y"), (x, y), ())

    def read(self, source: DataFile, selection: Selection) -> Samples:
        return read_two_columns(source, selection)
