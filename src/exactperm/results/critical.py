"""Critical values, with the level that each attains."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from exactperm import limits
from exactperm.engines.probability import Guarantee
from exactperm.results.laws.choice import Laws

Side: TypeAlias = Literal["lower", "upper"]
Rule: TypeAlias = Literal["conservative", "nearest"]

# About what a search costs where the attainable values are uneven.
SEARCH_QUESTIONS = 10


@dataclass(frozen=True)
class CriticalValue:
    """Reject where the statistic is at `value` or beyond it.

    Attributes
    ----------
    value
        `None` where the rule leaves nothing to reject.
    level
        The chance of rejecting a true null hypothesis; 0 where there is no value.
    gamma
        Rejecting also at the first value inside the conservative one, with this chance, makes the
        Type I error exactly α. `None` where the guarantee is "bounded".
    guarantee
        "exact"; "bounded", where the true level is proven to be at most α, but `value` need not be
        attainable or the last such; or "sampled", where all is estimated from a sample.
    """

    value: float | None
    level: float
    gamma: float | None
    guarantee: Guarantee


def as_level(alpha: Any, name: str = "alpha") -> Fraction:
    """The number as it was written: the float 0.05 is 1/20."""
    if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real | Decimal):
        raise TypeError(f"{name} must be a number such as 0.05, not {alpha!r}.")
    if alpha != alpha or not 0 < alpha < 1:  # type: ignore[operator]
        raise ValueError(f"{name} must be above 0 and below 1, such as 0.05; not {alpha}.")
    is_exact = isinstance(alpha, numbers.Rational | Decimal)
    return limits.checked_fraction(alpha if is_exact else Decimal(str(alpha)), name)  # type: ignore[arg-type]


def critical_value(laws: Laws, alpha: Fraction, tail: Side, rule: Rule) -> CriticalValue:
    found = laws.answer(lambda law: law.crossing(alpha, tail == "upper"), SEARCH_QUESTIONS)
    level, next_level = min(found.level.value, alpha), found.next_level.value
    if found.guarantee == "bounded":
        return CriticalValue(found.below, float(level), None, "bounded")
    gamma = float((alpha - level) / (next_level - level))
    if rule == "nearest" and next_level - alpha < alpha - level:
        return CriticalValue(found.above, float(next_level), gamma, found.guarantee)
    return CriticalValue(found.below, float(level), gamma, found.guarantee)
