"""Counts that are too large for int64 or for floats, to far more digits than a float holds."""

import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction

from exactperm.engines.linear.question import Sum
from exactperm.engines.probability import exp_fraction

# Logarithms reach 1e9 and must be right to 1e-17, whatever context the user has set.
PRECISE = Context(prec=34)
_LOG_TWO = PRECISE.ln(2)
_HALF_LOG_TWO_PI = Decimal("0.9189385332046727417803297364056176")
_STIRLING_FROM = 100


def log_comb(size: int, picks: int) -> Decimal:
    """ln C(size, picks), to within 1e-17."""
    with localcontext(PRECISE):
        if min(picks, size - picks) < _STIRLING_FROM:
            return Decimal(math.comb(size, picks)).ln()
        return _log_factorial(size) - _log_factorial(picks) - _log_factorial(size - picks)


def log_draws(null: Sum) -> Decimal:
    """ln `null.total`, to within 1e-17 for each stratum."""
    with localcontext(PRECISE):
        logs = (
            stratum.size * _LOG_TWO
            if stratum.picks is None
            else log_comb(stratum.size, stratum.picks)
            for stratum in null.strata
        )
        return sum(logs, Decimal(0))


def exp_precise(log: Decimal) -> Fraction:
    """e^log to a float's relative accuracy, however far outside a float's range."""
    with localcontext(PRECISE):
        twos = int(log / _LOG_TWO)
        return exp_fraction(float(log - twos * _LOG_TWO), twos)


def unwrapped(wrapped: int, rough: float) -> int:
    """A count, from its remainder modulo 2⁶⁴ and a float that is within 2⁶² of it."""
    return wrapped + (round((rough - wrapped) / 2**64) << 64)


def _log_factorial(number: int) -> Decimal:
    """Stirling's series; the first term left out, 1/(1680 n⁷), bounds the error."""
    n = Decimal(number)
    series = 1 / (12 * n) - 1 / (360 * n**3) + 1 / (1260 * n**5)
    return (2 * n + 1) / 2 * n.ln() - n + _HALF_LOG_TWO_PI + series
