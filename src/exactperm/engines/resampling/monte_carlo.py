"""The Monte Carlo test (Dwass 1957), on distinct arrangements drawn at random.

The p-value (b + 1)/(B + 1) is exact for draws without replacement (Phipson and Smyth 2010). Its
interval is that of Clopper and Pearson (1934).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Ints
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import COUNTABLE, Probability, Tail, Tails
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling import enumeration
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.engines.resampling.counting import (
    Centre,
    Counts,
    Tally,
    centre_of,
    mirror,
    outside,
    sides,
)
from exactperm.engines.resampling.sweep import Band, Mark, Sweep, mark_at, observed_value
from exactperm.execution.runner import Runner

ENGINE = "sampling"
_MOST_TICKETS = 2**53
_RISK = 0.01
# Where the centre is itself estimated, it takes a tenth of the risk: this many standard errors.
_CENTRE_RISK, _CENTRE_ERRORS = 0.001, Fraction(33, 10)


def seed_from(rng: Any) -> int:
    """A seed, from whatever the option `rng` takes. A generator is moved on."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**32, size=4, dtype=np.uint32)
    return int(np.random.default_rng(rng).integers(2**63))


@dataclass(frozen=True, eq=False)
class RandomArrangements(Arrangements):
    """The observed arrangement and `draws` others. Each depends only on its number and the seed."""

    kind = "Draws"

    draws: int
    seed: int

    @property
    def size(self) -> int:
        return self.draws + 1

    @property
    def seconds(self) -> float:
        layout = self.layout
        if layout.is_pairing:
            return 200e-9 + 3e-9 * layout.size
        # Observations are assigned slowly until a draw's path has parted from all the others'.
        shared = min(1.0, math.log(_MOST_TICKETS) / max(layout.log_total, 1.0))
        each = (2e-9 + 8e-9 * shared) * (len(layout.sizes) - 1) + 2e-9 * (layout.strata is not None)
        return 200e-9 + each * layout.size

    def identity(self) -> tuple[Any, ...]:
        return (*super().identity(), self.draws, self.seed)

    def batches(self, start: int, stop: int) -> Iterator[Ints]:
        from exactperm.kernels.sampling import deal, relabel, shuffled_tickets
        from exactperm.kernels.shuffle import shuffle

        layout = self.layout
        tickets = layout.total if layout.has_fewer_than(_MOST_TICKETS) else _MOST_TICKETS
        for first in range(start, stop, self.rows):
            drawn = shuffled_tickets(self.seed, tickets, first, min(first + self.rows, stop))
            orders = np.empty((len(drawn), layout.size), dtype=np.int64)
            if layout.is_pairing:
                shuffle(self.seed, drawn, orders)
            else:
                deal(self.links, self.seed, tickets, drawn, orders)
            if layout.strata is not None:
                relabel(self.places, orders)
            yield orders


def covers(layout: Layout, request: Request) -> bool:
    """Whether the draws asked for and the observed arrangement are all that there are."""
    return layout.has_fewer_than(request.n_resamples + 2)


def draw(layout: Layout, request: Request, runner: Runner) -> RandomArrangements:
    """The sample that `request.rng` gives. One that a second run could not repeat is remembered."""
    seed = seed_from(request.rng)
    if not isinstance(request.rng, int | np.integer):
        seed = runner.remember("seed", seed)
    return RandomArrangements(layout, request.n_resamples, seed)


def offer(problem: Problem, request: Request, at: float | None = None) -> Offer[Tails]:
    """Estimates of the tails that `enumeration.offer` counts."""
    layout, measure = problem.layout, problem.measure
    if covers(layout, request):
        return enumeration.offer(problem, request, at)
    distance = request.distance and at is None
    priced = Sweep(RandomArrangements(layout, request.n_resamples, 0), measure)
    passes = 2 if distance and measure.centre is None else 1

    def run(runner: Runner) -> Tails:
        sample = draw(layout, request, runner)
        sweep = Sweep(sample, measure)
        observed = observed_value(problem)
        marks: list[Mark] = [mark_at(problem, at)]
        if distance:
            marks += mirror_images(observed, centre_of(sweep, observed, runner), measure)
        counts = runner.add_up(Tally(sample, measure, tuple(marks)))
        own = marks[0].count(measure(np.arange(layout.size)[None]))
        total = layout.total if layout.has_fewer_than(COUNTABLE) else None
        return tails_of(counts, own, sample.draws, total)

    return Offer(ENGINE, "sampled", passes * priced.seconds, priced.memory, run)


def mirror_images(observed: Any, centre: Centre, measure: Measure) -> list[Band]:
    """The observed value's image; for an estimated centre, also the least and greatest likely."""
    margin = _CENTRE_ERRORS * centre.standard_error
    means = [centre.mean, centre.mean - margin, centre.mean + margin][: 3 if margin else 1]
    return [mirror(observed, replace(centre, mean=mean), measure) for mean in means]


def tails_of(counts: Sequence[int], own: Sequence[int], draws: int, total: int | None) -> Tails:
    """From a `Tally` of the draws and the observed arrangement, whose `own` counts are also given.

    Marks after the first are `mirror_images`. `total` is as for `estimate`.
    """
    lower, upper = (
        _tail(side, own_side, draws, total)
        for side, own_side in zip(sides(counts[:2], draws + 1), sides(own, 1), strict=True)
    )
    distant = _distant(counts, draws, total) if len(counts) > 2 else None
    return Tails(ENGINE, lower, upper, distant, draws)


def estimate(
    count: int, own: int, draws: int, total: int | None, risk: float = _RISK
) -> Probability:
    """From `count` of the draws and the observed arrangement, which is `own` (0 or 1) of them.

    The bounds are Clopper and Pearson's. With a `total`, the draws were of all the other
    arrangements, and the observed one is put back.
    """
    from scipy.special import betaincinv

    hits, misses = count - own, draws - count + own
    low = Fraction(betaincinv(hits, misses + 1, risk / 2) if hits else 0)
    high = Fraction(betaincinv(hits + 1, misses, 1 - risk / 2) if misses else 1)
    if total:
        low, high = ((own + (total - 1) * end) / total for end in (low, high))
    value = Fraction(count, draws + 1)
    return Probability.between(min(low, value), value, max(high, value), "sampled")


def _tail(counts: Counts, own: Counts, draws: int, total: int | None, risk: float = _RISK) -> Tail:
    return Tail(*(estimate(a, b, draws, total, risk) for a, b in zip(counts, own, strict=True)))


def _distant(counts: Sequence[int], draws: int, total: int | None) -> Tail:
    """From the counts at the observed value, at its mirror image, and at the image's limits."""
    seen, *images = (counts[at : at + 2] for at in range(0, len(counts), 2))
    risk = _RISK
    if len(images) > 1:
        risk -= _CENTRE_RISK
        if sum(images[1]) <= sum(seen) <= sum(images[2]):
            images.append(seen)  # The centre may be the observed value itself.
    beyond = (outside(seen, image, draws + 1) for image in images)
    return hull([_tail(found, Counts(1, 0), draws, total, risk) for found in beyond])


def hull(tails: Sequence[Tail]) -> Tail:
    """The first estimate, with bounds that hold those of all."""

    def widened(estimates: list[Probability]) -> Probability:
        low, high = min(p.low for p in estimates), max(p.high for p in estimates)
        return Probability.between(low, estimates[0].value, high, "sampled")

    return Tail(widened([t.inclusive for t in tails]), widened([t.strict for t in tails]))
