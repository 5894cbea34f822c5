"""Tests on the ranks within blocks.

The engines are imported on use, so that listing the catalogue stays quick.
"""

from fractions import Fraction

import numpy as np

from exactperm.samples.fixed_point import Fixed
from exactperm.samples.ranking import Ranking, warn_of_noise
from exactperm.statistics.approximation import chi_square, normal
from exactperm.statistics.entry import TREND, Entry, Evaluated
from exactperm.statistics.pool import Pool


def _block_ranks(pool: Pool) -> Fixed:
    """Each observation's mid-rank within its block."""
    blocks, treatments = pool.layout.sizes[0], len(pool.layout.sizes)
    table = pool.values.reshape(treatments, blocks).T
    order = table.argsort(axis=1)
    ordered = np.take_along_axis(table, order, axis=1)
    if table.dtype == np.float64:
        warn_of_noise(ordered[:, :-1].ravel(), ordered[:, 1:].ravel())
    starts_run = np.ones(table.shape, dtype=bool)
    starts_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    levels = starts_run.cumsum() - 1
    overall = Ranking(levels, np.bincount(levels)).doubled_midranks[levels].reshape(table.shape)
    doubled = np.empty_like(overall)
    np.put_along_axis(doubled, order, overall - 2 * treatments * np.arange(blocks)[:, None], axis=1)
    return Fixed(doubled.T.ravel(), Fraction(1, 2))


def _friedman(pool: Pool) -> Evaluated:
    from exactperm.engines.k_sample.quadratic import quadratic_problem

    ranks, degrees = _block_ranks(pool), len(pool.layout.sizes) - 1
    form, problem = quadratic_problem(ranks, pool.layout)
    moments = 0.0, 0.0
    if form.scale:
        spreads = ranks.values.reshape(degrees + 1, -1).var(axis=0)
        moments = float(degrees), 2 * degrees * (1 - float(((spreads / spreads.sum()) ** 2).sum()))
    return Evaluated(form.value, problem, chi_square(form.value, degrees), moments)


def _page(pool: Pool) -> Evaluated:
    from exactperm.engines.k_sample.page import PageStatistic

    ranks = _block_ranks(pool)
    trend = PageStatistic(ranks.values, pool.layout, ranks.unit)
    value, mean = float(trend.observed * trend.unit), float(trend.centre * trend.unit)
    approximation = normal(float(trend.observed - trend.centre), trend.variance)
    moments = mean, trend.variance * float(trend.unit**2)
    return Evaluated(value, trend.problem(), approximation, moments)


ENTRIES: tuple[Entry, ...] = (
    Entry(
        "friedman",
        "blocks",
        "Friedman test",
        "ranks within blocks; for any difference between the treatments",
        _friedman,
        words=None,
        ties=("midrank", "average"),
        strata="refused",
    ),
    Entry(
        "page",
        "blocks",
        "Page test",
        "ranks within blocks, weighted by the treatments' order; for a trend",
        _page,
        TREND,
        ties=("midrank", "average"),
        strata="refused",
    ),
)
