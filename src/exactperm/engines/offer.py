"""What the user asks of the engines, and what an engine offers in return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from exactperm import limits
from exactperm.engines.probability import Guarantee
from exactperm.execution.runner import Runner

Method: TypeAlias = Literal["auto", "exact", "enumerate", "monte-carlo", "asymptotic"]
Answer = TypeVar("Answer")


@dataclass(frozen=True, slots=True)
class Request:
    """The options that reach the engines.

    `distance` asks for the tail of |T − E T| as well, and `seconds` is what "auto" may spend.
    """

    method: Method = "auto"
    rtol: float = 1e-3
    n_resamples: int = 99_999
    rng: Any = None
    distance: bool = False
    seconds: float = limits.AUTO_SECONDS

    def allowance(self, runner: Runner) -> float:
        """The one-core seconds that may be spent. For "auto" it is the same on every machine."""
        if self.method == "auto":
            return self.seconds
        return limits.EXACT_SECONDS_PER_CORE * runner.cores


@dataclass(frozen=True, slots=True)
class Offer(Generic[Answer]):
    """An engine's price for a question: one-core seconds from counted operations, and peak bytes.

    Making an offer is cheap, allocates little and loads no compiler. `run` may find that it cannot
    keep to `guarantee`; it then gives an answer labelled with a weaker one, or raises
    `TooLargeError`, and the planner goes on to the next offer.
    """

    engine: str
    guarantee: Guarantee
    seconds: float
    memory: float
    run: Callable[[Runner], Answer]

    def take(self, runner: Runner) -> Answer:
        """Run it, with its price on the progress bar."""
        with runner.quoted(self.seconds):
            return self.run(runner)
