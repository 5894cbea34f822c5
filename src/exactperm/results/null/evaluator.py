"""Chooses how each question about a distribution is answered."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from exactperm import limits
from exactperm.arrays import run_starts
from exactperm.engines import planner
from exactperm.engines.linear import support
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.methods import seed_for_auto
from exactperm.engines.planner import Offer, Request
from exactperm.engines.problem import Listable
from exactperm.engines.resampling import listing
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.engines.resampling.sweep import Sweep
from exactperm.errors import TooLargeError
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.lazy import cached_property
from exactperm.results.null.listed import Listed, Null
from exactperm.results.null.on_demand import Bisected, OnDemand, OnDemandLinear
from exactperm.statistics.entry import Evaluated

T = TypeVar("T")

# A list is made where it costs no more than this for each question that it would save.
_QUESTION_SECONDS = 0.02
# A list answers every later question, so it may take longer than one test.
_LISTING_SECONDS = 3 * limits.AUTO_SECONDS
_SORT_SECONDS = 4e-8


@dataclass(eq=False)
class NullEvaluator:
    """`request.method` is "auto", "exact" or "monte-carlo".

    A `source` that is a function is too large to list, and is evaluated only for other questions.
    """

    source: Evaluated | Callable[[], Evaluated]
    request: Request
    execution: Execution | None

    @classmethod
    def of(
        cls, evaluated: Evaluated, request: Request, execution: Execution | None
    ) -> "NullEvaluator":
        if request.method in ("enumerate", "asymptotic", "adaptive"):
            request = replace(request, method="exact" if request.method == "enumerate" else "auto")
        # A copy, so that looking at a result does not move the user's generator.
        rng = copy.deepcopy(seed_for_auto(request) if request.method == "auto" else request.rng)
        return cls(evaluated, replace(request, rng=rng, distance=False), execution)

    @cached_property
    def evaluated(self) -> Evaluated:
        return self.source() if callable(self.source) else self.source

    @property
    def has_shortcut(self) -> bool:
        """Whether the tails at any point can be had without visiting the arrangements."""
        shortcut = self.evaluated.problem.shortcut
        return shortcut is not None and not getattr(shortcut, "is_for_observed_only", False)

    def answer(self, ask: Callable[[Null], T], questions: int = 1) -> T:
        """The strongest answer in reach, to something that costs about so many questions."""
        refusal = None
        with bar_shown(self.execution):
            for law in self._candidates(questions):
                try:
                    return ask(law())
                except TooLargeError as error:
                    refusal = error
        assert refusal
        raise refusal

    def listed(self) -> Listed:
        if isinstance(self._listing, str):
            raise TooLargeError(
                f"{self._listing} The support is too large to list; cdf, sf, ppf, critical values "
                "and the plot do not need it."
            )
        return self._listing

    def is_listed_within(self, seconds: float) -> bool:
        is_cheap = "_listing" in vars(self) or self._listing_seconds <= seconds
        return is_cheap and isinstance(self._listing, Listed)

    def sample(self, seconds: float = math.inf) -> Listed:
        """The seeded sample; fewer draws if it is not at hand and would take over `seconds`."""
        problem, draws = self.evaluated.problem, self.request.n_resamples
        price = 4e-9 * problem.layout.size + problem.measure.seconds
        if "_sample" in vars(self) or draws * price <= seconds:
            return self._sample
        return self._draw(min(max(int(seconds / price), 999), draws))

    def asked(self, request: Request) -> OnDemand:
        total, runner = self.evaluated.problem.shortcut, Runner(self.execution)
        if isinstance(total, LinearStatistic):
            return OnDemandLinear(self.evaluated, request, runner, total)
        return Bisected(self.evaluated, request, runner, lambda: self.sample(seconds=0.3))

    def _candidates(self, questions: int) -> Iterator[Callable[[], Null]]:
        if self.request.method == "monte-carlo":
            yield self.sample
            return
        if self.is_listed_within(_QUESTION_SECONDS * questions if self.has_shortcut else math.inf):
            yield self.listed
        yield lambda: self._asked
        if self.request.method == "auto":
            yield self.listed
            yield self.sample

    @cached_property
    def _asked(self) -> OnDemand:
        return self.asked(self.request)

    @cached_property
    def _sample(self) -> Listed:
        return self._draw(self.request.n_resamples)

    def _draw(self, draws: int) -> Listed:
        rng = copy.deepcopy(self.request.rng)
        request = replace(self.request, method="monte-carlo", n_resamples=draws, rng=rng)
        return self._visit(request, Runner(self.execution))

    def _visit(self, request: Request, runner: Runner) -> Listed:
        with bar_shown(self.execution):
            found = listing.values(self.evaluated.problem, request, runner)
        return Listed.of_visits(found, self.evaluated.value)

    @cached_property
    def _listing_seconds(self) -> float:
        return min((offer.seconds for offer in self._offers()), default=math.inf)

    @cached_property
    def _listing(self) -> Listed | str:
        """The list, or why there is none."""
        runner, offers = Runner(self.execution), self._offers()
        patience = math.inf if self.request.method == "exact" else _LISTING_SECONDS
        if not offers:
            return "There are too many values or arrangements to hold."
        if self._listing_seconds > patience:
            quickest = min(offers, key=lambda offer: offer.seconds)
            return f"Listing it would take {planner.cost_in_words(quickest, runner)}."
        try:
            patient = [offer for offer in offers if offer.seconds <= patience]
            with bar_shown(self.execution):
                return planner.run_cheapest(patient, Request("exact"), runner)
        except TooLargeError as error:
            return str(error)

    def _list(self, shortcut: Listable, runner: Runner) -> Listed:
        patience = math.inf if self.request.method == "exact" else _LISTING_SECONDS
        support, counts = shortcut.listed(patience, runner)
        # Values may differ by less than floats can show.
        firsts = run_starts(support[1:] > support[:-1])
        total = self.evaluated.problem.layout.total
        return Listed(support[firsts], np.add.reduceat(counts, firsts), total)

    def _offers(self) -> list[Offer[Listed]]:
        if callable(self.source):
            return []
        problem = self.evaluated.problem
        if isinstance(total := problem.shortcut, LinearStatistic):
            return [_reporting(offer, total) for offer in support.offers(total.reduction.sum)]
        if isinstance(total, Listable):
            return [Offer("listing", "exact", total.listing_seconds, 0, partial(self._list, total))]
        sweep = Sweep(Exchanges(problem.layout), problem.measure)
        seconds = planner.seconds_from_log(problem.layout.log_total, sweep.price + _SORT_SECONDS)
        exact = replace(self.request, method="exact")
        return [Offer("exchange", "exact", seconds, 0, lambda runner: self._visit(exact, runner))]


def _reporting(offer: Offer[support.Support], total: LinearStatistic) -> Offer[Listed]:
    def run(runner: Runner) -> Listed:
        return Listed.of_sum(total, offer.run(runner))

    # Writing out the number of arrangements takes quadratic time.
    seconds = offer.seconds + 2e-11 * total.layout.log_total**2
    return Offer(offer.engine, "exact", seconds, offer.memory, run)
