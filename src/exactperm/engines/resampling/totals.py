"""The measure for a linear statistic: exact totals of whole-number scores of any width."""

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes, affine, fitted
from exactperm.engines.layout import Layout
from exactperm.engines.resampling.arrangements import is_small
from exactperm.engines.resampling.forms import LinearForm
from exactperm.lazy import cached_property
from exactperm.quick import quick_dataclass


def first_totals(scores: Ints, orders: Ints, layout: Layout) -> Ints:
    """For each row of `scores`, the first group's total in each arrangement."""
    size = layout.sizes[0]
    if not wants_kernel(orders, layout):
        totals: Ints = scores[:, orders[:, :size]].sum(axis=2)
        return totals
    from exactperm.kernels import exchange

    return exchange.first_totals(scores, np.ascontiguousarray(orders), size)


def wants_kernel(orders: Ints, layout: Layout) -> bool:
    """Neither a small problem nor the observed arrangement alone is worth loading Numba for."""
    return not is_small(layout) and (len(orders) > 1 or layout.size > 2**15)


@dataclass(frozen=True, eq=False)
class Limbs:
    """Whole numbers as rows of digits in base 2^bits, highest first, each with its number's sign.

    The base is so low that a row's total over any observations is exact even as a float.
    """

    digits: Ints
    bits: int

    @classmethod
    def of(cls, numbers: Wholes) -> "Limbs":
        bits = 52 - len(numbers).bit_length()
        sizes, signs = np.abs(numbers), np.sign(numbers).astype(np.int64)
        shifts = range(0, max(int(sizes.max()).bit_length(), 1), bits)
        digits = [((sizes >> shift) & (2**bits - 1)).astype(np.int64) for shift in shifts[::-1]]
        return cls(np.array(digits) * signs, bits)

    def __len__(self) -> int:
        return len(self.digits)

    def exact(self, totals: Ints) -> Array:
        """Python integers, from the totals of the rows."""
        return self._joined(totals.astype(object))

    def whole(self, totals: Ints) -> int:
        """The same for one arrangement."""
        return reduce(lambda high, low: (high << self.bits) + low, totals.tolist(), 0)

    def rounded(self, totals: Ints) -> Floats:
        """Floats within an ulp or so: Horner's rule is exact for as long as digits can cancel."""
        return self._joined(totals.astype(np.float64))

    def _joined(self, totals: Array) -> Array:
        joined: Array = totals[0]
        for row in totals[1:]:
            joined = joined * 2**self.bits + row
        return joined


@quick_dataclass(frozen=True, eq=False)
class ScoreTotal:
    """The first group's total of whole-number scores, reported as `origin + unit * total`."""

    scores: Wholes
    layout: Layout
    tolerance: int
    unit: Fraction
    origin: Fraction

    @property
    def is_narrow(self) -> bool:
        """Whether every total, and every difference of two, fits int64."""
        return bool(self._fitted.dtype != object)

    @property
    def seconds(self) -> float:
        one = 3e-9 + 0.4e-9 * self.layout.sizes[0]
        return one if self.is_narrow else len(self._limbs) * (one + 70e-9)

    @cached_property
    def centre(self) -> Fraction:
        scores, layout = self._fitted, self.layout
        if layout.strata is None:
            return Fraction(int(scores.sum()) * layout.sizes[0], layout.size)
        # Strata of one size share a denominator, and there are few distinct sizes.
        sizes, picks = layout.table.sum(axis=1), layout.table[:, 0]
        totals = np.zeros(len(sizes), dtype=scores.dtype)
        np.add.at(totals, layout.strata, scores)
        weighted = totals.astype(object) * picks.astype(object)
        shares = (Fraction(weighted[sizes == size].sum(), size) for size in set(sizes.tolist()))
        return sum(shares, Fraction(0))

    def identity(self) -> tuple[Any, ...]:
        scale = (str(self.unit), str(self.origin))
        return ("ScoreTotal", self.scores, self.layout.sizes, self.tolerance, scale)

    def __call__(self, orders: Ints) -> Array:
        if self.is_narrow:
            totals: Ints = first_totals(self._fitted[None], orders, self.layout)[0]
            return totals
        return self._limbs.exact(first_totals(self._limbs.digits, orders, self.layout))

    def form(self) -> LinearForm:
        return LinearForm(self.scores, np.eye(1, len(self.layout.sizes))[0])

    def reported(self, values: Array) -> Floats:
        return affine(values, self.unit, self.origin)

    @cached_property
    def _fitted(self) -> Wholes:
        return np.ascontiguousarray(fitted(self.scores))

    @cached_property
    def _limbs(self) -> Limbs:
        return Limbs.of(self._fitted)
