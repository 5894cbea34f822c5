"""Westfall and Young's step-down adjustment, on the smallest p-value.

Each arrangement of the rows gives every test a p-value. With the tests in order of their observed
p-values, a test's adjusted one is the share of arrangements in which it, or a later test, has a
p-value at most its observed one. Going from the last test to the first needs only the running
minimum for each arrangement (Ge, Dudoit and Speed, 2003).

This is no `Job`: a test needs all the arrangements to rank them, and a range of tests needs the
minima of all the later ones, so neither kind of range can be done alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.offer import Request
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.rearranging import listing, sampling
from exactperm.engines.rearranging.draws import Draws
from exactperm.engines.rearranging.source import Source
from exactperm.engines.rearranging.summed import ScoreTotal
from exactperm.engines.shares import Side, shares
from exactperm.errors import TooLargeError
from exactperm.execution.crews import leave_if_abandoned
from exactperm.execution.runner import Runner

_RANKING_SECONDS = 40e-9
# For each arrangement: a test's values and p-values, and the copies that ranking one test makes.
_TEST_BYTES, _RANKING_BYTES = 24, 96
_PIECE_SECONDS = 0.1
_MOST_IN_A_PIECE = 32
_MOST_LISTED_BYTES = 2**27
_WORTH_COMPILING_SECONDS = 0.2


@dataclass(frozen=True, eq=False)
class Member:
    """One test. `problem` is on the pooled observations that are `present`, in their order.

    A missing value moves with its row, so other arrangements may leave the first sample another
    size. `resized` gives the measure for that size, or `None` if there is none.
    """

    present: Bools
    problem: Problem
    resized: Callable[[int], Measure | None]


@dataclass(frozen=True, eq=False)
class Tests:
    """Tests on the rows of one layout, made when needed, in ascending order of `pvalues`."""

    layout: Layout
    members: Sequence[Callable[[], Member]]
    pvalues: Floats
    side: Side


def adjust(tests: Tests, request: Request, runner: Runner) -> tuple[Floats, Source]:
    """The adjusted p-values, and the arrangements that gave them."""
    count, price = len(tests.members), tests.members[0]().problem.measure.seconds + _RANKING_SECONDS
    source = _source(tests.layout, count * price, request, runner)
    turns = _Turns(tests, source, price, runner)
    order = np.arange(count)
    if isinstance(source, Draws):  # The order must be that of the p-values within the sample.
        order = np.argsort([pvalues[0] for pvalues in turns.pvalues(order)], kind="stable")
    least, adjusted = np.ones(source.size), np.empty(count)
    for at, pvalues in zip(order[::-1], turns.pvalues(order[::-1]), strict=True):
        np.minimum(least, pvalues, out=least)
        adjusted[at] = np.count_nonzero(least <= pvalues[0]) / source.size
    adjusted[order] = np.maximum.accumulate(np.maximum(adjusted, tests.pvalues)[order])
    return adjusted, source


def _source(layout: Layout, price: float, request: Request, runner: Runner) -> Source:
    most = runner.max_memory // (2 * (_TEST_BYTES + _RANKING_BYTES))
    if request.method == "auto" and not layout.has_fewer_than(most + 1):
        request = replace(request, method="monte-carlo")
    elif request.method == "auto" and layout.has_fewer_than(2 * request.n_resamples + 3):
        request = replace(request, method="exact")  # A sample is gone through twice.
    if request.method == "monte-carlo" and not sampling.covers(layout, request):
        fits, remedy = request.n_resamples < most, "lower n_resamples"
    else:
        fits, remedy = layout.has_fewer_than(most + 1), "use method='auto' or 'monte-carlo'"
    if not fits:
        raise TooLargeError(
            f"The Westfall-Young adjustment holds a number for each arrangement, and max_memory "
            f"has room for only {most:,}. Raise it, or {remedy}."
        )
    return listing.source(layout, price, request, runner)


class _Turns:
    """Works through the tests a few at a time, as many as the threads and the memory allow."""

    def __init__(self, tests: Tests, source: Source, price: float, runner: Runner) -> None:
        self._tests, self._source, self._runner = tests, source, runner
        self._seconds = source.size * price
        self._is_long = self._seconds * len(tests.members) > _WORTH_COMPILING_SECONDS
        room, listed = runner.max_memory, 8 * source.size * source.layout.size
        self._batches = None
        if listed <= min(room // 4, _MOST_LISTED_BYTES):
            self._batches = [orders.copy() for orders in source.batches(0, source.size)]
            room -= listed
        each = source.memory + source.size * (_TEST_BYTES + _RANKING_BYTES)
        self._threads = max(1, min(runner.threads, room // each))
        fit = 1 + (room // self._threads - each) // (source.size * _TEST_BYTES)
        # Making the arrangements again for each piece must not cost more than using them.
        shared_by = 0 if self._batches else 2 * source.seconds / price
        wanted = max(_PIECE_SECONDS / self._seconds, shared_by)
        self._width = max(1, int(min(wanted, fit, _MOST_IN_A_PIECE)))

    def pvalues(self, order: Ints) -> Iterator[Floats]:
        """For each of these tests, its p-value in every arrangement."""
        width, step = self._width, self._width * self._threads
        for first in self._runner.steps(range(0, len(order), step), len(order) * self._seconds):
            turn = order[first : first + step]
            pieces = [turn[at : at + width] for at in range(0, len(turn), width)]
            for piece in self._runner.spread(self._of_piece, pieces, len(turn) * self._seconds):
                yield from piece

    def _of_piece(self, piece: Ints) -> list[Floats]:
        """An arrangement is judged among those that leave the test the same sample sizes."""
        members, source = [self._tests.members[at]() for at in piece], self._source
        found: list[dict[Measure, tuple[list[Any], list[Array]]]] = [{} for _ in members]
        first = 0
        for orders in self._batches or source.batches(0, source.size):
            for member, kinds in zip(members, found, strict=True):
                leave_if_abandoned()
                for measure, rows, own in _split(member, orders, source.layout):
                    places, values = kinds.setdefault(measure, ([], []))
                    places.append(None if rows is None else first + rows)
                    values.append(self._values(measure, own))
            first += len(orders)
        results, side, is_sample = [], self._tests.side, isinstance(source, Draws)
        for kinds in found:
            pvalues = np.ones(source.size)
            while kinds:
                measure, (places, values) = kinds.popitem()
                where = slice(None) if places[0] is None else np.concatenate(places)
                pvalues[where] = shares(np.concatenate(values), measure, side, is_sample)
            results.append(pvalues)
        return results

    def _values(self, measure: Measure, orders: Ints) -> Array:
        """A sum too small to load the compiler for is worth it when there are many."""
        if not (self._is_long and isinstance(measure, ScoreTotal) and measure.is_narrow):
            return measure(orders)
        from exactperm.engines.kernels.exchange import first_totals

        scores = np.ascontiguousarray(measure.scores, dtype=np.int64)[None]
        return first_totals(scores, np.ascontiguousarray(orders), measure.layout.sizes[0]).ravel()


def _split(member: Member, orders: Ints, layout: Layout) -> list[tuple[Measure, Ints | None, Ints]]:
    """The batch as arrangements of the member's own observations: measure, rows, and those."""
    present, problem = member.present, member.problem
    if present.all():
        return [(problem.measure, None, orders)]
    if problem.layout.has_fewer_than(2):
        return []
    renumbered = present.cumsum() - 1
    if layout.strata is not None:  # Pairs, which are present or absent whole.
        return [(problem.measure, None, renumbered[orders[:, present]])]
    kept = present[orders]
    own = renumbered[orders[kept]].reshape(len(orders), -1)
    picks = kept[:, : layout.sizes[0]].sum(axis=1)
    parts: list[tuple[Measure, Ints | None, Ints]] = []
    for size in np.unique(picks).tolist():
        measure = problem.measure if size == problem.layout.sizes[0] else member.resized(size)
        if measure:
            rows = np.flatnonzero(picks == size)
            parts.append((measure, rows, own[rows]))
    return parts
