"""A distribution whose values are all written out, and what every `Null` must answer."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Protocol, TypeAlias

import numpy as np

from exactperm import limits
from exactperm.arrays import Floats, Ints, Wholes, affine, run_starts
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.linear.support import Support
from exactperm.engines.probability import COUNTABLE, Crossing, Guarantee, Probability
from exactperm.engines.resampling.listing import Listing
from exactperm.engines.resampling.sweep import ROUNDING
from exactperm.errors import TooLargeError
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import to_float

Kind: TypeAlias = Literal["pmf", "cdf", "sf"]


class Null(Protocol):
    """Each answer comes with its guarantee. One that is out of reach raises `TooLargeError`."""

    @property
    def guarantee(self) -> Guarantee:
        """That of the answers about the middle of the distribution, which are the hardest."""

    def chances(self, kind: Kind, points: Floats) -> tuple[Floats, Guarantee]:
        """P(T = t), P(T ≤ t) or P(T > t), for points that are not NaN."""

    def quantiles(self, shares: Floats) -> tuple[Floats, Guarantee]:
        """The least values whose P(T ≤ t), as a float, reaches these shares from 0 to 1."""

    def crossing(self, alpha: Fraction, upper: bool) -> Crossing[float]:
        """With `upper` all is turned round: levels are P(T ≥ t), and `below` is the larger."""


@dataclass(frozen=True, eq=False)
class Listed:
    """`counts` of the `total` arrangements, or of a sample of them, give the ascending `support`.

    A number stands for the nearest point if it is within `slack` plus `rounding` of its size.
    """

    support: Floats
    counts: Wholes
    total: int
    guarantee: Guarantee = "exact"
    slack: float = 0.0
    rounding: float = ROUNDING

    @classmethod
    def of_sum(cls, total: LinearStatistic, found: Support) -> "Listed":
        reduction, (values, counts) = total.reduction, found
        draws = reduction.sum.total
        counts = counts.astype(np.int64 if draws < 2**63 else object)
        starts = run_starts(values[1:] - values[:-1] > total.tolerance // reduction.step)
        if len(starts) > limits.SUPPORT_POINTS:
            raise TooLargeError(f"The statistic takes {len(starts):,} values.")
        origin = total.origin + total.unit * reduction.offset
        support = affine(values[starts], total.unit * reduction.step, origin)
        # Totals may differ by less than floats can show.
        distinct = run_starts(support[1:] > support[:-1])
        counts = np.add.reduceat(counts, starts[distinct])
        # Arrangements that differ only where the scores do not are one draw.
        arrangements = total.layout.total
        if arrangements != draws:
            counts = counts.astype(np.int64 if arrangements < 2**63 else object)
            counts *= arrangements // draws
        slack = to_float(total.tolerance * total.unit)
        return cls(support[distinct], counts, arrangements, "exact", slack, 2.0**-51)

    @classmethod
    def of_visits(cls, listing: Listing, observed: float) -> "Listed":
        support = listing.support.copy()
        # Of the floats that rounding makes of one value, users will ask about the observed one.
        support[_nearest(support, np.array([observed]))] = observed
        return cls(
            support, listing.counts, listing.total, "sampled" if listing.sampled else "exact"
        )

    @cached_property
    def masses(self) -> Floats:
        return self._shares(self.counts)

    def chances(self, kind: Kind, points: Floats) -> tuple[Floats, Guarantee]:
        nearest = self.support[_nearest(self.support, points)]
        with np.errstate(invalid="ignore", over="ignore"):
            is_near = np.abs(points - nearest) <= self.slack + self.rounding * np.abs(nearest)
        points = np.where(is_near & np.isfinite(nearest), nearest, points)
        reached = self._running[self.support.searchsorted(points, "right")]
        if kind == "pmf":
            reached = reached - self._running[self.support.searchsorted(points, "left")]
        return self._shares(self.total - reached if kind == "sf" else reached), self.guarantee

    def quantiles(self, shares: Floats) -> tuple[Floats, Guarantee]:
        places = np.where(shares < 1, self._cumulative.searchsorted(shares), -1)
        return self.support[places], self.guarantee

    def crossing(self, alpha: Fraction, upper: bool) -> Crossing[float]:
        allowed, running = math.floor(alpha * self.total), self._running
        if upper:
            inside = int(running.searchsorted(self.total - allowed)) - 1
            outside, count = inside + 1, self.total - int(running[inside + 1])
        else:
            inside = int(running.searchsorted(allowed, "right")) - 1
            outside, count = inside - 1, int(running[inside])
        below = float(self.support[outside]) if count else None
        level, next_level = map(self._probability, (count, count + int(self.counts[inside])))
        return Crossing(below, level, float(self.support[inside]), next_level)

    def moments(self) -> tuple[float, float]:
        with np.errstate(invalid="ignore", over="ignore"):
            mean = float((self.support * self.masses).sum())
            return mean, float(((self.support - mean) ** 2 * self.masses).sum())

    @cached_property
    def _running(self) -> Wholes:
        return np.concatenate([np.zeros(1, self.counts.dtype), self.counts.cumsum()])

    @cached_property
    def _cumulative(self) -> Floats:
        return self._shares(self._running[1:])

    def _shares(self, counts: Wholes) -> Floats:
        """Correctly rounded, as Python's integers are when they are divided."""
        exact = counts if self.total < COUNTABLE else counts.astype(object)
        return np.asarray(exact / self.total, dtype=np.float64)

    def _probability(self, count: int) -> Probability:
        if self.guarantee == "exact":
            return Probability.of(count, self.total)
        return Probability.between(0, Fraction(count, self.total), 1, self.guarantee)


def _nearest(support: Floats, points: Floats) -> Ints:
    after = np.minimum(support.searchsorted(points), len(support) - 1)
    before = np.maximum(after - 1, 0)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(points - support[before] < support[after] - points, before, after)
