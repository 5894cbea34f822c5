"""Picks the cheapest engine that gives the guarantee."""

import math
from collections.abc import Iterable, Sequence

from exactperm.engines.offer import Answer, Offer, Request
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.limits import size_in_words


def affordable(offer: Offer[Answer], request: Request, runner: Runner) -> bool:
    return offer.seconds <= request.allowance(runner) and offer.memory <= runner.max_memory


def run_cheapest(
    offers: Iterable[Offer[Answer] | None], request: Request, runner: Runner
) -> Answer:
    """The answer of the quickest affordable offer that does not give up."""
    priced = sorted((offer for offer in offers if offer), key=lambda offer: offer.seconds)
    failure = None
    for offer in priced:
        if affordable(offer, request, runner):
            try:
                return offer.take(runner)
            except TooLargeError as error:
                failure = error
    raise failure or refusal(priced, runner)


def refusal(offers: Sequence[Offer[Answer]], runner: Runner) -> TooLargeError:
    """An error that states the least cost of an exact answer, and what bounds lack in memory."""
    words = "No exact engine reaches this size."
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
