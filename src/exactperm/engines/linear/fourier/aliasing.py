"""Chooses the period L, and bounds what the sums a whole number of periods away contribute.

Inversion on L frequencies gives Σₖ e^(−rate·kL) · P(T ≤ cut + kL) over all whole k, of which only
k = 0 is wanted. Chernoff's bound at a steeper tilt covers k < 0, and at a gentler one k > 0.
"""

import math
from dataclasses import dataclass

from exactperm.engines.linear.fourier.saddlepoint import moved, reversed_tilt
from exactperm.engines.linear.fourier.transform import ROUNDING, Tilted, log_chernoff
from exactperm.engines.linear.question import Question


@dataclass(frozen=True, slots=True)
class Period:
    """L = 2^bits. The unwanted terms add up to `known` ± `error`, in units of the tilt's scale."""

    bits: int
    known: float
    error: float


@dataclass(frozen=True, slots=True)
class _Side:
    """One side's terms are at most e^log_height / (e^(decay·L) − 1), and 0 once L ≥ `reach`.

    Where `complete`, that holds for what they lack of the value that they have if all P are 1.
    """

    log_height: float
    decay: float
    reach: float
    complete: bool = False

    def period(self, error: float) -> float:
        if self.decay <= 0:
            return self.reach
        return min(self.reach, (max(self.log_height - math.log(error), 0) + 1) / self.decay)

    def bound(self, period: int) -> float:
        if period >= self.reach:
            return 0.0
        return math.exp(self.log_height - self.decay * period) / -math.expm1(-self.decay * period)


def reaches(question: Question) -> tuple[int, int]:
    """The periods from which no sum lies a period below the cuts, and none a period above."""
    return question.cuts[-1] - question.sum.least + 1, question.sum.most - question.cuts[0]


def bits_of(period: float) -> int:
    return max((math.ceil(period) - 1).bit_length(), 2)


def choose_period(question: Question, tilted: Tilted, deviation: float, error: float) -> Period:
    """The shortest period found that keeps each side's error under `error`."""
    down, up = reaches(question)
    shift = math.sqrt(-2 * math.log(error)) / deviation
    usual = 2 ** bits_of(shift * deviation**2)
    below = [_Side(0.0, 0.0, down)]
    above = [_Side(0.0, 0.0, up, True), _Side(-tilted.log_scale + 1e-3, tilted.rate, math.inf)]
    for sides, sign in ((below, 1), (above, -1)):
        # A skewed sum does better with a smaller shift than a normal one.
        for step in (shift, shift / 3, shift / 9):
            if min(side.period(error) for side in sides) <= usual * (1 if step == shift else 2):
                break
            sides.append(_chernoff(question, tilted, sign * step))
    lower, upper = (min(sides, key=lambda side: side.period(error)) for sides in (below, above))
    bits = bits_of(max(lower.period(error), upper.period(error)))
    period, known = 2**bits, 0.0
    slip = lower.bound(period) + upper.bound(period)
    if upper.complete:
        known = _Side(-tilted.log_scale, tilted.rate, math.inf).bound(period)
        exponents = tilted.rate * period + abs(tilted.log_scale) + 200
        slip += known * (4 * ROUNDING * exponents + tilted.scale_error)
    return Period(bits, known, slip)


def _chernoff(question: Question, tilted: Tilted, shift: float) -> _Side:
    """From E e^(−r(T − x)), which bounds P(T ≤ x) if r ≥ 0 and P(T > x) if r < 0."""
    items, saddle, rate = tilted.items, tilted.saddle, tilted.rate + shift
    if rate < 0:
        items, saddle = reversed_tilt(items, saddle, rate)
    else:
        saddle = moved(items, saddle, rate)
    log_bound = log_chernoff(items, saddle, tilted.cut)
    log_bound += max(-saddle.rate, 0) * (tilted.cut - question.cuts[0])
    margin = 1e-3 + 8 * ROUNDING * (abs(log_bound) + abs(tilted.log_scale))
    decay = math.copysign(1, shift) * (saddle.rate - tilted.rate)
    return _Side(log_bound - tilted.log_scale + margin, decay, 2.0**63, saddle.rate < 0)
