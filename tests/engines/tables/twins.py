"""Tests of tables straight from their definitions, in exact arithmetic."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np


def compositions(total, caps):
    if len(caps) == 1:
        yield from [(total,)][: total <= caps[0]]
        return
    for first in range(min(total, caps[0]) + 1):
        for rest in compositions(total - first, caps[1:]):
            yield (first, *rest)


def tables_with(rows, columns):
    if len(rows) == 1:
        yield (tuple(columns),)
        return
    for first in compositions(rows[0], columns):
        for rest in tables_with(rows[1:], [c - n for c, n in zip(columns, first, strict=True)]):
            yield (first, *rest)


def margins(table):
    return [sum(row) for row in table], [sum(column) for column in zip(*table, strict=True)]


def probability(table):
    rows, columns = margins(table)
    cells = math.prod(math.factorial(n) for row in table for n in row)
    return Fraction(
        math.prod(map(math.factorial, rows + columns)), math.factorial(sum(rows)) * cells
    )


def chi_square(table):
    rows, columns = margins(table)
    shares = (
        Fraction(n * n, r * c)
        for row, r in zip(table, rows, strict=True)
        for n, c in zip(row, columns, strict=True)
        if n
    )
    return sum(rows) * (sum(shares) - 1)


# Each rises with the evidence.
CRITERIA = {
    "fisher": lambda table: -probability(table),
    "chi-square": chi_square,
    "likelihood-ratio": lambda table: math.prod(n**n for row in table for n in row),
}


def trend(u, v):
    u, v = ([Fraction(str(score)) for score in scores] for scores in (u, v))
    return lambda table: sum(
        u[i] * v[j] * n for i, row in enumerate(table) for j, n in enumerate(row)
    )


def law(table, statistic):
    found = Counter()
    for other in tables_with(*margins(table)):
        found[statistic(other)] += probability(other)
    return found


def law_of_first_cells(strata):
    found = {0: Fraction(1)}
    for table in strata:
        own, before, found = law(table, lambda t: t[0][0]), found, Counter()
        for value, chance in before.items():
            for more, share in own.items():
                found[value + more] += chance * share
    return found


def tails(found, seen):
    mean = sum(value * chance for value, chance in found.items())

    def chance(holds):
        return sum(share for value, share in found.items() if holds(value))

    less, greater = chance(lambda value: value <= seen), chance(lambda value: value >= seen)
    return {
        "less": less,
        "greater": greater,
        "doubled": min(2 * min(less, greater), 1),
        "distance": chance(lambda value: abs(value - mean) >= abs(seen - mean)),
        "middle": greater - found[seen] / 2,
    }


def tails_of(table, statistic):
    return tails(law(table, statistic), statistic(table))


def random_table(rng, height, width, size):
    """With no empty row or column, and anything from no association to a strong one."""
    while True:
        shares = rng.dirichlet(np.full(height * width, rng.choice([0.4, 2, 50])))
        table = rng.multinomial(size, shares).reshape(height, width)
        if table.any(axis=0).all() and table.any(axis=1).all():
            return table.tolist()
