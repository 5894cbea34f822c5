"""Westfall and Young's step-down adjustment, on the smallest p-value.

Each arrangement of the rows gives every test a p-value. With the tests in order of their observed
p-values, a test's adjusted one is the share of arrangements in which it, or a later test, has a
p-value at most its observed one. Going from the last test to the first needs only the running
minimum for each arrangement (Ge, Dudoit and Speed, 2003).
"""

from collections.abc import Callable, Sequence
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
from exactperm.engines.shares import Side, shares
from exactperm.errors import TooLargeError
from exactperm.execution.crews import leave_if_abandoned
from exactperm.execution.runner import Runner

_RANKING_SECONDS = 15e-9
# For each arrangement: a test's values and p-values, and the copies that ranking one test makes.
_TEST_BYTES, _RANKING_BYTES = 24, 96
_PIECE_SECONDS = 0.1
_MOST_IN_A_PIECE = 32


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
    room = runner.max_memory - source.memory
    threads = max(1, min(runner.threads, room // (source.size * (_TEST_BYTES + _RANKING_BYTES))))
    fit = (room // (threads * source.size) - _RANKING_BYTES) // _TEST_BYTES
    # Making the arrangements again for each piece must not cost more than using them.
    wanted = max(_PIECE_SECONDS / source.size, 2 * source.seconds) / price
    width = max(1, int(min(wanted, fit, _MOST_IN_A_PIECE)))
    seconds = source.size * (source.seconds / width + price)

    def in_turn(order: Ints, use: Callable[[int, Floats], None]) -> None:
        def of_piece(piece: Ints) -> list[Floats]:
            return _pvalues([tests.members[at]() for at in piece], source, tests.side)

        for first in runner.steps(range(0, count, width * threads), count * seconds):
            turn = order[first : first + width * threads]
            pieces = [turn[at : at + width] for at in range(0, len(turn), width)]
            found = runner.spread(of_piece, pieces, len(turn) * seconds)
            for at in turn.tolist():
                use(at, found[0].pop(0))
                found = found if found[0] else found[1:]

    order = np.arange(count)
    if isinstance(source, Draws):  # The order must be that of the p-values within the sample.
        observed = np.empty(count)
        in_turn(order, lambda at, pvalues: observed.put(at, pvalues[0]))
        order = observed.argsort(kind="stable")
    least, adjusted = np.ones(source.size), np.empty(count)

    def step(at: int, pvalues: Floats) -> None:
        np.minimum(least, pvalues, out=least)
        adjusted[at] = max(np.count_nonzero(least <= pvalues[0]) / source.size, tests.pvalues[at])

    in_turn(order[::-1], step)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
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


def _pvalues(members: list[Member], source: Source, side: Side) -> list[Floats]:
    """Each member's p-value in every arrangement, among those with the same sample sizes."""
    found: list[dict[Measure, tuple[list[Any], list[Array]]]] = [{} for _ in members]
    first = 0
    for orders in source.batches(0, source.size):
        for member, kinds in zip(members, found, strict=True):
            leave_if_abandoned()
            for measure, rows, own in _split(member, orders, source.layout):
                places, values = kinds.setdefault(measure, ([], []))
                places.append(None if rows is None else first + rows)
                values.append(measure(own))
        first += len(orders)
    results = []
    for kinds in found:
        pvalues = np.ones(source.size)
        while kinds:
            measure, (places, values) = kinds.popitem()
            where = slice(None) if places[0] is None else np.concatenate(places)
            pvalues[where] = shares(
                np.concatenate(values), measure, side, isinstance(source, Draws)
            )
        results.append(pvalues)
    return results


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
