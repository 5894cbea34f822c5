"""The width of interval that adaptive sampling aims for."""

from fractions import Fraction

from exactperm.engines.planner import Request

# An interval wider than this holds no estimate worth the name, and its upper end stands for it.
ONLY_A_BOUND = 0.99
_USUAL_WIDTH, _FAR_WIDTH = 0.1, 0.3
_FAR_TAIL = Fraction(1, 10**6)


def wanted_width(pvalue: Fraction, rtol: float) -> float:
    """The most that (high − low) / high is to be."""
    if rtol < Request().rtol:
        return rtol
    return _FAR_WIDTH if pvalue < _FAR_TAIL else _USUAL_WIDTH
