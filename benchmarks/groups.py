"""Kruskal-Wallis and Friedman, against kSamples' exact Kruskal-Wallis for 3 groups of 6.

kSamples cannot do the larger sizes, so their answers are compared with a million sampled
arrangements.
"""

import math
from functools import partial

import numpy as np

import exactperm as ep
from benchmarks.harness import Row, agreement, timed, timed_in_r

DRAWS = 999_999
KSAMPLES = 'qn.test(list(a, b, c), test = "KW", method = "exact", Nsim = 2e7)$qn[3]'


def samples(groups, size, seed):
    """Rounded to 0.1, with the last group's mean half a standard deviation above the first's."""
    means = np.linspace(0, 0.5, groups)[:, None]
    return (np.random.default_rng(seed).normal(means, 1, (groups, size)).round(1),)


def kruskal_wallis(data, method="exact", **options):
    return ep.k_sample(data, method=method, **options).pvalue


def friedman(data, method="exact", **options):
    return ep.blocks(data.T, method=method, **options).pvalue


def agreement_with_a_sample(exact, test, data):
    sampled = test(data, "monte-carlo", n_resamples=DRAWS, rng=1)
    errors = abs(sampled - exact) / math.sqrt(exact * (1 - exact) / DRAWS)
    if errors > 5:
        raise AssertionError(f"the answers differ: exact {exact!r}, sampled {sampled!r}")
    return f"{errors:.1f} standard errors from a sample"


def rows():
    small = partial(samples, 3, 6)
    theirs, answer = timed_in_r("kSamples", KSAMPLES, **dict(zip("abc", *small(1), strict=True)))
    ours, pvalue = timed(kruskal_wallis, small)
    peer = "kSamples qn.test"
    yield Row("Kruskal-Wallis, 3 groups of 6", peer, ours, theirs, 300, agreement(pvalue, answer))
    for work, test, make_data in [
        ("Kruskal-Wallis, 3 groups of 20", kruskal_wallis, partial(samples, 3, 20)),
        ("Kruskal-Wallis, 4 groups of 7", kruskal_wallis, partial(samples, 4, 7)),
        ("Friedman, 4 treatments × 20 blocks", friedman, partial(samples, 4, 20)),
    ]:
        ours, pvalue = timed(test, make_data)
        checked = agreement_with_a_sample(pvalue, test, *make_data(1))
        yield Row(work, f"{peer} at 3 groups of 6", ours, theirs, 1, checked)
