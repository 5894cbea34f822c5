"""Large-sample answers, which are given only for comparison."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Approximation:
    """Natural logs of the statistic's lower and upper tails under the limit law `law`."""

    law: str
    log_lower: float
    log_upper: float
    z: float | None = None
    degrees: int | None = None


def normal(deviation: float, variance: float) -> Approximation:
    """From T − E T and the variance of T, without a continuity correction."""
    if variance <= 0:
        return Approximation("normal", 0.0, 0.0, 0.0)
    z = deviation / math.sqrt(variance)
    return Approximation("normal", _log_normal_cdf(z), _log_normal_cdf(-z), z)


def chi_square(statistic: float, degrees: int) -> Approximation:
    from scipy.special import chdtr, chdtrc

    lower, upper = float(chdtr(degrees, statistic)), float(chdtrc(degrees, statistic))
    if upper > 1e-300:
        log_upper = math.log(upper)
    else:
        from scipy.special import hyperu

        shape, half = degrees / 2, statistic / 2
        log_upper = math.log(hyperu(1, 1 + shape, half)) + shape * math.log(half)
        log_upper -= half + math.lgamma(shape)
    log_lower = math.log(lower) if lower else -math.inf
    return Approximation("chi-square", log_lower, log_upper, degrees=degrees)


def _log_normal_cdf(z: float) -> float:
    if z > -37:  # SciPy is slow to import, and is needed only where erfc underflows.
        return math.log(math.erfc(-z / math.sqrt(2)) / 2)
    from scipy.special import log_ndtr

    return float(log_ndtr(z))
