"""The linear-by-linear statistic Σ uᵢvⱼnᵢⱼ; with two rows, Cochran and Armitage's."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.designs.contingency.statistics import constant
from exactperm.engines.correlation.linear_by_linear import LinearByLinear
from exactperm.engines.correlation.margins import Margin
from exactperm.engines.correlation.products import WideProducts, product_problem
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.problem import Problem
from exactperm.engines.tables.trend import ScoreProducts, TrendTails
from exactperm.errors import TooLargeError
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
    u, v = to_fixed(rows), to_fixed(columns)
    try:
        measure = ScoreProducts.of(table, u, v)
    except TooLargeError:
        return _as_pairs(table, u, v)
    deviation, variance = measure.observed - measure.centre, measure.variance
    z = float(deviation * deviation / variance) ** 0.5
    moments = measure.shown(measure.centre), to_float(variance * measure.unit**2)
    problem = Problem(pool.layout, measure, TrendTails(measure, _network(measure)))
    value = measure.shown(measure.observed)
    return Evaluated(value, problem, normal(z if deviation >= 0 else -z, 1), moments)


def _network(measure: ScoreProducts) -> LinearByLinear:
    rows, columns = map(Margin.of, measure.steps, (measure.rows, measure.columns))
    return LinearByLinear(rows, columns, measure.observed, measure.unit, measure.origin)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ProductTotal(WideProducts):
    """Reported as the sum of the products, which is `middle` + `spread` × their correlation."""

    middle: float
    spread: float

    def reported(self, values: Array) -> Floats:
        return self.middle + self.spread * super().reported(values)


def _as_pairs(table: Ints, u: Fixed, v: Fixed) -> Evaluated:
    """Long or irrational scores go to the engines for correlation, which compare at any width."""
    rows, columns = np.indices(table.shape).reshape(2, -1).repeat(table.ravel(), axis=1)
    pairs, problem = product_problem(u.take(rows), v.take(columns))
    unit, scores = Fraction(1), []
    for given, margin in ((u, pairs.rows), (v, pairs.columns)):
        scores.append(given.origin + given.unit * given.values.astype(object))
        unit *= np.ptp(scores[-1]) / (int(margin.scores[-1]) - int(margin.scores[0]))
    value = scores[0] @ table.astype(object) @ scores[1]
    origin = value - unit * pairs.total
    total = LinearByLinear(pairs.rows, pairs.columns, pairs.total, unit, origin, pairs.slack)
    middle, spread = to_float(origin + unit * pairs.mean), to_float(unit * pairs.root)
    known = pairs.x, pairs.y, pairs.rows, pairs.columns, pairs.slack
    measure = _ProductTotal(*known, middle=middle, spread=spread)
    approximation = normal(float((pairs.total - pairs.mean) / pairs.root), 1 / (len(rows) - 1))
    moments = middle, to_float(total.variance * unit**2)
    return Evaluated(
        to_float(value), Problem(problem.layout, measure, total), approximation, moments
    )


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
