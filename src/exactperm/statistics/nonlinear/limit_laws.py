"""The large-sample laws of these statistics, in logarithms that hold in the far tail."""

import math
from collections.abc import Callable

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.statistics.approximation import Approximation

# Terms smaller than e to the minus this, beside the first, are left out.
_NEGLIGIBLE = 40


def student(t: float, degrees: float) -> Approximation:
    from scipy.special import betaln, stdtr

    far = float(stdtr(degrees, -abs(t)))
    if far > 1e-300:
        log_far = math.log(far)
    else:
        # The incomplete beta function at x = degrees / (degrees + t²), by its series.
        half = degrees / 2
        log_x = -float(np.logaddexp(0, 2 * math.log(abs(t)) - math.log(degrees)))
        k = np.arange(8)  # Here |t| > 37, and each term is under (2k + 1) / t² of the last.
        terms = np.cumprod(-(k + 0.5) / (half + 1 + k) * (degrees / t / t))
        series = (1 + float(terms.sum())) / math.sqrt(-math.expm1(log_x))
        log_far = half * log_x + math.log(series / degrees) - float(betaln(half, 0.5))
    log_near = math.log1p(-far)
    return Approximation("t", *((log_far, log_near) if t < 0 else (log_near, log_far)))


def kolmogorov(x: float) -> Approximation:
    """P(K > x) = 2 Σ (−1)^(k−1) exp(−2 k² x²)."""
    if x < 0.15:
        return _from_upper("Kolmogorov", 0.0)
    k = np.arange(1, 40)
    series = float(((-1.0) ** (k - 1) * np.exp(-2 * (k * k - 1) * x * x)).sum())
    return _from_upper("Kolmogorov", math.log(2 * series) - 2 * x * x)


def cramer_von_mises(x: float) -> Approximation:
    log_upper = 0.0
    if x > 0.003:
        log_upper = _smirnov(
            x, lambda k: (k * math.pi) ** 2, lambda u: np.sinc(np.sqrt(u) / math.pi)
        )
    return _from_upper("Cramér-von Mises", log_upper)


def anderson_darling(x: float) -> Approximation:
    def determinant(u: Floats) -> Array:
        return np.asarray(np.cos(math.pi * np.sqrt(u + 0.25)) / (math.pi * u))

    log_upper = _smirnov(x, lambda k: k * (k + 1), determinant) if x > 0.03 else 0.0
    return _from_upper("Anderson-Darling", log_upper)


def _smirnov(
    x: float, root: Callable[[int], float], determinant: Callable[[Floats], Array]
) -> float:
    """log P(Σ Zₖ² / root(k) > x), where the determinant is ± Π (1 − u / root(k)).

    Smirnov's formula is an alternating sum of the integrals of exp(−x u / 2) / (π u √|determinant|)
    from root 1 to root 2, 3 to 4, and so on. Chebyshev's nodes suit the poles at their ends.
    """
    nodes = 32 + 16 * int(math.sqrt(x))
    angles = (np.arange(nodes) + 0.5) * math.pi / nodes
    total, k = 0.0, 1
    while x * (root(k) - root(1)) / 2 < _NEGLIGIBLE:
        width = root(k + 1) - root(k)
        u = root(k) + width * np.sin(angles / 2) ** 2
        heights = np.exp(-x * (u - root(1)) / 2) / (u * np.sqrt(np.abs(determinant(u))))
        total += (-1) ** (k // 2) * float((heights * np.sin(angles)).mean()) * width / 2
        k += 2
    return math.log(total) - x * root(1) / 2


def _from_upper(law: str, log_upper: float) -> Approximation:
    if log_upper >= 0:
        return Approximation(law, -math.inf, 0.0)
    return Approximation(law, math.log(-math.expm1(log_upper)), log_upper)
