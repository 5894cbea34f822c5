"""The tails of a table's criterion, from whichever engine for tables suits."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, run_starts
from exactperm.engines import planner
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import COUNTABLE, EXACT_ERROR, Probability, Tail, Tails
from exactperm.engines.tables import corners, far_tail, listing
from exactperm.engines.tables.fourfold import Fourfold
from exactperm.engines.tables.measure import CellTotal
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

NETWORK = "table-network"
# So short a listing is done sooner than the compiler is loaded.
_QUICK_SECONDS = 0.01
# The network's chances are floats. Below this, what underflowed on the way could matter.
_SMALLEST = 1e-280
# Below this, even loose bounds say more than a few seconds' sampling.
_BEYOND_SAMPLING = 1e-200
# With fewer arrangements than this, a float's chance rounds to the right count.
_ROUNDS_TO_COUNT = 2**42


@dataclass(frozen=True, eq=False)
class Independence:
    """The shortcut for a `CellTotal`."""

    total: CellTotal

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        total = self.total
        at = None if at == total.value else at
        if total.table.size == 4 and at is None:
            return Fourfold(total).criterion_tails()
        seconds = listing.seconds_unmerged(total)
        if at is None and seconds > _QUICK_SECONDS and (tails := self.at_corner(request, runner)):
            return tails
        by_listing = partial(self._by_listing, at, request.allowance(runner))
        offers = [Offer(listing.ENGINE, "exact", seconds, 0, by_listing)]
        if seconds > _QUICK_SECONDS:
            # It finds its own price as it goes, and gives up early if that is too high.
            by_network = partial(self._by_network, at, request.allowance(runner))
            offers = [Offer(NETWORK, "exact", 0, 0, by_network), *offers]
            if seconds > request.allowance(runner):
                offers.pop()
        if at is None and total.log_probability < math.log(_BEYOND_SAMPLING):
            offers += self._far_offers(request)
        return planner.run_best(offers, request, runner)[1]

    def at_corner(self, request: Request, runner: Runner) -> Tails | None:
        return corners.tails_of(self.total, runner.max_memory)

    def _far_offers(self, request: Request) -> list[Offer[Tails]]:
        chance = far_tail.bounds(self.total)
        if chance.high > _BEYOND_SAMPLING and self.total.degrees > 4:
            return []

        def by_shell(runner: Runner) -> Tails:
            above = far_tail.masses(self.total, self._cuts(None), request.allowance(runner), runner)
            return _far_tails(above)

        offers = [Offer(far_tail.ENGINE, "exact", 0, 0, by_shell)]
        if chance.high <= _BEYOND_SAMPLING and request.method == "auto":
            upper = Tail(chance, Probability.between(0, chance.value, chance.high))
            tails = Tails("table-bounds", upper.opposite(), upper)
            offers.append(Offer(tails.engine, "bounded", 0, 0, lambda _: tails))
        return offers

    def listed(self, seconds: float, runner: Runner) -> tuple[Floats, Wholes]:
        """The statistic's values, ascending, and the arrangements that give each."""
        keys, counts = self.counted_keys(seconds, runner)
        return self.total.reported(keys), counts

    def counted_keys(self, seconds: float, runner: Runner) -> tuple[Ints, Wholes]:
        keys, counts = listing.counted_keys(self.total, seconds, runner)
        firsts = run_starts(np.diff(keys) > self.total.tolerance)
        return keys[firsts], np.add.reduceat(counts, firsts)

    @property
    def listing_seconds(self) -> float:
        return listing.seconds_unmerged(self.total)

    def _cuts(self, at: float | None) -> tuple[int, ...]:
        """Keys are surely below, in doubt, equal, in doubt, or surely above the value."""
        low, high = self.total.keys_reported_as(at)
        doubt = self.total.doubt if at is None else 0
        return low - doubt, low, high + 1, high + 1 + doubt

    def _by_listing(self, at: float | None, seconds: float, runner: Runner) -> Tails:
        keys, counts = listing.counted_keys(self.total, seconds, runner)
        stretches = np.split(counts, keys.searchsorted(self._cuts(at)))
        return _tails(listing.ENGINE, [int(part.sum()) for part in stretches], is_counted=True)

    def _by_network(self, at: float | None, seconds: float, runner: Runner) -> Tails:
        total, layout = self.total, self.total.layout
        self._check_reach(at, seconds)
        from exactperm.engines.tables import network

        # Either tail holds the observed table, so far less likely ways cannot matter.
        floor = 1e-305 if at is not None else max(1e-24 * math.exp(total.log_probability), 1e-305)
        masses = network.masses(total, self._cuts(at), floor, seconds, runner)
        if layout.has_fewer_than(_ROUNDS_TO_COUNT):
            return _tails(NETWORK, [round(mass * layout.total) for mass in masses], is_counted=True)
        if at is None and layout.has_fewer_than(COUNTABLE):
            if (counts := _rounded(masses, layout.total)) is not None:
                return _tails(NETWORK, counts, is_counted=True)
            with suppress(TooLargeError):
                return self._by_listing(at, 4 * seconds, runner)
        if at is None and sum(masses[2:]) < _SMALLEST:
            raise TooLargeError(_TOO_FAR_OUT)
        return _tails(NETWORK, list(map(Fraction, masses)), is_counted=False)

    def _check_reach(self, at: float | None, seconds: float) -> None:
        """Spare the wait for a compiler where the network has no hope."""
        total = self.total
        if at is None and total.log_probability + listing.log_tables(total) < math.log(_SMALLEST):
            raise TooLargeError(_TOO_FAR_OUT)
        # The middle has a node for each likely split of the rows' totals. Each costs about as much.
        rows = np.sort(min(total.rows, total.columns, key=listing.log_nodes))
        log_nodes = float(np.log1p(np.sqrt(rows[:-1])).sum())
        log_nodes -= math.lgamma(len(rows) + 1) if total.has_logs else 0
        log_work = min(2 * log_nodes, listing.log_tables(total) / 2)
        if planner.seconds_from_log(log_work, 2e-9) > seconds:
            raise TooLargeError("The tables with these margins are too many to add up.")


_TOO_FAR_OUT = f"The network algorithm does not reach p-values below {_SMALLEST:g}."


def _far_tails(above: list[Fraction]) -> Tails:
    """From the last four stretches. Their fractions are too long to divide by one another."""
    doubt, strict = above[0] + above[2], above[2] + above[3]
    inclusive = strict + above[1]
    margin = doubt + inclusive * Fraction(EXACT_ERROR)
    upper = Tail(Probability.exact(inclusive), Probability.exact(strict))
    if doubt > inclusive * Fraction(EXACT_ERROR):
        upper = Tail(*(Probability.between(x - margin, x, x + margin) for x in (inclusive, strict)))
    return Tails(far_tail.ENGINE, upper.opposite(), upper)


def _rounded(masses: list[float], arrangements: int) -> list[int] | None:
    """The counts, if all but the largest are small enough to be sure of."""
    counts = [round(mass * arrangements) for mass in masses]
    if sorted(counts)[-2] >= _ROUNDS_TO_COUNT:
        return None
    counts[counts.index(max(counts))] += arrangements - sum(counts)
    return counts


def _tails(engine: str, masses: Sequence[Any], is_counted: bool) -> Tails:
    """From the five stretches. Mass in doubt that could show makes the answer a bounded one."""
    whole, doubt = sum(masses), masses[1] + masses[3]

    def chance(stretches: slice) -> Probability:
        value = Fraction(sum(masses[stretches]), whole)
        if is_counted and not doubt:
            return Probability.of(*value.as_integer_ratio())
        if doubt <= whole * value * Fraction(EXACT_ERROR):
            return Probability.exact(value)
        margin = Fraction(doubt, whole) + value * Fraction(EXACT_ERROR)
        return Probability.between(value - margin, value, value + margin)

    lower = Tail(chance(slice(3)), chance(slice(2)))
    return Tails(engine, lower, Tail(chance(slice(2, 5)), chance(slice(3, 5))))


@dataclass(frozen=True, eq=False)
class TableProbability:
    """The probability of the table as a measure: Fisher's criterion, turned round."""

    total: CellTotal
    tolerance = 0
    centre = None

    @property
    def value(self) -> float:
        return math.exp(self.total.log_probability)

    @property
    def seconds(self) -> float:
        return self.total.seconds

    def identity(self) -> tuple[Any, ...]:
        return ("table-probability", *self.total.identity())

    def __call__(self, orders: Ints) -> Ints:
        return -self.total(orders)

    def reported(self, values: Array) -> Floats:
        rise = (values + self.total.observed) / self.total.scale
        return np.asarray(np.exp(self.total.log_probability + rise))


@dataclass(frozen=True, eq=False)
class ProbabilityTails:
    """The shortcut for a `TableProbability`."""

    measure: TableProbability

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        total = self.measure.total
        if at is None or at == self.measure.value:
            at = None
        else:
            at = total.value - 2 * (math.log(at) - total.log_probability) if at > 0 else math.inf
        found = Independence(total)(request, runner, at)
        return replace(found, lower=found.upper, upper=found.lower)

    def listed(self, seconds: float, runner: Runner) -> tuple[Floats, Wholes]:
        keys, counts = Independence(self.measure.total).counted_keys(seconds, runner)
        return self.measure.reported(-keys[::-1]), counts[::-1]

    @property
    def listing_seconds(self) -> float:
        return listing.seconds_unmerged(self.measure.total)
