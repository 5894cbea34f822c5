"""The further statistics for k samples and blocks, from their definitions, in exact arithmetic."""

import math
from collections import Counter
from fractions import Fraction as F
from itertools import permutations, product
from statistics import median

import pytest

from tests import by_definition
from tests.engines.k_sample.twins import assignments, midranks, split


def exact(rows):
    return [[F(str(value)) for value in row] for row in rows]


def stratified_null(scores, strata):
    """The observed Q, its degrees of freedom and its null, with Σ taken from all arrangements."""
    totals = Counter({(0,) * len(scores): 1})
    for label in {label for column in strata for label in column}:
        parts = [
            [score for score, own in zip(*columns, strict=True) if own == label]
            for columns in zip(scores, strata, strict=True)
        ]
        dealt = assignments([score for part in parts for score in part], list(map(len, parts)))
        more, sums = Counter(tuple(map(sum, groups)) for groups in dealt), Counter()
        for (first, ways), (second, times) in product(totals.items(), more.items()):
            sums[tuple(map(sum, zip(first, second, strict=True)))] += ways * times
        totals = sums
    ways, size = list(totals.values()), totals.total()

    def mean(values):
        return F(sum(way * value for way, value in zip(ways, values, strict=True))) / size

    # Gram and Schmidt's process on the totals as random variables.
    forms, basis = [F(0)] * len(totals), []
    for column in zip(*totals, strict=True):
        centre = mean(column)
        rest = [total - centre for total in column]
        for axis, variance in basis:
            share = mean(a * r for a, r in zip(axis, rest, strict=True)) / variance
            rest = [r - share * a for a, r in zip(axis, rest, strict=True)]
        if variance := mean(r * r for r in rest):
            basis.append((rest, variance))
            forms = [form + r * r / variance for form, r in zip(forms, rest, strict=True)]
    null = Counter()
    for form, times in zip(forms, ways, strict=True):
        null[form] += times
    return forms[list(totals).index(tuple(map(sum, scores)))], len(basis), null


def fligner_scores(groups, ties):
    distances = [abs(value - median(group)) for group in exact(groups) for value in group]

    def score(rank, size):
        return by_definition.quantile(size + 1 + rank, 2 * size + 1)

    return split(by_definition.rank_scores(distances, score, ties), list(map(len, groups)))


def anderson_darling(groups):
    """Equation 7 of Scholz and Stephens (1987)."""
    pooled = [value for group in groups for value in group]
    size, total = len(pooled), F(0)

    def up_to(level, values):
        return F(sum((value < level) + (value <= level) for value in values), 2)

    for level, ties in Counter(pooled).items():
        below = up_to(level, pooled)
        divisor = below * (size - below) - F(size * ties, 4)
        for group in groups:
            gap = size * up_to(level, group) - len(group) * below
            total += ties * gap**2 / divisor / len(group) if divisor else 0
    return total * (size - 1) / size**2


def f_ratio(table):
    blocks, treatments = len(table), len(table[0])
    grand = F(sum(map(sum, table)) ** 2) / (blocks * treatments)
    of_blocks = F(sum(sum(row) ** 2 for row in table)) / treatments - grand
    between = F(sum(sum(column) ** 2 for column in zip(*table, strict=True))) / blocks - grand
    residual = sum(value**2 for row in table for value in row) - grand - of_blocks - between
    if not residual:
        return math.inf if between else F(0)
    return (blocks - 1) * between / residual


def quade(table):
    weights = midranks([max(row) - min(row) for row in table])
    middle = F(len(table[0]) + 1, 2)
    rows = zip(weights, table, strict=True)
    return f_ratio([[weight * (rank - middle) for rank in midranks(row)] for weight, row in rows])


def cochran(table):
    k, rows, columns = len(table[0]), list(map(sum, table)), map(sum, zip(*table, strict=True))
    spread = k * sum(rows) - sum(row**2 for row in rows)
    return F((k - 1) * (k * sum(column**2 for column in columns) - sum(rows) ** 2), spread or 1)


def block_null(statistic, table):
    """The treatments are interchangeable, so the first block stays as it is."""
    first, *rest = table
    return Counter(statistic([first, *rows]) for rows in product(*map(permutations, rest)))


def assert_upper_tail(result, null, observed):
    above = sum(times for value, times in null.items() if value > observed)
    assert result.guarantee == "exact"
    assert F(result.count, result.total) == F(above + null[observed], null.total())
    assert result.midp == pytest.approx((above + null[observed] / 2) / null.total(), rel=1e-12)
