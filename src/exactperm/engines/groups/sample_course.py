"""The stages by which `halves` builds the totals of k samples: one for each run of equal scores."""

import math
from collections import Counter
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.groups.dealing import (
    composition_counts,
    compositions,
    has_keys,
    log_deals,
    multinomials,
)
from exactperm.engines.groups.halves import MOST_STAGES, Course, Forecast
from exactperm.engines.groups.squares import Squares
from exactperm.engines.groups.states import Weighted
from exactperm.engines.layout import Layout


def packable_spread(sizes: tuple[int, ...]) -> int:
    """The widest range of scores for which a group's count and total share an int64."""
    return 2**62 // (max(sizes) + 1) ** 2


def sample_course(squares: Squares) -> Course | None:
    sizes = squares.sizes
    if not has_keys(sizes) or squares.spread > packable_spread(sizes):
        return None
    scores, ties = np.unique(squares.scores - squares.scores.min(), return_counts=True)
    if len(ties) > MOST_STAGES:
        return None
    span = sizes[-1] * squares.spread + 1
    stages = [
        partial(_deal_run, tied, sizes, span + score)
        for score, tied in zip(scores.tolist(), ties.tolist(), strict=True)
    ]
    classes = composition_counts(sizes)
    log_symmetry = sum(math.lgamma(run + 1) for run in Counter(sizes).values())
    left = _forecast(scores, ties, sizes, classes, log_symmetry)
    right = _forecast(scores[-1] - scores[::-1], ties[::-1], sizes, classes, 0)
    # Most of the states lie in the fuller classes.
    return Course(stages, sizes, span, left, right, np.maximum(classes[ties.cumsum()] / 4, 1))


def _deal_run(tied: int, sizes: tuple[int, ...], step: int) -> Weighted:
    counts = compositions(tied, sizes)
    return counts * step, multinomials(counts)


def _forecast(
    scores: Ints, ties: Ints, sizes: tuple[int, ...], classes: Floats, log_symmetry: float
) -> Forecast:
    """States are no more than the tables of ties, the deals, or the points of the grid."""
    dealt, size, groups = ties.cumsum(), sum(sizes), len(sizes)
    log_ways = np.array([log_deals(items, sizes) for items in dealt.tolist()])
    log_ways = np.minimum(log_ways, Layout(sizes).log_total)
    log_moves = np.log(classes[ties])
    gaps = scores / np.maximum(np.gcd.accumulate(scores), 1) / dealt
    log_points = np.log(classes[dealt])
    for cap in sizes[:-1]:
        held = np.maximum(dealt * cap / size, 1)
        log_points += np.log1p(held * (dealt - held) * gaps * (groups - 1) / groups)
    log_states = np.minimum(np.minimum(log_moves.cumsum(), log_ways), log_points) - log_symmetry
    return Forecast.from_logs(log_moves, log_states, log_ways)
