"""Slow twins of the engines, in exact arithmetic, and seeded questions to try them on."""

from collections import Counter
from fractions import Fraction
from math import comb

import numpy as np

from exactperm.engines.layout import Layout
from exactperm.engines.linear.question import reduce_scores


def stratum_counts(stratum):
    """How many draws from the stratum give each sum."""
    table = Counter({(0, 0): 1})
    for value, count in zip(stratum.values.tolist(), stratum.counts.tolist(), strict=True):
        grown = Counter()
        for (picked, total), ways in table.items():
            room = count if stratum.picks is None else min(count, stratum.picks - picked)
            for taken in range(room + 1):
                size = 0 if stratum.picks is None else picked + taken
                grown[size, total + taken * value] += ways * comb(count, taken)
        table = grown
    return {
        total: ways for (picked, total), ways in table.items() if picked == (stratum.picks or 0)
    }


def sum_counts(null):
    """How many draws from all the strata give each sum."""
    counts = Counter({0: 1})
    for stratum in null.strata:
        grown = Counter()
        for value, ways in stratum_counts(stratum).items():
            for total, before in counts.items():
                grown[total + value] += ways * before
        counts = grown
    return counts


def lower_tails(null, cuts):
    counts = sum_counts(null)
    total = sum(counts.values())
    return [Fraction(sum(n for t, n in counts.items() if t <= cut), total) for cut in cuts]


def picking(scores, picks):
    """The `Sum` of `picks` of these whole numbers, reduced as the engines expect it."""
    return reduce_scores(np.asarray(scores), Layout((picks, len(scores) - picks))).sum


def random_sum(rng, size, spread):
    """A plain, stratified or paired `Sum` on about `size` scores below `spread`."""
    while True:
        scores = rng.integers(0, spread, size + size % 2)
        picks = int(rng.integers(1, len(scores)))
        layouts = (
            Layout((picks, len(scores) - picks)),
            Layout((picks, len(scores) - picks), rng.permutation(np.arange(len(scores)) % 3)),
            Layout.of_blocks(len(scores) // 2, 2),
        )
        null = reduce_scores(scores, layouts[rng.integers(3)]).sum
        if null.strata:
            return null
