"""A user's function is often a familiar statistic in other words, and can then borrow its tilts.

Only the draws follow the likeness. The function itself still says which of them are in the tail.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.sweep import Opaque

_PROBES, _MOST_VALUES = 160, 2**23
# Forms that differ by less than this share of their range may be in either order.
_ROUNDING = 1e-9
_LEAST_DISTINCT = 12


@dataclass(frozen=True, eq=False)
class _Alike:
    """The measure, with a form."""

    measure: Measure
    own_form: forms.Form

    def form(self) -> forms.Form:
        return self.own_form

    def __call__(self, orders: Ints) -> Array:
        return self.measure(orders)


def with_form(problem: Problem) -> Problem:
    """For a function that puts arrangements of all depths in just the order that a form does."""
    measure, layout = problem.measure, problem.layout
    if not isinstance(measure, Opaque) or _PROBES * layout.size > _MOST_VALUES:
        return problem
    try:
        with np.errstate(all="ignore"):
            values, places = (np.asarray(own, dtype=np.float64) for own in measure.variables())
            orders = _probes(_ranks(values), places, layout)
            results = np.concatenate([measure(order[None]) for order in orders]).astype(np.float64)
            for form, expected in _candidates(values, places, layout, orders):
                if _agree(results, expected, form):
                    alike: Any = _Alike(measure, form)
                    return replace(problem, measure=alike)
    # The function need not be defined at extremes that the sampler would never reach.
    except (ValueError, ArithmeticError):
        pass
    return problem


def _ranks(values: Floats) -> Floats:
    levels = np.unique(values, return_inverse=True)[1]
    return forms.standardised(forms.midpoints(levels)[levels])


def _probes(ranks: Floats, places: Floats, layout: Layout) -> Ints:
    """The observed arrangement, and ones that gather high, low, central or outer values."""
    rng, orders = np.random.default_rng(0), np.tile(np.arange(layout.size), (_PROBES, 1))
    strata = np.zeros(layout.size) if layout.strata is None else layout.strata
    for order in orders[1:]:
        keys = places if layout.is_pairing else rng.permutation(places)
        wanted = np.abs(ranks - rng.uniform(-0.5, 0.5)) if rng.random() < 0.3 else ranks
        pull = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.5, 2)
        items = np.lexsort((pull * wanted + rng.normal(size=layout.size), strata))
        order[np.lexsort((keys[layout.groups], strata))] = items
    return orders


def _candidates(
    values: Floats, places: Floats, layout: Layout, orders: Ints
) -> Iterator[tuple[forms.Form, Floats]]:
    """Forms, each with its value at the `orders`."""
    sizes = np.array(layout.sizes)

    def totals(scores: Floats) -> Floats:
        return np.add.reduceat(scores[orders], sizes.cumsum() - sizes, axis=1)

    scaled = forms.standardised(values)
    for scores, weights in ((scaled, forms.standardised(places)), (_ranks(values), _ranks(places))):
        for sign in (1, -1):
            yield forms.LinearForm(scores, sign * weights), sign * totals(scores) @ weights
        if not layout.is_pairing:
            centred = scores - forms.stratum_means(scores, layout)
            yield forms.BetweenGroupsForm(scores), totals(centred) ** 2 @ (1 / sizes)
    if len(sizes) == 2 and sizes.min() > 1 and layout.strata is None:
        means = totals(scaled) / sizes
        variance = (totals(scaled**2) / sizes - means**2) @ (1 / (sizes - 1))
        yield forms.WelchForm(values), (means[:, 0] - means[:, 1]) / np.sqrt(variance)


def _agree(results: Floats, expected: Floats, form: forms.Form) -> bool:
    """Welch's tilts are placed by the value of t, so there the order is not enough."""
    if isinstance(form, forms.WelchForm):
        return bool(np.allclose(results, expected, rtol=1e-6))
    order = expected.argsort()
    is_rise = np.diff(expected[order]) > _ROUNDING * np.ptp(expected)
    highest = np.maximum.accumulate(results[order])
    return bool(
        is_rise.sum() >= _LEAST_DISTINCT and (results[order][1:] > highest[:-1])[is_rise].all()
    )
