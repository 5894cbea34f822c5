"""Tests on the differences of pairs, whose signs are equally likely to be either."""

from fractions import Fraction

import numpy as np

from exactperm.arrays import Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.samples.decimals import warn_of_inexact_decimals
from exactperm.samples.fixed_point import Fixed
from exactperm.samples.ranking import rank, warn_of_noise
from exactperm.statistics.differences import clean_differences, differences, rank_sizes, signs_of
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.linear import evaluate_sum
from exactperm.statistics.pool import Pool


def _checked_signs(pool: Pool) -> Ints:
    """A difference that looks like noise is not 0, but draws a warning."""
    if pool.values.dtype == np.float64:
        warn_of_noise(*pool.values.reshape(2, -1))
    return signs_of(pool)


def _positive_total(scores: Wholes, signs: Ints, unit: Fraction) -> Evaluated:
    """The sum of the scores of the positive differences; a zero has no sign to change."""
    (kept,) = signs.nonzero()
    scores = scores[kept]
    positive = scores * (signs[kept] > 0)
    both_ways = Fixed(np.concatenate([positive, scores - positive]), unit)
    return evaluate_sum(LinearStatistic.of(both_ways, Layout.of_blocks(len(scores), 2)))


def _signed_rank(pool: Pool) -> Evaluated:
    if (gaps := clean_differences(pool)) is not None:
        signs, ranking = np.sign(gaps), rank(abs(gaps))
    else:
        signs = _checked_signs(pool)
        ranking = rank_sizes(pool, signs)
    doubled = ranking.doubled_midranks[ranking.levels]
    if pool.zeros == "drop":
        doubled -= 2 * (len(signs) - np.count_nonzero(signs))
    return _positive_total(doubled, signs, Fraction(1, 2))


def _sign(pool: Pool) -> Evaluated:
    signs = _checked_signs(pool)
    return _positive_total(np.ones_like(signs), signs, Fraction(1))


def _mean(pool: Pool) -> Evaluated:
    warn_of_inexact_decimals(pool.values)
    gaps = differences(pool)
    errors = None if gaps.errors is None else np.tile(gaps.errors, 2)
    both_ways = np.concatenate([gaps.values, -gaps.values])
    scores = Fixed(both_ways, gaps.unit / len(gaps.values), errors=errors)
    return evaluate_sum(LinearStatistic.of(scores, pool.layout))


ENTRIES = (
    Entry(
        "wilcoxon",
        "paired",
        "Wilcoxon signed-rank test",
        "the sum of the ranks of the positive differences",
        _signed_rank,
        ties=("midrank", "average"),
        aliases=("signed-rank",),
        numeric=True,
    ),
    Entry("sign", "paired", "Sign test", "how many differences are positive", _sign),
    Entry(
        "mean",
        "paired",
        "Fisher randomisation test",
        "the mean difference",
        _mean,
        aliases=("fisher", "fisher-pitman"),
        numeric=True,
    ),
)
