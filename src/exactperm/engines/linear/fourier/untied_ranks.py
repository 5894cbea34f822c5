"""The rank sum of large samples without ties, whose transform needs no pass over the ranks.

Its generating function is a Gaussian binomial coefficient (Mann and Whitney 1947), so its cumulants
have a closed form. docs/algorithms/fourier.md proves the bounds under "Untied ranks".
"""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache

import numpy as np

from exactperm.engines.linear.binomials import PRECISE, exp_precise
from exactperm.engines.linear.question import Question
from exactperm.engines.planner import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.errors import TooLargeError

# From this mn/N on, the bound on the high frequencies is far under the error allowed.
_LEAST_SPREAD = 3000
_CUMULANTS = 20
# Frequencies are evaluated up to this many times 1/σ.
_REACH = 13
_SECONDS_A_CUT, _BYTES = 1e-3, 2**16


def offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    stratum = null.strata[0]
    m, size = stratum.picks or 0, stratum.size
    if len(null.strata) > 1 or m * (size - m) < _LEAST_SPREAD * size:
        return None
    if not len(stratum.values) == size == stratum.values[-1] + 1:
        return None
    n, cuts = size - m, [cut - null.least for cut in question.cuts]
    if max(_rate(m, n, min(cut, m * n - cut - 1)) for cut in cuts) * size > 1:
        return None
    price = _SECONDS_A_CUT * len(cuts), _BYTES
    return Offer("fourier", "exact", *price, lambda _: [_at_most(m, n, cut) for cut in cuts])


def _variance(m: int, n: int) -> float:
    return m * n * (m + n + 1) / 12


def _rate(m: int, n: int, cut: int) -> float:
    """Near the saddlepoint, by the first two cumulants, and at least 2/σ."""
    plain = (m * n / 2 - cut) / _variance(m, n)
    correction = plain**3 * (m * m + n * n + m * n) / 60
    return max(plain + correction, 2 / math.sqrt(_variance(m, n)))


def _at_most(m: int, n: int, cut: int) -> Probability:
    """P(U ≤ cut), for Mann and Whitney's U."""
    from exactperm.engines.linear.fourier.plan import Step
    from exactperm.engines.linear.fourier.transform import ROUNDING

    if 2 * cut > m * n:
        return _at_most(m, n, m * n - cut - 1).complement()
    size, variance, rate = m + n, _variance(m, n), _rate(m, n, cut)
    deviation, below = math.sqrt(variance), m * n / 2 - cut
    log_scale, coefficients = _exponent(m, n, cut, rate, deviation)
    # The sums a period above weigh e^(−rate · period) at most, and those below less than normal.
    depth = 45 - float(log_scale)
    needed = max(depth / rate, 2 * (rate * variance - below) + deviation * math.sqrt(2 * depth))
    period = 2 ** math.ceil(math.log2(needed))
    step = Step(rate, period, period // 2)

    frequencies = np.arange(math.ceil(_REACH * period / (2 * math.pi * deviation)))
    angles = frequencies * (2 * math.pi * deviation / period)
    terms = step.coefficients(frequencies)[0] * np.exp(np.polyval(coefficients, 1j * angles))
    value = math.fsum(terms.real.tolist())

    roundings = 64 + 8 * len(coefficients) * np.polyval(np.abs(coefficients), angles)
    truncation = ((rate * deviation) ** 2 + _REACH**2) * 16.0**-_CUMULANTS
    error = float((np.abs(terms) * (ROUNDING * roundings + 2 * truncation)).sum())
    ceiling = max(math.exp(-0.27 * _REACH**2), (size + 1) * math.exp(-0.021 * m * n / size))
    error += 2 * step.weight * ceiling + 4 * math.exp(-45)
    if not error <= EXACT_ERROR / 2 * value:
        raise TooLargeError("The series of the cumulants does not settle this tail.")
    return Probability.exact(exp_precise(log_scale) * Fraction(value))


def _exponent(m: int, n: int, cut: int, rate: float, unit: float) -> tuple[Decimal, list[float]]:
    """ln E e^(s(U − cut)) at s = −rate, and what s = −rate + x/unit adds, as a polynomial in x."""
    sums = zip(*(_power_sums(count)[2::2] for count in (m + n, n, m)), strict=True)
    with localcontext(PRECISE):
        series = [Decimal(0)] * (2 * _CUMULANTS + 1)
        series[1] = Decimal(m * n - 2 * cut) / 2
        series[2::2] = [
            Decimal(factor.numerator * (whole - high - low)) / factor.denominator
            for factor, (whole, high, low) in zip(_log_sinh_series(), sums, strict=True)
        ]
        centre, scale = Decimal(-rate), Decimal(unit)
        for done in range(len(series)):  # Horner's shift of the origin.
            for power in range(len(series) - 2, done - 1, -1):
                series[power] += centre * series[power + 1]
        scaled = [float(term / scale**power) for power, term in enumerate(series)]
    return series[0], [*scaled[:0:-1], 0.0]


def _power_sums(count: int) -> list[int]:
    """1ᵖ + … + countᵖ for p from 0, by Pascal's recurrence."""
    sums: list[int] = []
    for power in range(1, 2 * _CUMULANTS + 2):
        lower = sum(math.comb(power, at) * known for at, known in enumerate(sums))
        sums.append(((count + 1) ** power - 1 - lower) // power)
    return sums


@cache
def _log_sinh_series() -> list[Fraction]:
    """The coefficients of x², x⁴, … in ln(sinh(x/2) / (x/2)), which are Bₖ / (k · k!)."""
    numbers = {0: Fraction(1), 1: Fraction(-1, 2)}
    orders = range(2, 2 * _CUMULANTS + 1, 2)
    for k in orders:
        numbers[k] = -sum(math.comb(k + 1, j) * known for j, known in numbers.items()) / Fraction(
            k + 1
        )
    return [numbers[k] / (k * math.factorial(k)) for k in orders]
