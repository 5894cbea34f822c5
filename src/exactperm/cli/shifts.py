"""What several test commands share: many columns, an interval for a shift, and typed numbers."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal

import typer

from exactperm.cli.options.method import test_option
from exactperm.cli.options.reading import DATA, FileForm, data_option
from exactperm.cli.testing import TestCommand
from exactperm.designs import catalogue
from exactperm.inference.options import Alternative
from exactperm.io.reading import Samples, Selection, parse_numbers
from exactperm.io.writing.numbers import listed
from exactperm.results.result import Result
from exactperm.results.wording.outcome import Confidence, confidence_of


@dataclass(frozen=True, kw_only=True)
class Adjusting(TestCommand):
    adjust: Annotated[
        Literal["holm", "fdr", "westfall-young", "none"] | None,
        test_option(
            "METHOD",
            "For many tests: holm, fdr, westfall-young or none.",
            "holm for pairs of groups, none for columns",
        ),
    ] = None

    @property
    def has_pairs(self) -> bool:
        """Whether pairs of groups are to be tested after the overall test."""
        return False


@dataclass(frozen=True, kw_only=True)
class ManyCommand(Adjusting):
    all_values: Annotated[
        bool,
        typer.Option(
            "--all-values",
            help="Long file: a test for each numeric column, as with several after --value.",
            rich_help_panel=DATA,
        ),
    ] = False

    def check(self) -> None:
        super().check()
        is_many = self.selection().many
        if self.adjust and not (is_many or self.has_pairs):
            raise ValueError("--adjust is for many tests: give several --value, or --all-values.")
        if self.plot and is_many:
            raise ValueError("--plot is for one test at a time: give one --value.")

    def selection(self) -> Selection:
        return replace(super().selection(), all_values=self.all_values)

    def test_options(self) -> dict[str, Any]:
        adjust = None if self.adjust == "none" else self.adjust
        for_many = {"nan_policy": "omit", "adjust": adjust} if self.selection().many else {}
        return for_many | super().test_options()


@dataclass(frozen=True, kw_only=True)
class Intervals(TestCommand):
    way_to_two_groups: ClassVar[str] = "add --pairwise"

    confidence_level: Annotated[
        float | None, test_option("LEVEL", "Of the interval.", "0.95, or for equivalence 0.9")
    ] = None
    interval: Annotated[
        Alternative | None,
        test_option(
            "SIDE", "two-sided; less for an upper bound; greater for a lower.", "two-sided"
        ),
    ] = None

    def check(self) -> None:
        super().check()
        level = self.confidence_level
        if level is not None and not 0 < level < 1:
            raise ValueError(
                f"--confidence-level must lie between 0 and 1, as 0.95; not {level:g}."
            )
        self.check_has_interval(*self.chosen())

    def check_has_interval(self, design: str, statistic: str) -> None:
        """Before the work, so that none is lost."""
        if self.confidence_level is None and self.interval is None:
            return
        flag = "--interval" if self.confidence_level is None else "--confidence-level"
        able = list(catalogue.design_named(design).estimators)
        if not able:
            raise ValueError(f"{flag} is for two groups: {self.way_to_two_groups}.")
        if catalogue.find(statistic, design).name not in able:
            raise ValueError(f"{flag} is for the statistics {listed(able)}.")

    def confidence(self, result: Result) -> Confidence | None:
        if self.confidence_level is None and self.interval is None and self.selection().many:
            return None
        return confidence_of(result, self.confidence_level, self.interval or "two-sided")


@dataclass(frozen=True, kw_only=True)
class ShiftCommand(Intervals, ManyCommand):
    mu: Annotated[
        str | None, test_option("SHIFT", "The shift of the first sample under the null.", "0")
    ] = None

    def test_options(self) -> dict[str, Any]:
        shift = {} if self.mu is None else {"mu": one_number(self.mu, "--mu")}
        return super().test_options() | shift


def one_number(text: str, flag: str) -> Decimal:
    """With every digit that was typed."""
    numbers = parse_numbers(text, flag).tolist()
    if len(numbers) != 1 or numbers[0] is None or not Decimal(str(numbers[0])).is_finite():
        raise ValueError(f"{flag} takes a number such as 0.5, with a decimal point; not {text!r}.")
    return Decimal(str(numbers[0]))


@dataclass(frozen=True, kw_only=True)
class TypedSamples(TestCommand):
    x: Annotated[
        list[str] | None, data_option("1,2,3", "The first sample, instead of a file.", "--x")
    ] = None
    y: Annotated[list[str] | None, data_option("4,5,6", "The second sample.", "--y")] = None

    def samples(self) -> Samples:
        typed = {name: texts for name, texts in (("x", self.x), ("y", self.y)) if texts}
        if not typed:
            return super().samples()
        if self.file is not None:
            raise ValueError(
                f"Give a file or typed numbers, not both {self.file!r} and --x or --y."
            )
        if self.selection() != Selection() or self.given(FileForm):
            raise ValueError("Options for a file's columns or form do not apply to --x and --y.")
        if "x" not in typed:
            raise ValueError("--y needs --x, the first sample.")
        values = tuple(parse_numbers(" ".join(typed[name]), f"--{name}") for name in typed)
        return Samples(tuple(typed), values, ())
