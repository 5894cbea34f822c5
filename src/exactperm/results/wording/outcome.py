"""One test's p-value and interval, in words."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactperm.inference.estimator import Interval
from exactperm.io.writing.numbers import counted
from exactperm.results.description import PValues
from exactperm.results.wording import pvalues

if TYPE_CHECKING:
    from exactperm.results.result import Result

USUAL_LEVEL = 0.95
# A longer fraction tells a reader nothing, and would not fit the line.
_LONGEST_FRACTION = 10**18


@dataclass(frozen=True)
class Confidence:
    """The level asked for, and its interval; `None` where that was too much work to do unasked."""

    level: float
    interval: Interval | None


def confidence_of(result: "Result", level: float | None = None) -> Confidence | None:
    """The interval at `level`, or at the usual level if it is cheap. `None` without an estimate."""
    if level is None and result._document:
        level = (result._document.get("confidence_interval") or {}).get("confidence_level")
    if level is not None:
        return Confidence(level, result.confidence_interval(level))
    if result._basis is None or result._description.estimand is None:
        return None
    return Confidence(USUAL_LEVEL, result._basis.quick_interval(USUAL_LEVEL))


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
    return f"{draws}; 99% confidence interval for the exact p-value [{low}, {high}]"
