"""Exact tails of large sums, by inverting the characteristic function under a tilt."""

from functools import partial

from exactperm.engines.offer import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.engines.sums.question import Question
from exactperm.engines.sums.spectral.inversion import answer
from exactperm.engines.sums.spectral.plan import Aim, plan_for

_AIM = Aim(width=2 * EXACT_ERROR * (1 - 1e-3), omitted=EXACT_ERROR / 40)


def offer(question: Question) -> Offer[list[Probability]] | None:
    """The answers are exact where the bound on their error closes, and bounded where it does not."""
    if question.sum.wide or question.sum.countable:
        return None
    plan = plan_for(question)
    return Offer("fourier", "exact", *plan.quote(_AIM), partial(answer, plan, _AIM))
