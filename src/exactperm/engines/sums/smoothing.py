"""Proven bounds on the tails of real-valued sums, from waves that enclose the step at the cut."""

from functools import partial

from exactperm.engines.offer import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.engines.sums.question import Question
from exactperm.engines.sums.spectral.inversion import answer
from exactperm.engines.sums.spectral.plan import Aim, plan_for


def offer(question: Question) -> Offer[list[Probability]] | None:
    """The cost grows as 1 / rtol, and does not depend on the range of the scores."""
    if question.sum.wide or question.sum.countable:
        return None
    width = min(max(question.rtol, EXACT_ERROR), 0.1)
    aim = Aim(width, omitted=width / 100, blur=width / 3)
    plan = plan_for(question)
    return Offer("smoothing", "bounded", *plan.quote(aim), partial(answer, plan, aim))
