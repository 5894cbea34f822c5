"""Westfall and Young's step-down adjustment, on the smallest p-value.

Each arrangement of the rows gives every test a p-value. With the tests in order of their observed
p-values, a test's adjusted one is the share of arrangements in which it, or a later test, has a
p-value at most its observed one. Going from the last test to the first needs only the running
minimum for each arrangement (Ge, Dudoit and Speed, 2003).

A range of tests can be done alone. It marks the arrangements that count for each test by its
own minimum; those that count by the later ranges' minimum are added when that is known.
"""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.resampling import listing, monte_carlo
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.engines.resampling.monte_carlo import RandomArrangements
from exactperm.engines.westfall_young.joint import RANKING_BYTES, TEST_BYTES, Joint, JointTests
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

_RANKING_SECONDS = 40e-9
# For each arrangement: a range's minimum and marks; the running minimum, and its copies in saving.
_OUTCOME_BYTES, _STATE_BYTES = 12, 48


def adjust(tests: JointTests, request: Request, runner: Runner) -> tuple[Floats, Arrangements]:
    """The adjusted p-values, and the arrangements that gave them."""
    count, price = len(tests.pvalues), tests.member(0).problem.measure.seconds + _RANKING_SECONDS
    source = _source(tests.layout, count * price, request, runner)
    is_local = runner.execution.client is None
    # Each thread may have four outcomes waiting; a cluster's are all that the caller holds.
    room = runner.max_memory - source.size * _STATE_BYTES
    waiting = room // 4 if is_local else room
    joint = Joint(tests, source, price, room - room // 4, runner.threads if is_local else 1)
    # The runner starts as many threads as there are times this in max_memory.
    threads = min(joint.threads, max(1, joint.free // joint.memory))
    memory = max(runner.max_memory // threads, joint.memory)
    if is_local:
        _ = joint.listed  # Made once, and not by each thread.
    order = np.arange(count)
    if isinstance(
        source, RandomArrangements
    ):  # The order must be that of the p-values within the sample.
        order = np.argsort(runner.gather(_Observed(joint, order, memory)), kind="stable")
    counts = runner.fold(_StepDown(joint, order[::-1], memory), waiting).counts
    adjusted = np.empty(count)
    adjusted[order] = np.maximum.accumulate(
        np.maximum(counts[::-1] / source.size, tests.pvalues[order])
    )
    return adjusted, source


def _source(layout: Layout, price: float, request: Request, runner: Runner) -> Arrangements:
    most = runner.max_memory // (2 * (TEST_BYTES + RANKING_BYTES))
    is_too_long = request.method == "auto" and not layout.has_fewer_than(most + 1)
    if is_too_long or request.method == "adaptive":  # The columns must share one plain sample.
        request = replace(request, method="monte-carlo")
    elif request.method == "auto" and layout.has_fewer_than(2 * request.n_resamples + 3):
        request = replace(request, method="exact")  # A sample is gone through twice.
    if request.method == "monte-carlo" and not monte_carlo.covers(layout, request):
        fits, remedy = request.n_resamples < most, "lower n_resamples"
    else:
        fits, remedy = layout.has_fewer_than(most + 1), "use method='auto' or 'monte-carlo'"
    if not fits:
        raise TooLargeError(
            f"The Westfall-Young adjustment holds a number for each arrangement, and max_memory "
            f"has room for only {most:,}. Raise it, or {remedy}."
        )
    return listing.source(layout, price, request, runner)


@dataclass(frozen=True, eq=False)
class _Pass:
    """All of a job but its call: the tests in this order, a few to a unit."""

    joint: Joint
    order: Ints
    memory: int

    @property
    def size(self) -> int:
        return -(-len(self.order) // self.joint.unit)

    @property
    def seconds(self) -> float:
        return len(self.order) * self.joint.seconds

    def identity(self) -> tuple[Any, ...]:
        joint = self.joint
        return (
            joint.source.identity(),
            joint.tests.pvalues,
            joint.unit,
            self.order,
            *joint.tests.part,
        )

    def pvalues(self, start: int, stop: int) -> Iterator[Floats]:
        return self.joint.pvalues(self.order[start * self.joint.unit : stop * self.joint.unit])


class _Observed(_Pass):
    kind = "_Observed"

    def __call__(self, start: int, stop: int) -> list[float]:
        return [float(pvalues[0]) for pvalues in self.pvalues(start, stop)]


class _State(NamedTuple):
    """Each arrangement's least p-value so far, and the count for each test so far."""

    least: Floats
    counts: Ints


class _StepDown(_Pass):
    kind = "_StepDown"

    @property
    def outcome_bytes(self) -> int:
        return self.joint.source.size * _OUTCOME_BYTES

    def __call__(self, start: int, stop: int) -> list[Any]:
        least, marked = np.ones(self.joint.source.size), []
        for pvalues in self.pvalues(start, stop):
            np.minimum(least, pvalues, out=least)
            marked.append((float(pvalues[0]), np.packbits(least <= pvalues[0])))
        return [least, marked]

    def after(self, state: _State, outcome: list[Any]) -> _State:
        least, marked = outcome
        counts = [
            int(np.bitwise_count(marks | np.packbits(state.least <= observed)).sum())
            for observed, marks in marked
        ]
        return _State(np.minimum(state.least, least), np.append(state.counts, counts))

    def saved(self, state: _State) -> list[Any]:
        least = state.least if len(state.counts) < len(self.order) else np.empty(0)
        return [base64.b64encode(least.astype("<f8").tobytes()).decode(), state.counts.tolist()]

    def restored(self, saved: list[Any] | None) -> _State:
        if saved is None:
            return _State(np.ones(self.joint.source.size), np.empty(0, dtype=np.int64))
        least, counts = saved
        return _State(np.frombuffer(base64.b64decode(least), "<f8"), np.array(counts, np.int64))
