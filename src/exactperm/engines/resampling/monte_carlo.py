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
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import enumeration
from exactperm.engines.resampling.arrangements import Arrangements
from exactperm.engines.resampling.counting import Counts, Tally, centre_of, mirror, outside, sides
from exactperm.engines.resampling.sweep import Mark, Sweep, mark_at, observed_value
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
        # Observations are assigned slowly until a draw's path has parted from all the others'.
        shared = min(1.0, math.log(_MOST_TICKETS) / max(layout.log_total, 1.0))
        each = (2e-9 + 8e-9 * shared) * (len(layout.sizes) - 1) + 2e-9 * (layout.strata is not None)
        return 200e-9 + each * layout.size

    def identity(self) -> tuple[Any, ...]:
        return (*super().identity(), self.draws, self.seed)

    def batches(self, start: int, stop: int) -> Iterator[Ints]:
        from exactperm.kernels.sampling import deal, relabel, shuffled_tickets

        layout = self.layout
        tickets = layout.total if layout.has_fewer_than(_MOST_TICKETS) else _MOST_TICKETS
        for first in range(start, stop, self.rows):
            drawn = shuffled_tickets(self.seed, tickets, first, min(first + self.rows, stop))
            orders = np.empty((len(drawn), layout.size), dtype=np.int64)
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
            centre = centre_of(sweep, observed, runner)
            margin = _CENTRE_ERRORS * centre.standard_error
            means = [centre.mean, centre.mean - margin, centre.mean + margin][: 3 if margin else 1]
            marks += [mirror(observed, replace(centre, mean=mean), measure) for mean in means]
        counts = runner.add_up(Tally(sample, measure, tuple(marks)))
        own = marks[0].count(measure(np.arange(layout.size)[None]))
        lower, upper = (
            _tail(side, own_side, sample)
            for side, own_side in zip(sides(counts[:2], sample.size), sides(own, 1), strict=True)
        )
        distant = _distant(counts, sample) if distance else None
        return Tails(ENGINE, lower, upper, distant, sample.draws)

    return Offer(ENGINE, "sampled", passes * priced.seconds, priced.memory, run)


def estimate(count: int, own: int, sample: RandomArrangements, risk: float = _RISK) -> Probability:
    """From `count` of the sample's arrangements, of which `own` (0 or 1) is the observed one.

    The bounds come from Clopper and Pearson's interval for the share of all the other arrangements.
    """
    from scipy.special import betaincinv

    hits, misses = count - own, sample.draws - count + own
    low = Fraction(betaincinv(hits, misses + 1, risk / 2) if hits else 0)
    high = Fraction(betaincinv(hits + 1, misses, 1 - risk / 2) if misses else 1)
    if sample.layout.has_fewer_than(COUNTABLE):
        total = sample.layout.total
        low, high = ((own + (total - 1) * end) / total for end in (low, high))
    value = Fraction(count, sample.size)
    return Probability.between(min(low, value), value, max(high, value), "sampled")


def _tail(counts: Counts, own: Counts, sample: RandomArrangements, risk: float = _RISK) -> Tail:
    return Tail(*(estimate(*pair, sample, risk) for pair in zip(counts, own, strict=True)))


def _distant(counts: Sequence[int], sample: RandomArrangements) -> Tail:
    """From the counts at the observed value, at its mirror image, and at the image's limits."""
    seen, *images = (counts[at : at + 2] for at in range(0, len(counts), 2))
    risk = _RISK
    if len(images) > 1:
        risk -= _CENTRE_RISK
        if sum(images[1]) <= sum(seen) <= sum(images[2]):
            images.append(seen)  # The centre may be the observed value itself.
    tails = [_tail(outside(seen, im, sample.size), Counts(1, 0), sample, risk) for im in images]
    return Tail(_hull([tail.inclusive for tail in tails]), _hull([tail.strict for tail in tails]))


def _hull(estimates: Sequence[Probability]) -> Probability:
    """The first estimate, with bounds that hold those of all."""
    low, high = min(p.low for p in estimates), max(p.high for p in estimates)
    return Probability.between(low, estimates[0].value, high, "sampled")
