"""The exchange engine: every distinct arrangement, once."""

from exactperm.engines.offer import Offer, Request
from exactperm.engines.planner import seconds_from_log
from exactperm.engines.probability import Probability, Tail, Tails
from exactperm.engines.problem import Problem
from exactperm.engines.rearranging import stages
from exactperm.engines.rearranging.bands import Band
from exactperm.engines.rearranging.exchanges import Exchanges
from exactperm.engines.rearranging.sweep import Sweep, mark_at, observed_value
from exactperm.engines.rearranging.tally import Counts, Tally, centre_of, mirror, outside, sides
from exactperm.execution.runner import Runner

ENGINE = "exchange"


def offer(problem: Problem, request: Request, at: float | None = None) -> Offer[Tails]:
    """The tails at the observed value, or the lower and upper ones at the reported value `at`."""
    layout, measure = problem.layout, problem.measure
    sweep = Sweep(Exchanges(layout), measure)
    distance = request.distance and at is None
    summed = stages.plain_sum(problem) if at is None else None
    if summed:
        seconds, memory = stages.seconds(layout, 1 + distance), stages.memory(layout)
    else:
        passes = 2 if distance and measure.centre is None else 1
        seconds, memory = seconds_from_log(layout.log_total, passes * sweep.price), sweep.memory

    def count(runner: Runner) -> list[int]:
        suited = sweep.suited_to(runner)
        if at is not None:
            return runner.add_up(Tally(suited.source, measure, (mark_at(problem, at),)))
        observed = observed_value(problem)
        bands = [Band.around(observed, measure.tolerance)]
        if distance:
            bands.append(mirror(observed, centre_of(suited, observed, runner), measure))
        if summed:
            return runner.add_up(stages.Stages(summed, tuple(bands)))
        return runner.add_up(Tally(suited.source, measure, tuple(bands)))

    def run(runner: Runner) -> Tails:
        counts, total = count(runner), layout.total
        lower, upper = (_tail(side, total) for side in sides(counts[:2], total))
        distant = _tail(outside(counts[:2], counts[2:], total), total) if distance else None
        return Tails(ENGINE, lower, upper, distant)

    return Offer(ENGINE, "exact", seconds, memory, run)


def _tail(counts: Counts, total: int) -> Tail:
    return Tail(Probability.of(counts.inclusive, total), Probability.of(counts.strict, total))
