"""The choice of an engine for bounds on three samples."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from exactperm.engines.k_sample import fourier, pruned, sectors, three_levels
from exactperm.engines.k_sample.fourier.forecast import SeriesForecast
from exactperm.engines.k_sample.rounded import RoundedCount
from exactperm.engines.k_sample.sectors.covering import cover
from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.series import TOO_ROUGH
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# Past so many distinct scores, the sectors cannot afford their tilts.
_MOST_LEVELS = 300_000


def offer(squares: SumOfSquares, request: Request) -> Offer[Tails] | None:
    if request.method != "auto":
        return None
    tables = three_levels.offer(squares, request)
    if tables and tables.seconds <= request.seconds:
        return tables
    is_better = SeriesForecast(squares, request).beats_sectors
    if is_better or len(np.unique(squares.scores)) > _MOST_LEVELS:
        series = fourier.offer(squares, request)
        if not is_better or (series and series.seconds <= request.seconds):
            return series
    run = partial(_run, squares, request)
    return Offer(sectors.ENGINE, "bounded", request.seconds, sectors.memory(squares), run)


def _run(squares: SumOfSquares, request: Request, runner: Runner) -> Tails:
    """Each engine foresees cheaply whether it would fail, or do worse than the last of them."""
    widest = max(fourier.WIDEST, request.rtol)
    rtol = min(request.rtol, fourier.WIDEST)
    covered = cover(Disc(squares), rtol, 0.75 * request.seconds, runner.max_memory / 2)
    rounded = RoundedCount.of(squares, request, runner.max_memory)
    width = rounded.blur * covered.steepness if rounded else math.inf
    to_beat = min(max(width, request.rtol), widest)
    engines = [sectors.bounds]
    if pruned.is_promising(covered):
        engines.insert(0 if pruned.is_quick(covered) else 1, pruned.bounds)
    for engine in engines:
        with suppress(TooLargeError):
            return engine(covered, request, to_beat, runner)
    if rounded and width < widest:
        tails = rounded.bounds(runner)
        if tails.upper.inclusive.width < 1.5 * widest:
            return tails
    raise TooLargeError(TOO_ROUGH)
