"""The quickest walker for a problem: each form in the terms of the kernel that updates it."""

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.exchanges import FormWalker, Kernel, MeasureWalker
from exactperm.engines.resampling.adaptive.tables import TableWalker
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.kernels import walks

# Beyond this, a table of groups by levels or by columns is too much to keep for a chain.
_MOST_CELLS = 2**22


def walker_for(problem: Problem) -> Walker:
    form = forms.form_of(problem.measure)
    if isinstance(form, forms.CellForm):
        return TableWalker(problem, form)
    if form and (kernel := _kernel(form, problem.layout)):
        walker = FormWalker(problem, kernel)
        if walker.is_faithful():
            return walker
    return MeasureWalker(problem)


def _kernel(form: forms.Form, layout: Layout) -> Kernel | None:
    match form:
        case forms.LinearForm():
            return _linear(_standardised(form.scores), _standardised(form.weights), layout)
        case forms.BetweenGroupsForm():
            scores, sizes = _standardised(form.scores), np.array(layout.sizes)
            origins = -np.bincount(layout.groups, _stratum_means(scores, layout))
            return _totals(walks.BETWEEN, layout, scores[:, None], 1 / sizes[:, None], origins)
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


def _totals(
    shape: int,
    layout: Layout,
    scores: Floats,
    weights: Floats,
    origins: Array,
    extremes: tuple[float, float] = (-np.inf, np.inf),
) -> Kernel:
    arrays = (np.ascontiguousarray(array, dtype=np.float64) for array in (scores, weights, origins))
    columns = scores.shape[1]
    prices = 10e-9 + 2e-9 * columns, (0.7e-9 + 0.8e-9 * columns) * layout.size
    return Kernel("walk_totals", (shape, layout.groups, *arrays), *prices, extremes)


def _linear(scores: Floats, weights: Floats, layout: Layout) -> Kernel:
    """By the rearrangement inequality, the extremes have scores and weights in order."""
    strata = np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata
    scores = scores - _stratum_means(scores, layout)
    at_places = weights[layout.groups]
    rising = at_places[np.lexsort((at_places, strata))]
    least, most = (
        float((rising * scores[np.lexsort((s, strata))]).sum()) for s in (-scores, scores)
    )
    arrays = scores[:, None], weights[:, None], np.zeros(1)
    return _totals(walks.LINEAR, layout, *arrays, (least, most))


def _quadratic(form: forms.QuadraticForm, layout: Layout) -> Kernel:
    weights = np.asarray(form.weights, dtype=np.float64)
    if form.scores.size == layout.size:
        scores = np.tile(_standardised(form.scores.ravel())[:, None], weights.shape[1])
    else:
        scores = np.asarray(form.scores, dtype=np.float64)
    centred = np.column_stack([column - _stratum_means(column, layout) for column in scores.T])
    return _totals(walks.SQUARES, layout, centred, weights, np.zeros(weights.shape[1]))


def _welch(scores: Floats, layout: Layout) -> Kernel:
    """With s the first group's total, the variance is a weighted sum of squares less c s²."""
    sizes = np.array(layout.sizes, dtype=np.float64)
    of_squares = 1 / (sizes * (sizes - 1))
    root = float(np.sqrt((of_squares / sizes).sum()))
    weights = np.column_stack([[root, 0], of_squares])
    return _totals(walks.WELCH, layout, np.column_stack([scores, scores**2]), weights, np.zeros(2))


def _concordance(form: forms.ConcordanceForm, layout: Layout) -> Kernel:
    x = layout.groups if form.group_levels is None else form.group_levels[layout.groups]
    slots = np.empty(layout.size, dtype=np.int64)
    slots[x.argsort(kind="stable")] = np.arange(layout.size)
    ties = np.bincount(x)
    runs = np.column_stack([slots, (ties.cumsum() - ties)[x], ties.cumsum()[x]])
    scanned = layout.size / 3 + float(ties @ ties) / layout.size
    levels = np.ascontiguousarray(form.levels, dtype=np.int64)
    return Kernel("walk_concordance", (levels, runs), 35e-9 + 0.1e-9 * scanned, 2e-9 * layout.size)


def _pairs(
    levels: Ints, layout: Layout, terms: list[Array | float], *rest: Array | list[float]
) -> Kernel:
    table = np.column_stack(np.broadcast_arrays(*terms)).astype(np.float64)
    arrays = (np.ascontiguousarray(array, dtype=np.float64) for array in rest)
    arguments = layout.groups, np.ascontiguousarray(levels, dtype=np.int64), table, *arrays
    restart = 1.5e-9 * layout.size + 2e-9 * len(table) * len(layout.sizes)
    return Kernel("walk_pairs", arguments, 35e-9 + 1e-9 * len(table) ** 0.5, restart)


def _midpoints(levels: Ints) -> tuple[Ints, Floats]:
    """The ties at each level, and the number of values below it plus half of those."""
    ties = np.bincount(levels)
    return ties, ties.cumsum() - ties / 2


def _from_above(terms: Floats) -> Floats:
    return np.asarray(terms[::-1].cumsum()[::-1] - terms / 2)


def _anderson_darling(levels: Ints, layout: Layout) -> Kernel:
    """Σ w (A − n B / N)² / n over groups and levels, for the group's own midpoints A.

    The cross terms add up to a constant over the groups, which leaves the sums of w A² / n.
    """
    (ties, middle), size = _midpoints(levels), layout.size
    w = ties / np.maximum(middle * (size - middle) - size * ties / 4, 0.25)
    linear = np.zeros((len(layout.sizes), len(ties)))
    origin = -float((w * middle**2).sum()) / size
    terms: list[Array | float] = [_from_above(w), -w / 4, 0, 0]
    return _pairs(levels, layout, terms, linear, 1 / np.array(layout.sizes), [origin])


def _cramer_von_mises(levels: Ints, layout: Layout) -> Kernel:
    """Σ n Σ (B − A − n′/2)² over each group's values, where n′ is the other group's size."""
    middle, sizes = _midpoints(levels)[1], np.array(layout.sizes, dtype=np.float64)
    linear = sizes[:, None] * middle * (middle - sizes[::-1, None])
    return _pairs(levels, layout, [-middle, 0, 0, 0], linear, sizes, [0.0])


def _brunner_munzel(levels: Ints, layout: Layout) -> Kernel:
    """A group's placements B − A have the sum of squares Σ c B² − Σ B[higher] − Σ c³/12 + n³/3."""
    middle, (m, n) = _midpoints(levels)[1], map(float, layout.sizes)
    weights = 4 * np.array([m / (m - 1), n / (n - 1)])
    # The difference is d = 2 Σ B − m N over the first group, and enters each sum of squares.
    of_difference = (weights[1] * m - weights[0] * n) / 2
    linear = weights[:, None] * middle**2
    linear[0] += 2 * of_difference * middle
    constants = np.array([m**3 / 3 - m * n * n / 4, n**3 / 3 - n * m * m / 4])
    origin = float((weights * constants).sum()) - of_difference * m * (m + n)
    root = (1 / (m - 1) + 1 / (n - 1)) ** 0.5
    terms: list[Array | float] = [-middle, 0, -1 / 12, 2 * root * middle]
    return _pairs(levels, layout, terms, linear, weights, [origin, -root * m * (m + n)])
