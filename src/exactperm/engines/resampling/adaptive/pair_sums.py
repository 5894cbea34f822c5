"""Statistics of the groups' distribution functions, as sums over pairs of observations."""

from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.forms import midpoints

PairForm = forms.AndersonDarlingForm | forms.CramerVonMisesForm | forms.BrunnerMunzelForm


@dataclass(frozen=True, eq=False)
class PairSum:
    """As the kernel `walk_pairs` defines it, but `terms` has a row for each of K, D, E, L and R.

    Of two groups only the first has a weight. `ratio_scale` is that of a `WalkKernel`.
    """

    terms: Floats
    weights: Floats
    origins: list[float]
    ratio_scale: float = 0.0


def of(form: PairForm, layout: Layout) -> PairSum:
    if isinstance(form, forms.AndersonDarlingForm):
        return _anderson_darling(form.levels, layout)
    if isinstance(form, forms.CramerVonMisesForm):
        return _cramer_von_mises(form.levels, layout)
    return _brunner_munzel(form.levels, layout)


def _two_groups(
    levels: Ints, shared: Floats, linear: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The terms K, D, E, L and 0, and an origin, that put both groups' sums in the first's counts.

    `shared` is K, D and E, and `linear` has each group's own L. The second's counts are t − c.
    """
    t, (k, d, e), (w0, w1) = np.bincount(levels).astype(np.float64), shared, weights
    with_all = k * t.cumsum() + (k * t).sum() - (k * t).cumsum()
    first = w0 * linear[0] - w1 * (linear[1] + 2 * with_all + 2 * d * t + 3 * e * t * t)
    terms = (w0 + w1) * k, (w0 + w1) * d + 3 * w1 * e * t, (w0 - w1) * e, first, 0 * t
    return np.array(terms), float(w1 * (t * (linear[1] + with_all + t * (d + e * t))).sum())


def _anderson_darling(levels: Ints, layout: Layout) -> PairSum:
    """Σ w (A − n B / N)² / n over groups and levels; B are the midpoints, and A a group's own.

    The cross terms add up to a constant over the groups, which leaves the sums of w A² / n.
    """
    ties, middle, size = np.bincount(levels), midpoints(levels), layout.size
    w = ties / np.maximum(middle * (size - middle) - size * ties / 4, 0.25)
    terms = np.array([w[::-1].cumsum()[::-1] - w / 2, -w / 4, 0 * w, 0 * w, 0 * w])
    origin, weights = -float((w * middle**2).sum()) / size, 1 / np.array(layout.sizes)
    if len(weights) > 2:
        return PairSum(terms, weights, [origin])
    terms, more = _two_groups(levels, terms[:3], terms[3:], weights)
    return PairSum(terms, np.ones(1), [origin + more])


def _cramer_von_mises(levels: Ints, layout: Layout) -> PairSum:
    """Σ n Σ (B − A − n′/2)² over each group's values, where n′ is the other group's size."""
    middle, sizes = midpoints(levels), np.array(layout.sizes, dtype=np.float64)
    linear = middle * (middle - sizes[::-1, None])
    terms, _ = _two_groups(levels, np.outer([-1, 0, 0], middle), linear, sizes)
    # Measured from about the mean, so that the allowance for rounding is of the right size.
    share, ties = sizes[0] / layout.size, np.bincount(levels)
    origin = -share * float((ties * (2 * share * terms[0] * middle + terms[3])).sum())
    return PairSum(terms, np.ones(1), [origin])


def _brunner_munzel(levels: Ints, layout: Layout) -> PairSum:
    """A group's placements B − A have the sum of squares Σ c B² − Σ B[higher] − Σ c³/12 + n³/3."""
    middle, (m, n) = midpoints(levels), map(float, layout.sizes)
    weights = 4 * np.array([m / (m - 1), n / (n - 1)])
    shared = np.array([-middle, 0 * middle, np.full(len(middle), -1 / 12)])
    terms, origin = _two_groups(levels, shared, np.array([middle**2, middle**2]), weights)
    # The difference is d = 2 Σ B − m N over the first group, and enters each sum of squares.
    of_difference, root = (weights[1] * m - weights[0] * n) / 2, (1 / (m - 1) + 1 / (n - 1)) ** 0.5
    terms[3:] += np.outer([2 * of_difference, 2 * root], middle)
    constants = np.array([m**3 / 3 - m * n * n / 4, n**3 / 3 - n * m * m / 4])
    origin += float((weights * constants).sum()) - of_difference * m * (m + n)
    return PairSum(terms, np.ones(1), [origin, -root * m * (m + n)], root)
