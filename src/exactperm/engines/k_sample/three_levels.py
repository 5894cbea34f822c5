"""Three large groups on three distinct scores: add up the 3 × 3 tables that matter.

With so few levels the totals crowd on a thin part of their lattice, and their Fourier series has
thousands of peaks. But a table has only four free cells, and all but a negligible part of the tail
lies in those whose probability is over a floor.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.engines.k_sample.fourier.forecast import SeriesForecast
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.fourier.tilting import ROUNDING, Boundary, Factors
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import bounded_tails
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Tails, exp_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

ENGINE = "three-levels"
_SPREAD = 2**22
_WIDEST = 0.1
_SKIP_SECONDS = 2e-9
_CELL_SECONDS = 2.5e-8
_TERM_SECONDS = 2e-9


def offer(squares: SumOfSquares, request: Request) -> Offer[Tails] | None:
    if len(squares.sizes) != 3 or request.method != "auto" or squares.scores.size > 10**5:
        return None
    ties = np.unique(squares.scores, return_counts=True)[1]
    if len(ties) != 3:
        return None
    is_fine = squares.spread <= _SPREAD
    ellipsoid = Ellipsoid.of(squares) if is_fine else Ellipsoid.rounded(squares, _SPREAD, 0)
    if len(np.unique(ellipsoid.scores)) != 3:  # Rounding has merged two close levels.
        return None
    forecast, sizes = SeriesForecast(squares, request), np.array(squares.sizes)
    # The free cells' standard deviations, each given those before it.
    rows, columns = (
        [n[0] * (1 - n[0] / n.sum()), n[1] * n[2] / (n[1] + n[2])] for n in (sizes, ties)
    )
    deviations = np.sqrt(np.outer(rows, columns).ravel() / sizes.sum() + 0.1)
    # The floor is under the tail by `depth`, since that many units may be left out.
    depth = math.log(deviations.prod() * sizes[1] * 1e4 / request.rtol)
    radius = math.sqrt(forecast.radius**2 + 2 * depth - 2 * math.log(40 * deviations.prod()))
    seconds = math.pi * radius**2 * deviations[:2].prod() * min(sizes[1], ties[0]) * _SKIP_SECONDS
    seconds += 4.2 * radius**3 * deviations[:3].prod() * _CELL_SECONDS
    seconds += 4.9 * (radius**2 - forecast.radius**2) ** 2 * deviations.prod() * _TERM_SECONDS
    seconds = 2 * float(seconds + sizes[0] * min(sizes[0], ties[1]) * _SKIP_SECONDS) + 0.03
    run = partial(_run, forecast, ellipsoid, depth, seconds)
    return Offer(ENGINE, "bounded", seconds, 2**24, run)


def _run(
    forecast: SeriesForecast, ellipsoid: Ellipsoid, depth: float, seconds: float, runner: Runner
) -> Tails:
    from exactperm.kernels.k_sample_small import sum_tables

    squares = forecast.squares
    factors, sizes = Factors.of(ellipsoid), np.array(squares.sizes)
    boundary = Boundary.of(ellipsoid, factors, forecast.mesh_density())
    log_floor = boundary.survey(forecast.radius)[2] - depth
    logs = np.array([math.lgamma(count + 1) for count in range(sizes.sum() + 1)])
    margins = sizes, factors.times, factors.scores.astype(np.int64)
    firsts = range(max(sizes[0] - factors.times[1:].sum(), 0), min(sizes[0], factors.times[0]) + 1)
    unit, chances, error = exp_fraction(log_floor), [], Fraction(0)
    for cut in ellipsoid.cuts:
        work = partial(
            sum_tables, logs, margins, (ellipsoid.weights, cut, ellipsoid.total), log_floor
        )
        found, left_out, _, _ = np.sum(runner.spread(work, firsts, seconds / 2), axis=0).tolist()
        if not math.isfinite(found):
            raise TooLargeError("The tail's tables differ too much in probability for floats.")
        rounding = found * 256 * ROUNDING * (logs[-1] + abs(log_floor) + len(logs))
        chances.append(unit * Fraction(found))
        error = max(error, unit * Fraction(1.001 * left_out + rounding))
    tails = bounded_tails(ENGINE, chances[0], chances[1], error, is_sharp=ellipsoid.is_sharp)
    if tails.upper.inclusive.width > max(_WIDEST, forecast.request.rtol):
        raise TooLargeError("Too many tables are near the observed one for bounds.")
    return tails
