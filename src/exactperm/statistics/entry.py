"""What the catalogue knows about a statistic, and what the statistic makes of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from exactperm.engines.problem import Problem
from exactperm.quick import quick_dataclass
from exactperm.statistics.approximation import Approximation
from exactperm.statistics.pool import Pool, Ties

LOCATION = ("smaller", "larger")
SPREAD = ("less spread out", "more spread out")
SURVIVAL = ("shorter-lived", "longer-lived")
TREND = ("decreasing", "increasing")
ASSOCIATION = ("negatively", "positively")


@quick_dataclass(frozen=True, eq=False)
class Evaluated:
    """A statistic on the observed data, ready for the engines.

    `moments` are the exact permutation mean and variance, where formulas give them. `drawn`
    gives a statistic with the same p-value that makes a clearer picture; `axis` is its name there.
    `opposite` is where its other tail starts, if not as far from the mean as `value`.
    """

    value: float
    problem: Problem
    approximation: Approximation | None = None
    moments: tuple[float, float] | None = None
    drawn: "Callable[[], Evaluated] | None" = None
    axis: str = "statistic"
    opposite: float | None = None


@dataclass(frozen=True)
class Entry:
    """One row of the catalogue.

    `words` say what "less" and "greater" mean; an omnibus test, whose upper tail is its only
    p-value, has none. `ties` lists the tie rules, default first. `flipped` marks a statistic whose
    lower tail is "greater". `numeric` marks one that needs the values, and not only their order.
    `function` is the user's own, in a row made for one.
    """

    name: str
    design: str
    title: str
    summary: str
    evaluate: Callable[[Pool], Evaluated]
    words: tuple[str, str] | None = LOCATION
    ties: tuple[Ties, ...] = ()
    aliases: tuple[str, ...] = ()
    flipped: bool = False
    numeric: bool = False
    censored: bool = False
    strata: Literal["allowed", "required", "refused"] = "allowed"
    function: Callable[..., Any] | None = None
