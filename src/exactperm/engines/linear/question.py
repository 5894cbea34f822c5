"""The question that every engine for sums answers, and the reduction of scores to it."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from exactperm.arrays import SAFE_SUM, Ints, Wholes, fitted
from exactperm.engines.layout import Layout
from exactperm.engines.linear.cache import NULLS
from exactperm.engines.probability import COUNTABLE, Probability
from exactperm.lazy import cached_property
from exactperm.limits import AUTO_SECONDS
from exactperm.quick import quick_dataclass
from exactperm.sorting import distinct, grouped

# Up to so many scores, a null is kept for later calls.
_MOST_KEPT = 5000


@quick_dataclass(frozen=True, eq=False)
class Stratum:
    """`counts[i]` items carry the score `values[i]`; the values are distinct and ascending.

    Exactly `picks` of the items are drawn, all choices equally likely; then `values[0]` is 0,
    there are at least two values, and 0 < picks ≤ size / 2. Where `picks` is `None`, each item is
    taken or left on the toss of a coin (a pair), and all the values are positive.
    """

    values: Wholes
    counts: Ints
    picks: int | None

    @cached_property
    def size(self) -> int:
        return int(np.add.reduce(self.counts))

    @cached_property
    def items(self) -> Wholes:
        """Every item's score, ascending."""
        return self.values if self.size == len(self.values) else self.values.repeat(self.counts)

    @cached_property
    def least(self) -> int:
        return int(np.add.reduce(self.items[: self.picks])) if self.picks else 0

    @cached_property
    def most(self) -> int:
        return int(np.add.reduce(self.items[-(self.picks or 0) :]))

    @cached_property
    def mean(self) -> Fraction:
        taken, among = (1, 2) if self.picks is None else (self.picks, self.size)
        return Fraction(taken * int(np.add.reduce(self.items)), among)

    @property
    def variance(self) -> Fraction:
        """To the precision of floats, at any scale."""
        top = int(self.values[-1])
        shares = (self.values / top).astype(np.float64, copy=False)
        if self.picks is None:
            factor = 0.25
        else:
            shares -= (shares * self.counts).sum() / self.size
            factor = self.picks * (self.size - self.picks) / (self.size * (self.size - 1))
        shares *= shares
        shares *= self.counts
        numerator, denominator = (float(shares.sum()) * factor).as_integer_ratio()
        return Fraction(numerator * top**2, denominator)

    @property
    def total(self) -> int:
        return 1 << self.size if self.picks is None else math.comb(self.size, self.picks)

    @property
    def log_total(self) -> float:
        return self.size * math.log(2) if self.picks is None else log_choose(self.size, self.picks)

    @property
    def symmetric(self) -> bool:
        if self.picks is None or 2 * self.picks == self.size:
            return True
        return self.has_even_scores

    @property
    def has_even_scores(self) -> bool:
        """Whether the scores lie alike on both sides of their middle."""
        is_even = self.values + self.values[::-1] == self.values[-1]
        return bool(is_even.all() and (self.counts == self.counts[::-1]).all())

    def mirrored(self) -> "Stratum":
        """The stratum whose sum is distributed as least + most − this one's."""
        if self.picks is None or self.has_even_scores:
            return self
        return _turned(self.values, self.counts, self.picks)


def log_choose(size: int, picks: int) -> float:
    """ln C(size, picks), near enough for planning."""
    return math.lgamma(size + 1) - math.lgamma(picks + 1) - math.lgamma(size - picks + 1)


def plain_stratum(values: Wholes, counts: Ints, picks: int | None) -> Stratum | None:
    """A stratum whose sum is this draw's less a constant; `None` if there is only one draw."""
    if picks is None:
        return Stratum(values, counts, None) if len(values) else None
    left = int(counts.sum()) - picks
    if picks <= 0 or left <= 0:
        return None
    # The picked total is the whole less what is left, so draw the left ones, with signs turned.
    return (
        Stratum(values - values[0], counts, picks)
        if picks <= left
        else _turned(values, counts, left)
    )


def _turned(values: Wholes, counts: Ints, picks: int) -> Stratum:
    """Measured down from the top, skewed scores add up to far more, and may outgrow int64."""
    values, counts = values[-1] - values[::-1], counts[::-1].copy()
    may_wrap = values.dtype != object and int(values[-1]) * int(counts.sum()) >= SAFE_SUM
    return Stratum(fitted(values, counts) if may_wrap else values, counts, picks)


def _joined(arrays: Sequence[Wholes]) -> Wholes:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _added(terms: Sequence[Fraction]) -> Fraction:
    return sum(terms[1:], terms[0]) if terms else Fraction(0)


class PooledScores(NamedTuple):
    """Scores on a layout with strata, whose total less its least is `step` times T − least."""

    scores: Wholes
    layout: Layout
    step: int


@quick_dataclass(frozen=True, eq=False)
class Sum:
    """T, the sum of the scores drawn from independent strata, of which at most one is of signs.

    Scores are whole numbers. Real scores arrive in fixed point, so they differ from ranks only in
    their range. Either all the strata hold int64 and all their items add up to under 2⁶¹, or all
    hold Python integers (`wide`). `pooled` tells which scores the strata share.
    """

    strata: tuple[Stratum, ...]
    pooled: PooledScores | None = None

    @classmethod
    def of(cls, strata: Sequence[Stratum], pooled: PooledScores | None = None) -> "Sum":
        """The sum of these strata, in int64 if all of them together fit."""
        if not strata:
            return cls(())
        values, counts = zip(*((stratum.values, stratum.counts) for stratum in strata), strict=True)
        dtype = fitted(_joined(values), _joined(counts)).dtype
        return cls(
            tuple(
                stratum
                if stratum.values.dtype == dtype
                else Stratum(stratum.values.astype(dtype), stratum.counts, stratum.picks)
                for stratum in strata
            ),
            pooled,
        )

    @property
    def nbytes(self) -> int:
        """At most, with its mirror image and all that either works out later, unless `wide`."""
        return 48 * self.size

    @cached_property
    def wide(self) -> bool:
        return any(stratum.values.dtype == object for stratum in self.strata)

    @cached_property
    def size(self) -> int:
        return sum(stratum.size for stratum in self.strata)

    @cached_property
    def least(self) -> int:
        return sum(stratum.least for stratum in self.strata)

    @cached_property
    def most(self) -> int:
        return sum(stratum.most for stratum in self.strata)

    @cached_property
    def mean(self) -> Fraction:
        return _added([stratum.mean for stratum in self.strata])

    @cached_property
    def variance(self) -> Fraction:
        return _added([stratum.variance for stratum in self.strata])

    @cached_property
    def total(self) -> int:
        """The number of equally likely draws. Slow for huge strata: see `log_total`."""
        return math.prod(stratum.total for stratum in self.strata)

    @cached_property
    def log_total(self) -> float:
        return sum(stratum.log_total for stratum in self.strata)

    @property
    def countable(self) -> bool:
        """Whether an exact answer must be a true count (`Probability.of`)."""
        return self.log_total < 38 and self.total < COUNTABLE

    @cached_property
    def symmetric(self) -> bool:
        return all(stratum.symmetric for stratum in self.strata)

    @property
    def mirrored(self) -> "Sum":
        """T turned end for end, so that P(T ≥ t) = P(mirrored ≤ mirror(t)). It may be `wide`."""
        return self._turned or self

    @cached_property
    def _turned(self) -> "Sum | None":
        """`None` for the sum itself, which as a cycle would hold its arrays for too long."""
        strata = [stratum.mirrored() for stratum in self.strata]
        if len(strata) == 1 and strata[0] is self.strata[0] and not self.wide:
            return None
        return Sum.of(strata, self.pooled and self.pooled._replace(scores=-self.pooled.scores))

    def mirror(self, value: int) -> int:
        """The value of `mirrored` that goes with this value of T."""
        return self.mirrored.least + self.most - value


@quick_dataclass(frozen=True, eq=False)
class Question:
    """P(T ≤ cut) for each of a few ascending cuts, with least ≤ cut < most.

    The cuts lie close together (t − 1 and t, say), and as a rule at or below the mean. A bounded
    answer should have (high − low) / high ≤ `rtol`. Making an offer must not take more than
    `max_memory` bytes. An engine that searches for bounds stops after `seconds`.
    """

    sum: Sum
    cuts: tuple[int, ...]
    rtol: float = 1e-3
    max_memory: float = math.inf
    seconds: float = AUTO_SECONDS


class NullTable(Protocol):
    """Gives P(T ≤ cut) for any ascending cuts from a question's first to its last."""

    @property
    def nbytes(self) -> int: ...

    def __call__(self, cuts: Sequence[int]) -> list[Probability]: ...


@quick_dataclass(frozen=True, eq=False)
class Reduction:
    """The first group's score total is distributed as `offset + step * T`, with step > 0."""

    sum: Sum
    offset: int
    step: int
    is_kept: bool = False

    @cached_property
    def mean(self) -> Fraction:
        total, parts = self.sum.mean.as_integer_ratio()
        return Fraction(self.offset * parts + self.step * total, parts)

    @cached_property
    def variance(self) -> Fraction:
        return self.sum.variance * self.step**2 if self.step > 1 else self.sum.variance

    def window(self, low: int | Fraction, high: int | Fraction) -> tuple[int, int]:
        """The least and the greatest whole T whose totals lie from `low` to `high`."""
        return -((self.offset - low) // self.step), (high - self.offset) // self.step


def reduce_scores(scores: Wholes, layout: Layout) -> Reduction:
    """Drop what cannot vary, pick the smaller side, start from 0 and divide by the gcd."""
    if scores.dtype != np.int64 or len(scores) > _MOST_KEPT:
        return _reduced(scores, layout)
    picks = layout.sizes[0]
    if layout.strata is None:
        ordered = scores.copy()
        ordered.sort()
        key: tuple[object, ...] = (ordered.tobytes(), picks)
    elif layout.is_of_pairs:
        first, second = scores[:picks], scores[picks:]
        if fitted(scores).dtype == object:
            return _reduced(scores, layout)
        gaps = abs(first - second)
        gaps.sort()
        key = (gaps.tobytes(), None, int(np.add.reduce(np.minimum(first, second))))
    else:
        return _reduced(scores, layout)

    def make() -> tuple[Reduction, int]:
        reduction = _reduced(scores, layout, is_kept=True)
        return reduction, scores.nbytes + reduction.sum.nbytes * (4 if reduction.sum.wide else 1)

    return NULLS.get(key, make)


def _reduced(scores: Wholes, layout: Layout, is_kept: bool = False) -> Reduction:
    scores = fitted(scores)
    if layout.strata is None:
        offset, strata = _drawn(scores, layout.sizes[0])
    else:
        offset, strata = _stratified(scores, layout)
    step = int(np.gcd.reduce(_joined([stratum.values for stratum in strata]))) if strata else 1
    if step > 1:
        strata = [Stratum(each.values // step, each.counts, each.picks) for each in strata]
    pooled = PooledScores(scores, layout, step) if len(strata) > 1 else None
    return Reduction(Sum.of(strata, pooled), offset, step, is_kept)


def _drawn(scores: Wholes, picks: int) -> tuple[int, list[Stratum]]:
    values, counts = distinct(scores)
    stratum = plain_stratum(values, counts, picks) if len(values) > 1 else None
    if stratum is None:
        return int(scores[:picks].sum()), []
    if stratum.picks == picks:
        return picks * int(values[0]), [stratum]
    return int(scores.sum()) - (len(scores) - picks) * int(values[-1]), [stratum]


def _signs(first: Wholes, second: Wholes) -> tuple[int, list[Stratum]]:
    gaps = abs(first - second)[first != second]
    strata = [Stratum(*distinct(gaps), None)] if len(gaps) else []
    return int(np.minimum(first, second).sum()), strata


def _stratified(scores: Wholes, layout: Layout) -> tuple[int, list[Stratum]]:
    assert layout.strata is not None
    if layout.is_of_pairs:
        return _signs(*scores.reshape(2, -1))
    ordered = scores[grouped(layout.strata)]
    picks, sizes = layout.table[:, 0], layout.table.sum(axis=1)
    starts = np.cumsum(sizes) - sizes
    is_pair = (picks == 1) & (sizes == 2)
    offset, strata = _signs(ordered[starts[is_pair]], ordered[starts[is_pair] + 1])
    for start, size, pick in zip(starts[~is_pair], sizes[~is_pair], picks[~is_pair], strict=True):
        constant, drawn = _drawn(ordered[start : start + size], int(pick))
        offset += constant
        strata += drawn
    return offset, strata
