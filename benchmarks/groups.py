"""Kruskal-Wallis and Friedman, against kSamples' exact Kruskal-Wallis for 3 groups of 6.

kSamples cannot do the larger sizes, so their answers are compared with a million sampled
arrangements. The rows for `auto` are set against the time that it may take, and say what it gave.
"""

import math
import warnings
from functools import partial

import numpy as np

import exactperm as ep
from benchmarks.harness import Row, agreement, timed, timed_in_r

DRAWS = 999_999
AUTO_SECONDS = 5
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


def untied(sizes, effect, seed):
    rng, means = np.random.default_rng(seed), np.linspace(0, effect, len(sizes))
    return ([rng.normal(mean, 1, size) for mean, size in zip(means, sizes, strict=True)],)


def ratings(levels, seed):
    cuts = np.linspace(-2, 2, levels + 1)[1:-1]
    return ([np.digitize(group, cuts) for group in untied((1000,) * 3, 0.1, seed)[0]],)


def by_default(test, name, data, **options):
    with warnings.catch_warnings(action="ignore"):
        return test(np.transpose(data) if test is ep.blocks else data, name, **options)


def reach_rows():
    ranks, blocks = (
        partial(by_default, ep.k_sample, "wilcoxon"),
        partial(by_default, ep.blocks, "friedman"),
    )
    savage, means = (partial(by_default, ep.k_sample, name) for name in ("savage", "mean"))
    for work, test, make_data in [
        ("Kruskal-Wallis, 300+500+800", ranks, partial(untied, (300, 500, 800), 0.15)),
        ("Kruskal-Wallis, 3 groups of 300, far tail", ranks, partial(untied, (300,) * 3, 1)),
        ("Savage, 3 groups of 100", savage, partial(untied, (100,) * 3, 0.3)),
        ("mean, 3 groups of 60", means, partial(samples, 3, 60)),
        ("Kruskal-Wallis, 4 groups of 10", ranks, partial(samples, 4, 10)),
        ("Kruskal-Wallis, 6 groups of 4", ranks, partial(samples, 6, 4)),
        ("3 levels in 3 groups of 1,000", ranks, partial(ratings, 3)),
        ("7 levels in 3 groups of 1,000", ranks, partial(ratings, 7)),
        ("Friedman, 3 treatments × 200 blocks", blocks, partial(samples, 3, 200)),
        ("Friedman, 4 treatments × 200 blocks", blocks, partial(samples, 4, 200)),
        ("Friedman, 6 treatments × 10 blocks", blocks, partial(samples, 6, 10)),
    ]:
        ours, result = timed(test, make_data, repeats=1)
        low, high = result.bounds
        sample = test(*make_data(1), method="monte-carlo", rng=1)
        margin = sample.bounds[1] - sample.bounds[0]
        if high < sample.bounds[0] - margin or low > sample.bounds[1] + margin:
            raise AssertionError(f"the answers differ: {result.bounds}, sampled {sample.bounds}")
        gave = f"{result.guarantee}, width {1 - low / high:.0e}; a sample agrees"
        yield Row(work, "what auto may take", ours, AUTO_SECONDS, 1, gave)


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
    yield from reach_rows()
