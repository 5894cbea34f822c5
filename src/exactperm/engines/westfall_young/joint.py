"""The p-values that each of many tests would have in each arrangement of their common rows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.probability import Side
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.engines.resampling.monte_carlo import RandomArrangements
from exactperm.engines.resampling.sweep import own_error
from exactperm.engines.resampling.totals import ScoreTotal
from exactperm.execution.backends import leave_if_abandoned
from exactperm.lazy import cached_property


def shares(values: Array, measure: Measure, side: Side, is_sample: bool) -> Floats:
    """The share of the values in each one's tail.

    A sample cannot tell how far out its most extreme value is, and among thousands of tests those
    would all tie. So a value that stands alone at an end has its share divided by 1 + |z|. Any
    rule that treats all the arrangements alike keeps the level of a permutation test.
    """
    points, counts, places = _distinct(values)
    below: Ints = np.concatenate([[0], counts.cumsum()])
    size, slack = len(values), _slack(points, values[0], measure)

    def at_most(ends: Array) -> Ints:
        return np.asarray(below[points.searchsorted(ends + slack, side="right")])

    def at_least(ends: Array) -> Ints:
        return np.asarray(size - below[points.searchsorted(ends - slack, side="left")])

    if side == "distance":
        floor, ceiling = _mirrored(points, counts, measure)
        tails = at_most(np.minimum(points, floor)) + at_least(np.maximum(points, ceiling))
    elif side == "doubled":
        tails = np.minimum(at_most(points), at_least(points))
    else:
        tails = at_most(points) if side == "lower" else at_least(points)
    pvalues = np.minimum(tails * (2 if side == "doubled" else 1), size) / size
    if is_sample and (alone := tails == 1).any():
        pvalues[alone] /= 1 + _distances(points.astype(np.float64), counts)[alone]
    return pvalues[places]


def _distinct(values: Array) -> tuple[Array, Ints, Ints]:
    """Ascending points that include all the values, their counts, and each value's place."""
    if values.dtype == np.int64:
        low, high = int(values.min()), int(values.max())
        if high - low < len(values):
            places = values - low
            return np.arange(low, high + 1), np.bincount(places), places
    points, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return points, counts, places


def _slack(points: Array, observed: Any, measure: Measure) -> Any:
    """How far from each point another may lie and be equal to it."""
    if points.dtype != np.float64:
        return Fraction(measure.tolerance) if points.dtype == object else int(measure.tolerance)
    # What equals ± the observed value is the measure's to say, so no wider slack may reach it.
    with np.errstate(invalid="ignore", over="ignore"):
        apart = np.abs(np.abs(points) - abs(observed)) / 4
    return np.maximum(np.fmin(own_error(points, measure, observed), apart), measure.tolerance)


def _mirrored(points: Array, counts: Ints, measure: Measure) -> tuple[Array, Array]:
    """Each point's image on the other side of the mean: rounded down, and rounded up."""
    centre = measure.centre
    if points.dtype == np.float64:
        finite = np.isfinite(points)
        if centre is None:
            centre = Fraction(math.fsum(points[finite] * (counts[finite] / counts.sum())))
        image = float(2 * centre) - points
        # The mean and the image are rounded too, so either may be taken a little further in.
        doubt = 4 * np.spacing(np.abs(points[finite]).max(initial=0))
        if measure.centre is None:
            doubt += float(measure.tolerance)
        return image + doubt, image - doubt
    if centre is None:
        centre = Fraction(points.astype(object) @ counts.astype(object)) / int(counts.sum())
    if points.dtype == object:
        return (2 * centre - points,) * 2
    return math.floor(2 * centre) - points, math.ceil(2 * centre) - points


def _distances(points: Floats, counts: Ints) -> Floats:
    """From the mean of the finite values, in their standard deviations."""
    finite = np.isfinite(points)
    scaled = points / (np.abs(points[finite]).max(initial=0) or 1)
    weights = counts[finite] / counts.sum()
    offsets = scaled - scaled[finite] @ weights / (weights.sum() or 1)
    distances: Floats = np.abs(offsets) / (math.sqrt(offsets[finite] ** 2 @ weights) or 1)
    return distances


# For each arrangement: a test's values and p-values, and the copies that ranking one test makes.
TEST_BYTES, RANKING_BYTES = 24, 96
_PIECE_SECONDS = 0.1
_MOST_IN_A_PIECE = 32
_MOST_LISTED_BYTES = 2**27
_WORTH_COMPILING_SECONDS = 0.2


@dataclass(frozen=True, eq=False)
class Member:
    """One test. `problem` is on the pooled observations that are `present`, in their order.

    A missing value moves with its row, so other arrangements may leave the samples other sizes.
    `resized` gives the measure for those sizes, or `None` if there is none.
    """

    present: Bools
    problem: Problem
    resized: Callable[[tuple[int, ...]], Measure | None]


@dataclass(frozen=True, eq=False)
class JointTests:
    """Tests on the rows of one layout, numbered from 0 in ascending order of `pvalues`.

    `member` makes one when it is needed, and is picklable. `part` tells them from others in one
    checkpoint.
    """

    layout: Layout
    member: Callable[[int], Member]
    pvalues: Floats
    side: Side
    part: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Joint:
    """`price` is for one test in one arrangement; `room` is the bytes that all `threads` share."""

    tests: JointTests
    source: Arrangements
    price: float
    room: int
    threads: int

    @property
    def seconds(self) -> float:
        """The cost of one test."""
        return self.source.size * self.price

    @property
    def unit(self) -> int:
        """The tests that should share the making of the arrangements. It is free of `room`."""
        shared_by = 2 * self.source.seconds / self.price
        is_listable = self._listed_bytes <= _MOST_LISTED_BYTES
        return 1 if is_listable else max(1, min(int(shared_by), _MOST_IN_A_PIECE))

    @property
    def memory(self) -> int:
        """The most bytes that a thread holds, beside the listed arrangements."""
        return self._least_memory + (self._width - 1) * self.source.size * TEST_BYTES

    def pvalues(self, order: Ints) -> Iterator[Floats]:
        """For each of these tests, its p-value in every arrangement."""
        for first in range(0, len(order), self._width):
            yield from self._of_piece(order[first : first + self._width])

    @property
    def _listed_bytes(self) -> int:
        return 8 * self.source.size * self.source.layout.size

    @property
    def _is_listed(self) -> bool:
        return self._listed_bytes <= min(self.room // 4, _MOST_LISTED_BYTES)

    @property
    def _least_memory(self) -> int:
        return self.source.memory + self.source.size * (TEST_BYTES + RANKING_BYTES)

    @property
    def _width(self) -> int:
        """The tests that are taken through the arrangements together."""
        spare = self.free // self.threads - self._least_memory
        shared_by = 0 if self._is_listed else 2 * self.source.seconds / self.price
        wanted = max(_PIECE_SECONDS / self.seconds, shared_by)
        fit = 1 + spare // (self.source.size * TEST_BYTES)
        return max(1, int(min(wanted, fit, _MOST_IN_A_PIECE)))

    @property
    def free(self) -> int:
        """The room that the listed arrangements leave."""
        return self.room - self._listed_bytes * self._is_listed

    @cached_property
    def listed(self) -> list[Ints] | None:
        """All the batches of arrangements, if they are few enough to keep."""
        if not self._is_listed:
            return None
        return [orders.copy() for orders in self.source.batches(0, self.source.size)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "listed"}

    def _of_piece(self, piece: Ints) -> list[Floats]:
        """An arrangement is judged among those that leave the test the same sample sizes."""
        members, source = [self.tests.member(at) for at in piece], self.source
        found: list[dict[Measure, tuple[list[Any], list[Array]]]] = [{} for _ in members]
        first = 0
        for orders in self.listed or source.batches(0, source.size):
            for member, kinds in zip(members, found, strict=True):
                leave_if_abandoned()
                for measure, rows, own in _split(member, orders, source.layout):
                    places, values = kinds.setdefault(measure, ([], []))
                    places.append(None if rows is None else first + rows)
                    values.append(self._values(measure, own))
            first += len(orders)
        results, side, is_sample = [], self.tests.side, isinstance(source, RandomArrangements)
        for kinds in found:
            pvalues = np.ones(source.size)
            while kinds:
                measure, (places, values) = kinds.popitem()
                where = slice(None) if places[0] is None else np.concatenate(places)
                pvalues[where] = shares(np.concatenate(values), measure, side, is_sample)
            results.append(pvalues)
        return results

    def _values(self, measure: Measure, orders: Ints) -> Array:
        """A sum too small to load the compiler for is worth it when there are many."""
        is_long = self.seconds * len(self.tests.pvalues) > _WORTH_COMPILING_SECONDS
        if not (is_long and isinstance(measure, ScoreTotal) and measure.is_narrow):
            return measure(orders)
        from exactperm.kernels.exchange import first_totals

        scores = np.ascontiguousarray(measure.scores, dtype=np.int64)[None]
        return first_totals(scores, np.ascontiguousarray(orders), measure.layout.sizes[0]).ravel()


def _split(member: Member, orders: Ints, layout: Layout) -> list[tuple[Measure, Ints | None, Ints]]:
    """The batch as arrangements of the member's own observations: measure, rows, and those."""
    present, problem = member.present, member.problem
    if present.all():
        return [(problem.measure, None, orders)]
    if problem.layout.has_fewer_than(2):
        return []
    renumbered = present.cumsum() - 1
    if layout.strata is not None:  # Pairs, which are present or absent whole.
        return [(problem.measure, None, renumbered[orders[:, present]])]
    kept = present[orders]
    own = renumbered[orders[kept]].reshape(len(orders), -1)
    sizes = np.add.reduceat(kept, np.cumsum((0, *layout.sizes[:-1])), axis=1, dtype=np.int64)
    shapes = sizes[:, 0]
    for counts in sizes.T[1:-1]:
        shapes = np.unique(shapes * (layout.size + 1) + counts, return_inverse=True)[1]
    parts: list[tuple[Measure, Ints | None, Ints]] = []
    for shape in np.unique(shapes).tolist():
        rows = np.flatnonzero(shapes == shape)
        found = tuple(sizes[rows[0]].tolist())
        if measure := problem.measure if found == problem.layout.sizes else member.resized(found):
            parts.append((measure, rows, own[rows]))
    return parts
