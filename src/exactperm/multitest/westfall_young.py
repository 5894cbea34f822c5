"""Puts a family of columns to the step-down engine."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines import westfall_young
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.methods import seed_for_auto
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.engines.westfall_young.joint import JointTests, Member
from exactperm.errors import collected_warnings
from exactperm.execution.runner import Runner
from exactperm.inference import multiplicity
from exactperm.multitest.family import Family
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool


def step_down(
    family: Family, pvalues: Floats, runner: Runner
) -> tuple[Floats, Arrangements | None]:
    """The adjusted p-values, and the arrangements of the rows that gave them."""
    order = multiplicity.ascending(pvalues)
    if not len(order):
        return pvalues.copy(), None
    options = family.options
    request = replace(options.request, rng=seed_for_auto(options.request))
    member = partial(_member, family, order)
    layout = _layout(family, int(order[0]))
    tests = JointTests(layout, member, pvalues[order], options.side, family.part)
    adjusted, source = westfall_young.adjust(tests, request, runner)
    return multiplicity.placed(adjusted, order, len(pvalues)), source


def _layout(family: Family, column: int) -> Layout:
    """Of whole rows, with or without their missing values."""
    if family.is_paired:
        return Layout.of_blocks(family.tables[0].length, 2)
    if getattr(family.design, "strata", None) is None:
        return Layout(tuple(table.length for table in family.tables))
    return _pool(family, column).layout


def _pool(family: Family, column: int) -> Pool:
    pool = family.pool(column)
    assert pool is not None
    return pool


def _member(family: Family, columns: Ints, at: int) -> Member:
    column = int(columns[at])
    entry, pool = family.options.entry, _pool(family, column)
    with collected_warnings():
        problem = entry.evaluate(pool).problem
    present = np.concatenate(family.present(column))
    if not family.is_paired and pool.layout.size < len(present):
        if pool.layout.strata is not None or pool.layout.size < present.sum():
            raise ValueError(
                f"In column {family.key(column)!r}: adjust='westfall-young' cannot take missing "
                "values together with strata, or missing event flags. Drop the incomplete rows, "
                "or use adjust='holm'."
            )
    elif problem.layout.size < pool.layout.size:  # Pairs without a difference were dropped.
        x, y = pool.values.reshape(2, -1)
        present[present] = np.tile(x != y, 2)
    return Member(present, problem, cache(partial(_resized, entry, pool, problem)))


def _resized(entry: Entry, pool: Pool, problem: Problem, sizes: tuple[int, ...]) -> Measure | None:
    """The measure where the samples have these sizes, if it has a meaning."""
    layout = Layout(sizes)
    if 0 in layout.sizes:
        return None
    if isinstance(problem.shortcut, LinearStatistic):  # The scores stay as they were observed.
        return replace(problem.shortcut, layout=layout).problem().measure
    try:
        with collected_warnings():
            return entry.evaluate(replace(pool, layout=layout)).problem.measure
    except ValueError:
        if entry.function:
            raise
        return None  # Too few values in one sample.
