"""The planner: engines make offers at a counted cost, and it runs the best that is affordable.

Each offer and each choice is logged at debug level to the logger "exactperm.planner".
"""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from exactperm import limits
from exactperm.engines.probability import Guarantee, Probability, Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.limits import size_in_words

Method: TypeAlias = Literal["auto", "exact", "enumerate", "adaptive", "monte-carlo", "asymptotic"]
Answer = TypeVar("Answer")
_LOG = logging.getLogger("exactperm.planner")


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
        _LOG.debug("running %s", self.engine)
        with runner.quoted(self.seconds):
            return self.run(runner)


class NoOfferError(TooLargeError):
    """No engine has named a price."""


def affordable(offer: Offer[Answer], request: Request, runner: Runner) -> bool:
    fits = offer.seconds <= request.allowance(runner) and offer.memory <= runner.max_memory
    terms = offer.engine, offer.guarantee, offer.seconds, offer.memory
    _LOG.debug("%s offers %s for %.3g s and %.3g bytes%s", *terms, "" if fits else ": too dear")
    return fits


def run_best(
    offers: Iterable[Offer[Answer]], request: Request, runner: Runner
) -> tuple[str, Answer]:
    """The first exact answer, else the narrowest bounds, with the name of the engine that gave it.

    Exact offers must come first. Each is priced only when those before it have failed, and no
    bounding engine runs once the bounds meet `rtol`.
    """
    declined: list[Offer[Answer]] = []
    failure, best, least_width = None, None, math.inf
    for offer in offers:
        if offer.guarantee != "exact" and least_width <= request.rtol:
            break
        if not affordable(offer, request, runner):
            declined.append(offer)
            continue
        try:
            answer = offer.take(runner)
        except TooLargeError as error:
            _LOG.debug("%s gave up: %s", offer.engine, error)
            failure = error
            continue
        if (width := _width(answer)) is None:
            return offer.engine, answer
        _LOG.debug("%s gave bounds of relative width %.3g", offer.engine, width)
        if width < least_width:
            best, least_width = (offer.engine, answer), width
        if offer.guarantee != "exact" and least_width <= request.rtol:
            break
    if best and request.method == "auto":
        return best
    raise failure if failure and not declined and not best else refusal(declined, runner)


def run_cheapest(
    offers: Iterable[Offer[Answer] | None], request: Request, runner: Runner
) -> Answer:
    """`run_best` on offers that are already priced. Only "auto" takes one for bounds."""
    wanted = (o for o in offers if o and (o.guarantee == "exact" or request.method == "auto"))
    ranked = sorted(wanted, key=lambda offer: (offer.guarantee != "exact", offer.seconds))
    return run_best(ranked, request, runner)[1]


def _width(answer: object) -> float | None:
    """Of an answer's widest bounds; `None` if it is exact, as all but probabilities are."""
    if isinstance(answer, Tails):
        answer = [tail.inclusive for tail in (answer.lower, answer.upper, answer.distant) if tail]
    chances = [p for p in answer if isinstance(p, Probability)] if isinstance(answer, list) else []
    return max((p.width for p in chances if p.guarantee != "exact"), default=None)


def refusal(offers: Sequence[Offer[Answer]], runner: Runner) -> TooLargeError:
    """An error that states the least cost of an exact answer, and what bounds lack in memory."""
    words = "No exact engine reaches this size."
    if not offers:
        return NoOfferError(words)
    if exact := [offer for offer in offers if offer.guarantee == "exact"]:
        best = min(exact, key=lambda offer: offer.seconds)
        words = f"An exact answer would take {cost_in_words(best, runner)}."
    needs = (offer.memory for offer in offers if offer.guarantee == "bounded")
    if (least := min(needs, default=0)) > runner.max_memory:
        words += f" Proven bounds need {size_in_words(least)} of memory."
    return TooLargeError(words)


def cost_in_words(offer: Offer[Answer], runner: Runner) -> str:
    cost = f"{_duration(offer.seconds)} on one core"
    if offer.memory > runner.max_memory:
        needed, cap = size_in_words(offer.memory), size_in_words(runner.max_memory)
        cost += f" and {needed} of memory (max_memory is {cap})"
    return cost


def seconds_from_log(log_operations: float, price: float) -> float:
    """The cost of e^log_operations operations; infinite where floats end."""
    return math.exp(log_operations) * price if log_operations < 700 else math.inf


def _duration(seconds: float) -> str:
    if seconds > 1e300:
        return "more than 1e+290 years"
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"about {seconds / length:.3g} {unit}"
    return f"about {seconds:.3g} seconds"
