"""The p-value that each of a statistic's values would have, among those values."""

import math
from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.problem import Measure
from exactperm.engines.rearranging.bands import own_error

Side: TypeAlias = Literal["lower", "upper", "doubled", "distance"]


def shares(values: Array, measure: Measure, side: Side, is_sample: bool) -> Floats:
    """The share of the values in each one's tail.

    A sample cannot tell how far out its most extreme value is, and among thousands of tests those
    would all tie. So a value that stands alone at an end has its share divided by 1 + |z|. Any
    rule that treats all the arrangements alike keeps the level of a permutation test.
    """
    points, counts, places = _distinct(values)
    below: Ints = np.concatenate([[0], counts.cumsum()])
    size, slack = len(values), _slack(points, values[0], measure)

    def at_most(ends: Array) -> Ints:
        return np.asarray(below[points.searchsorted(ends + slack, side="right")])

    def at_least(ends: Array) -> Ints:
        return np.asarray(size - below[points.searchsorted(ends - slack, side="left")])

    if side == "distance":
        floor, ceiling = _mirrored(points, counts, measure)
        tails = at_most(np.minimum(points, floor)) + at_least(np.maximum(points, ceiling))
    elif side == "doubled":
        tails = np.minimum(at_most(points), at_least(points))
    else:
        tails = at_most(points) if side == "lower" else at_least(points)
    pvalues = np.minimum(tails * (2 if side == "doubled" else 1), size) / size
    if is_sample and (alone := tails == 1).any():
        pvalues[alone] /= 1 + _distances(points.astype(np.float64), counts)[alone]
    return pvalues[places]


def _distinct(values: Array) -> tuple[Array, Ints, Ints]:
    """Ascending points that include all the values, their counts, and each value's place."""
    if values.dtype == np.int64:
        low, high = int(values.min()), int(values.max())
        if high - low < len(values):
            places = values - low
            return np.arange(low, high + 1), np.bincount(places), places
    points, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return points, counts, places


def _slack(points: Array, observed: Any, measure: Measure) -> Any:
    """How far from each point another may lie and be equal to it."""
    if points.dtype != np.float64:
        return Fraction(measure.tolerance) if points.dtype == object else int(measure.tolerance)
    # What equals ± the observed value is the measure's to say, so no wider slack may reach it.
    with np.errstate(invalid="ignore", over="ignore"):
        apart = np.abs(np.abs(points) - abs(observed)) / 4
    return np.maximum(np.fmin(own_error(points, measure, observed), apart), measure.tolerance)


def _mirrored(points: Array, counts: Ints, measure: Measure) -> tuple[Array, Array]:
    """Each point's image on the other side of the mean: rounded down, and rounded up."""
    centre = measure.centre
    if points.dtype == np.float64:
        finite = np.isfinite(points)
        if centre is None:
            centre = Fraction(math.fsum(points[finite] * (counts[finite] / counts.sum())))
        image = float(2 * centre) - points
        # The mean and the image are rounded too, so either may be taken a little further in.
        doubt = 4 * np.spacing(np.abs(points[finite]).max(initial=0))
        if measure.centre is None:
            doubt += float(measure.tolerance)
        return image + doubt, image - doubt
    if centre is None:
        centre = Fraction(points.astype(object) @ counts.astype(object)) / int(counts.sum())
    if points.dtype == object:
        return (2 * centre - points,) * 2
    return math.floor(2 * centre) - points, math.ceil(2 * centre) - points


def _distances(points: Floats, counts: Ints) -> Floats:
    """From the mean of the finite values, in their standard deviations."""
    finite = np.isfinite(points)
    scaled = points / (np.abs(points[finite]).max(initial=0) or 1)
    weights = counts[finite] / counts.sum()
    offsets = scaled - scaled[finite] @ weights / (weights.sum() or 1)
    distances: Floats = np.abs(offsets) / (math.sqrt(offsets[finite] ** 2 @ weights) or 1)
    return distances
