"""exactperm contingency"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from exactperm.cli.options.method import test_option
from exactperm.cli.options.reading import DATA, data_option, source
from exactperm.cli.testing import TestCommand, statistic_option
from exactperm.designs.contingency import Contingency, contingency
from exactperm.designs.contingency.intake import Crosstab, as_crosstab
from exactperm.execution.progress import bar_shown
from exactperm.execution.settings import Execution
from exactperm.io.reading import Selection, parse_numbers, read_counts
from exactperm.io.writing.numbers import listed
from exactperm.results.findings import Findings
from exactperm.results.wording.outcome import confidence_of

_NOT_FOR_COUNTS = ("ties", "digits")


@dataclass(frozen=True, kw_only=True)
class Command(TestCommand):
    """Test a table of counts, or two columns of categories, for association."""

    design = "contingency"

    statistic: Annotated[
        str,
        statistic_option("fisher, chi-square, likelihood-ratio, trend, mantel-haenszel, mcnemar."),
    ] = "fisher"
    table: Annotated[
        str | None, data_option("'3,1;1,3'", "The counts, row by row, instead of a file.")
    ] = None
    counts: Annotated[
        bool, typer.Option("--counts", help="The file is a table of counts.", rich_help_panel=DATA)
    ] = False
    strata: Annotated[
        str | None, data_option("COL", "For mantel-haenszel: the stratum of each row.")
    ] = None
    row_scores: Annotated[
        str | None, test_option("0,5,10", "For trend: a score for each row.", "1, 2, 3, …")
    ] = None
    column_scores: Annotated[
        str | None, test_option("0,5,10", "For trend: a score for each column.", "1, 2, 3, …")
    ] = None
    confidence_level: Annotated[
        float | None, test_option("LEVEL", "Of the interval for the odds ratio.", "0.95")
    ] = None

    def check(self) -> None:
        super().check()
        name, level = self.entry().name, self.confidence_level
        for option in _NOT_FOR_COUNTS:
            if getattr(self, option) is not None:
                raise ValueError(f"--{option} does not apply to a table of counts.")
        if self.nan_policy == "propagate":
            raise ValueError("--nan-policy propagate does not apply here; use omit or raise.")
        if self.strata is not None and name != "mantel-haenszel":
            raise ValueError("--strata is for --statistic mantel-haenszel.")
        if (self.row_scores or self.column_scores) and name != "trend":
            raise ValueError("--row-scores and --column-scores are for --statistic trend.")
        if level is not None and not 0 < level < 1:
            raise ValueError(
                f"--confidence-level must lie between 0 and 1, as 0.95; not {level:g}."
            )
        if level is not None and name not in Contingency.estimators:
            able = listed(list(Contingency.estimators))
            raise ValueError(f"--confidence-level is for the statistics {able}, on 2 × 2 tables.")

    def selection(self) -> Selection:
        return replace(super().selection(), strata=() if self.strata is None else (self.strata,))

    def run(self) -> None:
        options = self.test_options()
        options.pop("nan_policy", None)
        for name in ("row_scores", "column_scores"):
            if (typed := getattr(self, name)) is not None:
                options[name] = parse_numbers(typed, f"--{name.replace('_', '-')}")
        with bar_shown(Execution(progress=self.progress and self.file != "-")):
            table = self._crosstab()
            with self.execution(self.checkpoint) as execution:
                result = contingency(table, execution=execution, **options)
        if self.confidence_level is not None and result.estimate is None:
            raise ValueError(f"--confidence-level is for a 2 × 2 table, and this is {table.shape}.")
        self.answer(Findings(result, confidence_of(result, self.confidence_level)))

    def _crosstab(self) -> Crosstab:
        if self.table is not None:
            if self.file is not None or self.selection() != Selection():
                raise ValueError("Give --table alone, without a file or options for its columns.")
            return as_crosstab(_typed_counts(self.table))
        if self.file is None:
            raise ValueError("No data: give a FILE, - for standard input, or counts with --table.")
        name = self.entry().name
        is_ordered = name == "trend" and not (self.row_scores and self.column_scores)
        found = read_counts(
            source(self.file, self, self.nan_policy == "raise"),
            replace(self.selection(), trend=is_ordered),
            typed=self.counts,
            square=name == "mcnemar",
        )
        table = as_crosstab(found.counts, found.row_labels, found.column_labels)
        return replace(table, notes=found.notes)


def _typed_counts(text: str) -> list[Any]:
    """Semicolons end rows, and bars end strata."""
    strata = [
        [parse_numbers(row, "--table").tolist() for row in stratum.split(";") if row.strip()]
        for stratum in text.split("|")
    ]
    if any(len(rows) < 2 for rows in strata):
        raise ValueError("--table needs two rows or more, with ; between them, as '3,1;1,3'.")
    return strata if len(strata) > 1 else strata[0]
