"""The coefficients of correlation. A pool holds x and then y, pair by pair.

The engines are imported on use, so that listing the catalogue stays quick.
"""

import numpy as np

from exactperm.arrays import Array
from exactperm.samples.decimals import is_infinite, to_fixed
from exactperm.samples.fixed_point import Fixed
from exactperm.samples.ranking import rank
from exactperm.statistics.approximation import normal
from exactperm.statistics.concordance import kendall_variance
from exactperm.statistics.entry import ASSOCIATION, Entry, Evaluated
from exactperm.statistics.pool import Pool
from exactperm.statistics.scores import wilcoxon

COEFFICIENTS = {
    "spearman": "Spearman's rho",
    "kendall": "Kendall's tau-b",
    "pearson": "Pearson's r",
}


def variables(pool: Pool) -> tuple[Array, Array]:
    x, y = pool.values.reshape(2, -1)
    return x, y


def _of_scores(x: Fixed, y: Fixed) -> Evaluated:
    from exactperm.engines.correlation.products import product_problem

    measure, problem = product_problem(x, y)
    size = len(x.values)
    value = float(measure.reported(measure(np.arange(size)[None]))[0])
    variance = 1 / (size - 1) if measure.rows.spread and measure.columns.spread else 0.0
    return Evaluated(value, problem, normal(value, variance), (0.0, variance))


def _spearman(pool: Pool) -> Evaluated:
    x, y = (wilcoxon(ranking).take(ranking.levels) for ranking in map(rank, variables(pool)))
    return _of_scores(x, y)


def _pearson(pool: Pool) -> Evaluated:
    if is_infinite(pool.values).any():
        raise ValueError(
            "The data hold an infinity, and 'pearson' multiplies the values. Remove it, or use "
            "'spearman' or 'kendall'."
        )
    return _of_scores(*(to_fixed(values, len(values)) for values in variables(pool)))


def _kendall(pool: Pool) -> Evaluated:
    from exactperm.engines.correlation.concordance import Concordance

    x, y = map(rank, variables(pool))
    measure = Concordance.of(x, y)
    value = measure.observed / measure.divisor
    variance = float(kendall_variance(x.counts, y.counts)) if x.size > 1 else 0.0
    moments = 0.0, variance / measure.divisor**2
    return Evaluated(value, measure.problem(), normal(measure.observed, variance), moments)


ENTRIES: tuple[Entry, ...] = (
    Entry(
        "spearman",
        "correlation",
        "Spearman's rank correlation test",
        "rho, the correlation of the ranks; for a rising or falling relation",
        _spearman,
        ASSOCIATION,
        ties=("midrank", "average"),
        strata="refused",
    ),
    Entry(
        "kendall",
        "correlation",
        "Kendall's rank correlation test",
        "tau-b, from concordant less discordant pairs; for a rising or falling relation",
        _kendall,
        ASSOCIATION,
        ties=("midrank", "average"),
        strata="refused",
    ),
    Entry(
        "pearson",
        "correlation",
        "Pearson's correlation test",
        "r, the correlation of the values themselves; for a linear relation",
        _pearson,
        ASSOCIATION,
        numeric=True,
        strata="refused",
    ),
)
