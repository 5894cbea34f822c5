"""A difference over its standard error, as a path sum; and its mean, for the distance tail."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints, Wholes
from exactperm.engines import network, planner
from exactperm.engines.layout import Layout
from exactperm.engines.network.graph import HalfNetwork, Outline, PathSums, Region
from exactperm.engines.network.windows import FAR, extremes
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Probability, Tail, Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# (1 + e)^(−1/2) is expanded up to this even power of e, which bounds the remainder.
_ORDER = 6
_MOMENT_SECONDS, _MOMENT_BYTES, _EDGES_A_HALF_EDGE = 250e-9, 100, 3
_OUT_OF_REACH = "No exact engine reaches the mean of this statistic."

# The value d / √V with d ≥ 0, as (d, V).
Mark: TypeAlias = tuple[int, int]


@dataclass(frozen=True, eq=False)
class StudentisedPaths:
    """d / √V, where (d, rest) = `parts(score)` and V = scale × cost + rest.

    d rises with the score, `step` is as in `PathSums`, and `observed` is the observed (d, V).
    """

    layout: Layout
    ties: Ints
    step: Callable[[int, Wholes, Wholes], tuple[Wholes, Wholes]]
    parts: Callable[[Wholes], tuple[Wholes, Wholes]]
    scale: int
    observed: tuple[int, int]

    def offers(self, request: Request, runner: Runner, rival: float) -> Iterator[Offer[Tails]]:
        d, variance = self.observed
        mark = abs(d), variance
        sums = self._beyond(1 if d >= 0 else -1, mark, mark)
        if not request.distance:
            yield from network.offers(sums, request, runner, rival)
        elif request.method == "auto":
            run = partial(self._with_distance, sums, request)
            yield Offer(network.ENGINE, "bounded", request.seconds, 0, run)

    def _beyond(self, sign: int, near: Mark, far: Mark) -> PathSums:
        """The tail where sign × the statistic is at least `near`; strictly, more than `far`."""

        def step(level: int, below: Wholes, taken: Wholes) -> tuple[Wholes, Wholes]:
            scores, costs = self.step(level, below, taken)
            return sign * scores, costs

        def cuts(d: Wholes, rest: Wholes, mark: Mark, is_strict: bool) -> Wholes:
            (own, variance), endless = mark, 1 << 4000
            most = 0 * d + endless
            if own:
                most = (d * d * variance - rest * own**2 - is_strict) // (self.scale * own**2)
            return np.asarray(np.where(d >= (own > 0 or is_strict), most, 0 * d - endless))

        def regions(scores: Wholes) -> list[Region]:
            d, rest = self.parts(sign * scores)
            return [Region(1, cuts(sign * d, rest, far, True), cuts(sign * d, rest, near, False))]

        return PathSums(self.layout, self.ties, step, regions, is_upper=sign > 0)

    def _with_distance(self, sums: PathSums, request: Request, runner: Runner) -> Tails:
        """The observed tail, and the opposite one from wherever the mirror image may lie."""
        (d, variance), part = self.observed, replace(request, seconds=0.45 * request.seconds)

        def tails_of(sums: PathSums) -> Tails:
            return planner.run_best(network.offers(sums, part, runner), part, runner)[1]

        if not variance:
            is_high, (sign, near, far) = d > 0, (1 if d < 0 else -1, (1, 0), (1, 0))
        else:
            centre, doubt = self._mean(sums, part, runner)
            value = d / math.sqrt(variance) * (1 if sums.is_upper else -1)
            doubt += 1e-12 * (abs(value) + abs(centre))
            mirror = 2 * centre - value
            if abs(value - centre) <= doubt or abs(mirror) <= 2 * doubt:
                raise TooLargeError(_OUT_OF_REACH)
            is_high = (value > centre) == sums.is_upper
            sign = 1 if (mirror > 0) == sums.is_upper else -1
            ends = (Fraction(abs(mirror) + side * 2 * doubt) for side in (-1, 1))
            near, far = ((end.numerator, end.denominator**2) for end in ends)
        own, other = tails_of(sums), tails_of(self._beyond(sign, near, far))
        tail, opposite = (own.upper, other.lower) if is_high else (own.lower, other.upper)
        if variance and (
            opposite.inclusive != opposite.strict or opposite.strict.guarantee != "exact"
        ):
            low, high = opposite.strict.low, opposite.inclusive.high
            slack = Fraction(1, 10**10)
            chance = Probability.between(low * (1 - slack), (low + high) / 2, high * (1 + slack))
            opposite = Tail(chance, chance)
        distant = Tail(tail.inclusive + opposite.inclusive, tail.strict + opposite.strict)
        if distant.inclusive.width > max(network.VAGUE, request.rtol):
            raise TooLargeError(_OUT_OF_REACH)
        return replace(own, distant=distant)

    def _mean(self, sums: PathSums, request: Request, runner: Runner) -> tuple[float, float]:
        """The mean of the finite values, signed as `sums` has them, and a bound on its error."""
        outline = Outline(sums)
        if not network.may_outline(outline, request.seconds, runner) or self.layout.log_total > 400:
            raise TooLargeError(_OUT_OF_REACH)
        edges = _EDGES_A_HALF_EDGE * outline.size[0]
        seconds = edges * _MOMENT_SECONDS
        if seconds > request.seconds or edges * _MOMENT_BYTES > runner.max_memory:
            raise TooLargeError(_OUT_OF_REACH)
        whole = outline.uncut(runner)
        if sum(np.abs(layer.steps.costs).max() for layer in whole.layers) >= FAR:
            raise TooLargeError(_OUT_OF_REACH)
        costs = [layer.steps.costs.astype(np.int64) for layer in whole.layers]
        centres, moments = _moments(whole, costs, runner, seconds)
        sign = 1 if sums.is_upper else -1
        d, rest = self.parts(sign * whole.scores.astype(object))
        lowest, highest = extremes(whole.layers, costs)[-1]
        least, middle, most = (
            (self.scale * cost.astype(object) + rest).astype(np.float64)
            for cost in (lowest, centres, highest)
        )
        is_finite = most > 0
        if not least[is_finite].all():
            raise TooLargeError(_OUT_OF_REACH)
        d, least, middle, most = (column[is_finite] for column in (d, least, middle, most))
        powers = np.arange(_ORDER + 1)[:, None]
        masses = moments[0, is_finite] / moments[0, is_finite].sum()
        moments = moments[:, is_finite] / moments[0, is_finite] * (self.scale / middle) ** powers
        series = sum(math.comb(2 * k, k) * (-0.25) ** k * moments[k] for k in range(_ORDER))
        half = np.abs(moments[_ORDER]) * np.sqrt(middle / least) / 2
        rounding = 1e-13 * len(costs) * (1 + 2 * (most - least) / middle) ** _ORDER
        values = masses * sign * d.astype(np.float64) / np.sqrt(middle)
        return float(values @ (series + half)), float(np.abs(values) @ (half + rounding))


def _moments(
    whole: HalfNetwork, costs: list[Ints], runner: Runner, seconds: float
) -> tuple[Ints, Floats]:
    """For each last node, a cost near its paths' mean, and the sums of powers of theirs less it."""
    centres, moments = np.zeros(1, dtype=np.int64), np.eye(_ORDER + 1, 1)
    for layer, cost in runner.steps(list(zip(whole.layers, costs, strict=True)), seconds):
        reached = centres[layer.parents] + cost[layer.kinds]
        moved = moments[:, layer.parents] * layer.steps.ways[layer.kinds]
        least = np.minimum.reduceat(reached, layer.firsts)
        excess = np.add.reduceat(moved[0] * (reached - least[layer.children]), layer.firsts)
        centres = least + (excess / np.add.reduceat(moved[0], layer.firsts)).astype(np.int64)
        shifts = (reached - centres[layer.children]).astype(np.float64)
        for lowest in range(_ORDER):  # The binomial theorem, by Horner's rule.
            for power in range(_ORDER, lowest, -1):
                moved[power] += shifts * moved[power - 1]
        moments = np.add.reduceat(moved, layer.firsts, axis=1)
    return centres, moments
