"""The quickest walker for a problem: each form in the terms of the kernel that updates it."""

from dataclasses import replace

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive import pair_sums
from exactperm.engines.resampling.adaptive.exchanges import (
    ConcordanceWalker,
    FormWalker,
    MeasureWalker,
    WalkKernel,
)
from exactperm.engines.resampling.adaptive.medians import MedianWalker
from exactperm.engines.resampling.adaptive.tables import TableWalker
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.forms import standardised
from exactperm.kernels import walks

# Beyond this, a table of groups by levels or by columns is too much to keep for a chain.
_MOST_CELLS = 2**22


def direct_walker(problem: Problem) -> Walker:
    """One whose draws are judged by the measure itself."""
    form = forms.form_of(problem.measure)
    return (
        TableWalker(problem, form) if isinstance(form, forms.CellForm) else MeasureWalker(problem)
    )


def walker_for(problem: Problem) -> Walker:
    form = forms.form_of(problem.measure)
    walkers: list[FormWalker] = []
    if isinstance(form, forms.MedianForm):
        walkers.append(MedianWalker.of(problem, standardised(form.scores)))
    elif isinstance(form, forms.ConcordanceForm) and problem.layout.strata is None:
        walkers.append(ConcordanceWalker(problem, _concordance(form, problem.layout)))
    elif form and (kernel := _kernel(form, problem.layout)):
        walkers.append(FormWalker(problem, kernel))
        if isinstance(form, forms.QuadraticForm) and problem.layout.strata is not None:
            walkers.append(FormWalker(problem, _quadratic(form, Layout(problem.layout.sizes))))
    return next((walker for walker in walkers if walker.is_faithful()), direct_walker(problem))


def _kernel(form: forms.Form, layout: Layout) -> WalkKernel | None:
    match form:
        case forms.LinearForm():
            return _linear(standardised(form.scores), standardised(form.weights), layout)
        case forms.BetweenGroupsForm():
            return _between_groups(standardised(form.scores), layout)
        case forms.QuadraticForm() if layout.size * form.weights.shape[1] <= _MOST_CELLS:
            return _quadratic(form, layout)
        case forms.WelchForm():
            return _welch(standardised(form.scores), layout)
        case forms.AndersonDarlingForm() | forms.CramerVonMisesForm() | forms.BrunnerMunzelForm():
            if len(layout.sizes) * form.levels.max() <= _MOST_CELLS:
                return _pairs(form, layout)
    return None


def _groups(layout: Layout) -> Array:
    return layout.groups.astype(np.int32)


def _totals(layout: Layout, scores: Floats, linear: Floats, squares: Floats) -> WalkKernel:
    arguments = _groups(layout), scores, np.column_stack([linear, squares])
    restart = 1.5e-9 * layout.size + 2e-9 * len(layout.sizes)
    tables, totals = (((len(linear),), float),), (scores, linear, np.array([squares]))
    return WalkKernel(walks.walk_totals, arguments, tables, 16e-9, restart, totals=totals)


def _linear(scores: Floats, weights: Floats, layout: Layout) -> WalkKernel:
    """By the rearrangement inequality, the extremes have scores and weights in order."""
    strata = np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata
    scores = scores - forms.stratum_means(scores, layout)
    at_places = weights[layout.groups]
    rising = at_places[np.lexsort((at_places, strata))]
    least, most = ((rising * scores[np.lexsort((s, strata))]).sum() for s in (-scores, scores))
    kernel = _totals(layout, scores, weights, 0 * weights)
    return replace(kernel, extremes=(float(least), float(most)))


def _between_groups(scores: Floats, layout: Layout) -> WalkKernel:
    """A score less its stratum's mean has the expectation 0 in any place that it can take."""
    sizes = np.array(layout.sizes)
    return _totals(layout, scores - forms.stratum_means(scores, layout), 0.0 * sizes, 1 / sizes)


def _sums(layout: Layout, scores: Floats, weights: Floats, is_ratio: bool) -> WalkKernel:
    arguments = _groups(layout), *map(np.ascontiguousarray, (scores, weights)), is_ratio
    columns = scores.shape[1]
    prices = 17e-9 + 3e-9 * columns + 6e-9 * is_ratio, (0.8e-9 + 1.2e-9 * columns) * layout.size
    return WalkKernel(walks.walk_sums, arguments, (((2, columns), float),), *prices)


def _quadratic(form: forms.QuadraticForm, layout: Layout) -> WalkKernel:
    scores, weights = form.in_floats()
    centred = np.column_stack([column - forms.stratum_means(column, layout) for column in scores.T])
    kernel = _sums(layout, centred, weights, is_ratio=False)
    if form.scores.size > layout.size:
        return kernel
    return replace(
        kernel, totals=(centred[:, 0].copy(), np.zeros(len(weights)), weights @ weights.T)
    )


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
    return WalkKernel(
        walks.walk_concordance, (levels, runs), (((layout.size,), np.int32),), *prices
    )


def _pairs(form: pair_sums.PairForm, layout: Layout) -> WalkKernel:
    own, levels = pair_sums.of(form, layout), np.ascontiguousarray(form.levels, dtype=np.int64)
    count, tracked = own.terms.shape[1], len(own.weights)
    bits = max(((count - 1).bit_length() + 1) // 2, 1)
    ramp = (np.arange((2 << bits) + 1) >= 1 << bits).astype(np.float64)
    arguments = _groups(layout), levels, own.terms.T.copy(), own.weights, np.array(own.origins)
    running = (tracked, 2 + ((count - 1) >> bits), 1 << bits), float
    tables = ((tracked, count), float), running, running
    step = 25e-9 + min(tracked, 2) * (20e-9 + 0.6e-9 * count**0.5)
    prices = step, 2e-9 * (layout.size + count * tracked)
    return WalkKernel(walks.walk_pairs, (*arguments, bits, ramp), tables, *prices, own.ratio_scale)
