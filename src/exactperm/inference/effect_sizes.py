"""Effect sizes on ranks, which do not depend on the unit of the data."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.samples.ranking import rank
from exactperm.statistics.differences import rank_sizes, signs_of, with_ties_at_zero
from exactperm.statistics.pool import Pool
from exactperm.storable import Storable


@dataclass(frozen=True)
class EffectSize(Storable):
    """`value` is NaN where the data leave it undefined, as when all the values are equal."""

    name: str
    value: float


def superiority(pool: Pool) -> EffectSize:
    """Over the pairs of one x and one y. Strata are weighted as by van Elteren (1960)."""
    first, weights = slice(pool.layout.sizes[0]), _weights(pool)
    pairs = pool.layout.table.prod(axis=1)
    leads = np.bincount(_strata(pool)[first], _balances(pool)[first], minlength=len(pairs))
    # Whole numbers until they are weighted, so that samples with no overlap give exactly 0 or 1.
    won, played = (float((part * weights).sum()) for part in (pairs + leads, 2 * pairs))
    name = "P(X > Y) + ½P(X = Y)"
    if pool.events is not None and not pool.events.all():
        name += ", with pairs of unknown order as ties"
    return EffectSize(name + _within(pool), won / played if played else math.nan)


def rank_biserial(pool: Pool) -> EffectSize:
    """(W₊ − W₋) / (W₊ + W₋) over the nonzero differences (Kerby 2014)."""
    signs = signs_of(pool := with_ties_at_zero(pool))
    weights = np.abs(signs).astype(np.float64)
    if not pool.ordinal:  # Differences of categories have a sign, but no size.
        ranking = rank_sizes(pool, signs)
        weights *= ranking.doubled_midranks[ranking.levels] - 2 * np.count_nonzero(signs == 0)
    value = float((weights * signs).sum() / weights.sum()) if signs.any() else math.nan
    return EffectSize("rank-biserial correlation", value)


def epsilon_squared(pool: Pool) -> EffectSize:
    """The share of the ranks' variance that lies between groups: Kruskal-Wallis's H / (N − 1)."""
    return EffectSize("epsilon squared" + _within(pool), _between_groups(pool))


def kendalls_w(pool: Pool) -> EffectSize:
    """Friedman's statistic over its greatest value, with the correction for ties."""
    return EffectSize("Kendall's W", _between_groups(pool))


def _within(pool: Pool) -> str:
    return "" if pool.layout.strata is None else ", within strata"


def _between_groups(pool: Pool) -> float:
    scores, layout = _balances(pool) * _weights(pool)[_strata(pool)], pool.layout
    between = float((np.bincount(layout.groups, scores) ** 2 / layout.sizes).sum())
    return min(between / float((scores**2).sum()), 1.0) if scores.any() else math.nan


def _strata(pool: Pool) -> Array:
    strata = pool.layout.strata
    return np.zeros(pool.layout.size, dtype=np.int64) if strata is None else strata


def _weights(pool: Pool) -> Floats:
    """In proportion to 1 / (the stratum's size + 1), and exactly 1 where the sizes are equal."""
    sizes = pool.layout.table.sum(axis=1)
    weights: Floats = (sizes.max() + 1) / (sizes + 1)
    return weights


def _balances(pool: Pool) -> Array:
    """How many in each value's stratum are surely lower, less how many are surely higher.

    Without censoring that is twice the centred mid-rank.
    """
    strata, sizes, ranking = _strata(pool), pool.layout.table.sum(axis=1), pool.ranking
    if pool.layout.strata is not None:
        ranking = rank(strata * len(pool.ranking.counts) + pool.ranking.levels)
    is_event = np.ones(len(strata), dtype=bool) if pool.events is None else pool.events
    events = np.bincount(ranking.levels[is_event], minlength=len(ranking.counts))
    by_stratum = np.bincount(strata[is_event], minlength=len(sizes))
    ended = events.cumsum()[ranking.levels] - (by_stratum.cumsum() - by_stratum)[strata]
    at_risk = sizes.cumsum()[strata] - (ranking.counts.cumsum() - ranking.counts)[ranking.levels]
    balances: Array = ended - at_risk * is_event
    return balances
