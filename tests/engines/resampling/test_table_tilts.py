import math

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.resampling.adaptive import importance
from exactperm.engines.resampling.adaptive.goal import SamplingBudget
from exactperm.engines.resampling.adaptive.tilts import depth
from exactperm.engines.resampling.adaptive.tilts.table_annealing import TableLengths
from exactperm.engines.resampling.sweep import Band
from tests.engines.resampling.test_adaptive import adaptive, holds, problem_of, width

SMALL = [[4, 0, 1], [0, 3, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    ("statistic", "sign"), [("fisher", 1.0), ("chi-square", 1.0), ("trend", 1.0), ("trend", -1.0)]
)
def test_weighted_tables_have_the_hypergeometric_law(statistic, sign):
    problem, rng = problem_of(ep.contingency, (SMALL, statistic), {}), np.random.default_rng(1)
    family = TableLengths.of(problem, sign, sign * problem.measure.observed)
    tilt = family.tilted(3.0, None, rng)
    tables, logs = map(np.array, zip(*(tilt.draw(100, rng) for _ in range(300)), strict=True))
    assert (tables.sum(axis=3) == [5, 4, 3]).all()
    assert (tables.sum(axis=2) == 4).all()
    distinct, which, counts = np.unique(
        tables.reshape(-1, 9), axis=0, return_inverse=True, return_counts=True
    )
    for at in np.argsort(counts)[-20:]:
        ways = math.factorial(4) ** 3 / math.prod(map(math.factorial, distinct[at]))
        due = ways / problem.layout.total
        means = (np.exp(logs) * (which.reshape(logs.shape) == at)).mean(axis=1)
        assert abs(means.mean() - due) < 4 * means.std() / 300**0.5 < 0.7 * due


def test_every_order_of_a_diagonal_is_found():
    result = adaptive(ep.contingency, 25 * np.eye(3, dtype=int))
    assert result.engine == "importance-sampling"
    assert holds(result, 6 / math.comb(75, 25) / math.comb(50, 25))
    assert width(result) <= 0.3


def test_a_tail_that_one_small_cell_makes_is_not_missed():
    """The observed table has nothing in that cell."""
    table = [[0, 1, 11], [2, 110, 30], [9, 30, 110]]
    result = adaptive(ep.contingency, table, "chi-square")
    assert result.engine == "importance-sampling"
    assert holds(result, ep.contingency(table, "chi-square").pvalue)


def test_near_tails_are_left_to_splitting():
    assert [depth.is_far(squares, 4, 1000) for squares in (0, 4, 50, 90, 1000)] == [0, 0, 0, 1, 1]
    # Three blocks that nearly agree on 25 treatments.
    assert depth.is_far(70, 24, 72)


def test_annealing_that_the_budget_cannot_pay_for_is_not_begun():
    problem = problem_of(ep.contingency, (3 + 20 * np.eye(12, dtype=int),), {})
    family = TableLengths.of(problem, 1.0, problem.measure.observed)
    budget, own = SamplingBudget(4.0, False), [Band.around(problem.measure.observed, 0)]
    rng = np.random.default_rng(0)
    assert not importance.pilot(family.walker, 1.0, family, own, budget, 2**26, rng)
    assert budget.seconds > 3.7
