"""Proven bounds on the tails of real-valued sums, from waves that enclose the step at the cut."""

from exactperm.engines.offer import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.engines.sums.question import Question
from exactperm.engines.sums.spectral.inversion import priced
from exactperm.engines.sums.spectral.plan import Aim


def offer(question: Question) -> Offer[list[Probability]] | None:
    """The cost grows as 1 / rtol, and does not depend on the range of the scores."""
    width = min(max(question.rtol, EXACT_ERROR), 0.1)
    return priced(question, Aim(width, omitted=width / 100, blur=width / 3))
