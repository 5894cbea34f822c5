"""Enumeration by itertools, with tails in exact arithmetic."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np

from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.resampling import enumeration
from exactperm.execution.runner import Runner

LAYOUTS = [
    Layout((1, 1)),
    Layout((4, 4)),
    Layout((6, 2)),
    Layout((1, 7)),
    Layout((2, 3, 2)),
    Layout((2, 1, 1, 2)),
    Layout((5, 4), np.array([0, 1, 2, 0, 1, 1, 0, 1, 3])),
    Layout((3, 2, 3), np.array([0, 1, 0, 1, 1, 0, 1, 0])),
    Layout((2, 1), np.array([0, 0, 1])),
    Layout.of_blocks(6, 2),
    Layout.of_blocks(3, 3),
]


def partitions(items, sizes):
    if not sizes:
        yield ()
        return
    for first in combinations(items, sizes[0]):
        for rest in partitions([item for item in items if item not in first], sizes[1:]):
            yield (first, *rest)


def every_grouping(layout):
    """Each arrangement, as a sorted tuple of observations a group; the observed one first."""
    strata = np.zeros(layout.size, int) if layout.strata is None else layout.strata
    within = [
        partitions(np.flatnonzero(strata == stratum).tolist(), sizes)
        for stratum, sizes in enumerate(layout.table.tolist())
    ]
    return [
        tuple(tuple(sorted(sum(group, ()))) for group in zip(*parts, strict=True))
        for parts in product(*within)
    ]


def every_value(statistic, data, layout):
    return [
        statistic(*([data[index] for index in group] for group in grouping))
        for grouping in every_grouping(layout)
    ]


def shares(values, observed):
    """P(≤), P(<), P(≥) and P(>)."""
    below, on = sum(v < observed for v in values), sum(v == observed for v in values)
    counts = (below + on, below, len(values) - below, len(values) - below - on)
    return [Fraction(count, len(values)) for count in counts]


def plain_tails(values, distance=False):
    tails = shares(values, values[0])
    if distance:
        mean = sum(map(Fraction, values)) / len(values)
        distances = [abs(value - mean) for value in values]
        tails += shares(distances, distances[0])[2:]
    return tails


def flat(tails):
    sides = [tails.lower, tails.upper, *([tails.distant] if tails.distant else [])]
    return [p.value for side in sides for p in (side.inclusive, side.strict)]


def enumerated(problem, distance=False, at=None):
    request = Request("enumerate", distance=distance)
    return flat(enumeration.offer(problem, request, at).run(Runner()))
