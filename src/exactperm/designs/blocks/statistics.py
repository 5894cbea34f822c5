"""Tests on the ranks or the values within blocks.

The engines are imported on use, so that listing the catalogue stays quick.
"""

from fractions import Fraction

import numpy as np

from exactperm.arrays import fitted
from exactperm.samples.fixed_point import Fixed
from exactperm.samples.ranking import Ranking, rank_within, warn_of_noise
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


def _cochran(pool: Pool) -> Evaluated:
    """On two outcomes, Friedman's statistic with mid-ranks is Cochran's Q."""
    outcomes = np.unique(pool.values)
    if len(outcomes) > 2:
        raise ValueError(
            f"'cochran' is for two outcomes, such as 0 and 1, but table has {len(outcomes):,} "
            "distinct values. Use 'friedman'."
        )
    return _friedman(pool)


def _quade(pool: Pool) -> Evaluated:
    """Centred ranks within blocks, times the rank of the block's range."""
    from exactperm.designs.blocks.f_ratio import f_test

    fixed, treatments = pool.fixed, len(pool.layout.sizes)
    table, errors = fitted(fixed.values).reshape(treatments, -1), None
    if fixed.errors is not None:
        errors = 2 * fixed.errors.reshape(treatments, -1).max(axis=0)
    ranges = rank_within(table.max(axis=0) - table.min(axis=0), errors)
    weights = np.tile(ranges.doubled_midranks[ranges.levels], treatments)
    scores = (_block_ranks(pool).values - treatments - 1) * weights
    return f_test(Fixed(fitted(scores)), pool.layout, "quade")


def _mean(pool: Pool) -> Evaluated:
    """k times each value's distance from its block's mean."""
    from exactperm.designs.blocks.f_ratio import f_test

    fixed, treatments = pool.fixed, len(pool.layout.sizes)
    table = fixed.values.astype(object).reshape(treatments, -1)
    scores = fitted((treatments * table - table.sum(axis=0)).ravel())
    # The error of a block's mean goes to every treatment alike, and so cancels.
    errors = None if fixed.errors is None else treatments * fixed.errors
    return f_test(Fixed(scores, errors=errors), pool.layout, "mean")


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
    Entry(
        "quade",
        "blocks",
        "Quade test",
        "ranks within blocks, weighted by the rank of the block's range; for any difference",
        _quade,
        words=None,
        ties=("midrank", "average"),
        numeric=True,
        strata="refused",
    ),
    Entry(
        "cochran",
        "blocks",
        "Cochran's Q test",
        "two outcomes, such as 0 and 1; for any difference between the treatments",
        _cochran,
        words=None,
        aliases=("cochran-q",),
        strata="refused",
    ),
    Entry(
        "mean",
        "blocks",
        "Pitman's randomised-block F test",
        "the values themselves; for a difference in means",
        _mean,
        words=None,
        numeric=True,
        strata="refused",
    ),
)
