"""Arrangements a second, against SciPy's vectorised enumeration at 10+10.

SciPy cannot hold the larger sizes, so its time for them is its time at 10+10 scaled by the number
of arrangements. The answers are compared at 10+10.
"""

import math
from functools import partial

import numba
import numpy as np
from scipy import stats

import exactperm as ep
from benchmarks.harness import Row, agreement, timed

PEER_SIZE = 10


def batched_welch(x, y, axis):
    error = x.var(axis, ddof=1) / x.shape[axis] + y.var(axis, ddof=1) / y.shape[axis]
    return (x.mean(axis) - y.mean(axis)) / np.sqrt(error)


@numba.njit
def compiled_welch(x, y):
    return (x.mean() - y.mean()) / np.sqrt(x.var() / (len(x) - 1) + y.var() / (len(y) - 1))


def samples(size, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 1, size), rng.normal(0.5, 1, size)


def ours(statistic, x, y):
    return ep.two_sample(x, y, statistic, method="enumerate").pvalue


def scipy_enumeration(statistic, x, y):
    return stats.permutation_test((x, y), statistic, vectorized=True, n_resamples=np.inf).pvalue


def scipy_savage(x, y):
    pooled = np.concatenate([x, y])
    scores = np.cumsum(1 / np.arange(len(pooled), 0, -1))[pooled.argsort().argsort()]
    return scipy_enumeration(lambda x, y, axis: x.sum(axis), scores[: len(x)], scores[len(x) :])


def rows():
    small = partial(samples, PEER_SIZE)
    savage = timed(scipy_savage, small, repeats=3)
    welch = timed(partial(scipy_enumeration, batched_welch), small, repeats=3)
    for work, statistic, size, (seconds, answer), target in [
        ("a sum (Savage)", "savage", 15, savage, 5000),
        ("a Numba function (Welch t)", compiled_welch, 13, welch, 100),
        ("a batched NumPy function (Welch t)", batched_welch, 11, welch, 15),
    ]:
        took, _ = timed(partial(ours, statistic), partial(samples, size), repeats=3)
        scale = math.comb(2 * size, size) / math.comb(2 * PEER_SIZE, PEER_SIZE)
        yield Row(
            f"Enumeration of {work}, {size}+{size}",
            "SciPy permutation_test, at its rate for 10+10",
            took,
            seconds * scale,
            target,
            agreement(ours(statistic, *small(1)), answer),
        )
