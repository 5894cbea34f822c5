"""Far in the tail most items have no choice: the lowest must be picked, the highest cannot be."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.engines.linear.binomials import PRECISE, exp_precise, log_draws
from exactperm.engines.linear.question import Stratum, Sum, plain_stratum
from exactperm.engines.probability import Probability

# Beyond e to this power, the number of draws takes more than a moment to write out.
_LOG_WRITABLE = 10_000


@dataclass(frozen=True, eq=False)
class Trimmed:
    """Up to the top value, a draw of `sum` stands for equally many draws of `whole`.

    They are as far above their least sum as it is; `level` holds the strata in which the free items
    all have one score, so that their draws multiply the count and add nothing to the sum.
    """

    whole: Sum
    sum: Sum
    level: Sum

    def budget(self, cut: int) -> int:
        """How far above its least `sum` may be, for `whole` to be at most `cut`."""
        return min(cut - self.whole.least, self.sum.most - self.sum.least)

    def scaled(self, chance: Fraction) -> Fraction:
        """A chance under `sum` as one under `whole`: exact, or to a float's accuracy."""
        if self.sum is self.whole:
            return chance
        if self.whole.log_total < _LOG_WRITABLE:
            return chance * Fraction(self.sum.total * self.level.total, self.whole.total)
        kept = log_draws(Sum(self.sum.strata + self.level.strata))
        return chance * exp_precise(PRECISE.subtract(kept, log_draws(self.whole)))

    def probability(self, count: int) -> Probability:
        """The chance under `whole` of `count` draws of `sum`."""
        if self.whole.log_total < _LOG_WRITABLE:
            return Probability.of(count * self.level.total, self.whole.total)
        return Probability.exact(self.scaled(Fraction(count, self.sum.total)))


def trim(null: Sum, top: int) -> Trimmed:
    """Set aside the items that are picked in every draw with a sum of at most `top`, or in none."""
    kept = [_trimmed_stratum(stratum, top - null.least) for stratum in null.strata]
    if all(new is old for new, old in zip(kept, null.strata, strict=True)):
        return Trimmed(null, null, Sum(()))
    level = tuple(stratum for stratum in kept if stratum and stratum.least == stratum.most)
    return Trimmed(
        null,
        Sum.of([stratum for stratum in kept if stratum and stratum.least < stratum.most]),
        Sum(level),
    )


def _trimmed_stratum(stratum: Stratum, budget: int) -> Stratum | None:
    """The cheapest way to bring an item in, or to leave one out, is one swap across the border."""
    values, picks = stratum.values, stratum.picks
    highest = budget + (int(stratum.items[picks - 1]) if picks else 0)
    lowest = int(stratum.items[picks]) - budget if picks else 0
    if lowest <= 0 and highest >= int(values[-1]):
        return stratum
    start = int(np.searchsorted(values, max(lowest, 0)))
    stop = int(np.searchsorted(values, min(highest, int(values[-1])), side="right"))
    free = picks - int(stratum.counts[:start].sum()) if picks else None
    return plain_stratum(values[start:stop], stratum.counts[start:stop], free)
