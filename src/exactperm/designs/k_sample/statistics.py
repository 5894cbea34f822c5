"""Tests on k independent samples: each score's quadratic form, and Jonckheere-Terpstra.

The engines are imported on use, so that listing the catalogue stays quick.
"""

from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import Ints
from exactperm.statistics.approximation import chi_square, normal
from exactperm.statistics.entry import TREND, Entry, Evaluated
from exactperm.statistics.pool import Pool
from exactperm.statistics.scores import SCORES, Score

if TYPE_CHECKING:
    from exactperm.engines.k_sample.quadratic import Quadratic

# Where the test for k samples goes by a name of its own: its title, and further aliases.
_NAMED = {"wilcoxon": ("Kruskal-Wallis test", ("kruskal-wallis",))}


def _omnibus(score: Score, pool: Pool) -> Evaluated:
    from exactperm.engines.k_sample.quadratic import quadratic_problem

    form, problem = quadratic_problem(score.function(pool), pool.layout)
    degrees = len(pool.layout.sizes) - 1
    moments = (float(degrees), _form_variance(form)) if form.scale else (0.0, 0.0)
    return Evaluated(form.value, problem, chi_square(form.value, degrees), moments)


def _form_variance(form: "Quadratic") -> float:
    """The permutation variance, which depends on the scores only through their kurtosis."""
    sizes, size = form.layout.sizes, form.layout.size
    groups = len(sizes)
    if groups == size:
        return 0.0
    scores = np.asarray(form.scores / int(np.abs(form.scores).max()), dtype=float)
    squares = (scores - scores.mean()) ** 2
    fourth = float(squares @ squares / squares.sum() ** 2)
    if size == 3:  # Groups of one and two: the statistic is 3 times the lone score's share.
        return 3 * fourth - 1
    # Fisher's k₄/k₂², over N.
    kurtosis = ((size + 1) * size * fourth - 3 * (size - 1)) * (size - 1)
    kurtosis /= (size - 2) * (size - 3) * size
    if_normal = 2 * (groups - 1) * (size - groups) / (size + 1)
    imbalance = size * sum(1 / n for n in sizes) - groups**2
    return max(if_normal - kurtosis * (if_normal - imbalance), 0.0)


def _jonckheere(pool: Pool) -> Evaluated:
    from exactperm.engines.k_sample.jonckheere import JonckheereStatistic

    pairs = JonckheereStatistic(pool.ranking, pool.layout)
    value, mean = pairs.observed / 2, float(pairs.centre / 2)
    variance = float(_kendall_variance(np.array(pool.layout.sizes), pool.ranking.counts) / 4)
    return Evaluated(value, pairs.problem(), normal(value - mean, variance), (mean, variance))


def _kendall_variance(rows: Ints, columns: Ints) -> Fraction:
    """The variance of Kendall's S, given the ties in both rankings."""
    size = int(rows.sum())
    (row_pairs, row_triples), (column_pairs, column_triples) = map(_untied, (rows, columns))
    pairs = size * (size - 1)
    of_triples = Fraction(row_triples * column_triples, 9 * pairs * max(size - 2, 1))
    return of_triples + Fraction(row_pairs * column_pairs, 2 * pairs)


def _untied(runs: Ints) -> tuple[int, int]:
    """The ordered pairs, and triples, that do not lie within one run."""
    size = int(runs.sum())
    pairs, triples = size * (size - 1), size * (size - 1) * (size - 2)
    lengths, times = np.unique(runs, return_counts=True)
    for run, count in zip(lengths.tolist(), times.tolist(), strict=True):
        pairs -= count * run * (run - 1)
        triples -= count * run * (run - 1) * (run - 2)
    return pairs, triples


def _entry(score: Score) -> Entry:
    title, aliases = _NAMED.get(score.name, (f"{score.title} for k samples", ()))
    return Entry(
        score.name,
        "k_sample",
        title,
        score.summary,
        partial(_omnibus, score),
        words=None,
        ties=score.ties,
        aliases=(*aliases, *score.aliases),
        numeric=score.numeric,
        strata="refused",
    )


ENTRIES: tuple[Entry, ...] = (
    *(_entry(score) for score in SCORES if not score.censored and score.strata != "required"),
    Entry(
        "jonckheere",
        "k_sample",
        "Jonckheere-Terpstra test",
        "pairs of values that rise with their groups; for a trend",
        _jonckheere,
        TREND,
        ties=("midrank", "average"),
        aliases=("jonckheere-terpstra",),
        strata="refused",
    ),
)
