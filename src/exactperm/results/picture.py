"""The picture of a null distribution, after Figure 1 of Odiase and Ogbonmwan (2005)."""

import math
from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import Floats
from exactperm.io.writing import figure
from exactperm.io.writing.figure import Bars, Curve, Observation, Picture
from exactperm.results.histogram import bars_of, lattice_step
from exactperm.results.null.evaluator import NullEvaluator
from exactperm.results.wording import outcome, phrases, pvalues
from exactperm.statistics.entry import Evaluated

if TYPE_CHECKING:
    from exactperm.results.distribution import Distribution
    from exactperm.results.result import Result

_CURVE_POINTS = 400


def of_distribution(subject: "Distribution") -> Picture:
    figure.require_matplotlib()
    bars = bars_of(subject._null, None)
    return Picture([str(subject._subject)], bars, _curve(subject._null.evaluated, bars))


def of_result(subject: "Result") -> Picture:
    figure.require_matplotlib()
    laws, about = subject.distribution._null, subject._description
    value = subject.statistic
    if drawn := laws.evaluated.drawn:
        laws = NullEvaluator.of(drawn(), laws.request, laws.execution)
        value = laws.evaluated.value
    bars = bars_of(laws, value)
    title = [about.title, phrases.samples(about, subject.sizes)]
    curve = _curve(laws.evaluated, bars)
    opposite = laws.evaluated.opposite
    if opposite is None:
        opposite = 2 * _moments(laws.evaluated, bars)[0] - value
    seen = _observation(subject, value, opposite, bars)
    return Picture(title, bars, curve, seen, laws.evaluated.axis)


def _observation(result: "Result", value: float, opposite: float, bars: Bars) -> Observation:
    about = result._description
    assert about.chances
    # A bar that rounding has put just inside its tail's edge belongs to the tail.
    slack = 1e-9 * float(np.ptp(bars.places))
    if about.words and result.alternative == "two-sided" and result.two_sided != "doubled":
        low, high = sorted((value, opposite))
        tails, name = [(-math.inf, low + slack), (high - slack, math.inf)], "both tails"
    else:
        is_doubled = about.words is not None and result.alternative == "two-sided"
        is_less = result.pvalue_less <= result.pvalue_greater
        is_less = is_less if is_doubled else result.alternative == "less"
        is_lower = about.words is not None and is_less != about.flipped
        tails = [(-math.inf, value + slack) if is_lower else (value - slack, math.inf)]
        name = f"{'lower' if is_lower else 'upper'} tail{', doubled' if is_doubled else ''}"
    stated = pvalues.stated(outcome.pvalue(result, about.chances))
    return Observation(value, tails, f"{name}: {stated} ({result.guarantee})")


def _moments(evaluated: Evaluated, bars: Bars) -> tuple[float, float]:
    """The exact mean and variance where formulas give them, else those of the bars."""
    if evaluated.moments:
        return evaluated.moments
    places = (bars.places[1:] + bars.places[:-1]) / 2 if bars.is_binned else bars.places
    if not bars.heights.any():
        return 0.0, 0.0
    mean = float(np.average(places, weights=bars.heights))
    with np.errstate(over="ignore"):
        return mean, float(np.average((places - mean) ** 2, weights=bars.heights))


def _curve(evaluated: Evaluated, bars: Bars) -> Curve | None:
    """The large-sample law; for a statistic that has none, the normal one with its moments."""
    approximation = evaluated.approximation
    law = approximation.law if approximation else "normal"
    mean, variance = (0.0, 1.0) if law == "t" else _moments(evaluated, bars)
    if len(bars.places) < 2 or not 0 < variance < math.inf:
        return None
    margin = float(np.ptp(bars.places)) / len(bars.places)
    places = np.linspace(bars.places[0] - margin, bars.places[-1] + margin, _CURVE_POINTS)
    if law in ("normal", "t"):
        spread = math.sqrt(variance)
        density = np.exp(-(((places - mean) / spread) ** 2) / 2) / (spread * math.sqrt(math.tau))
        return Curve(places, density * _bar_width(bars), "normal curve")
    if approximation and (degrees := approximation.degrees):
        # Cucconi's statistic is half of one with this law, as its mean shows.
        scale, places = 0.5 if degrees == 2 and mean < 1.5 else 1.0, places[places > 0]
        density = _chi_square(places / scale, degrees) / scale
        return Curve(places, density * _bar_width(bars), f"chi-square curve, {degrees} df")
    return None


def _chi_square(places: Floats, degrees: int) -> Floats:
    shape = degrees / 2
    return np.exp((shape - 1) * np.log(places / 2) - places / 2 - math.lgamma(shape)) / 2


def _bar_width(bars: Bars) -> float:
    """The stretch of the axis that a typical bar stands for, which turns a density into chances."""
    if bars.is_binned:
        return 1.0
    step, gaps = lattice_step(bars.places), np.gradient(bars.places)
    if step and np.median(np.diff(bars.places)) < 1.5 * step:
        return step
    return float(np.average(gaps, weights=bars.heights)) if bars.heights.any() else 0.0
