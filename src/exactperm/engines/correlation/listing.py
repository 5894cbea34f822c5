"""A coefficient's whole distribution, for `Distribution.support` and the picture."""

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request, run_cheapest, seconds_from_log
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling import listing
from exactperm.engines.resampling.arrangements import is_small
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

# The measure's values, ascending, and whole numbers in proportion to their chances.
Tabled: TypeAlias = tuple[Ints, Wholes]

_VISIT_SECONDS = 7e-8


class ListedPairings(ABC):
    """The `Listable` half of a shortcut: by its own engines, or else by visiting the pairings."""

    measure: Measure
    layout: Layout

    @abstractmethod
    def tabling_offers(self, request: Request) -> list[Offer[Tabled]]: ...

    @cached_property
    def listing_seconds(self) -> float:
        return min(offer.seconds for offer in self._offers(Request("exact")))

    def listed(self, seconds: float, runner: Runner) -> tuple[Floats, Wholes]:
        request = Request("exact") if seconds == math.inf else Request(seconds=seconds)
        return run_cheapest(self._offers(request), request, runner)

    def _offers(self, request: Request) -> list[Offer[tuple[Floats, Wholes]]]:
        seconds = seconds_from_log(self.layout.log_total, _VISIT_SECONDS + self.measure.seconds)
        tabling = [] if is_small(self.layout) else self.tabling_offers(request)
        return [Offer("exchange", "exact", seconds, 0, self._visit), *map(self._reported, tabling)]

    def _visit(self, runner: Runner) -> tuple[Floats, Wholes]:
        found = listing.values(Problem(self.layout, self.measure), Request("exact"), runner)
        return found.support, found.counts

    def _reported(self, offer: Offer[Tabled]) -> Offer[tuple[Floats, Wholes]]:
        def run(runner: Runner) -> tuple[Floats, Wholes]:
            values, ways = offer.run(runner)
            total = self.layout.total
            counts = ways.astype(np.int64 if total < 2**63 else object)
            return self.measure.reported(values), counts * (total // int(counts.sum()))

        return Offer(offer.engine, "exact", offer.seconds, offer.memory, run)
