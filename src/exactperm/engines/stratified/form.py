"""The quadratic form of k groups' score totals, when values trade places only within strata.

Q = (T − E T)′ Σ⁻ (T − E T), where Σ is the exact permutation covariance of the totals T: Strasser
and Weber (1999), Mathematical Methods of Statistics 8, 220-250.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, fitted
from exactperm.engines.k_sample.quadratic import group_totals, totals_seconds
from exactperm.engines.layout import Layout
from exactperm.engines.linear import uneven_errors
from exactperm.engines.resampling.forms import QuadraticForm
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed
from exactperm.sorting import grouped

_REMEMBERED = 10_000


@dataclass(frozen=True, eq=False)
class StratifiedForm:
    """The measure Q, in floats whose every comparison with the observed value is exact.

    Each stratum's least score is 0, and one that cannot move the totals has only zeros. One unit
    of `scores` is `step` units of the numbers that they came from, and `noise` bounds what their
    rounding errors can do to a total.
    """

    scores: Wholes
    layout: Layout
    step: int = 1
    noise: Fraction = Fraction(0)
    tolerance: float = 0.0

    @classmethod
    def of(cls, scores: Fixed, layout: Layout) -> "StratifiedForm":
        strata, values = layout.strata, fitted(scores.values)
        errors = 0 if scores.errors is None else scores.errors
        is_live = np.count_nonzero(layout.table, axis=1) > 1
        lows, highs = values - errors, values + errors
        is_live &= _by_stratum(np.maximum, lows, layout) > _by_stratum(np.minimum, highs, layout)
        values = (values - _by_stratum(np.minimum, values, layout)[strata]) * is_live[strata]
        step, noise = int(np.gcd.reduce(values)) or 1, 0
        if scores.errors is not None and is_live.any():
            # An outlier's error cancels between any two values of Q that lie close together.
            noise = int(uneven_errors.ordinary(scores.errors[is_live[strata]]).sum())
        return cls(fitted(values // step), layout, step, Fraction(noise, step))

    @property
    def degrees(self) -> int:
        """The rank of Σ: k − 1, unless the strata leave some groups with no link to the others."""
        return len(self.variances)

    @property
    def variances(self) -> Array:
        """Those of the uncorrelated contrasts. The first contrast is a group's own total."""
        return self._contrasts[1]

    @property
    def centre(self) -> Fraction:
        return Fraction(self.degrees)

    @property
    def seconds(self) -> float:
        is_wide = self.scores.dtype == object
        return 2 * totals_seconds(self.layout) + 8e-8 * is_wide * self.layout.size

    @cached_property
    def observed(self) -> Fraction:
        return self.exactly(
            group_totals(self.scores, np.arange(self.layout.size)[None], self.layout)[0]
        )

    def identity(self) -> tuple[Any, ...]:
        return ("stratified-form", self.scores, self.layout.sizes, str(self.noise))

    def form(self) -> QuadraticForm:
        return QuadraticForm(self.scores[:, None], self._in_floats[2].T)

    def __call__(self, orders: Ints) -> Floats:
        return self.of_totals(group_totals(self.scores, orders, self.layout))

    def reported(self, values: Array) -> Floats:
        return values.astype(np.float64)

    def of_totals(self, totals: Wholes) -> Floats:
        """Q for each row of totals. Where floats are too near to call, fractions decide."""
        whole, rest, whitening = self._in_floats
        deviations = np.asarray((totals - whole) / self._unit, dtype=float) - rest
        standard = np.einsum("ag,cg->ac", deviations, whitening)
        values: Floats = np.einsum("ac,ac->a", standard, standard)
        unsure = np.abs(np.sqrt(values) - math.sqrt(self.observed)) <= self._doubt
        values[unsure] = [self._settled(tuple(row)) for row in totals[unsure].tolist()]
        return values

    def exactly(self, totals: Any) -> Fraction:
        contrasts, variances = self._contrasts
        deviations = np.array(totals, dtype=object) - self._moments[0]
        return Fraction(((contrasts @ deviations) ** 2 / variances).sum())

    def _settled(self, totals: tuple[int, ...]) -> float:
        if totals not in self._known:
            exact, mark = self.exactly(totals), float(self.observed)
            if exact > self.observed + self._slack:
                mark = max(float(exact), math.nextafter(mark, math.inf))
            elif exact < self.observed - self._slack:
                mark = min(float(exact), math.nextafter(mark, 0))
            if len(self._known) >= _REMEMBERED:
                return mark
            self._known[totals] = mark
        return self._known[totals]

    @cached_property
    def _known(self) -> dict[tuple[int, ...], float]:
        """With ties, a few vectors of totals make up all the near arrangements."""
        return {}

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """E T and Σ. Strata that share out their places alike are added up first."""
        layout, scores = self.layout, self.scores.astype(object)
        sums, squares = (_by_stratum(np.add, power, layout) for power in (scores, scores * scores))
        alike: dict[tuple[int, ...], list[int]] = defaultdict(lambda: [0, 0])
        for row, total, square in zip(layout.table.tolist(), sums, squares, strict=True):
            alike[tuple(row)][0] += total
            alike[tuple(row)][1] += sum(row) * square - total * total
        groups = len(layout.sizes)
        mean, covariance = np.full(groups, Fraction(0)), np.full((groups, groups), Fraction(0))
        for row, (total, spread) in alike.items():
            counts, size = np.array(row, dtype=object), sum(row)
            mean += counts * Fraction(total, size)
            if spread:
                shape = size * np.diag(counts) - np.outer(counts, counts)
                covariance += shape * Fraction(spread, size * size * (size - 1))
        return mean, covariance

    @cached_property
    def _contrasts(self) -> tuple[Array, Array]:
        """Uncorrelated contrasts of the totals, one a row, and their variances: Σ's LDL′ form."""
        rest = self._moments[1].copy()
        contrasts = np.eye(len(rest), dtype=object)
        for pivot in range(len(rest)):
            if rest[pivot, pivot]:
                later = slice(pivot + 1, None)
                shares = rest[later, pivot] / rest[pivot, pivot]
                rest[later, later] -= np.outer(shares, rest[pivot, later])
                contrasts[later] -= np.outer(shares, contrasts[pivot])
        kept = rest.diagonal() != 0
        return contrasts[kept], rest.diagonal()[kept]

    @cached_property
    def _unit(self) -> int:
        """Counted in this, the totals and their variances are within the range of floats."""
        return 1 << max(int(self.scores.max()).bit_length() - 400, 0)

    @cached_property
    def _in_floats(self) -> tuple[Wholes, Floats, Floats]:
        """E T in a whole and a fractional part, and the standardised contrasts."""
        mean, (contrasts, variances) = self._moments[0], self._contrasts
        deviations = np.sqrt((variances / self._unit**2).astype(float))
        whitening = contrasts.astype(float) / np.maximum(deviations, 1e-100)[:, None]
        whole = (mean // 1).astype(self.scores.dtype)
        return whole, (mean % 1 / self._unit).astype(float), whitening

    @cached_property
    def _gain(self) -> float:
        """The most that √Q moves when each total moves by one unit."""
        return math.hypot(*np.abs(self._in_floats[2]).sum(axis=1))

    @cached_property
    def _slack(self) -> Fraction:
        """Values of Q this near the observed one are equal to it."""
        blur = 2 * self._gain * float(self.noise / self._unit)
        return Fraction(blur * (2 * math.sqrt(self.observed) + blur))

    @cached_property
    def _doubt(self) -> float:
        """A bound on the error of √Q in floats, and on the reach of the values that are equal."""
        rounding = (len(self.layout.sizes) + 8) * 2.0**-52 * (int(self.scores.sum()) / self._unit)
        return self._gain * (rounding + 4 * float(self.noise / self._unit))


def _by_stratum(operation: np.ufunc, values: Array, layout: Layout) -> Array:
    assert layout.strata is not None
    sizes = layout.table.sum(axis=1)
    return np.asarray(operation.reduceat(values[grouped(layout.strata)], sizes.cumsum() - sizes))
