"""Linear statistics: the sum of the first sample's scores."""

import math
from dataclasses import fields, replace
from fractions import Fraction
from functools import partial

from exactperm.arrays import quotient
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.statistics.approximation import normal
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.pool import Pool
from exactperm.statistics.scores import SCORES, Score


def evaluate_sum(total: LinearStatistic) -> Evaluated:
    # Standardised in whole numbers, since the scores' scale may be beyond floats.
    (mean, parts), (variance, under) = (
        total.mean.as_integer_ratio(),
        total.variance.as_integer_ratio(),
    )
    deviation, (unit, per) = total.observed * parts - mean, total.unit.as_integer_ratio()
    z = math.sqrt(deviation**2 * under / (parts**2 * variance)) if variance else 0.0
    approximation = normal(z if deviation >= 0 else -z, 1 if variance else 0)
    moments = total.reported(total.mean), quotient(variance * unit**2, under * per**2)
    return Evaluated(total.reported(total.observed), total.problem(), approximation, moments)


def _score_total(score: Score, pool: Pool) -> Evaluated:
    return evaluate_sum(LinearStatistic.of(score.function(pool), pool.layout))


def _mean_difference(pool: Pool) -> Evaluated:
    """mean(x) − mean(y) rises with the total of x, since the pooled total is fixed."""
    total = LinearStatistic.of(pool.fixed, pool.layout)
    m, n = pool.layout.sizes
    origin = -total.unit * Fraction(int(total.scores.sum()), n)
    return evaluate_sum(replace(total, unit=total.unit * Fraction(m + n, m * n), origin=origin))


def _entry(score: Score) -> Entry:
    shared = {field.name: getattr(score, field.name) for field in fields(score)}
    del shared["function"]
    evaluate = _mean_difference if score.name == "mean" else partial(_score_total, score)
    return Entry(design="two_sample", evaluate=evaluate, **shared)


ENTRIES = tuple(map(_entry, SCORES))
