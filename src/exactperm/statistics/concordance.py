"""Kendall's S, concordant less discordant pairs, which is also Jonckheere's statistic."""

from fractions import Fraction

import numpy as np

from exactperm.arrays import Ints


def kendall_variance(rows: Ints, columns: Ints) -> Fraction:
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
