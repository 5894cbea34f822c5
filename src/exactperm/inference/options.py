"""The options that the tests share, checked once."""

import numbers
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from exactperm import limits
from exactperm.engines.planner import Method, Request
from exactperm.engines.probability import Side
from exactperm.errors import check_choice
from exactperm.execution.settings import Execution
from exactperm.lazy import cached_property
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Ties

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
TwoSided: TypeAlias = Literal["doubled", "distance"]
NanPolicy: TypeAlias = Literal["raise", "omit", "propagate"]
Adjust: TypeAlias = Literal["holm", "fdr", "westfall-young"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The statistic, and the options as the user gave them."""

    entry: Entry
    alternative: Alternative = "two-sided"
    two_sided: TwoSided = "doubled"
    ties: Ties | None = None
    method: Method = "auto"
    rtol: float = 1e-3
    n_resamples: int = 99_999
    rng: Any = None
    nan_policy: NanPolicy = "raise"
    digits: int | None = None
    execution: Execution | None = None

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, get_args(Alternative))
        check_choice("two_sided", self.two_sided, get_args(TwoSided))
        check_choice("method", self.method, get_args(Method))
        check_choice("nan_policy", self.nan_policy, get_args(NanPolicy))
        self._check_numbers()
        self._check_ties()
        if not isinstance(self.execution, Execution | None):
            raise TypeError(
                "execution must be an exactperm.Execution, such as Execution(workers=2)."
            )

    @cached_property
    def tie_rule(self) -> Ties | None:
        return self.ties or next(iter(self.entry.ties), None)

    @cached_property
    def side(self) -> Side:
        """Which of the statistic's tails make the p-value."""
        if self.entry.words is None:
            return "upper"
        if self.alternative == "two-sided":
            return self.two_sided
        return "lower" if (self.alternative == "less") != self.entry.flipped else "upper"

    @cached_property
    def request(self) -> Request:
        distance = self.side == "distance"
        return Request(self.method, float(self.rtol), int(self.n_resamples), self.rng, distance)

    def identity(self) -> tuple[Any, ...]:
        """What ties a checkpoint to these options. A seed is tied by the job that uses it."""
        statistic = self.entry.design, self.entry.name, self.tie_rule
        return *statistic, self.alternative, self.two_sided, self.method, int(self.n_resamples)

    def _check_numbers(self) -> None:
        if isinstance(self.rtol, bool) or not isinstance(self.rtol, numbers.Real):
            raise TypeError(f"rtol must be a number, not {self.rtol!r}.")
        if not 0 < self.rtol < 1:
            raise ValueError(f"rtol must be above 0 and below 1, not {self.rtol!r}.")
        if whole_number("n_resamples", self.n_resamples) < 1:
            raise ValueError(f"n_resamples must be at least 1, not {self.n_resamples}.")
        places = 0 if self.digits is None else whole_number("digits", self.digits)
        if abs(places) > limits.NUMBER_EXPONENT:
            raise ValueError(f"digits must be within ±{limits.NUMBER_EXPONENT}.")
        if self.rng is not None:
            try:
                np.random.default_rng(self.rng)
            except (TypeError, ValueError) as error:
                remedy = "a seed of 0 or more, or a numpy.random.Generator"
                raise type(error)(f"rng must be {remedy}, not {self.rng!r}.") from None

    def _check_ties(self) -> None:
        name, rules = self.entry.name, self.entry.ties
        if self.ties is not None:
            check_choice("ties", self.ties, get_args(Ties))
            if self.ties not in rules:
                remedy = f"use {' or '.join(map(repr, rules))}" if rules else "leave ties out"
                raise ValueError(f"ties={self.ties!r} does not apply to {name!r}; {remedy}.")


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    return int(value)
