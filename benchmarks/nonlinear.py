"""Two-sample statistics that are not sums, against SciPy's exact test and its sampling.

A sample as narrow as the default `rtol` would take SciPy hours. So it is timed on `DRAWS` draws,
and that rate is carried to the draws at which a 99% interval has a relative width of `WIDTH`.
"""

import math
from functools import partial

import numpy as np
from scipy import stats

import exactperm as ep
from benchmarks.harness import Row, agreement, timed

DRAWS, WIDTH, Z = 19_999, 1e-3, 2.576


def samples(m, n, digits, seed):
    """Normal data, 1.5 standard errors apart."""
    rng, shift = np.random.default_rng(seed), 1.5 * math.sqrt(1 / m + 1 / n)
    return rng.normal(shift, 1, m).round(digits), rng.normal(0, 1, n).round(digits)


def median_difference(x, y, axis):
    return np.median(x, axis) - np.median(y, axis)


def welch(x, y, axis):
    return stats.ttest_ind(x, y, axis=axis, equal_var=False).statistic


def brunner_munzel(x, y, axis):
    return -stats.brunnermunzel(x, y, axis=axis).statistic


def _ranks(x, y):
    return stats.rankdata(np.concatenate([x, y], axis=-1), axis=-1)


def _z(scores, m):
    size = scores.shape[-1]
    variance = scores.var(axis=-1) * m * (size - m) / (size - 1)
    return (scores[..., :m].sum(axis=-1) - m * scores.mean(axis=-1)) / np.sqrt(variance)


def lepage(x, y, axis):
    r, m = _ranks(x, y), x.shape[axis]
    return _z(r, m) ** 2 + _z(np.minimum(r, r.shape[-1] + 1 - r), m) ** 2


def cucconi(x, y, axis):
    r, m = _ranks(x, y), x.shape[axis]
    squares = r**2, (r.shape[-1] + 1 - r) ** 2
    rho = np.corrcoef(*(np.atleast_2d(scores)[0] for scores in squares))[0, 1]
    u, v = (_z(scores, m) for scores in squares)
    return (u * u + v * v - 2 * rho * u * v) / (2 - 2 * rho**2)


def anderson_darling(x, y, axis):
    """Scholz and Stephens's mid-rank form, but for a constant factor."""
    pooled, m = np.concatenate([x, y], axis=-1), x.shape[axis]
    levels, ties = np.unique(np.atleast_2d(pooled)[0], return_counts=True)
    size, below = ties.sum(), ties.cumsum() - ties / 2
    counts = (x[..., None] == levels).sum(axis=-2)
    gaps = size * (counts.cumsum(axis=-1) - counts / 2) - m * below
    return (ties * gaps**2 / (below * (size - below) - size * ties / 4)).sum(axis=-1)


def ours(name, x, y):
    options = (
        {} if name in ("anderson-darling", "lepage", "cucconi") else {"alternative": "greater"}
    )
    return ep.two_sample(x, y, name, **options)


def sampled(statistic, x, y):
    return stats.permutation_test(
        (x, y),
        statistic,
        vectorized=True,
        n_resamples=DRAWS,
        batch=1000,
        alternative="greater",
        rng=1,
    ).pvalue


def against_sampling(statistic, m, n, digits):
    name, make_data = statistic.__name__.replace("_", "-"), partial(samples, m, n, digits)
    seconds, result = timed(partial(ours, name), make_data, repeats=1)
    theirs, estimate = timed(partial(sampled, statistic), make_data, repeats=1)
    p, (low, high) = result.pvalue, result.bounds
    errors = abs(estimate - p) / math.sqrt(p * (1 - p) / DRAWS)
    if errors > 5 or result.guarantee == "sampled" or high - low > WIDTH * high:
        raise AssertionError(f"{name}: ours is {result.bounds}, and SciPy's {estimate!r}")
    needed = (2 * Z / WIDTH) ** 2 * (1 - p) / p
    return Row(
        f"{name} {m:,}+{n:,}, rounded to {10.0**-digits:g}: {result.guarantee}",
        f"SciPy permutation_test, at its rate, to a width of {WIDTH:g}",
        seconds,
        theirs * needed / DRAWS,
        10,
        f"{errors:.1f} standard errors from a sample",
    )


def rows():
    for m, n in ((20, 20), (30, 29)):
        make_data = partial(samples, m, n, 12)
        seconds, result = timed(partial(ep.two_sample, statistic="cramer-von-mises"), make_data, 3)
        theirs, peer = timed(partial(stats.cramervonmises_2samp, method="exact"), make_data, 1)
        checked = agreement(result.pvalue, peer.pvalue)
        work = f"cramer-von-mises {m}+{n}, no ties"
        yield Row(work, "SciPy cramervonmises_2samp", seconds, theirs, 1, checked)
    yield against_sampling(median_difference, 1000, 1000, 2)
    yield against_sampling(welch, 25, 30, 2)
    yield against_sampling(brunner_munzel, 20, 20, 1)
    yield against_sampling(anderson_darling, 50, 50, 1)
    yield against_sampling(lepage, 40, 40, 1)
    yield against_sampling(cucconi, 40, 40, 1)
