"""The choice of an engine for bounds on three samples. One runs, so that the call stays brief."""

from functools import partial

import numpy as np

from exactperm.engines.k_sample import fourier, sectors, three_levels
from exactperm.engines.k_sample.fourier.forecast import SeriesForecast
from exactperm.engines.k_sample.rounded import RoundedCount
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# From so many values on, one untilted series is much quicker than the sectors, where it serves.
_LARGE = 1000
# Past so many distinct scores, the sectors cannot afford their tilts.
_MOST_LEVELS = 300_000


def offer(squares: SumOfSquares, request: Request) -> Offer[Tails] | None:
    if request.method != "auto":
        return None
    tables = three_levels.offer(squares, request)
    if tables and tables.seconds <= request.seconds:
        return tables
    if squares.scores.size >= _LARGE:
        series = fourier.offer(squares, request)
        if (
            series
            and series.seconds <= request.seconds
            and SeriesForecast(squares, request).is_mild
        ):
            return series
        if len(np.unique(squares.scores)) > _MOST_LEVELS:
            return series
    run = partial(_run, squares, request)
    return Offer(sectors.ENGINE, "bounded", request.seconds, sectors.memory(squares), run)


def _run(squares: SumOfSquares, request: Request, runner: Runner) -> Tails:
    """The sectors, unless they foresee wider bounds than a count on rounded scores gives."""
    widest = max(fourier.WIDEST, request.rtol)
    rounded = RoundedCount.of(squares, request, runner.max_memory)
    if rounded is None or rounded.width > widest:
        return sectors.bounds(squares, request, widest, runner)
    try:
        return sectors.bounds(squares, request, max(rounded.width, request.rtol), runner)
    except TooLargeError:
        tails = rounded.bounds(runner)
        if tails.upper.inclusive.width > 1.5 * widest:
            raise
        return tails
