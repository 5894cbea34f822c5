"""99% intervals from independent unbiased estimates of a chance."""

import math
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.probability import Probability, exp_fraction
from exactperm.engines.resampling.adaptive.goal import Goal

# Half of the 1% is kept back, for stopping when the interval looks narrow, and for skewness.
_QUANTILE = 0.9975
_USUAL_ERRORS = 3.0
# With the weight on fewer estimates than this, their spread says too little about their mean.
_LEAST_EFFECTIVE = 6


def variance_for(goal: Goal, chance: Fraction) -> float:
    """The relative variance of the mean at which its interval about meets the goal."""
    return (goal.log_ratio(chance) / 2 / _USUAL_ERRORS) ** 2


def under(ceiling: Fraction | int, chance: Probability) -> Probability:
    """For a mean whose interval cannot be trusted. Markov's inequality gives the lower bound."""
    return Probability.between(min(chance.value / 200, ceiling), chance.value, ceiling, "sampled")


def of_mean(logs: Floats, efforts: Floats, least_half: float = 0) -> tuple[Probability, bool]:
    """The mean of the e^logs, weighted by effort, and whether its interval can be trusted.

    The interval is Student's on the log scale. The estimates lean to the right, so its upper end
    has the further term that an Edgeworth expansion gives for a lognormal law (Hall 1992).
    """
    from scipy.special import stdtrit

    if (top := float(logs.max())) == -math.inf:
        return Probability.between(0, 0, 0, "sampled"), False
    weights = efforts / efforts.sum()
    parts = weights * np.exp(logs - top)
    centre = top + math.log(parts.sum())
    parts /= parts.sum()
    repeats = 1 / float(weights @ weights)
    variance = float(np.square(parts - weights).sum()) * repeats / (repeats - 1)
    half = max(float(stdtrit(repeats - 1, _QUANTILE)) * math.sqrt(variance), least_half)
    lean = half**2 / 2 * (1 + min(variance * repeats, 3))
    low, value, high = map(exp_fraction, (centre - half, centre, min(centre + half + lean, 0)))
    is_sound = float(parts @ parts) * _LEAST_EFFECTIVE <= 1
    return Probability.between(low, value, high, "sampled"), is_sound
