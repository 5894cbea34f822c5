from fractions import Fraction

from exactperm.engines.probability import EXACT_ERROR, Probability


def test_proven_bounds_allow_for_an_exact_terms_rounding():
    tiny = Probability.between(1e-30, 2e-30, 3e-30)
    both = Probability.exact(0.25) + tiny
    assert both.guarantee == "bounded"
    assert both.low < 0.25 * (1 - EXACT_ERROR) and both.high > 0.25 * (1 + EXACT_ERROR)
    assert (Probability.of(1, 4) + tiny).low == Fraction(1, 4) + tiny.low
