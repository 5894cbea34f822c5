"""The library's options for a test. One that is left out keeps the library's default."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from exactperm.cli.command import BaseCommand
from exactperm.engines.planner import Method
from exactperm.inference.options import Alternative, NanPolicy, TwoSided
from exactperm.statistics.pool import Ties


def test_option(metavar: str, help: str, default: str | bool = False, *flags: str) -> Any:
    return typer.Option(
        *flags,
        metavar=metavar,
        help=help,
        show_default=default,
        case_sensitive=False,
        rich_help_panel="Test",
    )


@dataclass(frozen=True, kw_only=True)
class TestOptions(BaseCommand):
    statistic: str  # Each command declares its own; this keeps it first in --help.
    alternative: Annotated[
        Alternative | None,
        test_option(
            "SIDE",
            "two-sided, less or greater: about the first sample, or greater for a rising trend.",
            "two-sided",
        ),
    ] = None
    two_sided: Annotated[
        TwoSided | None,
        test_option("RULE", "doubled (the smaller tail) or distance (from the mean).", "doubled"),
    ] = None
    ties: Annotated[
        Ties | None, test_option("RULE", "midrank, average or risk-set.", "the statistic's own")
    ] = None
    method: Annotated[
        Method | None,
        test_option(
            "METHOD", "auto, exact, enumerate, adaptive, monte-carlo or asymptotic.", "auto"
        ),
    ] = None
    rtol: Annotated[
        float | None,
        test_option(
            "WIDTH",
            "The relative width of a bounded answer; below 0.001, of a sampled one too.",
            "0.001",
        ),
    ] = None
    n_resamples: Annotated[
        int | None, test_option("N", "Arrangements to draw in a plain sample.", "99999")
    ] = None
    rng: Annotated[
        int | None, test_option("SEED", "The seed for sampling.", False, "--rng", "--seed")
    ] = None
    digits: Annotated[
        int | None, test_option("N", "Round the data to this many decimal places.")
    ] = None
    nan_policy: Annotated[
        NanPolicy | None,
        test_option("POLICY", "raise, omit or propagate.", "omit in a file, and say so"),
    ] = None

    def test_options(self) -> dict[str, Any]:
        """Those that were given, as keyword arguments."""
        return self.given(TestOptions)
