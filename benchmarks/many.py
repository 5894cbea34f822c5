"""Thousands of exact tests with ties, against SciPy's large-sample ones."""

import numpy as np
from scipy.stats import mannwhitneyu

import exactperm as ep
from benchmarks.harness import Row, agreement, timed

COLUMNS = 20_000


def counts(columns):
    return lambda seed: np.random.default_rng(seed).poisson(5, (2, 10, columns))


def checked(ours, theirs, x, y):
    """SciPy's p-values are our large-sample ones; the exact ones are checked one at a time."""
    for column in range(0, x.shape[1], x.shape[1] // 50):
        agreement(ours.pvalue[column], ep.two_sample(x[:, column], y[:, column]).pvalue, 0)
    worst = np.abs(ours.pvalue_asymptotic / theirs.pvalue - 1).argmax()
    return f"large-sample p-values {agreement(ours.pvalue_asymptotic[worst], theirs.pvalue[worst])}"


def rows():
    def scipy(x, y):
        return mannwhitneyu(x, y, method="asymptotic", use_continuity=False)

    ours, result = timed(ep.two_sample, counts(COLUMNS))
    theirs, reference = timed(scipy, counts(COLUMNS))
    same = checked(result, reference, *counts(COLUMNS)(1))
    work = "Wilcoxon, {:,} columns of 10+10 counts"
    yield Row(work.format(COLUMNS), "SciPy mannwhitneyu, asymptotic", ours, theirs, 1 / 5, same)

    tenfold, result = timed(ep.two_sample, counts(10 * COLUMNS), repeats=3)
    data = counts(10 * COLUMNS)(1)
    same = checked(result, scipy(*data), *data)
    yield Row(work.format(10 * COLUMNS), f"10 × {COLUMNS:,} columns", tenfold, 10 * ours, 0.8, same)
