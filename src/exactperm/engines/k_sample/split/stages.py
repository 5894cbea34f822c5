"""The stages that build the totals: one for each run of equal scores, or for each block."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.compositions import (
    composition_counts,
    compositions,
    count_orders,
    distinct_orders,
    has_keys,
    log_assignments,
    multinomials,
)
from exactperm.engines.k_sample.split import MOST_STAGES, Forecast, StagePlan
from exactperm.engines.k_sample.split.states import Weighted
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import START_WEIGHT, TailCounts
from exactperm.engines.layout import Layout
from exactperm.lazy import cached_property


def packable_spread(sizes: tuple[int, ...]) -> int:
    """The widest range of scores for which a group's count and total share an int64."""
    return 2**62 // (max(sizes) + 1) ** 2


def sample_stages(squares: SumOfSquares) -> StagePlan | None:
    sizes = squares.sizes
    if not has_keys(sizes) or squares.spread > packable_spread(sizes):
        return None
    scores, ties = np.unique(squares.scores - squares.scores.min(), return_counts=True)
    if len(ties) > MOST_STAGES:
        return None
    span = sizes[-1] * squares.spread + 1
    stages = [
        partial(_assign_run, tied, sizes, span + score)
        for score, tied in zip(scores.tolist(), ties.tolist(), strict=True)
    ]
    classes = composition_counts(sizes)
    log_symmetry = sum(math.lgamma(run + 1) for run in Counter(sizes).values())
    left = _forecast(scores, ties, sizes, classes, log_symmetry)
    right = _forecast(scores[-1] - scores[::-1], ties[::-1], sizes, classes, 0)
    # Most of the states lie in the fuller classes.
    return StagePlan(stages, sizes, span, left, right, np.maximum(classes[ties.cumsum()] / 4, 1))


def _assign_run(tied: int, sizes: tuple[int, ...], step: int) -> Weighted:
    counts = compositions(tied, sizes)
    return counts * step, multinomials(counts)


def _forecast(
    scores: Ints, ties: Ints, sizes: tuple[int, ...], classes: Floats, log_symmetry: float
) -> Forecast:
    """States are no more than the tables of ties, the assignments, or the points of the grid."""
    assigned, size, groups = ties.cumsum(), sum(sizes), len(sizes)
    log_ways = np.array([log_assignments(items, sizes) for items in assigned.tolist()])
    log_ways = np.minimum(log_ways, Layout(sizes).log_total)
    log_moves = np.log(classes[ties])
    gaps = scores / np.maximum(np.gcd.accumulate(scores), 1) / assigned
    log_points = np.log(classes[assigned])
    for cap in sizes[:-1]:
        held = np.maximum(assigned * cap / size, 1)
        log_points += np.log1p(held * (assigned - held) * gaps * (groups - 1) / groups)
    log_states = np.minimum(np.minimum(log_moves.cumsum(), log_ways), log_points) - log_symmetry
    return Forecast.from_logs(log_moves, log_states, log_ways)


_MOST_TREATMENTS = 60


def block_stages(squares: SumOfSquares) -> StagePlan | None:
    """Blocks on the coarsest grid come first, which keeps the states few for longest."""
    blocks, groups = squares.scores.shape
    if blocks > MOST_STAGES or groups > _MOST_TREATMENTS:
        return None
    rows = np.sort(squares.scores - squares.scores.min(), axis=1)
    orders = [count_orders(row) for row in rows.tolist()]
    grids = np.gcd.reduce(np.diff(rows), axis=1).tolist()
    turns = sorted(range(blocks), key=lambda at: (-math.gcd(grids[at], 2), -orders[at]))
    # Treatments are interchangeable, so one order of the first block stands for all.
    rows, orders = rows[turns], [1, *(orders[at] for at in turns[1:])]
    shuffle = lru_cache(maxsize=1)(_shuffle)
    stages = [partial(shuffle, tuple(row), at > 0) for at, row in enumerate(rows.tolist())]

    centred = rows - rows.mean(axis=1, keepdims=True)
    pruning = _Pruning(centred.sum(axis=0) - centred.cumsum(axis=0), orders, squares.margins)
    log_moves = np.array([math.log(count) for count in orders])
    left = _block_forecast(rows, log_moves, math.lgamma(groups + 1), pruning.radii)
    right = _block_forecast(rows[::-1], log_moves[::-1], 0, np.full(blocks, np.inf))
    span = blocks * squares.spread + 1
    extents = np.minimum(np.ptp(rows, axis=1).cumsum(), 1.7 * pruning.radii + 2 * squares.spread)
    extents = extents / _grids(rows)
    return StagePlan(stages, (0,) * groups, span, left, right, np.ones(blocks), pruning, extents)


def _grids(rows: Ints) -> Ints:
    """The step between the totals after each block."""
    return np.maximum(np.gcd.accumulate(np.gcd.reduce(np.diff(rows), axis=1)), 1)


def _shuffle(scores: tuple[int, ...], every_order: bool) -> Weighted:
    rows = distinct_orders(np.array(scores)) if every_order else np.array([scores])
    return rows, np.ones(len(rows))


@dataclass(frozen=True, eq=False)
class _Pruning:
    """Settles the states that the remaining blocks cannot bring into the window.

    `rests[s]` is what the blocks after stage s add to the centred totals if all of them ascend;
    all else that they can add lies in the convex hull of its orders.
    """

    rests: Floats
    orders: list[int]
    margins: tuple[float, float]

    @cached_property
    def radii(self) -> Floats:
        """How far from the centre a state that is kept can lie."""
        lengths: Floats = np.sqrt((self.rests**2).sum(axis=1))
        return lengths + math.sqrt(max(self.margins[1], 0))

    def __call__(self, stage: int, states: Weighted) -> tuple[Weighted, TailCounts]:
        rows, weights = states
        rest, (inner, outer), groups = self.rests[stage], self.margins, rows.shape[1]
        columns = np.ascontiguousarray(rows.T)
        centred = columns - rows[0].mean()
        # The totals ascend, so Q is greatest if the rest does too (the rearrangement inequality).
        farthest = centred + rest[:, None]
        below = np.einsum("ij,ij->j", farthest, farthest) < inner
        above = np.einsum("ij,ij->j", centred, centred) > self.radii[stage] ** 2
        # If the m lowest totals must end d short between them, then Q − floor ≥ d²k/(m(k − m)).
        short = np.zeros(len(rows))
        for lowest in range(1, groups):
            short -= centred[lowest - 1] + rest[-lowest]
            above |= short > math.sqrt(max(outer, 0) * lowest * (groups - lowest) / groups)
        unit = math.prod(self.orders[stage + 1 :]) / Fraction(START_WEIGHT)
        low, high = (unit * Fraction(float(weights[side].sum())) for side in (below, above))
        kept = ~(below | above)
        return (columns.compress(kept, axis=1).T, weights[kept]), TailCounts(below=low, above=high)


def _block_forecast(rows: Ints, log_moves: Floats, log_symmetry: float, radii: Floats) -> Forecast:
    """States are no more than the arrangements, or the grid points of a permutohedron or a ball."""
    groups, free = rows.shape[1], rows.shape[1] - 1
    grids = _grids(rows)
    edges = (rows[:, -1] - rows[:, 0]).cumsum() / grids / free
    log_hull = (groups - 2) * math.log(groups) + free * np.log(edges + 0.7)
    log_ball = free * np.log(math.sqrt(math.pi) * (radii / grids + 1))
    log_ball -= math.lgamma(free / 2 + 1) + math.log(groups) / 2
    log_states = np.minimum(log_moves.cumsum(), np.minimum(log_hull, log_ball) - log_symmetry)
    return Forecast.from_logs(log_moves, log_states, log_moves.cumsum())
