"""When to stop sampling: the width that is wanted, and the work that may be spent."""

import math
from dataclasses import dataclass
from fractions import Fraction

from exactperm.engines.probability import NEVER, Probability
from exactperm.engines.resampling.width import wanted_width

# Where more work does not narrow the interval as it should, it ends at this multiple of the plan.
_MOST_OVERRUN, PATIENT_SECONDS = 30, 30.0


@dataclass(frozen=True)
class Goal:
    """For one tail, which may yet be doubled, or added to the tail `beside` it."""

    rtol: float
    share: float = 1.0
    beside: Probability = NEVER

    def log_ratio(self, high: Fraction) -> float:
        """The most that log(high / low) may be; infinite if the tail is too small to matter."""
        width = Fraction(self.share * wanted_width(2 * (high + self.beside.high), self.rtol))
        used = self.beside.high - self.beside.low
        room = width * high + max(width * self.beside.high - used, used / 20)
        return -math.log1p(-float(room / high)) if room < high * Fraction(99, 100) else math.inf

    def shortfall(self, chance: Probability) -> float:
        """About how many times the work done so far the goal takes. At most 1 once it is met."""
        allowed = self.log_ratio(chance.high)
        if allowed == math.inf:
            return 0.0
        return (math.log1p(-chance.width) / allowed) ** 2 if chance.width < 1 else math.inf


@dataclass
class SamplingBudget:
    """Counted one-core seconds that are left. Work that `insists` is refused rather than cut."""

    seconds: float
    insists: bool

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds

    def allowing(self, planned: float) -> float:
        """The most to spend on work that was planned to take so long."""
        return min(self.seconds, max(_MOST_OVERRUN * planned, PATIENT_SECONDS))
