"""The bars of a distribution's picture, from its list, the engines for sums, or a sample."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.linear import cdf, quantiles
from exactperm.engines.linear.question import Sum, reduce_scores
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.io.writing.figure import Bars
from exactperm.results.null.evaluator import NullEvaluator
from exactperm.results.null.listed import Listed

_BINS = 64
# So many values get a bar each: more if they are evenly spaced.
_MOST_BARS, _MOST_EVEN_BARS = 48, 110
# Each end of the picture may leave out this much.
_UNSEEN = 1e-4
# Rounding to a grid this much finer than the scores' spread moves a sum by 1% of its own.
_FINENESS = 28
_CUTS_A_QUESTION = 6
_SECONDS = 2.0
_QUESTION_SECONDS = 0.05


def bars_of(laws: NullEvaluator, observed: float | None) -> Bars:
    """The range is stretched to hold `observed`, unless that would squash the rest."""
    may_count = laws.request.method != "monte-carlo"
    shortcut = laws.evaluated.problem.shortcut
    if may_count and laws.is_listed_within(_SECONDS / 4 if laws.has_shortcut else _SECONDS):
        return _from_list(laws.listed(), observed)
    if may_count and isinstance(shortcut, LinearStatistic) and shortcut.variance:
        with suppress(TooLargeError), bar_shown(laws.execution):
            return _from_engines(shortcut, observed, Runner(laws.execution))
    bars = _from_list(laws.sample(_SECONDS), observed)
    if may_count and laws.has_shortcut:
        with suppress(TooLargeError), bar_shown(laws.execution):
            return _counted(bars, laws)
    return bars


def lattice_step(support: Floats) -> float | None:
    """The least gap between the values, if they all lie on a grid of that step."""
    if len(support) < 2:
        return None
    gaps = np.diff(support)
    if gaps.max() > 1000 * gaps.min():
        return None
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.allclose(steps, steps.round(), rtol=1e-6) else None


def _from_list(listed: Listed, observed: float | None) -> Bars:
    is_finite = np.isfinite(listed.support)
    support, masses = listed.support[is_finite], listed.masses[is_finite]
    is_exact = listed.guarantee == "exact"
    label = "exact distribution" if is_exact else f"{listed.total:,} sampled arrangements"
    if not is_finite.all():
        label += f" ({listed.masses[~is_finite].sum():.2g} is at ±∞)"
    if not len(support):
        return Bars(np.zeros(1), np.zeros(1), label)
    if len(support) <= _MOST_BARS:
        return Bars(support, masses, label)
    running, step = masses.cumsum(), lattice_step(support)
    ends = running.searchsorted(running[-1] * np.array([_UNSEEN, 1 - _UNSEEN]))
    low, high = _stretched(support[max(ends[0] - 1, 0)], support[ends[1]], observed)
    shown = (low <= support) & (support <= high)
    if shown.sum() <= _MOST_BARS or (step and high - low <= _MOST_EVEN_BARS * step):
        return Bars(support[shown], masses[shown], label)
    bins = min(_BINS, max(int(shown.sum()) // 8, 16))
    if step:
        # Bins that held unequal numbers of grid points would make a false comb.
        width = step * _even((high - low) / step / bins)
        edges = support[shown][0] - step / 2 + width * np.arange((high - low) // width + 2)
    else:
        edges = np.linspace(low - (high - low) * 1e-9, high, bins + 1)
    return Bars(edges, np.histogram(support, edges, weights=masses)[0] / np.diff(edges), label)


def _counted(sampled: Bars, laws: NullEvaluator) -> Bars:
    """The same bars with their true heights, where each is a quick question."""
    law = laws.asked(replace(laws.request, method="auto", seconds=_QUESTION_SECONDS))
    found = [law.tails(place) for place in sampled.places.tolist()]
    if any(both.upper.strict.guarantee != "exact" for both in found):
        return sampled
    tails = [both.lower for both in found]
    reached = np.array([float(tail.inclusive.value) for tail in tails])
    if sampled.is_binned:
        heights = np.diff(reached) / np.diff(sampled.places)
    else:
        heights = reached - [float(tail.strict.value) for tail in tails]
    return Bars(sampled.places, heights, "exact distribution")


def _from_engines(total: LinearStatistic, observed: float | None, runner: Runner) -> Bars:
    """Scores with more detail than a picture can show are rounded, which makes any size quick."""
    reduction = total.reduction
    picks = sum(stratum.picks or stratum.size for stratum in reduction.sum.strata)
    grain = math.isqrt(int(total.variance / picks)) // _FINENESS
    if grain >= 2 * reduction.step:
        reduction = reduce_scores((total.scores + grain // 2) // grain, total.layout)
    else:
        grain = 1
    null = reduction.sum
    # One step of the rounded sum, scaled so that the mean and the variance are the true ones.
    ratio = Fraction(math.isqrt(int(total.variance * 2**80 / null.variance)), 2**40)
    step = float(total.unit * ratio)
    mean, spread = total.reported(total.mean), math.sqrt(null.variance)
    seen = None if observed is None else float(null.mean) + (observed - mean) / step
    low = max(float(null.mean) - 4 * spread, null.least)
    low, high = _stretched(low, min(float(null.mean) + 4.5 * spread, null.most), seen)
    width = _even((high - low) / _BINS)
    cuts = list(range(math.floor(low) - 1, math.ceil(high) + width, width))
    edges = mean + step * (np.array(cuts) + 0.5 - float(null.mean))
    chances, is_exact = _cumulative(null, cuts, runner)
    label = "exact distribution" if is_exact and grain == 1 else "null distribution"
    return Bars(edges, np.maximum(np.diff(chances), 0) / (step * width), label)


def _cumulative(null: Sum, cuts: list[int], runner: Runner) -> tuple[Floats, bool]:
    request, found = Request(rtol=1e-4, seconds=4 * _QUESTION_SECONDS), []
    for start in range(0, len(cuts), _CUTS_A_QUESTION):
        near = cuts[start : start + _CUTS_A_QUESTION]
        cumulative = cdf.cumulative if near[0] <= null.mean else quantiles.cumulative_from_above
        found += cumulative(null, near, request, runner)[1]
    if max(chance.high - chance.low for chance in found) > 1e-3:
        raise TooLargeError("The bounds are too wide to draw.")
    is_exact = all(chance.guarantee == "exact" for chance in found)
    return np.array([float(chance.value) for chance in found]), is_exact


def _stretched(low: float, high: float, observed: float | None) -> tuple[float, float]:
    reach = high - low
    if observed is None or not low - reach <= observed <= high + reach:
        return low, high
    return min(low, observed), max(high, observed)


def _even(steps: float) -> int:
    """A bin's width in steps. Mid-ranks favour odd or even sums, so it holds as many of each."""
    return 1 if steps <= 1 else 2 * math.ceil(steps / 2)
