"""Exact tails of large sums, by inverting the characteristic function under a tilt."""

from exactperm.engines.offer import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.engines.sums.question import Question
from exactperm.engines.sums.spectral.inversion import priced
from exactperm.engines.sums.spectral.plan import Aim

_AIM = Aim(width=2 * EXACT_ERROR * (1 - 1e-3), omitted=EXACT_ERROR / 40)


def offer(question: Question) -> Offer[list[Probability]] | None:
    """An answer is exact where the bound on its error closes, and bounded where it does not."""
    return None if question.sum.countable else priced(question, _AIM)
