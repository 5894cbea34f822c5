"""The totals of a linear statistic that a test rejects, from which intervals are read."""

from typing import NamedTuple

from exactperm.engines.linear import quantiles
from exactperm.engines.linear.question import Reduction
from exactperm.engines.planner import Request
from exactperm.engines.probability import Guarantee, weakest
from exactperm.execution.runner import Runner
from exactperm.inference.estimator import Misses


class Acceptance(NamedTuple):
    """Totals above `too_low` and below `too_high` have the chance `level`. `None` is no limit."""

    too_low: int | None
    too_high: int | None
    level: float
    guarantee: Guarantee


def acceptance(
    null: Reduction, misses: Misses, request: Request, runner: Runner, tolerance: int = 0
) -> Acceptance:
    """The statistic falls as the parameter rises, so its upper tail sets the interval's low end.

    Totals within `tolerance` of each other are equal.
    """
    (of_upper, of_lower), total, slack = misses, null.sum, tolerance // null.step
    turned = total if total.symmetric else total.mirrored
    lower = quantiles.crossing(total, of_lower, request, runner, slack) if of_lower else None
    if turned is total and of_upper == of_lower:
        upper = lower
    else:
        upper = quantiles.crossing(turned, of_upper, request, runner, slack) if of_upper else None
    too_low = too_high = None
    if lower and lower.below is not None:
        too_low = null.offset + null.step * lower.below
    if upper and upper.below is not None:
        too_high = null.offset + null.step * (total.most - (upper.below - turned.least))
    tails = [tail for tail in (lower, upper) if tail]
    level = 1 - sum(tail.level.value for tail in tails if tail.below is not None)
    return Acceptance(too_low, too_high, float(level), weakest(tail.guarantee for tail in tails))
