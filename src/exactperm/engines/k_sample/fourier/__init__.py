"""Proven bounds for the quadratic form of three or four groups, by Fourier inversion.

The tail is the outside of an ellipsoid in the lattice of the groups' totals. Their joint law is a
Fourier series with few terms that matter, which is added up row by row. A far tail is cut into
cells, each with its own exponential tilt. The count of k samples is conditioned on their sizes as
in Good (1957), "Saddle-point methods for the multinomial distribution", Annals of Mathematical
Statistics 28. docs/algorithms/groups.md has the proofs.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.engines.k_sample.fourier.forecast import SeriesForecast
from exactperm.engines.k_sample.fourier.inversion import Cell
from exactperm.engines.k_sample.fourier.spectrum import BOX_BYTES, TOO_ROUGH, Allowance
from exactperm.engines.k_sample.fourier.tilting import Boundary, Factors, JointTilt
from exactperm.engines.k_sample.fourier.transforms import SharedTables
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import bounded_tails
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails, exp_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

ENGINE = "k-sample-fourier"
# Bounds any wider than this say less than an adaptive sample does.
WIDEST = 0.1
_ROUNDING_MARGIN = 20
_MOST_BOXES = 2**20
_TABLE_BYTES = 2**28
_SCORE_BYTES = 64


def offer(squares: SumOfSquares, request: Request) -> Offer[Tails] | None:
    if len(squares.sizes) not in (3, 4) or request.method != "auto":
        return None
    if squares.scores.dtype == object and squares.scores.ndim == 2:
        return None
    forecast = SeriesForecast(squares, request)
    if forecast.width() > max(WIDEST, request.rtol):
        return None
    tables = min(2**24 + 2048 * squares.spread, _TABLE_BYTES)
    memory = 2 * tables + _SCORE_BYTES * squares.scores.size
    return Offer(ENGINE, "bounded", forecast.seconds(), memory, partial(_run, forecast))


def _run(forecast: SeriesForecast, runner: Runner) -> Tails:
    cells, log_guess = _cells(forecast)
    first, rtol, seconds = cells[0], forecast.request.rtol, forecast.request.seconds
    guess, widest = math.exp(max(log_guess - first.log_peak, -200)), max(WIDEST, rtol)
    boxes = min(_MOST_BOXES, runner.max_memory // 2 // BOX_BYTES)
    sums, error = np.zeros(2), 0.0
    for done, cell in enumerate(runner.steps(cells, forecast.seconds())):
        share = seconds / (len(cells) - done)
        # Cells are much alike, so one that is far too rough foretells the rest.
        most = guess * widest * min(2 / len(cells), 1)
        allowance = Allowance(guess * rtol / 3 / len(cells), most, share, boxes)
        part = cell.probability(allowance, runner)
        sums, error, seconds = (
            sums + part.sums,
            error + part.error,
            seconds - share + allowance.seconds,
        )
        if not error < 2 * guess * widest:
            raise TooLargeError(TOO_ROUGH)
    unit = exp_fraction(first.log_peak)
    chances = [unit * Fraction(value) for value in sums.tolist()]
    larger, smaller = (1 - chance if first.inside else chance for chance in chances)
    doubt = unit * Fraction(error) + Fraction(first.ellipsoid.escape)
    is_sharp = first.ellipsoid.is_sharp and not first.smoothed
    tails = bounded_tails(ENGINE, larger, smaller, doubt, is_sharp=is_sharp)
    if tails.upper.inclusive.width > widest or not tails.upper.inclusive.low:
        raise TooLargeError(TOO_ROUGH)
    return tails


def _cells(forecast: SeriesForecast) -> tuple[list[Cell], float]:
    """The inside of the ellipsoid, if rounding lets it be taken from 1, or else the tilts' cells.

    With them comes a guess at the log of the tail, from which the errors to aim at follow.
    """
    ellipsoid, density = forecast.lattice(), forecast.mesh_density()
    factors = Factors.of(ellipsoid)
    boundary = Boundary.of(ellipsoid, factors, density)
    height, start, log_guess = boundary.survey(forecast.radius)
    neutral = JointTilt(factors, factors.neutral())
    # With four groups, tilts cost so much more that wider bounds without them are the better buy.
    floor = (
        _ROUNDING_MARGIN
        * neutral.scale_error
        / (min(forecast.request.rtol, WIDEST) if forecast.groups == 3 else 0.01)
    )
    if log_guess > math.log(min(floor, 1e-3)):
        smoothed = forecast.wants_smoothing(ellipsoid)
        return [Cell(ellipsoid, [neutral], 0, neutral.log_scale, True, smoothed)], log_guess
    tilts, log_peak = boundary.cover(height, start)
    if (coarse := forecast.in_strips(ellipsoid, len(tilts))) is not ellipsoid:
        tilts, log_peak = Boundary.of(coarse, factors, density).cover(height, start)
    cell = partial(Cell, coarse, tilts, log_peak=log_peak, shared=SharedTables.of(tilts))
    return [cell(own) for own in range(len(tilts))], log_guess
