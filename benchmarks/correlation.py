"""Correlations, against R's cor.test, coin and SciPy at sizes where they answer.

None of them is exact with ties in reasonable time, so at our stated reach the peer is coin drawing
a million pairings, and the answers are compared to within its sampling error. The target there is
that an exact answer costs at most ten times that sample.
"""

import math
from functools import partial

import numpy as np
from scipy import stats

import exactperm as ep
from benchmarks.harness import Row, agreement, timed, timed_in_r, timed_in_turns

DRAWS = 1_000_000
COR_TEST = 'cor.test(x, y, "greater", "spearman", exact = TRUE)$p.value'
APPROXIMATE = f'alternative = "greater", distribution = approximate({DRAWS})'
COIN = {
    "spearman": f"as.numeric(pvalue(spearman_test(y ~ x, {APPROXIMATE})))",
    "pearson": f"as.numeric(pvalue(independence_test(y ~ x, {APPROXIMATE})))",
}
JONCKHEERE = 'jt.test(unname(split(y, x)), method = "simulated", Nsim = 1e6)$JT[5]'


def untied(size, seed):
    """With a one-sided p-value of the order of 0.05."""
    x, noise = np.random.default_rng(seed).normal(size=(2, size))
    return x, noise + 1.6 * x / math.sqrt(size)


def rounded(size, seed):
    return [values.round(1) for values in untied(size, seed)]


def five_levels(size, seed):
    return [np.digitize(values, [-0.85, -0.25, 0.25, 0.85]) for values in untied(size, seed)]


def ours(name, x, y):
    result = ep.correlation(x, y, name, alternative="greater")
    if result.guarantee != "exact":
        raise AssertionError(f"{name} on {len(x)} pairs is {result.guarantee}")
    return result.pvalue


def scipy_kendall(x, y):
    return stats.kendalltau(x, y, method="exact", alternative="greater").pvalue


def scipy_pearson(x, y):
    every = stats.PermutationMethod(n_resamples=np.inf, batch=10_000)
    return stats.pearsonr(x, y, method=every, alternative="greater").pvalue


def near_a_sample(exact, sampled):
    if sampled is None:
        return "peer absent"
    errors = abs(sampled - exact) / math.sqrt(exact * (1 - exact) / DRAWS + DRAWS**-2)
    if errors > 5:
        raise AssertionError(f"the answers differ: exact {exact!r}, sampled {sampled!r}")
    return f"{errors:.1f} standard errors from the peer's sample"


def rows():
    for work, name, peer, call, make_data, target in [
        ("Pearson, 9 pairs", "pearson", "SciPy pearsonr", scipy_pearson, partial(rounded, 9), 30),
        (
            "Kendall, 170 pairs",
            "kendall",
            "SciPy kendalltau",
            scipy_kendall,
            partial(untied, 170),
            1,
        ),
    ]:
        (seconds, pvalue), (theirs, answer) = timed_in_turns([partial(ours, name), call], make_data)
        yield Row(work, peer, seconds, theirs, target, agreement(pvalue, answer))
    x, y = untied(9, 1)
    theirs, answer = timed_in_r("stats", COR_TEST, x=x, y=y)
    seconds, pvalue = timed(partial(ours, "spearman"), partial(untied, 9))
    yield Row("Spearman, 9 pairs", "R cor.test", seconds, theirs, 0.3, agreement(pvalue, answer))
    for work, name, make_data in [
        ("Spearman, 18 pairs with ties", "spearman", partial(rounded, 18)),
        ("Spearman, two 5-level scales, 60 pairs", "spearman", partial(five_levels, 60)),
        ("Pearson, 14 pairs of floats", "pearson", partial(untied, 14)),
        ("Kendall, 20 pairs with ties", "kendall", partial(rounded, 20)),
        ("Kendall, two 5-level scales, 60 pairs", "kendall", partial(five_levels, 60)),
    ]:
        x, y = make_data(1)
        package, call = ("coin", COIN[name]) if name in COIN else ("kSamples", JONCKHEERE)
        theirs, answer = timed_in_r(package, call, x=x, y=y)
        seconds, pvalue = timed(partial(ours, name), make_data, repeats=3)
        peer = f"{package}, a million draws"
        yield Row(work, peer, seconds, theirs, 0.1, near_a_sample(pvalue, answer))
    seconds, pvalue = timed(partial(ours, "kendall"), partial(untied, 5000))
    normal = stats.kendalltau(*untied(5000, 1), method="asymptotic", alternative="greater").pvalue
    checked = f"{agreement(pvalue, normal, rtol=0.01)} of the normal law"
    yield Row("Kendall, 5,000 pairs", "none is exact", seconds, None, 1, checked)
