"""The tests of a table of counts.

A pool's values are the counts, strata × rows × columns. The engines are imported on use, so that
listing the catalogue stays quick.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactperm import limits
from exactperm.arrays import Ints
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.problem import Problem
from exactperm.errors import TooLargeError
from exactperm.samples.fixed_point import Fixed
from exactperm.statistics.approximation import chi_square, normal
from exactperm.statistics.entry import TREND, Entry, Evaluated
from exactperm.statistics.linear import evaluate_sum
from exactperm.statistics.pool import Pool

if TYPE_CHECKING:
    from exactperm.engines.tables.measure import CellTotal, Criterion

ODDS = ("below 1", "above 1")
# A p-value is held as a fraction, whose length is in proportion to its logarithm.
_DEEPEST_LOG = -2e7


def constant(value: float) -> Evaluated:
    """For a table that is the only one with its margins."""
    total = LinearStatistic.of(Fixed(np.zeros(1, dtype=np.int64)), Layout((1, 0)))
    return evaluate_sum(replace(total, origin=Fraction(value)))


def _total(criterion: "Criterion", pool: Pool) -> "CellTotal":
    from exactperm.engines.tables.measure import CellTotal

    total = CellTotal(pool.values[0], criterion)
    if pool.layout.size > limits.OBSERVATIONS and total.log_probability < _DEEPEST_LOG:
        raise TooLargeError(f"The table's probability is below the limit of e^{_DEEPEST_LOG:,.0f}.")
    return total


def _independence(criterion: "Criterion", pool: Pool) -> Evaluated:
    from exactperm.engines.tables.independence import Independence

    if 1 in pool.values.shape[1:]:
        return constant(0.0)
    total = _total(criterion, pool)
    problem = Problem(total.layout, total, Independence(total))
    moments = _moments_of_chi_square(total) if criterion == "chi-square" else None
    return Evaluated(total.value, problem, chi_square(max(total.value, 0), total.degrees), moments)


def _moments_of_chi_square(total: "CellTotal") -> tuple[float, float] | None:
    """Haldane's (1940) mean and variance, given the margins."""
    size = total.layout.size
    if size < 4:
        return None
    spreads, unevenness = 1.0, 1.0
    for margin in (total.rows, total.columns):
        count = len(margin)
        uneven = (size * float((1 / margin).sum()) - count**2) / (size - 2)
        spreads *= (count - 1) * (size - count) / (size - 1) - uneven
        unevenness *= uneven
    variance = 2 * size / (size - 3) * spreads + size**2 / (size - 1) * unevenness
    return size * total.degrees / (size - 1), max(variance, 0.0)


def cramers_v(pool: Pool) -> float:
    from exactperm.engines.tables.measure import CellTotal

    if (steps := min(pool.values.shape[1:]) - 1) == 0:
        return math.nan
    return math.sqrt(CellTotal(pool.values[0], "chi-square").value / (pool.layout.size * steps))


def _first_cell(pool: Pool) -> Evaluated:
    from exactperm.engines.tables.fourfold import Fourfold

    if 1 in pool.values.shape[1:]:
        return constant(float(pool.values[0, 0, 0]))
    table = Fourfold(_total("fisher", pool))
    (a, b), (c, d) = pool.values[0].tolist()
    size = a + b + c + d
    variance = (a + b) * (c + d) * (a + c) * (b + d) / (size * size * (size - 1))
    problem = Problem(table.total.layout, table, table.first_cell_tails)
    return Evaluated(float(a), problem, normal((a * d - b * c) / size, variance))


def _table_probability(pool: Pool) -> Evaluated:
    from exactperm.engines.tables.independence import ProbabilityTails, TableProbability

    if 1 in pool.values.shape[1:]:
        return constant(1.0)
    tested = fisher_as_tested(pool).evaluate(pool)
    measure = TableProbability(_total("fisher", pool))
    problem = Problem(tested.problem.layout, measure, ProbabilityTails(measure))
    return Evaluated(
        measure.value, problem, tested.approximation, drawn=partial(_fisher_drawn, pool)
    )


def _fisher_drawn(pool: Pool) -> Evaluated:
    from exactperm.engines.tables.fourfold import Fourfold

    if not is_fourfold(pool):
        return replace(_independence("fisher", pool), axis="Freeman-Halton statistic, −2 ln(γP)")
    opposite = Fourfold(_total("fisher", pool)).opposite
    return replace(_first_cells(pool), axis="count in the first cell", opposite=opposite)


def is_fourfold(pool: Pool) -> bool:
    return bool(max(pool.values.shape[1:]) <= 2)


def fisher_as_tested(pool: Pool) -> Entry:
    """Fisher's test with the statistic that its p-values are tails of, not the one it reports."""
    if is_fourfold(pool):
        return replace(FISHER, evaluate=_first_cell)
    title, evaluate = "Fisher-Freeman-Halton test", partial(_independence, "fisher")
    return replace(FISHER, title=title, evaluate=evaluate, words=None)


def _first_cells(pool: Pool) -> Evaluated:
    """The sum over the strata, as that of a score of 1 for the first column."""
    limits.check_observations(pool.layout.size)
    by_row: Ints = pool.values.transpose(1, 0, 2)
    _, strata, columns = (at.ravel().repeat(by_row.ravel()) for at in np.indices(by_row.shape))
    layout = Layout(pool.layout.sizes, strata if len(pool.values) > 1 else None)
    return evaluate_sum(LinearStatistic.of(Fixed(1 - columns), layout))


def _mcnemar(pool: Pool) -> Evaluated:
    """Each discordant pair is as likely to be of one kind as of the other."""
    _, one, other, _ = pool.values.ravel().tolist()
    if not one + other:
        return constant(0.0)
    limits.check_observations(one + other)
    scores = np.repeat([1, 0, 0, 1], [one, other, one, other])
    return evaluate_sum(LinearStatistic.of(Fixed(scores), Layout.of_blocks(one + other, 2)))


def _trend(pool: Pool) -> Evaluated:
    from exactperm.designs.contingency.trend import evaluate

    return evaluate(pool)


FISHER = Entry(
    "fisher",
    "contingency",
    "Fisher's exact test",
    "the table's probability given its margins; any number of rows and columns",
    _table_probability,
    ODDS,
    aliases=("fisher-freeman-halton", "freeman-halton"),
    strata="refused",
)
ENTRIES: tuple[Entry, ...] = (
    FISHER,
    Entry(
        "chi-square",
        "contingency",
        "Chi-square test of independence",
        "Pearson's X², given the margins",
        partial(_independence, "chi-square"),
        words=None,
        aliases=("chi-squared", "chi2"),
        strata="refused",
    ),
    Entry(
        "likelihood-ratio",
        "contingency",
        "Likelihood-ratio test of independence",
        "G², given the margins",
        partial(_independence, "likelihood-ratio"),
        words=None,
        aliases=("g-test",),
        strata="refused",
    ),
    Entry(
        "trend",
        "contingency",
        "Trend test (linear by linear)",
        "the sum of row score × column score; for ordered categories",
        _trend,
        TREND,
        aliases=("linear-by-linear", "cochran-armitage"),
        strata="refused",
    ),
    Entry(
        "mantel-haenszel",
        "contingency",
        "Mantel-Haenszel test",
        "the sum of the first cells of 2 × 2 tables, one for each stratum",
        _first_cells,
        ODDS,
        aliases=("cochran-mantel-haenszel", "cmh"),
    ),
    Entry(
        "mcnemar",
        "contingency",
        "McNemar's test",
        "the discordant pairs of one kind, in a paired 2 × 2 table",
        _mcnemar,
        ODDS,
        strata="refused",
    ),
)
