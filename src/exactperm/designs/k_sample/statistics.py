"""Tests on k independent samples: each score's quadratic form, Jonckheere, Anderson-Darling.

The engines are imported on use, so that listing the catalogue stays quick.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactperm.engines.layout import Layout
from exactperm.statistics.approximation import Approximation, chi_square, normal
from exactperm.statistics.concordance import kendall_variance
from exactperm.statistics.entry import TREND, Entry, Evaluated
from exactperm.statistics.pool import Pool
from exactperm.statistics.scores import FLIGNER, SCORES, Score

if TYPE_CHECKING:
    from exactperm.engines.k_sample.quadratic import Quadratic

# Where the test for k samples goes by a name of its own: its title, and further aliases.
_NAMED = {
    "wilcoxon": ("Kruskal-Wallis test", ("kruskal-wallis",)),
    "fligner": (FLIGNER.title, ()),
}


def _omnibus(score: Score, pool: Pool) -> Evaluated:
    from exactperm.engines.k_sample.quadratic import quadratic_problem

    if len(pool.layout.table) > 1:
        return _stratified(score, pool)
    form, problem = quadratic_problem(score.function(pool), Layout(pool.layout.sizes))
    degrees = len(pool.layout.sizes) - 1
    moments = (float(degrees), _form_variance(form)) if form.scale else (0.0, 0.0)
    return Evaluated(form.value, problem, chi_square(form.value, degrees), moments)


def _stratified(score: Score, pool: Pool) -> Evaluated:
    from exactperm.engines.stratified import stratified_problem

    form, problem = stratified_problem(score.function(pool), pool.layout)
    if not form.degrees:
        return Evaluated(0.0, problem, Approximation("chi-square", 0.0, 0.0), (0.0, 0.0))
    value = float(form.observed)
    return Evaluated(value, problem, chi_square(value, form.degrees))


def _anderson_darling(pool: Pool) -> Evaluated:
    from exactperm.designs.k_sample.anderson_darling import anderson_darling

    return anderson_darling(pool)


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
    variance = float(kendall_variance(np.array(pool.layout.sizes), pool.ranking.counts) / 4)
    return Evaluated(value, pairs.problem(), normal(value - mean, variance), (mean, variance))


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
        censored=score.censored,
        strata=score.strata,
    )


ENTRIES: tuple[Entry, ...] = (
    *map(_entry, (*SCORES, FLIGNER)),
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
    Entry(
        "anderson-darling",
        "k_sample",
        "Anderson-Darling test for k samples",
        "squared gaps between each distribution function and the pooled one, weighted to the tails",
        _anderson_darling,
        words=None,
        strata="refused",
    ),
)
