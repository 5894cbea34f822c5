"""The choice of an engine for bounds on three samples."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from exactperm.engines.k_sample import fourier, pruned, sectors, three_levels
from exactperm.engines.k_sample.fourier.forecast import SeriesForecast
from exactperm.engines.k_sample.sectors.covering import cover
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.series import TOO_ROUGH
from exactperm.engines.k_sample.slices import NARROWEST, Slices
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.planner import Offer, Request, affordable
from exactperm.engines.probability import ALWAYS, Probability, Tail, Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

# A disc of so many deviations holds about a chance of 1 in 2,000.
_CENTRAL = 0.03


def offer(squares: SumOfSquares, request: Request, most_memory: int) -> Offer[Tails] | None:
    if request.method != "auto":
        return None
    tables = three_levels.offer(squares, request)
    if tables and tables.seconds <= request.seconds:
        return tables
    is_first = SeriesForecast(squares, request).beats_sectors
    series, memory = fourier.offer(squares, request), sectors.memory(squares)
    if series and series.memory <= most_memory < memory:
        return series
    run = partial(_run, squares, request, series if is_first else None)
    return Offer(sectors.ENGINE, "bounded", request.seconds, memory, run)


@dataclass(frozen=True, eq=False)
class _LastResort:
    """The slices, which are planned only once another engine looks to do no better."""

    disc: Disc
    request: Request
    runner: Runner

    @cached_property
    def plan(self) -> Slices | None:
        with suppress(TooLargeError):
            return Slices.of(self.disc, 0.8 * self.request.seconds, self.runner)
        return None

    def is_beaten_by(self, width: float) -> bool:
        if width <= max(NARROWEST, self.request.rtol):
            return True
        return width <= fourier.WIDEST and (self.plan is None or width <= self.plan.least_width)


def _run(
    squares: SumOfSquares, request: Request, series: Offer[Tails] | None, runner: Runner
) -> Tails:
    """Each engine foresees cheaply whether it would fail, or do worse than the last of them."""
    if series and affordable(series, request, runner):
        with suppress(TooLargeError):
            return series.run(runner)
    disc, rtol = Disc(squares), min(request.rtol, fourier.WIDEST)
    last = _LastResort(disc, request, runner)
    with suppress(TooLargeError):
        covered = cover(disc.pooled(rtol), rtol, 0.75 * request.seconds, runner.max_memory / 2)
        engines = [sectors.bounds]
        if pruned.is_promising(covered):
            engines.insert(0 if pruned.is_quick(covered) else 1, pruned.bounds)
        for engine in engines:
            with suppress(TooLargeError):
                return engine(covered, request, last.is_beaten_by, runner)
    if disc.radii[1] < _CENTRAL * disc.deviation / 2:
        return _near_the_centre(disc, request, runner)
    if last.plan is None:
        raise TooLargeError(TOO_ROUGH)
    return last.plan.bounds(request.rtol, runner)


def _near_the_centre(disc: Disc, request: Request, runner: Runner) -> Tails:
    """Noise would blur so small a disc, but the tail lies between that of a larger one and 1."""
    squares = disc.squares
    unit = squares.weights[0] * squares.sizes[0] * disc.divisor**2
    cut = math.ceil(squares.floor + unit * Fraction(_CENTRAL * disc.deviation) ** 2)
    tails = _run(replace(squares, low=cut, high=cut), request, None, runner)
    least = tails.upper.inclusive.low
    chance = Probability.between(least, (least + 1) / 2, Fraction(1))
    upper = Tail(ALWAYS if squares.low <= squares.floor else chance, chance)
    return Tails(tails.engine, upper.opposite(), upper)
