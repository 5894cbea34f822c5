"""The tie rules, which turn a score for each rank into a score for each observation."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Ints, fitted
from exactperm.engines.layout import Layout
from exactperm.samples.fixed_point import Fixed, from_ratios
from exactperm.samples.ranking import Ranking
from exactperm.statistics.pool import Pool, Ties

# The scores of a ranking's levels at their mid-ranks.
RankScore: TypeAlias = Callable[[Ranking], Fixed]


def score_ranks(score: RankScore, ranking: Ranking, ties: Ties | None) -> Fixed:
    """Each observation's score."""
    if ties == "average" and len(ranking.counts) < ranking.size:
        return averaged(score(untied(ranking.size)), ranking.counts).take(ranking.levels)
    return score(ranking).take(ranking.levels)


def untied(size: int) -> Ranking:
    return Ranking(np.arange(size), np.ones(size, dtype=np.int64))


def averaged(scores: Fixed, counts: Ints) -> Fixed:
    """The mean of each run of `counts` scores."""
    sums = np.add.reduceat(fitted(scores.values), counts.cumsum() - counts)
    return from_ratios(replace(scores, values=sums), counts, counts)


def at_every_midrank(score: Callable[[Pool], Fixed], size: int) -> Iterator[tuple[Ints, Fixed]]:
    """Doubled mid-ranks with their scores. Untied values and tied pairs have every one of those."""
    places = np.arange(size)
    for values in (places, places // 2, (places + 1) // 2):
        pool = Pool(values, Layout((1, size - 1)), "midrank")
        yield pool.ranking.doubled_midranks[values], score(pool)
