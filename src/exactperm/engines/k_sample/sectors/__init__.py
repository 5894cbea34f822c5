"""Proven bounds for the quadratic form of three groups, at any depth of tail.

The tail is the outside of a disc. It is cut into sectors, each with its own exponential tilt, and
a sector's chance is a Fourier series. Every term has a bound that costs little, and only those with
the greatest bounds are evaluated. docs/algorithms/groups-sectors.md has the proofs.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from exactperm.engines.k_sample.fourier import WIDEST
from exactperm.engines.k_sample.sectors.covering import MOST_LEVELS, Cover, Sector
from exactperm.engines.k_sample.sectors.planning import plan
from exactperm.engines.k_sample.sectors.polygon import OVERSHOOT, Noise
from exactperm.engines.k_sample.sectors.series import TOO_ROUGH, Budget
from exactperm.engines.k_sample.sectors.summation import add_up
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import bounded_tails
from exactperm.engines.planner import Request
from exactperm.engines.probability import Tails, exp_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

ENGINE = "k-sample-sectors"
_LEAST_MEMORY = 2**27
_SCORE_BYTES, _LEVEL_BYTES = 200, 400


def memory(squares: SumOfSquares) -> int:
    """The least that it needs. It uses more for narrower bounds, as far as the cap allows."""
    size = squares.scores.size
    return _LEAST_MEMORY + _SCORE_BYTES * size + _LEVEL_BYTES * min(size, MOST_LEVELS)


def bounds(
    covered: Cover, request: Request, is_worth: Callable[[float], bool], runner: Runner
) -> Tails:
    """Raises `TooLargeError`, before most of the work, if their width would not be worth it."""
    widest = max(WIDEST, request.rtol)
    disc, log_unit, rtol = (
        covered.sectors[0].disc,
        covered.log_guess,
        min(request.rtol, WIDEST),
    )
    # The other half is for the sectors' tilts.
    room = runner.max_memory // 2
    budget = Budget(log_unit, rtol, widest, request.seconds - covered.seconds, room, is_worth)
    found = plan(covered.sectors, budget, runner)
    noise = found.noise
    negligible = sum(_chernoff(sector, noise, log_unit) for sector in covered.negligible)
    larger, smaller, error = add_up(found, negligible, budget, runner)
    scale_error = 4 * max(sector.tilt.scale_error for sector in covered.sectors)
    error = 1.001 * error + (abs(larger) + error) * scale_error
    if not 0 < error < larger < math.inf:
        raise TooLargeError(TOO_ROUGH)
    unit = disc.copies * exp_fraction(log_unit)
    chances = (unit * Fraction(value) for value in (larger, smaller, error))
    tails = bounded_tails(ENGINE, *chances, is_sharp=not noise)
    if tails.upper.inclusive.width > 1.5 * widest:
        raise TooLargeError(TOO_ROUGH)
    return tails


def _chernoff(sector: Sector, noise: Noise | None, log_unit: float) -> float:
    """A bound on a sector's chance: the greatest height of its plane."""
    log = sector.log_peak((noise or sector.disc).radii[0]) - log_unit
    if noise:
        log += noise.log_growth(sector) + math.log1p(OVERSHOOT)
    return math.exp(min(log, 300))
