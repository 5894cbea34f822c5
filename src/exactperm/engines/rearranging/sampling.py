"""The sampling engine: distinct arrangements, drawn at random."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from exactperm.engines.layout import Layout
from exactperm.engines.offer import Offer, Request
from exactperm.engines.probability import COUNTABLE, Probability, Tail, Tails
from exactperm.engines.problem import Problem
from exactperm.engines.rearranging import enumeration
from exactperm.engines.rearranging.bands import Band, Mark, Reported
from exactperm.engines.rearranging.draws import Draws
from exactperm.engines.rearranging.sweep import Sweep, observed_value
from exactperm.engines.rearranging.tally import Counts, Tally, centre_of, mirror, outside, sides
from exactperm.execution.runner import Runner

ENGINE = "sampling"
_RISK = 0.01
# Where the centre is itself estimated, it takes a tenth of the risk: this many standard errors.
_CENTRE_RISK, _CENTRE_ERRORS = 0.001, Fraction(33, 10)


def covers(layout: Layout, request: Request) -> bool:
    """Whether the draws asked for and the observed arrangement are all that there are."""
    return layout.has_fewer_than(request.n_resamples + 2)


def draw(layout: Layout, request: Request, runner: Runner) -> Draws:
    """The sample that `request.rng` gives. One that a second run could not repeat is remembered."""
    rng = request.rng
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**32, size=4, dtype=np.uint32)
    seed = int(np.random.default_rng(rng).integers(2**63))
    if not isinstance(request.rng, int | np.integer):
        seed = runner.remember("seed", seed)
    return Draws(layout, request.n_resamples, seed)


def offer(problem: Problem, request: Request, at: float | None = None) -> Offer[Tails]:
    """Estimates of the tails that `enumeration.offer` counts."""
    layout, measure = problem.layout, problem.measure
    if covers(layout, request):
        return enumeration.offer(problem, request, at)
    distance = request.distance and at is None
    priced = Sweep(Draws(layout, request.n_resamples, 0), measure)
    passes = 2 if distance and measure.centre is None else 1

    def run(runner: Runner) -> Tails:
        sweep = Sweep(draw(layout, request, runner), measure)
        observed = observed_value(problem)
        marks: list[Mark] = [
            Band.around(observed, measure.tolerance) if at is None else Reported(measure, at)
        ]
        if distance:
            centre = centre_of(sweep, observed, runner)
            doubt = _CENTRE_ERRORS * centre.standard_error
            means = [centre.mean, centre.mean - doubt, centre.mean + doubt][: 3 if doubt else 1]
            marks += [mirror(observed, replace(centre, mean=mean), measure) for mean in means]
        counts = runner.add_up(Tally(sweep.source, measure, tuple(marks)))
        own = marks[0].count(measure(np.arange(layout.size)[None]))
        sample = _Sample(layout, request.n_resamples)
        lower, upper = map(sample.tail, sides(counts[:2], sweep.source.size), sides(own, 1))
        distant = sample.distant(counts) if distance else None
        return Tails(ENGINE, lower, upper, distant, request.n_resamples)

    return Offer(ENGINE, "sampled", passes * priced.seconds, priced.memory, run)


@dataclass(frozen=True)
class _Sample:
    """Turns counts among the draws and the observed arrangement into probabilities."""

    layout: Layout
    draws: int
    risk: float = _RISK

    def tail(self, counts: Counts, own: Counts) -> Tail:
        return Tail(*map(self._estimate, counts, own))

    def distant(self, counts: Sequence[int]) -> Tail:
        """From the counts at the observed value, at its mirror image, and at the image's limits."""
        seen, *images = (counts[at : at + 2] for at in range(0, len(counts), 2))
        own, size = Counts(1, 0), self.draws + 1
        if len(images) == 1:
            return self.tail(outside(seen, images[0], size), own)
        if sum(images[1]) <= sum(seen) <= sum(images[2]):
            images.append(seen)  # The centre may be the observed value itself.
        careful = replace(self, risk=_RISK - _CENTRE_RISK)
        tails = [careful.tail(outside(seen, image, size), own) for image in images]
        return Tail(_hull([t.inclusive for t in tails]), _hull([t.strict for t in tails]))

    def _estimate(self, count: int, own: int) -> Probability:
        """Clopper and Pearson's interval, for the arrangements other than the observed one."""
        from scipy.special import betaincinv

        hits, misses = count - own, self.draws - count + own
        low = Fraction(betaincinv(hits, misses + 1, self.risk / 2) if hits else 0)
        high = Fraction(betaincinv(hits + 1, misses, 1 - self.risk / 2) if misses else 1)
        if self.layout.has_fewer_than(COUNTABLE):
            total = self.layout.total
            low, high = ((own + (total - 1) * end) / total for end in (low, high))
        value = Fraction(count, self.draws + 1)
        return Probability.between(min(low, value), value, max(high, value), "sampled")


def _hull(estimates: Sequence[Probability]) -> Probability:
    """The first estimate, with bounds that hold those of all."""
    low, high = min(p.low for p in estimates), max(p.high for p in estimates)
    return Probability.between(low, estimates[0].value, high, "sampled")
