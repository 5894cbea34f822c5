"""Tables of counts, against R's fisher.test with a workspace of 2e8, mantelhaen.test and SciPy."""

from functools import partial

import numpy as np
from scipy import stats

import exactperm as ep
from benchmarks.harness import Row, agreement, timed, timed_in_r

FISHER = "fisher.test(matrix(x, {}, byrow = TRUE), workspace = 2e8)$p.value"
MANTEL = "mantelhaen.test(array(x, c(2, 2, 40)), exact = TRUE, alternative = 'greater')$p.value"
# R's tolerance for equal probabilities moves its answer by about this much.
R_RTOL = 1e-5
SHAPES = [(2, 8, 600), (3, 3, 1500), (3, 4, 400), (4, 4, 120), (3, 5, 200), (6, 6, 60)]


def counts(height, width, size, seed):
    """Unequal margins, and an association that makes p about 0.05."""
    rng = np.random.default_rng([height, width, seed])
    shares = np.outer(rng.dirichlet(np.full(height, 20)), rng.dirichlet(np.full(width, 20)))
    lean = np.sqrt(2.5 * np.sqrt((height - 1) * (width - 1)) / size)
    shares *= np.exp(rng.normal(0, lean, shares.shape))
    return (rng.multinomial(size, shares.ravel() / shares.sum()).reshape(height, width),)


def strata(seed):
    return (np.array([counts(2, 2, 400, 100 * seed + at)[0] for at in range(40)]),)


def exact(table, statistic="fisher", **options):
    result = ep.contingency(table, statistic, **options)
    assert result.guarantee == "exact"
    return result.pvalue


def rows():
    for shape in SHAPES:
        make_data = partial(counts, *shape)
        theirs, answer = timed_in_r("stats", FISHER.format(shape[0]), x=make_data(1)[0].ravel())
        # The work depends on the table, so ours is timed on R's, in a fresh order.
        ours, pvalue = timed(exact, partial(shuffled, *make_data(1)))
        work, target = "Fisher, {} × {}, {:,} counts".format(*shape), 10 if (theirs or 0) > 1 else 1
        yield Row(work, "R fisher.test", ours, theirs, target, agreement(pvalue, answer, R_RTOL))
    million = partial(counts, 2, 2, 10**6)
    ours, pvalue = timed(exact, million)
    theirs, answer = timed(lambda table: stats.fisher_exact(table).pvalue, million)
    work = "Fisher, 2 × 2, a million counts"
    yield Row(work, "SciPy fisher_exact", ours, theirs, 0.1, agreement(pvalue, answer, 1e-7))
    theirs, answer = timed_in_r("stats", FISHER.format(2), x=million(1)[0].ravel())
    yield Row(work, "R fisher.test", ours, theirs, 10, agreement(pvalue, answer, 1e-7))
    theirs, answer = timed_in_r("stats", MANTEL, x=strata(1)[0].ravel())
    ours, pvalue = timed(with_odds_ratio, strata)
    work = "Mantel-Haenszel with its interval, 40 strata of 400"
    yield Row(work, "R mantelhaen.test", ours, theirs, 1, agreement(pvalue, answer, 1e-7))


def shuffled(table, seed):
    rng = np.random.default_rng(seed)
    return (rng.permutation(rng.permutation(table), axis=1),)


def with_odds_ratio(table):
    result = ep.contingency(table, "mantel-haenszel", alternative="greater")
    assert result.confidence_interval(alternative="greater").low < result.estimate
    return result.pvalue
