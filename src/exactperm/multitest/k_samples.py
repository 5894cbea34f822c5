"""Many tests of k small samples by whole-number rank scores. Columns tied alike share one law."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.layout import Layout
from exactperm.engines.probability import COUNTABLE
from exactperm.execution.runner import Runner
from exactperm.inference.pvalues import SMALLEST
from exactperm.multitest import batch_scores
from exactperm.multitest.batched import counted_fields
from exactperm.multitest.family import Answers, Family

_BLOCK_CELLS, _BYTES_A_CELL = 2**19, 120
# The kernel's moves that a law may take for each test that it spares, and in all.
_MOVES_A_TEST, _MOST_MOVES = 400_000, 20_000_000
_MOST_SLOTS = 2**20
_SECONDS_A_LAW = 5e-4


def count_by_ties(family: Family, answers: Answers, runner: Runner) -> dict[int, int]:
    """Fill in the columns that can be counted here, and find those that need no test of their own.

    Returns for each of the latter an earlier column with the same scores and statistic.
    """
    if family.options.method not in ("auto", "exact") or not batch_scores.applies_to(family):
        return {}
    if runner.max_memory < _BLOCK_CELLS * _BYTES_A_CELL + _Laws.memory:
        return {}
    originals: dict[int, int] = {}
    width = max(1, _BLOCK_CELLS // family.length)
    for start in range(0, family.count, width):
        plain = batch_scores.plain_columns(family, start, min(start + width, family.count))
        with np.errstate(invalid="ignore", over="ignore"):
            shapes = list(batch_scores.independent_scores(family, *plain))
        for columns, sizes, scores, sums, _ in shapes:
            sums, scores = sums - sizes * scores[:, :1], scores - scores[:, :1]
            originals |= _count(family, answers, runner, columns, sizes[0], scores, sums)
    return originals


def _count(
    family: Family,
    answers: Answers,
    runner: Runner,
    columns: Ints,
    sizes: Ints,
    scores: Ints,
    sums: Ints,
) -> dict[int, int]:
    """For columns of the same sizes, whose scores ascend from 0."""
    from scipy.special import chdtrc

    size, common, layout = scores.shape[1], math.lcm(*sizes.tolist()), Layout(tuple(sizes.tolist()))
    if common * size**3 * int(scores.max()) ** 2 >= COUNTABLE or common >= COUNTABLE:
        return {}
    observed = (sums * sums) @ (common // sizes)
    # Each distinct question once, in the order of their laws.
    rows = np.column_stack([scores, observed])
    order = np.lexsort(rows.T[::-1])
    differs = rows[order[1:]] != rows[order[:-1]]
    is_first = np.append(True, differs.any(axis=1))
    firsts, question = order[is_first], np.empty_like(order)
    question[order] = is_first.cumsum() - 1
    starts = np.flatnonzero(np.append(True, differs[:, :-1].any(axis=1))[is_first])
    lower = np.full((2, len(columns)), -1)
    if layout.has_fewer_than(COUNTABLE):
        job = _Laws(np.sort(sizes), scores[firsts[starts]], observed[firsts], starts)
        lower = np.array(runner.gather(job))[question].T
    done = lower[0] >= 0
    whole, squares = scores[done].sum(axis=1), (scores[done] ** 2).sum(axis=1)
    between, spread = size * observed[done] - common * whole**2, size * squares - whole**2
    statistic = (size - 1) * between / (common * np.maximum(spread, 1))
    found: dict[str, Any] = {"statistic": statistic, "z": np.full(len(whole), np.nan)}
    found |= {"lower": lower[:, done], "sizes": sizes[:, None]}
    if done.any():
        fields = counted_fields(found | {"total": layout.total}, family.options)
        fields["pvalue_asymptotic"] = np.maximum(chdtrc(len(sizes) - 1, statistic), SMALLEST)
        answers.put(columns[done], fields)
    pairs = zip(columns[~done].tolist(), columns[firsts[question[~done]]].tolist(), strict=True)
    return {column: first for column, first in pairs if column != first}


@dataclass(frozen=True, eq=False)
class _Laws:
    """A job with a unit for each row of `scores`, whose `observed` values begin at its `starts`.

    For each value it gives the arrangements below it and those not above it, or −1 for both.
    """

    kind = "laws of k sums"
    memory = 5 * 8 * _MOST_SLOTS

    sizes: Ints
    scores: Ints
    observed: Ints
    starts: Ints

    @property
    def size(self) -> int:
        return len(self.scores)

    @property
    def seconds(self) -> float:
        return self.size * _SECONDS_A_LAW

    def identity(self) -> tuple[Any, ...]:
        return self.sizes, self.scores, self.observed, self.starts

    def __call__(self, start: int, stop: int) -> list[list[int]]:
        from exactperm.kernels.group_sums import sum_of_squares_law

        groups = np.array([self.sizes, math.lcm(*self.sizes.tolist()) // self.sizes])
        work, largest = np.empty((5, _MOST_SLOTS), dtype=np.int64), int(self.sizes[-1])
        ends, counts = np.append(self.starts, len(self.observed)), []
        for at in range(start, stop):
            scores, observed = self.scores[at], self.observed[ends[at] : ends[at + 1]]
            sum_bits = int(scores[-largest:].sum()).bit_length()
            bits, states = sum_bits + largest.bit_length(), 0
            if bits * len(self.sizes) < 63:
                budget = min(_MOVES_A_TEST * len(observed), _MOST_MOVES)
                states = sum_of_squares_law(scores, groups, sum_bits, bits, budget, work)
            order = work[0, :states].argsort()
            below = np.append(0, work[1, order].cumsum()) if states else np.array([-1])
            counts += below[work[0, order].searchsorted(observed[:, None] + (0, 1))].tolist()
        return counts
