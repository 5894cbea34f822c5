"""Arrangements as paths through a network, cut in two at a middle level.

A path reads the distinct values in order, and says how many of each go to x. It gathers a *score*
and a *cost*. A node holds the count of x's and the score so far, so only the cost is left to be
tabled. One half runs up from the lowest value and the other down from the highest.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes, ragged_ranges, run_starts
from exactperm.engines.layout import Layout
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

EDGE_SECONDS, EDGE_BYTES = 70e-9, 120
STEP_SECONDS, LAYER_SECONDS = 0.5e-6, 60e-6
_STEP_BYTES = 200
# A cost of so many bits doubles a step's time and its memory.
_LONG_COST = 1200


@dataclass(frozen=True, eq=False)
class Region:
    """The paths whose cost, times `sign`, is at most a cut that depends on their score."""

    sign: int
    strict: Wholes
    inclusive: Wholes


@dataclass(frozen=True, eq=False)
class PathSums:
    """A tail of a statistic that depends on a path's score and cost alone.

    `step(level, below, taken)` is the score and the cost, in Python integers, of giving x `taken`
    of a level's values when it has `below` lower ones. `regions(scores)` are disjoint, and make up
    the upper tail or the lower. The work is least if their cuts rise with the score. The
    statistic `is_even` if, given samples of one size, exchanging them leaves it as it is.
    `cost_bits` is the costs' length, where that is far beyond a machine word.
    """

    layout: Layout
    ties: Ints
    step: Callable[[int, Wholes, Wholes], tuple[Wholes, Wholes]]
    regions: Callable[[Wholes], list[Region]]
    is_upper: bool = True
    is_even: bool = False
    cost_bits: int = 0


@dataclass(frozen=True, eq=False)
class Steps:
    """The ways through a level, in order of the count of x's in the half before it."""

    before: Ints
    taken: Ints
    scores: Wholes
    costs: Wholes
    ways: Floats


@dataclass(frozen=True, eq=False)
class EdgeLayer:
    """The edges into one level's nodes; node i has those from `firsts[i]` on."""

    steps: Steps
    kinds: Ints
    parents: Ints
    children: Ints
    firsts: Ints

    def gathered(self, combine: np.ufunc, before: Wholes, gains: Wholes) -> Wholes:
        """For each node, the least or greatest of its parents' values plus their steps' gains."""
        return combine.reduceat(before[self.parents] + gains[self.kinds], self.firsts)


@dataclass(frozen=True, eq=False)
class HalfNetwork:
    """The layers, and the last one's nodes in order of their counts of x's and then of scores."""

    layers: list[EdgeLayer]
    counts: Ints
    scores: Ints

    def nodes_with(self, count: int) -> slice:
        return slice(*self.counts.searchsorted([count, count + 1]).tolist())


@dataclass(frozen=True, eq=False)
class Outline:
    """What can be known of the network's size before it is built."""

    sums: PathSums

    @property
    def seconds(self) -> float:
        """The price of the outline itself."""
        ties, fewer = self.sums.ties, min(self.sums.layout.sizes)
        size, ends = self.sums.layout.size, ties.cumsum()
        counts = np.minimum(np.minimum(ends, size - ends + ties), fewer) + 1.0
        steps = float(counts @ (np.minimum(ties, fewer) + 1))
        steps *= 1 + self.sums.cost_bits / _LONG_COST
        return steps * STEP_SECONDS + len(ties) * LAYER_SECONDS

    @property
    def memory(self) -> float:
        return self.seconds / STEP_SECONDS * _STEP_BYTES

    @cached_property
    def halves(self) -> tuple[list[Steps], list[Steps]]:
        """Cut where the halves have about as many paths."""
        ties = self.sums.ties
        choices = np.log(np.minimum(ties, min(self.sums.layout.sizes)) + 1).cumsum()
        middle = 1 + int(np.abs(choices[:-1] - choices[-1] / 2).argmin())
        return (
            list(self._steps(range(middle), upward=True)),
            list(self._steps(range(len(ties) - 1, middle - 1, -1), upward=False)),
        )

    @cached_property
    def score_step(self) -> int:
        """Paths with as many x's differ in score by multiples of this."""
        common = 0
        for half in self.halves:
            some, first = np.zeros(1, dtype=object), 0
            for steps in half:
                reached = some[steps.before - first] + steps.scores
                counts = steps.before + steps.taken
                first = int(counts.min())
                some = np.zeros(counts.max() - first + 1, dtype=object)
                some[counts - first] = reached
                common = math.gcd(common, *(reached - some[counts - first]).tolist())
        return common

    @cached_property
    def score_reach(self) -> int:
        return sum(np.abs(steps.scores).max() for half in self.halves for steps in half)

    @cached_property
    def size(self) -> tuple[float, float]:
        """At least as many as the edges, and about as many as the scores of whole paths."""
        edges, spans, step = 0.0, 1.0, self.score_step or 1
        for half in self.halves:
            nodes, least, most, first = np.ones(1), np.zeros(1), np.zeros(1), 0
            for steps in half:
                parents, counts = steps.before - first, steps.before + steps.taken
                first, scores = int(counts.min()), steps.scores.astype(np.float64)
                paths = np.bincount(counts - first, nodes[parents])
                lows, highs = least[parents] + scores, most[parents] + scores
                least, most = np.full(len(paths), math.inf), np.full(len(paths), -math.inf)
                np.minimum.at(least, counts - first, lows)
                np.maximum.at(most, counts - first, highs)
                edges += paths.sum()
                nodes = np.minimum(paths, (most - least) / step + 1)
            spans += (most - least).max() / step
        return float(edges), float(spans)

    def uncut(self, runner: Runner) -> HalfNetwork:
        """The whole network in one piece, so that its last nodes are the scores of whole paths."""
        levels = list(self._steps(range(len(self.sums.ties)), upward=True))
        reach = sum(np.abs(steps.scores).max() for steps in levels)
        return _half(runner.steps(levels, self.size[0] * EDGE_SECONDS), reach)

    def _steps(self, levels: range, upward: bool) -> Iterator[Steps]:
        (m, n), passed = self.sums.layout.sizes, 0
        for level in levels:
            tied = int(self.sums.ties[level])
            counts = np.arange(max(passed - n, 0), min(passed, m) + 1)
            passed += tied
            fewest, most = np.maximum(passed - n - counts, 0), np.minimum(m - counts, tied)
            owners, taken = ragged_ranges(fewest, most + 1)
            before = counts[owners]
            below = before if upward else m - before - taken
            scores, costs = self.sums.step(level, below.astype(object), taken.astype(object))
            picks = range(int(taken.min()), int(taken.max()) + 1)
            ways = np.array([float(math.comb(tied, pick)) for pick in picks])
            yield Steps(before, taken, scores, costs, ways[taken - picks[0]])


@dataclass(frozen=True, eq=False)
class Junction:
    """The last nodes of the two halves whose counts add up to m.

    Their scores are numbered from 0, and a sum of two numbers is a place in a region's cuts[span].
    It stands for so many `copies`: two where its mirror image is left out.
    """

    nodes: tuple[slice, slice]
    numbers: tuple[Ints, Ints]
    span: slice
    copies: int


@dataclass(frozen=True, eq=False)
class PathNetwork:
    sums: PathSums
    halves: tuple[HalfNetwork, HalfNetwork]
    junctions: list[Junction]
    lattices: list[range]

    @classmethod
    def of(cls, outline: Outline, runner: Runner) -> "PathNetwork":
        sums, step, seconds = outline.sums, outline.score_step or 1, outline.size[0] * EDGE_SECONDS
        left, right = (
            _half(runner.steps(half, seconds / 2), outline.score_reach) for half in outline.halves
        )
        counts, (m, n) = range(left.counts[0], left.counts[-1] + 1), sums.layout.sizes
        copies, found = [1] * len(counts), []
        if sums.is_even and m == n:
            copies = [2] * (len(counts) // 2) + [1] * (len(counts) % 2)
        for count in counts[: len(copies)]:
            nodes = left.nodes_with(count), right.nodes_with(m - count)
            found.append((nodes, left.scores[nodes[0]], right.scores[nodes[1]]))
        own = [range(one[0] + other[0], one[-1] + other[-1] + 1, step) for _, one, other in found]
        # The junctions share one lattice of scores, unless theirs are far apart or out of step.
        least, most = min(scores[0] for scores in own), max(scores[-1] for scores in own)
        shared = range(least, most + 1, math.gcd(step, *(scores[0] - least for scores in own)))
        is_shared, junctions, used = len(shared) <= sum(map(len, own)), [], 0
        step = shared.step if is_shared else step
        for (nodes, one, other), scores, times in zip(found, own, copies, strict=True):
            first = shared.index(scores[0]) if is_shared else used
            used = first + (scores[-1] - scores[0]) // step + 1
            numbers = (one - one[0]) // step, (other - other[0]) // step
            junctions.append(Junction(nodes, numbers, slice(first, used), times))
        return cls(sums, (left, right), junctions, [shared] if is_shared else own)

    @property
    def score_count(self) -> int:
        return sum(map(len, self.lattices))

    @cached_property
    def regions(self) -> list[Region]:
        scores = [np.arange(len(each)) * each.step + each.start for each in self.lattices]
        return self.sums.regions(np.concatenate(scores).astype(object))

    @property
    def layers(self) -> list[EdgeLayer]:
        return [*self.halves[0].layers, *self.halves[1].layers]

    @cached_property
    def edges(self) -> int:
        return sum(len(layer.kinds) for layer in self.layers)

    @property
    def has_scores(self) -> bool:
        return self.score_count > 1


def _half(levels: Iterator[Steps], reach: int) -> HalfNetwork:
    layers, counts, scores = [], np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    for steps in levels:
        ends = (counts.searchsorted(steps.before, side) for side in ("left", "right"))
        kinds, parents = ragged_ranges(*ends)
        gains = steps.taken * (2 * reach + 1) + steps.scores.astype(np.int64)
        keys = (counts * (2 * reach + 1) + scores + reach)[parents] + gains[kinds]
        order = keys.argsort(kind="stable")
        keys = keys[order]
        is_new = keys[1:] != keys[:-1]
        firsts, children = run_starts(is_new), np.concatenate([[0], is_new.cumsum()])
        layers.append(EdgeLayer(steps, kinds[order], parents[order], children, firsts))
        counts, scores = np.divmod(keys[firsts], 2 * reach + 1)
        scores -= reach
    return HalfNetwork(layers, counts, scores)
