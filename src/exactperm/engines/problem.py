"""A statistic on a layout, in the terms that the engines understand."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol, runtime_checkable

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.probability import ALWAYS, NEVER, Probability, Tail, Tails
from exactperm.execution.runner import Runner
from exactperm.quick import quick_dataclass


class Measure(Protocol):
    """A statistic, or any increasing function of it, on batches of arrangements. Picklable."""

    @property
    def seconds(self) -> float:
        """The cost of one arrangement, from counted operations."""

    @property
    def tolerance(self) -> float:
        """Values within this of the observed one are equal to it; 0 for exact integers."""

    @property
    def centre(self) -> Fraction | None:
        """The mean over all arrangements, where a formula gives it."""

    def identity(self) -> tuple[Any, ...]:
        """All that the values depend on: numbers, strings, arrays and tuples of them."""

    def __call__(self, orders: Ints) -> Array:
        """One value (int64, float64 or Python integer) for each row of `orders`.

        A row lists the pooled observations' indices, one group after another. Place j always holds
        an observation of observation j's stratum, and `arange(N)` is the observed arrangement.
        """

    def reported(self, values: Array) -> Array:
        """The statistic as users see it, as floats, from this measure's values."""


class Shortcut(Protocol):
    """A way to the tails that does not visit the arrangements. Picklable."""

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        """The tails at the observed value, or at the reported value `at`.

        Raises `TooLargeError`, with the cost, where the request's allowance or the runner's memory
        does not reach.
        """


@runtime_checkable
class Listable(Protocol):
    """A shortcut that can also write out the whole distribution."""

    @property
    def listing_seconds(self) -> float:
        """About what that costs."""

    def listed(self, seconds: float, runner: Runner) -> tuple[Floats, Wholes]:
        """The reported values, ascending, and their counts; or `TooLargeError` after `seconds`."""


@quick_dataclass(frozen=True, eq=False)
class Problem:
    layout: Layout
    measure: Measure
    shortcut: Shortcut | None = None


@dataclass(frozen=True, slots=True)
class Constant:
    """The shortcut for a statistic that is `value` in every arrangement."""

    value: float

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        at = self.value if at is None else at
        lower = Tail(_certainly(self.value <= at), _certainly(self.value < at))
        distant = Tail(_certainly(self.value == at), NEVER) if request.distance else None
        return Tails("constant", lower, lower.opposite(), distant)


def _certainly(true: bool) -> Probability:
    return ALWAYS if true else NEVER
