"""The shortcut of a statistic whose engines count its tails at the observed value only."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

from exactperm.engines import planner
from exactperm.engines.layout import Layout
from exactperm.engines.planner import NoOfferError, Offer, Request
from exactperm.engines.probability import ALWAYS, Tail, Tails
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling import enumeration
from exactperm.execution.runner import Runner

# Enumeration as quick as this is over before an engine is planned and loaded.
_QUICK_SECONDS = 0.05


class Countable(Measure, Protocol):
    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        """Exact offers first. `rival` is the price of enumeration, which planning must beat.

        A measure may say, by an attribute, that its law `is_symmetric` about 0.
        """


def counted(layout: Layout, measure: Countable) -> Problem:
    return Problem(layout, measure, ObservedTails(layout, measure))


@dataclass(frozen=True, eq=False)
class ObservedTails:
    """Puts the measure's own offers to the planner, with enumeration in its place among them."""

    layout: Layout
    measure: Countable
    is_for_observed_only: ClassVar[bool] = True

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        visit = enumeration.offer(Problem(self.layout, self.measure), request, at)
        # A checkpoint of the first release holds a sample or an enumeration, and goes on with it.
        if at is not None or visit.seconds < _QUICK_SECONDS or runner.plain_sampling:
            raise NoOfferError("No exact engine reaches this size.")
        # A symmetric law's distance tail needs no engine.
        is_mirrored = request.distance and (
            self.measure.centre == 0 or getattr(self.measure, "is_symmetric", False)
        )
        asked = replace(request, distance=request.distance and not is_mirrored)
        offers = self.measure.offers(asked, runner, visit.seconds)
        tails = planner.run_best(_with_rival(offers, visit), request, runner)[1]
        return _mirrored(tails) if is_mirrored and not tails.distant else tails


def _with_rival(offers: Iterator[Offer[Tails]], rival: Offer[Tails]) -> Iterator[Offer[Tails]]:
    waiting = [rival]
    for offer in offers:
        if waiting and (offer.guarantee != "exact" or offer.seconds > rival.seconds):
            yield waiting.pop()
        yield offer
    yield from waiting


def _mirrored(tails: Tails) -> Tails:
    """Twice the smaller tail. At the centre itself the inclusive one comes to 1."""
    near = min(tails.lower, tails.upper, key=lambda tail: tail.inclusive.value)
    inclusive = near.inclusive + near.inclusive
    is_all = inclusive.low == 1 and inclusive.guarantee == "exact"
    return replace(tails, distant=Tail(ALWAYS if is_all else inclusive, near.strict + near.strict))
