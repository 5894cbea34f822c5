"""The linear-by-linear statistic Σ uᵢvⱼnᵢⱼ; with two rows, Cochran and Armitage's."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.designs.contingency.statistics import constant
from exactperm.engines.correlation.linear_by_linear import LinearByLinear
from exactperm.engines.correlation.margins import Margin
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.problem import Problem
from exactperm.engines.tables.trend import ScoreProducts, TrendTails
from exactperm.samples.decimals import exact_number, to_fixed
from exactperm.samples.fixed_point import Fixed, to_float
from exactperm.statistics.approximation import normal
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.linear import evaluate_sum
from exactperm.statistics.pool import Pool


def evaluate(pool: Pool) -> Evaluated:
    assert pool.scores
    table, (rows, columns) = pool.values[0], pool.scores
    if len(set(rows.tolist())) > 2 >= len(set(columns.tolist())):
        table, rows, columns = table.T, columns, rows
    levels = sorted(map(exact_number, set(rows.tolist())))
    if len(levels) == 1:
        scores = map(exact_number, columns.tolist())
        total = sum(n * score for n, score in zip(table.sum(axis=0).tolist(), scores, strict=True))
        return constant(to_float(levels[0] * total))
    if len(levels) == 2:
        return evaluate_sum(_two_samples(table, rows, columns, *levels))
    measure = ScoreProducts.of(table, to_fixed(rows), to_fixed(columns))
    deviation, variance = measure.observed - measure.centre, measure.variance
    z = float(deviation * deviation / variance) ** 0.5
    moments = measure.shown(measure.centre), to_float(variance * measure.unit**2)
    problem = Problem(pool.layout, measure, TrendTails(measure, _network(measure)))
    value = measure.shown(measure.observed)
    return Evaluated(value, problem, normal(z if deviation >= 0 else -z, 1), moments)


def _network(measure: ScoreProducts) -> LinearByLinear | None:
    if measure.steps is None:
        return None
    rows, columns = map(Margin.of, measure.steps, (measure.rows, measure.columns))
    known = measure.observed, measure.unit, measure.origin, measure.tolerance
    return LinearByLinear(rows, columns, *known)


def _two_samples(
    table: Ints, rows: Array, columns: Array, low: Fraction, high: Fraction
) -> LinearStatistic:
    """With two row scores, the statistic rises with the column scores' total at the higher one."""
    is_high = rows == rows.max()
    merged = np.array([table[is_high].sum(axis=0), table[~is_high].sum(axis=0)])
    layout = Layout(tuple(merged.sum(axis=1).tolist()))
    places = np.tile(np.arange(len(columns)), 2).repeat(merged.ravel())
    scores: Fixed = to_fixed(columns)
    # Scores that use every digit need a scale that suits so many of them.
    exact = scores.errors is None
    scores = scores.take(places) if exact else to_fixed(columns[places], min(layout.sizes))
    total = LinearStatistic.of(scores, layout)
    whole = scores.origin * layout.size + scores.unit * int(total.scores.sum())
    gap = high - low
    return replace(total, unit=total.unit * gap, origin=total.origin * gap + low * whole)
