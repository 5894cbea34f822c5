"""One test's p-value and interval, in words."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactperm.inference.estimator import Interval
from exactperm.inference.options import Alternative
from exactperm.io.writing.numbers import counted
from exactperm.results.description import PValues
from exactperm.results.wording import pvalues

if TYPE_CHECKING:
    from exactperm.results.result import Result

USUAL_LEVEL = 0.95
# The interval that goes with two one-sided tests at 5%.
_EQUIVALENCE_LEVEL = 0.9
# A longer fraction tells a reader nothing, and would not fit the line.
_LONGEST_FRACTION = 10**18


@dataclass(frozen=True)
class Confidence:
    """The level asked for, and its interval; `None` where that was too much work to do unasked."""

    level: float
    interval: Interval | None
    alternative: Alternative = "two-sided"


def confidence_of(
    result: "Result", level: float | None = None, alternative: Alternative = "two-sided"
) -> Confidence | None:
    """The interval that is asked for, else the usual one if it is cheap; `None` without one."""
    if level is None and (stored := (result._document or {}).get("confidence_interval")):
        level, alternative = stored["confidence_level"], stored.get("alternative", "two-sided")
    usual = _EQUIVALENCE_LEVEL if result._description.margin else USUAL_LEVEL
    if level is not None or alternative != "two-sided":
        level = level or usual
        interval = result.confidence_interval(level, alternative=alternative)
        return Confidence(level, interval, alternative)
    if result._description.estimand is None or result._document is not None:
        return None
    return Confidence(usual, result._quick_interval(usual))


def pvalue(result: "Result", known: PValues) -> str:
    if result.guarantee == "asymptotic":
        return approximate_pvalue(result, known)
    return pvalues.figure(known.pvalue)


def approximate_pvalue(result: "Result", known: PValues) -> str:
    at_centre = not (result.statistic if result.z is None else result.z)
    return pvalues.from_log(known.log_asymptotic or 0.0, at_centre)


def fraction(result: "Result") -> str | None:
    # `total` can take seconds to work out, but not where there is a count.
    if result.count is None or (total := result.total) is None or total >= _LONGEST_FRACTION:
        return None
    return f"{result.count}/{total}"


def guarantee(result: "Result", known: PValues) -> str | None:
    """What stands behind a p-value that is not exact."""
    if result.guarantee == "exact":
        return None
    if result.guarantee == "asymptotic":
        return f"{result._description.law} approximation, with no guarantee"
    low, high = pvalues.bounds(known.pvalue)
    if result.guarantee == "bounded":
        return f"the exact p-value is proven to lie in [{low}, {high}]"
    draws = counted(result._description.draws or 0, "random arrangement")
    if result.engine in ("multilevel-splitting", "importance-sampling"):
        draws = result.engine.replace("-", " ")
    return f"{draws}; 99% confidence interval for the exact p-value [{low}, {high}]"
