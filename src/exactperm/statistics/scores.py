"""The scores of the linear rank statistics.

A score is a function and a row of `SCORES`, which gives a two-sample test, a k-sample test, tables
of critical values and the commands for them. Ranks come doubled, so that mid-ranks are whole.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Literal

import numpy as np

from exactperm.arrays import Floats, fitted
from exactperm.samples.fixed_point import Fixed, from_irrationals, from_ratios
from exactperm.samples.ranking import Ranking, rank, rank_within
from exactperm.sorting import ascending, grouped
from exactperm.statistics import survival
from exactperm.statistics.entry import LOCATION, SPREAD, SURVIVAL
from exactperm.statistics.pool import Pool, Ties
from exactperm.statistics.survival import cumulative_hazard
from exactperm.statistics.ties import RankScore, score_ranks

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


def half_normal(ranking: Ranking) -> Fixed:
    """Q(½ + r / (2N + 2)), taken from the upper end, where it keeps its precision."""
    from scipy.special import ndtri

    end = 2 * (ranking.size + 1)
    return from_irrationals(-ndtri((end - ranking.doubled_midranks) / (2 * end)), ranking.counts)


def _normal_quantiles(ranking: Ranking) -> Floats:
    """Q(r / (N + 1)), taken from the nearer end so that opposite ranks cancel exactly."""
    from scipy.special import ndtri

    centre = ranking.size + 1
    offsets = ranking.doubled_midranks - centre
    quantiles: Floats = -np.sign(offsets) * ndtri((centre - np.abs(offsets)) / (2 * centre))
    return quantiles


@dataclass(frozen=True)
class Score:
    """`function` gives each observation's score; the other fields are those of `Entry`."""

    name: str
    title: str
    summary: str
    function: Callable[[Pool], Fixed]
    words: tuple[str, str] = LOCATION
    ties: tuple[Ties, ...] = ("midrank", "average")
    aliases: tuple[str, ...] = ()
    flipped: bool = False
    numeric: bool = False
    censored: bool = False
    strata: Literal["allowed", "required", "refused"] = "allowed"


def _of_ranks(score: RankScore, pool: Pool) -> Fixed:
    return score_ranks(score, pool.ranking, pool.ties)


def _ranks(score: RankScore) -> Callable[[Pool], Fixed]:
    return partial(_of_ranks, score)


def _values(pool: Pool) -> Fixed:
    return pool.fixed


def _conover(pool: Pool) -> Fixed:
    """Squared ranks of the distances from each sample's own mean, compared exactly."""
    fixed, sizes = pool.fixed, pool.layout.sizes
    common, starts = math.lcm(*sizes), np.cumsum(sizes) - sizes
    shares = np.array([common // size for size in sizes], dtype=object)

    def scaled_means(values: np.ndarray) -> np.ndarray:
        return np.repeat(np.add.reduceat(values, starts) * shares, sizes)

    values, errors = fixed.values.astype(object), None
    if fixed.errors is not None:
        errors = fixed.errors.astype(object)
        errors = errors * common + scaled_means(errors)
    ranking = rank_within(np.abs(values * common - scaled_means(values)), errors)
    return score_ranks(squared_rank, ranking, pool.ties)


def _fligner(pool: Pool) -> Fixed:
    """Half-normal scores of the distances from each sample's own median, compared exactly."""
    fixed, layout = pool.fixed, pool.layout
    values, sizes = fitted(fixed.values), np.array(layout.sizes)
    order = ascending(values)
    order, starts = order[grouped(layout.groups[order])], sizes.cumsum() - sizes
    low, high = (order[starts + half][layout.groups] for half in ((sizes - 1) // 2, sizes // 2))
    errors = fixed.errors
    if errors is not None:
        errors = 2 * errors + errors[low] + errors[high]
    ranking = rank_within(np.abs(2 * values - values[low] - values[high]), errors)
    return score_ranks(half_normal, ranking, pool.ties)


def _van_elteren(pool: Pool) -> Fixed:
    strata = pool.layout.strata
    assert strata is not None
    sizes = pool.layout.table.sum(axis=1)
    ranking = rank(strata * len(pool.ranking.counts) + pool.ranking.levels)
    stratum = np.empty_like(ranking.counts)
    stratum[ranking.levels] = strata
    doubled = ranking.doubled_midranks - 2 * (sizes.cumsum() - sizes)[stratum]
    scores = from_ratios(Fixed(doubled, Fraction(1, 2)), sizes[stratum] + 1, ranking.counts)
    return scores.take(ranking.levels)


def _censored(name: str, title: str, summary: str, score: survival.TimeScore) -> Score:
    function = partial(survival.score_times, score)
    return Score(name, title, summary, function, SURVIVAL, ("risk-set", "average"), censored=True)


SCORES = (
    Score(
        "wilcoxon",
        "Wilcoxon-Mann-Whitney test",
        "ranks; for a shift in location",
        _ranks(wilcoxon),
        aliases=("mann-whitney",),
    ),
    Score(
        "mood",
        "Mood test",
        "squared distances from the middle rank; for spread",
        _ranks(mood),
        SPREAD,
    ),
    Score(
        "savage",
        "Savage test",
        "exponential scores; for lifetimes and skewed data",
        _ranks(savage),
        ties=("average", "risk-set"),
    ),
    Score(
        "ansari-bradley",
        "Ansari-Bradley test",
        "ranks from the nearer end; for spread",
        _ranks(ansari_bradley),
        SPREAD,
        flipped=True,
    ),
    Score(
        "siegel-tukey",
        "Siegel-Tukey test",
        "ranks from alternate ends; for spread",
        _ranks(siegel_tukey),
        SPREAD,
        ties=("average",),
        flipped=True,
    ),
    Score(
        "klotz",
        "Klotz test",
        "squared normal quantiles; for spread",
        _ranks(klotz),
        SPREAD,
    ),
    Score(
        "van-der-waerden",
        "Van der Waerden test",
        "normal quantiles; for a shift in location",
        _ranks(van_der_waerden),
    ),
    Score(
        "median",
        "Median test",
        "1 above the pooled median, else 0; for a shift in location",
        _ranks(median),
    ),
    Score(
        "conover",
        "Conover squared-ranks test",
        "squared ranks of the distances from each sample's mean; for spread",
        _conover,
        SPREAD,
        numeric=True,
    ),
    Score(
        "mean",
        "Fisher-Pitman test",
        "the values themselves; for a difference in means",
        _values,
        ties=(),
        aliases=("fisher-pitman",),
        numeric=True,
    ),
    _censored("logrank", "Log-rank test", "censored times; proportional hazards", survival.logrank),
    _censored("gehan", "Gehan test", "censored times; early differences", survival.gehan),
    _censored("peto", "Peto-Peto test", "censored times; weighted by survival", survival.peto),
    Score(
        "van-elteren",
        "Van Elteren test",
        "ranks within strata, over the stratum's size plus 1; for a shift in location",
        _van_elteren,
        ties=("midrank",),
        strata="required",
    ),
)

# For k samples only.
FLIGNER = Score(
    "fligner",
    "Fligner-Killeen test",
    "half-normal scores of the distances from each sample's median; for spread",
    _fligner,
    SPREAD,
    aliases=("fligner-killeen",),
    numeric=True,
)
