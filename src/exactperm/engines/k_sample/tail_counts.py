"""From the arrangements below, at and above a value to its tails."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from exactperm.engines.planner import Request
from exactperm.engines.probability import ALWAYS, COUNTABLE, Probability, Tail, Tails

# Engines that meet in the middle count in floats. Each part starts from this weight and has at
# most e^LOG_CAPACITY arrangements, so that no product of two weights overflows or underflows.
START_WEIGHT = 2.0**-500
LOG_CAPACITY = 1000 * math.log(2)
# Arrangements of both parts are counted in this unit.
JOINED_UNIT = Fraction(START_WEIGHT) ** 2
# The work of one kernel call, which Ctrl-C cannot interrupt.
PIECE_SECONDS = 0.05

Cut: TypeAlias = int | Fraction


@dataclass(frozen=True, slots=True)
class TailCounts:
    """The arrangements below, at and above a value: true counts if they add up to under 2⁵³."""

    below: Fraction = Fraction(0)
    equal: Fraction = Fraction(0)
    above: Fraction = Fraction(0)

    @classmethod
    def added(cls, parts: Sequence[Sequence[float]], unit: Fraction = Fraction(1)) -> "TailCounts":
        """From the (below, equal, above) of each piece of the work."""
        return cls(*(Fraction(math.fsum(side)) / unit for side in zip(*parts, strict=True)))

    def __add__(self, other: "TailCounts") -> "TailCounts":
        return TailCounts(
            self.below + other.below, self.equal + other.equal, self.above + other.above
        )

    @property
    def lower(self) -> Tail:
        return Tail(self._share(self.below + self.equal), self._share(self.below))

    @property
    def upper(self) -> Tail:
        return Tail(self._share(self.above + self.equal), self._share(self.above))

    def tails(self, engine: str) -> Tails:
        return Tails(engine, self.lower, self.upper)

    def _share(self, weight: Fraction) -> Probability:
        total = self.below + self.equal + self.above
        if total < COUNTABLE and total.denominator == weight.denominator == 1:
            return Probability.of(int(weight), int(total))
        return Probability.exact(weight / total)


def within_reach(value: float) -> float:
    """An infinite value becomes one that int64 holds, and that no count or rank sum reaches."""
    return min(max(value, -1e17), 1e17)


def cuts_for(cut: Cut, centre: Fraction, request: Request) -> list[Cut]:
    """The cut, and its mirror image if the distance tail is wanted."""
    return [cut, 2 * centre - cut] if request.distance else [cut]


def tails_at(engine: str, cuts: Sequence[Cut], tallies: Sequence[TailCounts]) -> Tails:
    """The tails, from the tallies at `cuts_for`."""
    distant = None
    if len(cuts) == 2:
        low, high = tallies if cuts[0] <= cuts[1] else tallies[::-1]
        inclusive = ALWAYS if cuts[0] == cuts[1] else low.lower.inclusive + high.upper.inclusive
        distant = Tail(inclusive, low.lower.strict + high.upper.strict)
    return Tails(engine, tallies[0].lower, tallies[0].upper, distant)


def pieces_for(seconds: float) -> int:
    """Into how many kernel calls to cut this much work."""
    return int(seconds / PIECE_SECONDS) + 1


def bounded_tails(
    engine: str, larger: Fraction, smaller: Fraction, error: Fraction, *, is_sharp: bool
) -> Tails:
    """The tails, from two chances that are known to within `error`.

    If `is_sharp`, they are the inclusive and the strict upper tail; else both lie between them.
    """
    if is_sharp:
        upper = Tail(*(Probability.between(p - error, p, p + error) for p in (larger, smaller)))
    else:
        chance = Probability.between(smaller - error, (smaller + larger) / 2, larger + error)
        upper = Tail(chance, chance)
    return Tails(engine, upper.opposite(), upper)
