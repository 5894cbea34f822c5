"""Random signs near their mean, by inversion without a tilt.

The transform is a product of cosines, one for each distinct score, and few frequencies matter. The
error is absolute, so this serves only tails that are not small. See docs/algorithms/fourier.md.
"""

import math
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.question import Question, Stratum
from exactperm.engines.planner import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# With fewer signs or distinct scores, too many frequencies pass the envelope.
_FEWEST, _FEWEST_LEVELS, _LONGEST = 200, 4, 2**21
# In deviations: the farthest cut, and how far beyond it the first alias begins.
_FARTHEST, _REACH = 3.3, 9
_LOG_FLOOR, _CELL = -39, 16
_ROUNDING = 2.0**-53
_USUAL_WAVES, _MOST_FACTORS = 40, 2**17
_SECONDS_PER_CALL, _SECONDS_PER_CELL, _SECONDS_PER_FACTOR = 1e-4, 1e-8, 3e-8


def offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    if len(null.strata) != 1 or null.strata[0].picks is not None:
        return None
    if null.size < _FEWEST or len(null.strata[0].values) < _FEWEST_LEVELS or null.wide:
        return None
    signs, deviation = null.strata[0], math.sqrt(null.variance) * (1 + 1e-9)
    # Twice the distance from the mean to the middle of each cut's step.
    doubled = [2 * cut + 1 - null.most for cut in question.cuts]
    distance = max(map(abs, doubled)) / 2
    period = 1 << math.ceil(2 * (distance + _REACH * deviation)).bit_length()
    factors = _USUAL_WAVES * len(signs.values)
    if distance > _FARTHEST * deviation or period > _LONGEST or 2 * factors > _MOST_FACTORS:
        return None
    seconds = _SECONDS_PER_CALL + _SECONDS_PER_CELL * period / _CELL + _SECONDS_PER_FACTOR * factors
    run = partial(_tails, signs, doubled, deviation, period)
    return Offer("fourier", "exact", seconds, 2 * period + 48 * _MOST_FACTORS, run)


def _tails(
    signs: Stratum, doubled: list[int], deviation: float, period: int, _: Runner
) -> list[Probability]:
    """F = ½ + (2/L) Σ ψ(v) sin(vx) / sin(v/2), over v = 2πl/L with l odd and under L/2."""
    waves = _open_waves(signs, deviation, period)
    if len(waves) * (len(signs.values) + len(doubled)) > _MOST_FACTORS:
        raise TooLargeError("The transform has too many peaks.")
    values, roundings = _transform(signs, waves, period)
    terms = values * (2 / period) / np.sin(waves * (math.pi / period))
    aliases, dismissed = 2 * math.exp(-(_REACH**2) / 2), math.exp(_LOG_FLOOR) * math.log(period)
    slips = float((np.abs(terms) * (roundings + 32)).sum()) + 2
    error = aliases + dismissed + _ROUNDING * slips
    angles = ((np.multiply.outer(doubled, waves) + period) & (2 * period - 1)) - period
    rows = (terms * np.sin(angles * (math.pi / period))).tolist()
    tails = [0.5 + math.fsum(row) for row in rows]
    if not error <= EXACT_ERROR * (min(tails) - error):
        raise TooLargeError("The tail is too small to invert without a tilt.")
    return list(map(Probability.exact, tails))


def _open_waves(signs: Stratum, deviation: float, period: int) -> Ints:
    """The odd l at which |ψ| may pass the floor, as ln|cos θ| ≤ (12 cos 2θ − cos 4θ − 11)/32."""
    cells, values, counts = period // _CELL, signs.values, signs.counts
    places = np.concatenate([values, 2 * values]) & (cells - 1)
    ends = np.fft.rfft(np.bincount(places, np.concatenate([12 * counts, -counts]), cells)).real
    sag = (2 * math.pi * deviation / cells) ** 2 / 4 + 1e-8 * signs.size
    is_tall = ends > 32 * (_LOG_FLOOR - sag) + 11 * signs.size
    (tall,) = (is_tall[:-1] | is_tall[1:]).nonzero()
    return np.add.outer(_CELL * tall, np.arange(1, _CELL, 2)).ravel()


def _transform(signs: Stratum, waves: Ints, period: int) -> tuple[Floats, Floats]:
    """ψ = Π cos(va/2), and its relative error in roundings. Angles are reduced in whole numbers."""
    steps = np.multiply.outer(waves, signs.values) + period // 2
    squares = np.tan(((steps & (period - 1)) - period // 2) * (math.pi / period))
    squares *= squares
    sizes = np.exp((np.log1p(squares) * signs.counts).sum(axis=1) / -2)
    is_negative = ((steps & period) @ signs.counts) & period
    return np.where(is_negative, -sizes, sizes), 32 * (squares * signs.counts).sum(axis=1)
