"""Exact tails of large sums, by inverting the characteristic function under a tilt."""

from exactperm.engines.offer import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.engines.sums.question import Question
from exactperm.engines.sums.spectral.inversion import priced
from exactperm.engines.sums.spectral.plan import Aim

_AIM = Aim(width=2 * EXACT_ERROR * (1 - 1e-3), omitted=EXACT_ERROR / 40)
_FINEST_GRID = 2**32


def offer(question: Question) -> Offer[list[Probability]] | None:
    """An answer is exact where the bound on its error closes, and bounded where it does not."""
    if question.sum.countable or _is_fixed_point(question):
        return None
    return priced(question, _AIM)


def _is_fixed_point(question: Question) -> bool:
    """Whether the scores are rounded real numbers, whose cuts leave room for that rounding.

    Among very many values the rounded scores can be inverted exactly, but their tail differs from
    that of the real ones by 1e-9 and more, so it must not be called exact.
    """
    is_blurred = question.cuts[-1] - question.cuts[0] > 1
    return is_blurred and any(urn.values[-1] > _FINEST_GRID for urn in question.sum.urns)
