"""The quickest walker for a problem: each form in the terms of the kernel that updates it."""

from dataclasses import replace

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.exchanges import FormWalker, MeasureWalker, WalkKernel
from exactperm.engines.resampling.adaptive.medians import MedianWalker
from exactperm.engines.resampling.adaptive.tables import TableWalker
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.kernels import walks

# Beyond this, a table of groups by levels or by columns is too much to keep for a chain.
_MOST_CELLS = 2**22


def walker_for(problem: Problem) -> Walker:
    form = forms.form_of(problem.measure)
    if isinstance(form, forms.CellForm):
        return TableWalker(problem, form)
    walkers: list[FormWalker] = []
    if isinstance(form, forms.MedianForm):
        walkers.append(MedianWalker.of(problem, _standardised(form.scores)))
    elif form and (kernel := _kernel(form, problem.layout)):
        walkers.append(FormWalker(problem, kernel))
        if isinstance(form, forms.QuadraticForm) and problem.layout.strata is not None:
            walkers.append(FormWalker(problem, _quadratic(form, Layout(problem.layout.sizes))))
    return next((walker for walker in walkers if walker.is_faithful()), MeasureWalker(problem))


def _kernel(form: forms.Form, layout: Layout) -> WalkKernel | None:
    match form:
        case forms.LinearForm():
            return _linear(_standardised(form.scores), _standardised(form.weights), layout)
        case forms.BetweenGroupsForm():
            return _between_groups(_standardised(form.scores), layout)
        case forms.QuadraticForm() if layout.size * form.weights.shape[1] <= _MOST_CELLS:
            return _quadratic(form, layout)
        case forms.WelchForm():
            return _welch(_standardised(form.scores), layout)
        case forms.ConcordanceForm():
            return _concordance(form, layout)
        case forms.AndersonDarlingForm() if len(layout.sizes) * form.levels.max() <= _MOST_CELLS:
            return _anderson_darling(form.levels, layout)
        case forms.CramerVonMisesForm():
            return _cramer_von_mises(form.levels, layout)
        case forms.BrunnerMunzelForm():
            return _brunner_munzel(form.levels, layout)
    return None


def _standardised(numbers: Array) -> Floats:
    """Floats of mean 0 and range 1, from numbers of any size and origin."""
    if numbers.dtype.kind != "f" and int(numbers.max()) - int(numbers.min()) >= 2**63:
        numbers = numbers.astype(object)
    gaps = numbers - numbers.min()
    floats = np.asarray(gaps / (gaps.max() or 1), dtype=np.float64)
    return np.asarray(floats - floats.mean())


def _stratum_means(scores: Floats, layout: Layout) -> Floats:
    """The mean of the score at each place."""
    if layout.strata is None:
        return np.full(layout.size, scores.mean())
    return np.asarray(np.bincount(layout.strata, scores) / np.bincount(layout.strata))[
        layout.strata
    ]


def _groups(layout: Layout) -> Array:
    return layout.groups.astype(np.int32)


def _totals(layout: Layout, scores: Floats, linear: Floats, squares: Floats) -> WalkKernel:
    arguments = _groups(layout), scores, np.column_stack([linear, squares])
    restart = 1.5e-9 * layout.size + 2e-9 * len(layout.sizes)
    return WalkKernel(walks.walk_totals, arguments, 16e-9, restart)


def _linear(scores: Floats, weights: Floats, layout: Layout) -> WalkKernel:
    """By the rearrangement inequality, the extremes have scores and weights in order."""
    strata = np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata
    scores = scores - _stratum_means(scores, layout)
    at_places = weights[layout.groups]
    rising = at_places[np.lexsort((at_places, strata))]
    least, most = ((rising * scores[np.lexsort((s, strata))]).sum() for s in (-scores, scores))
    kernel = _totals(layout, scores, weights, 0 * weights)
    return replace(kernel, extremes=(float(least), float(most)))


def _between_groups(scores: Floats, layout: Layout) -> WalkKernel:
    """A score less its stratum's mean has the expectation 0 in any place that it can take."""
    sizes = np.array(layout.sizes)
    return _totals(layout, scores - _stratum_means(scores, layout), 0.0 * sizes, 1 / sizes)


def _sums(layout: Layout, scores: Floats, weights: Floats, is_ratio: bool) -> WalkKernel:
    arguments = _groups(layout), *map(np.ascontiguousarray, (scores, weights)), is_ratio
    columns = scores.shape[1]
    prices = 17e-9 + 3e-9 * columns + 6e-9 * is_ratio, (0.8e-9 + 1.2e-9 * columns) * layout.size
    return WalkKernel(walks.walk_sums, arguments, *prices)


def _quadratic(form: forms.QuadraticForm, layout: Layout) -> WalkKernel:
    weights = np.asarray(form.weights, dtype=np.float64)
    if form.scores.size == layout.size:
        scores = np.tile(_standardised(form.scores.ravel())[:, None], weights.shape[1])
    else:
        scores = np.asarray(form.scores, dtype=np.float64)
    centred = np.column_stack([column - _stratum_means(column, layout) for column in scores.T])
    return _sums(layout, centred, weights, is_ratio=False)


def _welch(scores: Floats, layout: Layout) -> WalkKernel:
    """With s the first group's total, the variance is a weighted sum of squares less c s²."""
    sizes = np.array(layout.sizes, dtype=np.float64)
    of_squares = 1 / (sizes * (sizes - 1))
    root = float(np.sqrt((of_squares / sizes).sum()))
    weights = np.column_stack([[root, 0], of_squares])
    kernel = _sums(layout, np.column_stack([scores, scores**2]), weights, is_ratio=True)
    return replace(kernel, ratio_scale=root / float((1 / sizes).sum()))


def _concordance(form: forms.ConcordanceForm, layout: Layout) -> WalkKernel:
    x = layout.groups if form.group_levels is None else form.group_levels[layout.groups]
    slots = np.empty(layout.size, dtype=np.int64)
    slots[x.argsort(kind="stable")] = np.arange(layout.size)
    ties = np.bincount(x)
    runs = np.column_stack([slots, (ties.cumsum() - ties)[x], ties.cumsum()[x]])
    scanned = layout.size / 3 + float(ties @ ties) / layout.size
    levels = np.ascontiguousarray(form.levels, dtype=np.int64)
    prices = 45e-9 + 0.14e-9 * scanned, 2.5e-9 * layout.size
    kernel = WalkKernel(walks.walk_concordance, (levels, runs), *prices)
    return replace(kernel, first_seconds=3e-9 * layout.size * layout.size.bit_length())


def _pairs(
    levels: Ints, layout: Layout, terms: Floats, weights: Floats, origins: list[float]
) -> WalkKernel:
    """`terms` has a row for each of the kernel's columns."""
    count, moved = terms.shape[1], min(len(weights), 2)
    arrays = (
        np.ascontiguousarray(levels, dtype=np.int64),
        terms.T.copy(),
        weights,
        np.array(origins),
    )
    prices = (
        25e-9 + moved * (20e-9 + 0.6e-9 * count**0.5),
        2e-9 * (layout.size + count * len(weights)),
    )
    return WalkKernel(walks.walk_pairs, (_groups(layout), *arrays), *prices)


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


def _midpoints(levels: Ints) -> Floats:
    """For each level, the number of values below it plus half of those at it."""
    ties = np.bincount(levels)
    return np.asarray(ties.cumsum() - ties / 2)


def _anderson_darling(levels: Ints, layout: Layout) -> WalkKernel:
    """Σ w (A − n B / N)² / n over groups and levels; B are the midpoints, and A a group's own.

    The cross terms add up to a constant over the groups, which leaves the sums of w A² / n.
    """
    ties, middle, size = np.bincount(levels), _midpoints(levels), layout.size
    w = ties / np.maximum(middle * (size - middle) - size * ties / 4, 0.25)
    terms = np.array([w[::-1].cumsum()[::-1] - w / 2, -w / 4, 0 * w, 0 * w, 0 * w])
    origin, weights = -float((w * middle**2).sum()) / size, 1 / np.array(layout.sizes)
    if len(weights) > 2:
        return _pairs(levels, layout, terms, weights, [origin])
    terms, more = _two_groups(levels, terms[:3], terms[3:], weights)
    return _pairs(levels, layout, terms, np.ones(1), [origin + more])


def _cramer_von_mises(levels: Ints, layout: Layout) -> WalkKernel:
    """Σ n Σ (B − A − n′/2)² over each group's values, where n′ is the other group's size."""
    middle, sizes = _midpoints(levels), np.array(layout.sizes, dtype=np.float64)
    linear = middle * (middle - sizes[::-1, None])
    terms, _ = _two_groups(levels, np.outer([-1, 0, 0], middle), linear, sizes)
    # Measured from about the mean, so that the allowance for rounding is of the right size.
    share, ties = sizes[0] / layout.size, np.bincount(levels)
    origin = -share * float((ties * (2 * share * terms[0] * middle + terms[3])).sum())
    return _pairs(levels, layout, terms, np.ones(1), [origin])


def _brunner_munzel(levels: Ints, layout: Layout) -> WalkKernel:
    """A group's placements B − A have the sum of squares Σ c B² − Σ B[higher] − Σ c³/12 + n³/3."""
    middle, (m, n) = _midpoints(levels), map(float, layout.sizes)
    weights = 4 * np.array([m / (m - 1), n / (n - 1)])
    shared = np.array([-middle, 0 * middle, np.full(len(middle), -1 / 12)])
    terms, origin = _two_groups(levels, shared, np.array([middle**2, middle**2]), weights)
    # The difference is d = 2 Σ B − m N over the first group, and enters each sum of squares.
    of_difference, root = (weights[1] * m - weights[0] * n) / 2, (1 / (m - 1) + 1 / (n - 1)) ** 0.5
    terms[3:] += np.outer([2 * of_difference, 2 * root], middle)
    constants = np.array([m**3 / 3 - m * n * n / 4, n**3 / 3 - n * m * m / 4])
    origin += float((weights * constants).sum()) - of_difference * m * (m + n)
    kernel = _pairs(levels, layout, terms, np.ones(1), [origin, -root * m * (m + n)])
    return replace(kernel, ratio_scale=root)
