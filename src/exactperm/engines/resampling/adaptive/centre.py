"""The mean of a measure that has no formula for it, about which its two tails are mirrored."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.problem import Measure, Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.counting import Centre

_MOST_SUMMED = 20_000
# With fewer arrangements, one whose value is infinite and left out could shift the control's mean.
_LEAST_TOTAL = 10**8
_PROBES, _PROBE_BYTES = 64, 2**22
_LEAST_SHARE = 1 / 64


def of_medians(problem: Problem) -> Centre | None:
    """Ties often put the mirror image so near a value that no sample could tell on which side."""
    form, layout = forms.form_of(problem.measure), problem.layout
    if not isinstance(form, forms.MedianForm) or layout.strata is not None:
        return None
    return Centre(form.centre()) if layout.size <= _MOST_SUMMED else None


def steadied(walker: Walker) -> Measure:
    """One with the same mean, and for a studentised measure a far smaller variance."""
    measure, layout = walker.problem.measure, walker.problem.layout
    form = forms.form_of(measure)
    if measure.centre is not None or layout.strata is not None:
        return measure
    if isinstance(form, forms.WelchForm):
        scores = forms.standardised(form.scores)
    elif isinstance(form, forms.BrunnerMunzelForm):
        scores = forms.standardised(forms.midpoints(form.levels)[form.levels])
    else:
        return measure
    probes = min(_PROBES, _PROBE_BYTES // (8 * layout.size))
    if layout.has_fewer_than(_LEAST_TOTAL) or probes < 4:
        return measure
    states = walker.draw(probes, np.random.default_rng(0))
    totals = scores[states[:, : layout.sizes[0]]].sum(axis=1)
    values = measure(states)
    slope = float(totals @ values) / (float(totals @ totals) or 1)
    if not np.isfinite(slope):
        return measure
    variance = float(np.var(values - slope * totals))
    return _Controlled(measure, slope * scores, layout.sizes[0], variance)


def share_of_draws(measure: Measure) -> float:
    """Those that its mean needs, beside one of variance 1, with room for the probes' error.

    It is a power of 2, so that rounding does not change a job's size.
    """
    if not isinstance(measure, _Controlled):
        return 1
    return 2.0 ** min(math.ceil(math.log2(max(4 * measure.variance, _LEAST_SHARE))), 0)


@dataclass(frozen=True, eq=False)
class _Controlled:
    """A measure less the first group's total of some `scores`, whose mean is 0."""

    measure: Measure
    scores: Floats
    m: int
    variance: float
    centre: Fraction | None = None

    @property
    def seconds(self) -> float:
        return self.measure.seconds + 1.5e-9 * self.m

    @property
    def tolerance(self) -> float:
        return self.measure.tolerance

    def identity(self) -> tuple[Any, ...]:
        return "controlled", self.measure.identity(), self.scores

    def __call__(self, orders: Ints) -> Floats:
        return np.asarray(self.measure(orders) - self.scores[orders[:, : self.m]].sum(axis=1))

    def reported(self, values: Array) -> Array:
        return self.measure.reported(values)
