"""Tests between pairs of groups: their options, and `--pairwise` after an overall test."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from exactperm.cli import console
from exactperm.cli.options.method import test_option
from exactperm.cli.shifts import Adjusting, Intervals
from exactperm.designs import catalogue
from exactperm.execution.settings import Execution
from exactperm.io.reading import Samples
from exactperm.results.result import Result
from exactperm.results.wording.outcome import Confidence

# Not the alternative: a rising trend is "greater", where each pair's first group is "less".
_CARRIED_OVER = ("two_sided", "method", "rtol", "n_resamples", "rng")


@dataclass(frozen=True, kw_only=True)
class PairOptions(Intervals, Adjusting):
    control: Annotated[
        str | None, test_option("LABEL", "Test each group against this one, not every pair.")
    ] = None

    def pair_options(self) -> dict[str, Any]:
        adjust = None if self.adjust == "none" else self.adjust or "holm"
        return {"control": self.control, "adjust": adjust}


@dataclass(frozen=True, kw_only=True)
class PairsAfter(PairOptions):
    pairwise: Annotated[
        bool,
        typer.Option(
            "--pairwise", help="Go on to test the groups pair by pair.", rich_help_panel="Test"
        ),
    ] = False

    @property
    def has_pairs(self) -> bool:
        return self.pairwise or self.control is not None

    def check(self) -> None:
        if self.has_pairs and self.selection().many:
            raise ValueError("--pairwise and --control are for one --value column at a time.")
        if self.adjust and not (self.has_pairs or self.selection().many):
            columns = "give several --value, or --all-values, or " * hasattr(self, "all_values")
            raise ValueError(f"--adjust is for many tests: {columns}add --pairwise.")
        super().check()

    def check_has_interval(self, design: str, statistic: str) -> None:
        if self.has_pairs:
            from exactperm.designs.pairwise import OMNIBUS, form_for_two

            if design in OMNIBUS:
                name = catalogue.find(statistic, design).name
                design, statistic = OMNIBUS[design], form_for_two(design, name)
        super().check_has_interval(design, statistic)

    def samples(self) -> Samples:
        samples = super().samples()
        if self.control is not None:  # Before the overall test, so that no work is lost.
            from exactperm.designs.pairwise import pairs_among

            pairs_among(samples.labels, self.control)
        return samples

    def pairs(self, result: Result, execution: Execution) -> Result | None:
        if not self.has_pairs:
            return None
        from exactperm.designs.pairwise import OMNIBUS

        if result._description.design.name not in OMNIBUS:
            console.say("note: there are only two groups, so this test is that of their one pair.")
            return None
        given = self.test_options()
        carried = {name: given[name] for name in _CARRIED_OVER if name in given}
        # A checkpoint holds one job, which is the overall test.
        execution = replace(execution, checkpoint=None)
        return result.pairwise(execution=execution, **carried, **self.pair_options())

    def confidence(self, result: Result) -> Confidence | None:
        is_overall = self.has_pairs and not result._description.design.estimators
        return None if is_overall else super().confidence(result)
