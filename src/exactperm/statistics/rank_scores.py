"""Scores that depend on the rank r and the pooled size N alone. Ranks come doubled, to be whole."""

from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.samples.fixed import Fixed, from_irrationals
from exactperm.samples.ranking import Ranking
from exactperm.statistics.hazards import cumulative_hazard

_HALF, _QUARTER = Fraction(1, 2), Fraction(1, 4)


def wilcoxon(ranking: Ranking) -> Fixed:
    return Fixed(ranking.doubled_midranks, _HALF)


def squared_rank(ranking: Ranking) -> Fixed:
    return Fixed(ranking.doubled_midranks**2, _QUARTER)


def mood(ranking: Ranking) -> Fixed:
    return Fixed((ranking.doubled_midranks - ranking.size - 1) ** 2, _QUARTER)


def savage(ranking: Ranking) -> Fixed:
    """With ties, this is the risk-set rule: tied values are events at one time."""
    return cumulative_hazard(ranking.counts, ranking.counts)


def ansari_bradley(ranking: Ranking) -> Fixed:
    doubled = ranking.doubled_midranks
    return Fixed(np.minimum(doubled, 2 * ranking.size + 2 - doubled), _HALF)


def siegel_tukey(ranking: Ranking) -> Fixed:
    """Defined without ties only."""
    scores = np.arange(1, ranking.size + 1)
    from_below = scores % 4 < 2
    return Fixed(np.concatenate([scores[from_below], scores[~from_below][::-1]]))


def median(ranking: Ranking) -> Fixed:
    return Fixed((ranking.doubled_midranks > ranking.size + 1).astype(np.int64))


def van_der_waerden(ranking: Ranking) -> Fixed:
    return from_irrationals(_normal_quantiles(ranking), ranking.counts)


def klotz(ranking: Ranking) -> Fixed:
    return from_irrationals(_normal_quantiles(ranking) ** 2, ranking.counts)


def _normal_quantiles(ranking: Ranking) -> Floats:
    """Q(r / (N + 1)), taken from the nearer end so that opposite ranks cancel exactly."""
    from scipy.special import ndtri

    centre = ranking.size + 1
    offsets = ranking.doubled_midranks - centre
    quantiles: Floats = -np.sign(offsets) * ndtri((centre - np.abs(offsets)) / (2 * centre))
    return quantiles
